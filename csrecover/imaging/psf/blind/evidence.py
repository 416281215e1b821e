"""How well a PSF explains a picture, without the sharp original.

A scene's spectrum is taken to be a power law, and so is the noise's. Dividing the picture's by what
they and the PSF predict, and undoing the PSF's phase, leaves white detail, which in a real scene is
gathered at a few edges. That filter can be inverted, so the detail's likelihood and the filter's
determinant give the picture's own. Unlike the fit of a restoration, this does not favour no blur.
"""

import numpy as np
from scipy import fft, ndimage

from csrecover._checks import Array
from csrecover.imaging.fourier import (
    bridge_edges,
    inverse_in_place,
    laplacian,
    rfft_frequencies,
    spectrum_of,
    taper,
    transfer_function,
)

_LOWEST = 0.012  # cycles a pixel; below it, a picture's layout matters more than its blur
_POINTS = 5000
_PEAK = 8  # times the expected power, above which a texture's peaks count by their logarithm
_SETTLED = 3e-5  # nats a frequency; the evidence for a kernel is hundreds of times that
_LONGEST_STEP = 1.5  # of any one law
_PEAK_SURROUND = 11  # frequencies across, against which a peak is measured
_BLOCK = 32  # pixels
_LEAST_WINDOW = 0.3  # of the taper's peak; nearer the border, dividing by it is unsafe
# The scene's log-strength, slope, two terms of direction, the variance of the slight Gaussian blur
# that sharp pictures have too, and the excess of level and of upright lines, which a kernel would
# otherwise take for its own; then the noise's log-strength and slope.
_LEAST = np.array([-40, 1.2, -1.5, -1.5, 0, 0, 0, -40, 0])
_MOST = np.array([10, 3.2, 1.5, 1.5, 1, 2, 2, 10, 3])


class PowerLaws:
    """Whittle's likelihood of a spectrum `power` on the half-plane of a grid of `shape`."""

    def __init__(self, power: Array, shape: tuple[int, ...]) -> None:
        self.shape = shape
        down, across = (f.astype(np.float32) for f in rfft_frequencies(shape))
        radius = np.sqrt(laplacian(shape, (1.0, 1.0))) / (2 * np.pi) + 1e-9
        squares = down**2 + across**2 + 1e-12
        self._terms = np.array(
            [
                np.ones_like(radius),
                -np.log(np.maximum(radius, _LOWEST) / 0.1),
                (down**2 - across**2) / squares,
                2 * down * across / squares,
                -4 * np.pi**2 * squares,
                *(-np.log(np.abs(f) / np.sqrt(squares) + 0.03) - 0.6 for f in (down, across)),
            ]
        )
        # Low frequencies are few but telling, so they are drawn more often, and weighed less.
        chance = (radius > _LOWEST) / radius.clip(0.03)
        chance = np.minimum(chance * _POINTS / chance.sum(), 1).ravel()
        self._drawn = np.flatnonzero(np.random.default_rng(0).random(chance.size) < chance)
        weights = 1 / chance[self._drawn]
        self._weights = (weights / weights.sum()).astype(np.float32)
        self._power = power.flat[self._drawn].astype(np.float32) + np.float32(1e-12)
        self._drawn_terms = self._terms.reshape(len(self._terms), -1).take(self._drawn, axis=1)

    def transfer(self, psf: Array) -> Array:
        return transfer_function(psf, self.shape)

    def fit(
        self,
        transfer: Array,
        start: Array | None = None,
        steps: int = 20,
        softness: float | None = None,
    ) -> tuple[float, Array]:
        """The cost for each frequency, and the laws that give it, by Fisher's scoring."""
        passed = np.abs(transfer.flat[self._drawn]) ** 2
        terms, weights = self._drawn_terms, self._weights
        if (laws := start) is None:
            strong = passed > 0.1 * passed.max()
            level = np.median(self._power[strong] / (passed * np.exp(2.2 * terms[1]))[strong])
            noise_level = np.log(np.quantile(self._power, 0.2)) + 1
            laws = np.array([np.log(level), 2.2, 0, 0, 0.2, 0.1, 0.1, noise_level, 0.3])
        least, most = _LEAST.copy(), _MOST.copy()
        if softness is not None:
            least[4] = most[4] = softness**2
        laws = laws.clip(least, most)
        lowest, best, change = np.inf, laws, np.zeros_like(laws)
        for step in range(steps + 1):
            scene, noise = self._parts(laws, terms)
            scene *= passed
            inverse = 1 / (scene + noise)
            ratio = self._power * inverse
            capped = np.minimum(ratio, _PEAK)
            costs = capped + _PEAK * np.log(ratio / capped) - np.log(inverse)
            if (cost := float(costs @ weights) / 2) > lowest + _SETTLED:  # the step overshot
                laws = best + (change := change / 3)
                continue
            is_settled, lowest, best = cost > lowest - _SETTLED, cost, laws
            if is_settled or step == steps:
                break
            slopes = np.concatenate([terms * (scene * inverse), terms[:2] * (noise * inverse)])
            weighted = slopes * weights
            score, curvature = weighted @ (capped - 1), weighted @ slopes.T
            change = _bounded_step(curvature, score, least - laws, most - laws)
            laws = laws + (change := change / max(np.abs(change).max() / _LONGEST_STEP, 1))
        return lowest, best

    def expected(self, transfer: Array, laws: Array) -> Array:
        scene, noise = self._parts(laws, self._terms)
        return scene * np.abs(transfer) ** 2 + noise

    @staticmethod
    def _parts(laws: Array, terms: Array) -> tuple[Array, Array]:
        own = laws.astype(np.float32)
        scene = (own[:-2] @ terms.reshape(len(terms), -1)).reshape(terms.shape[1:])
        return np.exp(scene), np.exp(own[-2] + own[-1] * terms[1])


def _bounded_step(curvature: Array, score: Array, least: Array, most: Array) -> Array:
    """Newton's step within bounds. Merely clipping it would make the laws swing to and fro."""
    system, wanted = curvature + 1e-4 * np.eye(len(score)), score.astype(float)
    change = np.zeros(len(score))
    held = ((least >= 0) & (score < 0)) | ((most <= 0) & (score > 0))
    while True:
        system[held], wanted[held] = np.eye(len(score))[held], change[held]
        free = np.linalg.solve(system, wanted)
        change = free.clip(least, most)
        if not (crossed := (change != free) & ~held).any():
            return change
        # Only the first bound on the way is sure to hold.
        held[np.where(crossed, change / np.where(crossed, free, 1), np.inf).argmin()] = True


class Evidence:
    """The cost of a grey picture under any PSF, in nats a pixel. Less is better."""

    def __init__(self, y: Array, unreliable: Array) -> None:
        shape = tuple(fft.next_fast_len(n, True) for n in y.shape)
        window = taper(y.shape)
        if unreliable.any():
            hole = ndimage.gaussian_filter(
                ndimage.maximum_filter(unreliable, 9), 2, output=np.float32
            )
            window = window * (1 - hole) if hole.mean() < 0.4 else window
        # The window goes on the detail, or the picture's coarse shapes would leak through it.
        roughness = np.sqrt(laplacian(shape, (1.0, 1.0))) + np.float32(0.03)
        detail = inverse_in_place(spectrum_of(bridge_edges(y[None], shape)[0]) * roughness, shape)
        detail = detail[: y.shape[0], : y.shape[1]]
        self._spectrum = fft.rfft2((detail - detail.mean()) * window, shape)
        self._spectrum /= roughness * np.sqrt(np.square(window).sum())
        self._laws = PowerLaws(np.abs(self._spectrum) ** 2, shape)
        window = window[::2, ::2]
        self._counted = window > _LEAST_WINDOW * window.max()
        self._window = np.square(window[self._counted])
        rows, columns = np.nonzero(self._counted)
        blocks = rows // (_BLOCK // 2) * window.shape[1] + columns // (_BLOCK // 2)
        self._blocks = np.unique(blocks, return_inverse=True)[1]
        self.sizes = np.bincount(self._blocks)
        flat = np.ones_like(roughness)
        self._expected_unblurred = self._laws.expected(flat, self._laws.fit(flat)[1])
        self.unblurred = self._costs(self._spectrum, self._expected_unblurred)

    def regularity(self) -> float:
        """How much of the whitened spectrum stands out in peaks, as a fence's does."""
        ratios = np.abs(self._spectrum) ** 2 / self._expected_unblurred
        around = np.exp(ndimage.uniform_filter(np.log(ratios + 1e-3), _PEAK_SURROUND, mode="wrap"))
        return float(np.log((ratios / around).mean()))

    def by_block(self, values: Array) -> Array:
        """The means, over each block, of values on the picture's grid."""
        rows, columns = self._counted.shape
        kept = values[: 2 * rows : 2, : 2 * columns : 2][self._counted]
        return np.bincount(self._blocks, kept) / self.sizes

    def costs(self, psf: Array, is_inexact: bool = False) -> Array:
        """That of each block. A kernel that `is_inexact` has errors, which fill its zeros."""
        transfer = self._laws.transfer(psf)
        phase = transfer.conj() / (np.abs(transfer) + 1e-12) + (transfer == 0)
        if is_inexact:
            transfer = np.sqrt(np.abs(transfer) ** 2 + np.float32(0.35 * np.square(psf).sum()))
        expected = self._laws.expected(transfer, self._laws.fit(transfer)[1])
        return self._costs(self._spectrum * phase, expected)

    def _costs(self, spectrum: Array, expected: Array) -> Array:
        detail = inverse_in_place(spectrum * expected**-0.5, self._laws.shape)
        rows, columns = self._counted.shape
        energy = _smoothed_and_halved(_smoothed_and_halved(detail * detail).T).T
        energy = energy[:rows, :columns][self._counted] / self._window
        # The floor keeps faint ringing in a dark sky from outweighing the edges.
        logs = np.bincount(self._blocks, np.log(energy + 0.5 * energy.mean() + 1e-30))
        return (logs / self.sizes + np.log(expected).mean()) / 2


def _smoothed_and_halved(values: Array) -> Array:
    """Every second row, under a binomial filter whose deviation is one pixel."""
    padded = np.concatenate([values[1::-1], values, values[:-3:-1]])
    far, near, own, next_near, next_far = (padded[k : k + len(values) : 2] for k in range(5))
    return (far + next_far + 4 * (near + next_near) + 6 * own) / 16
