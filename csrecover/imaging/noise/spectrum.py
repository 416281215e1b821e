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
from csrecover.imaging.noise.texture import DOUBT, chance_of_noise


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
    mixed: float = 2.0  # by test 1, over the highest band: smoothed noise may lie under white noise
    coarse_colour: float = 10  # a middle band over the highest, for colour to be looked at alone
    uniform: float = 0.9  # of the blocks: if so many are alike, the quietest hold nothing but noise
    most_rise: float = 2.0  # of that noise, from the first band to frequency 0
    least_flat_share: float = 0.2  # of the blocks, for the result to be sure
    plateau_rise: float = 1.4  # the most that noise rises from the second band to the first
    least_ceiling: float = 1.7  # over the highest band; below it, the noise counts as white
    # Unless the spectrum falls evenly, and the blocks are alike.
    even: float = 0.28  # the excess of the next two bands over the highest, over the middle one's
    standard_errors: float = 7  # of that excess; the true error is greater, since blocks overlap
    everywhere: float = 0.75  # the share of the blocks


_TESTS = _NoiseTests()
_LEAST_EDGE_FOR_FIRST_BAND = 16  # a smaller block has only three coefficients there
_MIDDLE_BANDS = slice(3, 5)  # even smoothed noise fills these, and they hold little texture


class NoiseSpectrum(NamedTuple):
    power: Array | None  # (component, *block), where the relative variance is 1; None if white
    levels: Array  # the brightness of each bin
    variances: Array  # the variance there, up to a factor
    flat: Array  # the numbers of the flat blocks; under white noise, of those that show it
    is_textured: bool  # whether too little is flat to tell noise from texture
    credit: float  # from 0 if white noise fills the highest frequencies, to 1 if they still fall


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

    credit = _credit(blocks, flat)
    ceilings = _ceilings(blocks, typical, variances, flat, credit)
    top = blocks.by_band(typical)[:, -1]
    is_white = ceilings[0] < _TESTS.least_ceiling * top[0]
    if is_white and not credit and _has_coarse_colour(blocks, flat):
        ceilings[1:] = _ceilings(blocks, typical, variances, flat, 1)[1:]
    elif is_white and (rise := _gentle_rise(blocks, flat_shares)):
        ceilings, credit = rise * top, 0
    elif is_white:
        is_level = bands[:, _MIDDLE_BANDS].mean(axis=1) < _TESTS.least_ceiling * bands[:, -1]
        variances = bands[is_level, -2:].mean(axis=1)
        flat = np.concatenate([*itertools.compress(chosen, is_level), flat[:0]])
        return NoiseSpectrum(None, levels[is_level], variances, flat, credit > 0, credit)
    is_textured = bool(credit and np.median(flat_shares) < _TESTS.least_flat_share)
    # The median removes the peaks of a regular texture, and most of the sampling error.
    smooth = np.where(blocks.band < 0, np.inf, typical).reshape(-1, *blocks.shape)
    smooth = ndimage.median_filter(smooth, (1, *np.minimum(blocks.shape, 3)), mode="nearest")
    if credit == 1 and blocks.is_planar and np.median(flat_shares) > _TESTS.uniform:
        middle = _geometric_mean(blocks.by_band(typical[0])[_MIDDLE_BANDS], axis=0)
        ceilings[0] = _coarsest_noise(bands * (middle / measured)[:, None])
    ceilings = np.maximum(ceilings, top).reshape(-1, *(1,) * len(blocks.shape))
    return NoiseSpectrum(
        np.minimum(smooth, ceilings, dtype=float), levels, variances, flat, is_textured, credit
    )


def _geometric_mean(values: Array, axis: int) -> Array:
    return np.exp(np.log(values).mean(axis=axis))


def _credit(blocks: FlatBlocks, flat: Array) -> float:
    """From 0 if the spectrum of the quietest blocks ends level, to 1 if it still falls.

    It is 1 too if they clearly hold smoothed noise besides the white.
    """
    bands = blocks.by_band(blocks.flattest(np.arange(len(blocks.power)))[0][0])
    may_be_mixed = _level_part(blocks, bands[None])[0] > _TESTS.mixed * bands[-1]
    may_be_mixed &= bands[2] > _TESTS.least_ceiling * bands[-1]
    if may_be_mixed and blocks.is_planar and chance_of_noise(blocks, flat) > DOUBT[1]:
        return 1.0
    return float(np.interp(bands[-3], np.multiply(_TESTS.falling, bands[-2:].min()), (0, 1)))


def _gentle_rise(blocks: FlatBlocks, flat_shares: list[float]) -> float:
    """How far slightly correlated noise, such as speckle, rises over its highest band; or 0.

    It is the same in nearly all blocks, and falls evenly to the last band, where a scene has
    died away.
    """
    power, chosen = blocks.flattest(np.arange(len(blocks.power)))
    bands = blocks.by_band(power[0])
    _, _, middle, _, *high, _ = bands / bands[-1] - 1
    error = np.sqrt(2 / (len(chosen) * np.count_nonzero(blocks.band == 5)))
    is_even = np.mean(high) > max(_TESTS.even * middle, _TESTS.standard_errors * error)
    is_grey_picture = blocks.is_planar and len(power) == 1
    is_noise = is_even and is_grey_picture and np.median(flat_shares) > _TESTS.everywhere
    return 1 + _TESTS.level_credit * max(middle, 0) if is_noise else 0.0


def _has_coarse_colour(blocks: FlatBlocks, flat: Array) -> bool:
    """Whether an RGB picture's colour has smoothed noise, under grain that hides the rest."""
    if blocks.coefficients.shape[1] != 3 or not blocks.is_planar:
        return False
    bands = blocks.by_band(blocks.power[flat, 1:].mean(axis=0))
    if (bands[:, 2] <= _TESTS.coarse_colour * bands[:, -1]).any():
        return False
    colour_first = FlatBlocks(blocks.coefficients[:, ::-1], blocks.brightness, blocks.shape)
    return chance_of_noise(colour_first, flat) > DOUBT[1]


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
        share = blocks.weakest_colour(flat)
        brightness = _TESTS.brightness_over_colour * min(share / _TESTS.least_colour_share, 1)
        weakest = share * bands[:, 0].sum()
        supported = np.maximum(supported, weakest * np.array([brightness, 1, 1]))
    supported = credit * np.maximum(_level_part(blocks, least), supported)
    plateau = bands[:, 0].copy()  # cameras smooth colour so much that only this band shows its own
    plateau[0] = min(plateau[0], _plateau(blocks, bands[0]))
    return np.minimum(supported, plateau)


def _coarsest_noise(bands: Array) -> float:
    """The power at frequency 0 by the quietest bin, whose rise over the lowest bands goes on."""
    first, second = bands[bands[:, 0].argmin(), :2]
    return float(first * np.clip(first / second, 1, _TESTS.most_rise))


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
