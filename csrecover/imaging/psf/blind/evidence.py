"""How well a PSF explains a picture, without the sharp original.

A scene's spectrum is taken to be a power law, and so is the noise's. Dividing the picture's by what
they and the PSF predict, and undoing the PSF's phase, leaves white detail, which in a real scene is
gathered at a few edges. That filter can be inverted, so the detail's likelihood and the filter's
determinant give the picture's own. Unlike the fit of a restoration, this does not favour no blur.
"""

import math
import weakref

import numpy as np
from scipy import ndimage

from csrecover._checks import Array
from csrecover.imaging.kernels import psf_likelihood
from csrecover.imaging.kernels.fourier import (
    bridge_edges,
    inverse_in_place,
    laplacian,
    quick_shape,
    rfft_frequencies,
    spectrum_of,
    taper,
    transfer_function,
)
from csrecover.imaging.kernels.planar_fft import shape_of_pairs
from csrecover.imaging.kernels.psf_likelihood import LAWS, TERMS
from csrecover.imaging.kernels.simd import WIDE, aligned
from csrecover.imaging.layout import dilated

_LOWEST = 0.012  # cycles a pixel; below it, a picture's layout matters more than its blur
_POINTS = 5000
_PEAK_SURROUND = 11  # frequencies across, against which a peak is measured
_LEAST_WINDOW = 0.3  # of the taper's peak; nearer the border, dividing by it is unsafe
_KERNEL_ERROR = 0.35  # of Σ psf²: the power with which an inexact kernel's errors fill its zeros
# The scene's log-strength, slope, two terms of direction, the variance of the slight Gaussian blur
# that sharp pictures have too, and the excess of level and of upright lines, which a kernel would
# otherwise take for its own; then the noise's log-strength and slope.
_LEAST = np.array([-40, 1.2, -1.5, -1.5, 0, 0, 0, -40, 0], np.float32)
_MOST = np.array([10, 3.2, 1.5, 1.5, 1, 2, 2, 10, 3], np.float32)


class _Frequencies:
    """The laws' terms on the half-plane of a grid, and the frequencies drawn to fit them."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        down, across = (f.astype(np.float32) for f in rfft_frequencies(shape))
        radius = np.sqrt(laplacian(shape, (1.0, 1.0))) / (2 * np.pi) + 1e-9
        squares = down**2 + across**2 + 1e-12
        self.terms = _in_vectors(
            np.ones_like(radius),
            -np.log(np.maximum(radius, _LOWEST) / 0.1),
            (down**2 - across**2) / squares,
            2 * down * across / squares,
            -4 * np.pi**2 * squares,
            *(-np.log(np.abs(f) / np.sqrt(squares) + 0.03) - 0.6 for f in (down, across)),
        )
        # Low frequencies are few but telling, so they are drawn more often, and weighed less.
        chance = (radius > _LOWEST) / radius.clip(0.03)
        chance = np.minimum(chance * _POINTS / chance.sum(), 1).ravel()
        self.drawn = np.flatnonzero(np.random.default_rng(0).random(chance.size) < chance)
        self.weights = 1 / chance[self.drawn]
        self.weights /= self.weights.sum()
        self.drawn_terms = _in_vectors(*self.terms.take(self.drawn, axis=1))


_in_use: weakref.WeakValueDictionary[tuple[int, ...], _Frequencies] = weakref.WeakValueDictionary()


def _in_vectors(*rows: Array) -> Array:
    """Each flattened, and filled up with zeros to a whole number of wide vectors."""
    table = aligned(len(rows), -(-rows[0].size // WIDE) * WIDE)
    for line, row in zip(table, rows, strict=True):
        line[: row.size] = row.ravel()
    return table


class PowerLaws:
    """Whittle's likelihood of a spectrum `power` on the half-plane of a grid of `shape`."""

    def __init__(self, power: Array, shape: tuple[int, ...]) -> None:
        self.shape = shape
        self._grid = grid = _in_use[shape] = _in_use.get(shape) or _Frequencies(shape)
        self.terms, self._power = grid.terms, power.take(grid.drawn) + np.float32(1e-12)
        self._points = _in_vectors(self._power, grid.weights)
        self._points[0, len(grid.drawn) :] = 1
        self._level = self._power / np.exp(2.2 * grid.drawn_terms[1, : len(grid.drawn)])
        self._noise_level = math.log(np.sort(self._power)[len(self._power) // 5]) + 1

    def transfer(self, psf: Array) -> Array:
        return transfer_function(psf, self.shape)

    def fit(
        self,
        transfer: Array,
        start: Array | None = None,
        steps: int = 20,
        softness: float | None = None,
        error: float = 0.0,
    ) -> tuple[float, Array]:
        """The cost for each frequency, and its laws. `error` is added to the PSF's power."""
        passed, terms = np.abs(transfer.take(self._grid.drawn)) ** 2 + error, self._grid.drawn_terms
        if (laws := start) is None:
            strong = passed > 0.1 * passed.max()
            levels = np.sort(self._level[strong] / passed[strong])
            level = math.log(levels[len(levels) // 2])
            laws = np.array([level, 2.2, 0, 0, 0.2, 0.1, 0.1, self._noise_level, 0.3], np.float32)
        least, most = _LEAST.copy(), _MOST.copy()
        if softness is not None:
            least[4] = most[4] = softness**2
        laws, data = laws.clip(least, most), (self._points, _in_vectors(passed), terms)
        slopes, small = np.empty((LAWS + 1, terms.shape[1]), np.float32), aligned(3, LAWS)
        scratch = slopes, small, np.empty((2, LAWS + 1, LAWS + 1))
        return psf_likelihood.fit_laws(laws, least, most, steps, *data, *scratch), laws

    def unblurred(self, laws: Array) -> Array:
        """The power that is expected with no blur."""
        terms = self.terms[:, : math.prod(shape_of_pairs(self.shape)) // 2]
        scene, noise = np.einsum("i,ij", laws[:TERMS], terms), laws[-2] + laws[-1] * terms[1]
        return (np.exp(scene) + np.exp(noise)).reshape(self.shape[0], -1)


class Evidence:
    """The cost of a grey picture under any PSF, in nats a pixel. Less is better.

    It is given for blocks, each of `WIDE` by `WIDE` of every second pixel.
    """

    def __init__(self, y: Array, unreliable: Array) -> None:
        self._shape = shape = quick_shape(y.shape)
        window = taper(y.shape)
        if unreliable.any():
            hole = ndimage.gaussian_filter(dilated(unreliable, 9), 2, output=np.float32)
            window = window * (1 - hole) if hole.mean() < 0.4 else window
        # The window goes on the detail, or the picture's coarse shapes would leak through it.
        roughness = np.sqrt(laplacian(shape, (1.0, 1.0))) + np.float32(0.03)
        detail = inverse_in_place(spectrum_of(bridge_edges(y[None], shape)[0]) * roughness, shape)
        detail, windowed = detail[: y.shape[0], : y.shape[1]], np.zeros(shape, np.float32)
        windowed[: y.shape[0], : y.shape[1]] = (detail - detail.mean()) * window
        self._spectrum = spectrum_of(windowed, spare=self._room())
        self._spectrum *= 1 / (roughness * np.sqrt(np.square(window).sum()))
        self._laws = PowerLaws(np.abs(self._spectrum) ** 2, shape)

        window = window[::2, ::2]
        rows, columns = window.shape
        self._weights = aligned(2, rows, -(-columns // WIDE) * WIDE)
        self._weights[1, :, :columns] = counted = window > _LEAST_WINDOW * window.max()
        np.divide(1, np.square(window), out=self._weights[0, :, :columns], where=counted)
        self._counts = _block_sums(self._weights[1])
        self.sizes = self._counts[self._counts > 0]
        flat = self._room()
        flat[...] = 1
        self._laws_unblurred = self._laws.fit(flat)[1]
        self.unblurred = self._costs(flat, self._laws_unblurred, 0.0)

    def regularity(self) -> float:
        """How much of the whitened spectrum stands out in peaks, as a fence's does."""
        ratios = np.abs(self._spectrum) ** 2 / self._laws.unblurred(self._laws_unblurred)
        around = np.exp(ndimage.uniform_filter(np.log(ratios + 1e-3), _PEAK_SURROUND, mode="wrap"))
        return float(np.log((ratios / around).mean()))

    def by_block(self, values: Array) -> Array:
        """The means, over each block, of values at every second pixel."""
        sums = _block_sums(values * self._weights[1, :, : values.shape[1]])
        return sums[self._counts > 0] / self.sizes

    def costs(self, psf: Array, is_inexact: bool = False) -> Array:
        """That of each block. A kernel that `is_inexact` has errors, which fill its zeros."""
        transfer = transfer_function(psf, self._shape, self._room())
        error = is_inexact * _KERNEL_ERROR * float(np.square(psf).sum())
        return self._costs(transfer, self._laws.fit(transfer, error=error)[1], error)

    def _room(self) -> Array:
        return aligned(*shape_of_pairs(self._shape)).view(np.complex64)

    def _costs(self, transfer: Array, laws: Array, error: float) -> Array:
        """It overwrites `transfer`."""
        pairs = transfer.view(np.float32), self._spectrum.view(np.float32)
        determinant = psf_likelihood.whiten(*pairs, error, laws, self._laws.terms) / transfer.size
        detail = inverse_in_place(transfer, self._shape, aligned(*self._shape))
        _, rows, pitch = self._weights.shape
        line, logs = aligned(max(2 * pitch, self._shape[1])), np.zeros(self._counts.shape)
        psf_likelihood.sum_log_energy(detail, self._weights, line, aligned(rows, pitch), logs)
        return (logs[self._counts > 0] / self.sizes + determinant) / 2


def _block_sums(values: Array) -> Array:
    for axis in (0, 1):
        values = np.add.reduceat(values, np.arange(0, values.shape[axis], WIDE), axis)
    return values.astype(float)
