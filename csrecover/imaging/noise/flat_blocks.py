"""The noise's spectrum at each brightness, from the DCT of the flattest blocks.

This extends the method of Ponomarenko et al., as Colom and Buades (2013) describe it, to every
frequency. Blocks are chosen by the half of their coefficients that is odd under a half turn, and
measured by the even half, and the other way round. In stationary noise the halves are independent,
so choosing the flattest blocks does not lower the estimate.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from csrecover._checks import Array
from csrecover.imaging.kernels.fourier import dct_radii

# The inner radii of the frequency bands, in cycles per pixel. Under the first lies the shading.
BANDS = np.array([0.05, 0.1, 0.15, 0.22, 0.3, 0.4, 0.5])


@dataclass(frozen=True)
class _Sampling:
    edges: tuple[int, ...] = (128, 16, 8)  # of a block in 1, 2 and 3 dimensions: over 100 values
    most_values: int = 2**20  # in all blocks; more would only take longer
    least_blocks: int = 24
    bins: int = 8  # of brightness, with equally many blocks
    least_in_bin: int = 40
    most_share: float = 0.25  # of the blocks in a bin that are chosen as flat
    floor_quantile: float = 0.025  # of their energy, which stands for the flattest
    least_flat: int = 4
    noise_spread: float = 2.0  # a block with so many times the energy of the flattest holds more
    scoring_bands: int = 5  # the highest two hold little of a scene, so they do not choose
    most_in_band: int = 25  # coefficients; a band with more has no more say in choosing
    typical_quantile: float = 0.2  # of a band's power over the blocks, by which it is normalised
    blank: float = 1e-12  # of the mean power: a block with less is a margin or saturated


_SAMPLING = _Sampling()


class FlatBlocks:
    """Blocks of channels-first samples, as the DCT coefficients (block, component, frequency)."""

    def __init__(self, coefficients: Array, brightness: Array, shape: tuple[int, ...]) -> None:
        self.coefficients, self.brightness, self.shape = coefficients, brightness, shape
        self.radii = dct_radii(shape).ravel()
        # A signal has no frequencies in the last band, so its bands are narrower.
        edges = BANDS * min(1, self.radii.max() / (BANDS[-1] * 1.2))
        self.band = np.searchsorted(edges, self.radii, "right") - 1
        self.band[np.indices(shape).sum(axis=0).ravel() <= 1] = -1  # mostly the slopes
        members = self.band == np.arange(len(BANDS))[:, None]
        self._averaging = (members / members.sum(axis=1, keepdims=True)).T.astype(np.float32)
        self.power = np.square(coefficients)
        self._odd = np.indices(shape).sum(axis=0).ravel() % 2 == 1
        self._scores = self._texture_scores(members.sum(axis=1))
        count = np.clip(len(brightness) // _SAMPLING.least_in_bin, 1, _SAMPLING.bins)
        self.bins = np.array_split(np.argsort(brightness, kind="stable"), count)

    @classmethod
    def of(cls, samples: list[Array], basis: Array) -> "FlatBlocks | None":
        """None if the samples hold too few whole blocks. `basis` mixes their channels."""
        shape = _block_shape(np.min([sample.shape[1:] for sample in samples], axis=0))
        quota = _SAMPLING.most_values // (len(samples) * math.prod(shape))
        blocks = np.concatenate([_blocks(sample, shape, quota) for sample in samples])
        blocks = blocks[np.isfinite(blocks).reshape(len(blocks), -1).all(axis=1)]
        if max(shape) == 1 or len(blocks) < _SAMPLING.least_blocks:
            return None
        brightness = blocks.reshape(len(blocks), -1).mean(axis=1)
        coefficients = basis.astype(np.float32) @ _detail(blocks)
        power = np.einsum("ijk,ijk->i", coefficients, coefficients)
        has_noise = power > _SAMPLING.blank * power.mean()
        if has_noise.sum() < max(_SAMPLING.least_blocks, len(blocks) / 10):
            return None
        return cls(coefficients[has_noise], brightness[has_noise], shape)

    def by_band(self, power: Array) -> Array:
        """The mean of a spectrum, on its last axis, over each band."""
        return power @ self._averaging

    def flattest(self, among: Array, scales: Array | None = None) -> tuple[Array, Array]:
        """The mean spectrum of the flattest `among` the blocks, and their numbers.

        Each block's power is first divided by its entry in `scales`.
        """
        scales = np.ones(len(self.power), np.float32) if scales is None else scales
        chosen = [among[_lowest((half / scales)[among])] for half in self._scores]
        even, odd = ((self.power[one] / scales[one, None, None]).mean(axis=0) for one in chosen)
        return np.where(self._odd, odd, even), np.union1d(*chosen)

    def flat_share(self, among: Array) -> float:
        """The share of these blocks that are as flat as the flattest, to within noise."""
        return _count_alike(np.sort(self._scores[:, among].sum(axis=0))) / len(among)

    def weakest_colour(self, among: Array) -> float:
        """The share of these blocks' lowest band that lies in its weakest colour direction."""
        values = self.coefficients[among][:, :, self.band == 0].astype(float)
        values /= np.sqrt(np.square(values).mean(axis=(1, 2), keepdims=True)) + 1e-30
        covariance = np.einsum("bik,bjk->ij", values, values)
        return max(float(np.linalg.eigvalsh(covariance)[0] / (np.trace(covariance) or 1)), 0)

    @property
    def is_planar(self) -> bool:
        """Whether a block spans two axes, as a picture's does."""
        return sum(size > 1 for size in self.shape) == 2

    def _texture_scores(self, sizes: Array) -> Array:
        """The whitened energy of each block's odd coefficients, and that of its even ones."""
        power = self.power[:, 0]
        typical = np.quantile(self.by_band(power), _SAMPLING.typical_quantile, axis=0)
        say = np.minimum(sizes, _SAMPLING.most_in_band) / (typical + np.float32(1e-20))
        say[_SAMPLING.scoring_bands :] = 0
        weights = self._averaging @ say
        return np.array([weights * self._odd, weights * ~self._odd], np.float32) @ power.T


def _lowest(scores: Array) -> Array:
    """The places of the lowest scores, as far as noise alone could have spread them."""
    order = np.argsort(scores)
    count = min(int(_SAMPLING.most_share * len(order)), _count_alike(scores[order]))
    return order[: max(count, _SAMPLING.least_flat)]


def _count_alike(rising: Array) -> int:
    flattest = rising[max(int(_SAMPLING.floor_quantile * len(rising)), _SAMPLING.least_flat // 2)]
    return int(np.searchsorted(rising, _SAMPLING.noise_spread * flattest, "right"))


def _block_shape(sizes: Array) -> tuple[int, ...]:
    """A block spans the last axes that are long enough for it, up to three."""
    for ndim in range(min(len(sizes), 3), 0, -1):
        edge = _SAMPLING.edges[ndim - 1]
        if (long := np.flatnonzero(sizes >= edge)[-ndim:]).size == ndim:
            return tuple(edge if axis in long else 1 for axis in range(len(sizes)))
    return (1,) * len(sizes)


def _blocks(sample: Array, shape: tuple[int, ...], quota: int) -> Array:
    """Up to `quota` blocks that overlap by about half, as (block, channel, *shape)."""
    view = np.moveaxis(sliding_window_view(sample, shape, (*range(1, sample.ndim),)), 0, len(shape))
    # An odd step meets every phase of JPEG's grid.
    view = view[*(slice(None, None, max(edge // 2 - 1, 1) | 1) for edge in shape)]
    places = view.shape[: len(shape)]
    chosen = np.arange(math.prod(places))
    if len(chosen) > quota:
        chosen = np.sort(np.random.default_rng(0).choice(chosen, quota, replace=False))
    return view[np.unravel_index(chosen, places)]


def _detail(blocks: Array) -> Array:
    """The DCT of each block, flattened, without its mean and slopes."""
    shape, coefficients = blocks.shape[2:], blocks
    for axis, size in enumerate(shape):  # at these sizes, products are quicker than FFTs
        matrix = fft.dct(np.eye(size, dtype=blocks.dtype), norm="ortho")
        lines = coefficients.reshape(-1, size, math.prod(shape[axis + 1 :]))
        coefficients = lines[..., 0] @ matrix if lines.shape[2] == 1 else matrix.T @ lines
    coefficients = coefficients.reshape(blocks.shape)
    for axis, size in enumerate(shape):
        if size > 1:
            ramp = fft.dct(np.arange(size, dtype=np.float32) - (size - 1) / 2)
            ramp /= np.linalg.norm(ramp)
            line = coefficients[:, :, *(slice(None) if k == axis else 0 for k in range(len(shape)))]
            line -= (line @ ramp)[..., None] * ramp
    coefficients = coefficients.reshape(*blocks.shape[:2], -1)
    coefficients[..., 0] = 0
    return coefficients
