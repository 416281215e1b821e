"""How much of the flat blocks' spectrum is noise, and how much is the scene's texture.

Noise that a filter has smoothed is level at low frequencies, and falls at high ones. Texture
keeps rising towards low frequencies. So the noise is the flat blocks' spectrum, cut off at a
ceiling: the most that some evidence shows to be noise. Without any, the noise is white.
"""

import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from csrecover._checks import Array
from csrecover.imaging.noise.brightness import without_texture
from csrecover.imaging.noise.flat_blocks import FlatBlocks


@dataclass(frozen=True)
class _NoiseTests:
    """The three tests. All figures are ratios of powers."""

    # 1. The spectrum is more level than any scene's.
    scene_slope: float = 1.9  # of a picture's power law, at its least steep
    level_credit: float = 2.5  # on the excess over that law, which takes the worst case for texture
    # 2. The flat blocks are far quieter than the rest, so they are no uniform texture.
    texture_spread: float = 2.5  # the most that a texture's mean block has over its flattest
    quiet_share: float = 0.05  # of the mean block's power beyond that, which may be noise
    # 3. Noise fills all three colour directions, and a patch of a scene fills two at most.
    brightness_over_colour: float = 2.0  # the noise of brightness, over that of the weakest colour
    least_colour_share: float = 0.05  # of the flat blocks' power; less may be the scene's own
    # They count as far as the highest bands still fall. Under white noise those are level.
    falling: tuple[float, float] = (2.0, 3.0)
    least_flat_share: float = 0.2  # of the blocks, for the result to be sure
    plateau_rise: float = 1.4  # the most that noise rises from the second band to the first
    least_ceiling: float = 1.7  # over the highest band; below it, the noise counts as white


_TESTS = _NoiseTests()
_LEAST_EDGE_FOR_FIRST_BAND = 16  # a smaller block has only three coefficients there
_MIDDLE_BANDS = slice(3, 5)  # even smoothed noise fills these, and they hold little texture


class NoiseSpectrum(NamedTuple):
    power: Array | None  # (component, *block), where the relative variance is 1; None if white
    levels: Array  # the brightness of each bin
    variances: Array  # the variance there, up to a factor
    flat: Array  # the numbers of the flat blocks; under white noise, of those that show it
    is_textured: bool = False  # whether too little is flat to tell noise from texture


def noise_spectrum(blocks: FlatBlocks) -> NoiseSpectrum:
    spectra, chosen = zip(*map(blocks.flattest, blocks.bins), strict=True)
    power, flat = np.array(spectra) + np.float32(1e-20), np.concatenate(chosen)
    levels = np.array([blocks.brightness[one].mean() for one in chosen], float)
    bands = blocks.by_band(power[:, 0]).astype(float)
    flat_shares = [*map(blocks.flat_share, blocks.bins)]
    measured = _geometric_mean(bands[:, _MIDDLE_BANDS], axis=1)
    variances = without_texture(levels, measured, flat_shares)
    typical = _geometric_mean(power / measured[:, None, None], axis=0) * variances.mean()
    variances = variances / variances.mean()

    credit = _credit(blocks)
    ceilings = _ceilings(blocks, typical, variances, flat, credit)
    top = blocks.by_band(typical)[:, -1]
    if ceilings[0] < _TESTS.least_ceiling * top[0]:
        is_level = bands[:, _MIDDLE_BANDS].mean(axis=1) < _TESTS.least_ceiling * bands[:, -1]
        variances = bands[is_level, -2:].mean(axis=1)
        flat = np.concatenate([*itertools.compress(chosen, is_level), flat[:0]])
        return NoiseSpectrum(None, levels[is_level], variances, flat, is_textured=credit > 0)
    is_textured = bool(np.median(flat_shares) < _TESTS.least_flat_share)
    # The median removes the peaks of a regular texture, and most of the sampling error.
    smooth = np.where(blocks.band < 0, np.inf, typical).reshape(-1, *blocks.shape)
    smooth = ndimage.median_filter(smooth, (1, *np.minimum(blocks.shape, 3)), mode="nearest")
    ceilings = np.maximum(ceilings, top).reshape(-1, *(1,) * len(blocks.shape))
    return NoiseSpectrum(
        np.minimum(smooth, ceilings, dtype=float), levels, variances, flat, is_textured
    )


def _geometric_mean(values: Array, axis: int) -> Array:
    return np.exp(np.log(values).mean(axis=axis))


def _credit(blocks: FlatBlocks) -> float:
    """From 0 if the spectrum of the quietest blocks ends level, to 1 if it still falls."""
    bands = blocks.by_band(blocks.flattest(np.arange(len(blocks.power)))[0][0])
    return float(np.interp(bands[-3], np.multiply(_TESTS.falling, bands[-2:].min()), (0, 1)))


def _ceilings(
    blocks: FlatBlocks, typical: Array, variances: Array, flat: Array, credit: float
) -> Array:
    """The most power that the noise of each component has at any frequency."""
    everywhere, scales = np.arange(len(blocks.power)), np.empty(len(blocks.power), np.float32)
    for members, variance in zip(blocks.bins, variances, strict=True):
        scales[members] = variance
    bands, least = blocks.by_band(typical), blocks.by_band(blocks.flattest(everywhere, scales)[0])
    mean = blocks.by_band(blocks.power.mean(axis=0))[:, 0]
    supported = _TESTS.quiet_share * (mean - _TESTS.texture_spread * least[:, 0])
    if len(bands) == 3:
        share = _weakest_colour(blocks, flat)
        brightness = _TESTS.brightness_over_colour * min(share / _TESTS.least_colour_share, 1)
        weakest = share * bands[:, 0].sum()
        supported = np.maximum(supported, weakest * np.array([brightness, 1, 1]))
    supported = credit * np.maximum(_level_part(blocks, least), supported)
    plateau = bands[:, 0].copy()  # cameras smooth colour so much that only this band shows its own
    plateau[0] = min(plateau[0], _plateau(blocks, bands[0]))
    return np.minimum(supported, plateau)


def _plateau(blocks: FlatBlocks, bands: Array) -> float:
    """The noise's power at frequency 0, by a Gaussian through two bands that hold less texture."""
    squares = blocks.by_band(blocks.radii**2)
    rise = max(bands[2] / bands[3], 1) ** (squares[2] / (squares[3] - squares[2]))
    return float(min(bands[2] * rise, _TESTS.plateau_rise * bands[1]))


def _level_part(blocks: FlatBlocks, bands: Array) -> Array:
    """The white floor, plus what a power law through a low band leaves of the next two."""
    frequencies, floor = blocks.by_band(blocks.radii), bands[:, -1]
    slope = _TESTS.scene_slope + max(sum(size > 1 for size in blocks.shape) - 2, 0)
    above, excess = bands - floor[:, None], np.zeros(len(bands))
    pairs = [(1, 2), (1, 3)] + [(0, 1), (0, 2)] * (max(blocks.shape) >= _LEAST_EDGE_FOR_FIRST_BAND)
    for low, high in pairs:
        fall = (frequencies[high] / frequencies[low]) ** -slope
        excess = np.maximum(excess, (above[:, high] - fall * above[:, low]) / (1 - fall))
    return floor + _TESTS.level_credit * excess


def _weakest_colour(blocks: FlatBlocks, flat: Array) -> float:
    """The share of the flat blocks' lowest band that lies in its weakest colour direction."""
    values = blocks.coefficients[flat][:, :, blocks.band == 0].astype(float)
    values /= np.sqrt(np.square(values).mean(axis=(1, 2), keepdims=True)) + 1e-30
    covariance = np.einsum("bik,bjk->ij", values, values)
    return max(float(np.linalg.eigvalsh(covariance)[0] / (np.trace(covariance) or 1)), 0)
