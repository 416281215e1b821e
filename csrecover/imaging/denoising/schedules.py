"""The denoiser's passes for each kind of data. calibration/denoiser.py fits their numbers."""

from typing import NamedTuple

import numpy as np

from csrecover._checks import Array
from csrecover.imaging.noise import NoiseModel
from csrecover.imaging.noise.local import share_of_noise
from csrecover.imaging.priors.non_local.passes import Filter, Pass

_LEAST_NARROWING = 1.3  # cameras have 1.5 to 4; noise that was filtered alike in all channels has 1
_NEARLY_WHITE = 0.5  # of `_correlation`; speckle has less, and resampled noise 0.75
_LEAST_FILTERED = 16  # pixels along each edge of a picture that gets a local Wiener filter


class _Reduction(NamedTuple):
    """The share of a reduced picture, over that of the noise in the detail which reducing keeps."""

    if_white: float = 0.75
    for_correlation: float = 0.5  # more, since the passes at full size take noise to be white
    least_if_correlated: float = 0.5  # with less it is a photograph, which would gain only 0.1 dB
    further: tuple[int, ...] = (4, 8)
    least: float = 0.4  # for a further halving to be worth its time


_REDUCTION = _Reduction()


class PassSchedule(NamedTuple):
    passes: tuple[Pass, ...]
    coarse: tuple[Pass, ...] = ()  # at half the size, for noise that is too coarse for a block
    coarse_shares: tuple[float, float] = (1, 1)  # of that result, in brightness and in colour
    likeness_power: float = 0  # of `noise_likeness`, which multiplies every threshold
    is_grey: bool = False  # whether it is a grey picture, which `grey` takes further
    reduced_shares: tuple[float, ...] = ()  # in one whose noise is an instrument's


PICTURE = PassSchedule(
    (
        Pass("low rank", Filter(8, 8, 16, 1.079), 0),
        Pass("wiener", Filter(6, 6, 32, 0.336), 1.0),
        Pass("low rank", Filter(4, 4, 16, 0.387, is_near=True), -0.17),
        Pass("wiener", Filter(8, 8, 32, 0.232), 0.5),
        Pass("low rank", Filter(4, 4, 32, 0.286), 0.31),
        Pass("wiener", Filter(6, 6, 32, 0.191, is_near=True), -0.17),
    )
)
COLOUR = PassSchedule(
    (
        Pass("low rank", Filter(6, 6, 16, 1.079), 0, 1.56),
        Pass("wiener", Filter(6, 6, 32, 0.274), 1.0, 1.25),
        Pass("low rank", Filter(4, 4, 16, 0.331), 0.05, 1.92, False),
        Pass("wiener", Filter(4, 4, 16, 0.208), -0.1, 0.78),
    )
)
CAMERA = PassSchedule(
    (
        Pass("low rank", Filter(8, 7, 16, 1.146), 0, 3.82),
        Pass("low rank", Filter(4, 4, 16, 1.508), 0.3, 0.91, False),
        Pass("wiener", Filter(8, 7, 32, 0.449), 0.04, 3.33),
        Pass("cosine", Filter(16, 5, 1, 0.638), 0.15, 0.49),
    ),
    (
        Pass("low rank", Filter(8, 6, 16, 0.779), 0, 3.01, False),
        Pass("low rank", Filter(4, 4, 32, 0.333), 0.08, 4.98),
        Pass("wiener", Filter(6, 5, 32, 0.264), 0.1, 8.28),
        Pass("cosine", Filter(16, 5, 1, 0.351), -0.1, 3.72),
    ),
    (0.73, 0.64),
    0.48,
)
CORRELATED = PassSchedule(
    (
        Pass("low rank", Filter(8, 7, 16, 0.984), 0, 0.53),
        Pass("wiener", Filter(6, 6, 32, 0.36), 0.17, 3.68),
        Pass("low rank", Filter(4, 4, 16, 0.2), 0.39, 4.5, False),
    ),
    (Pass("low rank", Filter(6, 5, 32, 1.054), 0, 1.58),),
    (0.96, 0.32),
    0.0,
)
STACK = PassSchedule(
    (
        Pass("low rank", Filter(4, 3, 16, 1.885, 4), 0),
        Pass("wiener", Filter(4, 3, 32, 0.205, 2), 1.0),
        Pass("low rank", Filter(4, 4, 32, 0.316, 3), -0.24),
        Pass("wiener", Filter(4, 3, 32, 0.224, 4), 0.04),
    )
)
SIGNAL = PassSchedule(
    (
        Pass("low rank", Filter(8, 2, 32, 0.89), 0),
        Pass("wiener", Filter(4, 2, 32, 0.258), 0.83),
        Pass("low rank", Filter(4, 2, 32, 0.566), -0.3),
        Pass("wiener", Filter(6, 2, 32, 0.253), -0.13),
    )
)


def schedule_for(shape: tuple[int, ...], model: NoiseModel, samples: list[Array]) -> PassSchedule:
    """That for channels-first data of this shape, of which these are samples."""
    if len(shape) == 2:
        return SIGNAL
    if len(shape) == 4 and shape[1] > 1:
        return STACK
    if len(shape) == 3 and shape[0] == 1 and min(shape[1:]) >= _LEAST_FILTERED:
        if model.is_white and not model.varies:
            return PICTURE._replace(is_grey=True)
        first = PICTURE if _correlation(model) < _NEARLY_WHITE else CORRELATED
        shares = _reduced_shares(model, samples)
        if first is PICTURE or shares[0] > _REDUCTION.least_if_correlated:
            return first._replace(is_grey=True, reduced_shares=shares)
    if not model.is_white:
        return CAMERA if _has_smoothed_colour(model) and not model.caveat else CORRELATED
    return COLOUR if shape[0] == 3 else PICTURE


def _correlation(model: NoiseModel) -> float:
    """From 0 for white noise, towards 1 for noise of one frequency."""
    return float(1 - model.spectra.mean() / (model.spectra.max() or 1))


def _reduced_shares(model: NoiseModel, samples: list[Array]) -> tuple[float, ...]:
    """Those of the picture at half its size, and perhaps at a quarter and an eighth."""
    factor = _REDUCTION.if_white + _REDUCTION.for_correlation * _correlation(model)
    shares = [min(float(factor * share_of_noise(samples, model, 2)), 1)]
    for size in _REDUCTION.further:
        if (share := _REDUCTION.if_white * share_of_noise(samples, model, size)) < _REDUCTION.least:
            break
        shares.append(share)
    return tuple(shares)


def _has_smoothed_colour(model: NoiseModel) -> bool:
    """Whether the noise of colour is coarser than that of brightness, as a camera leaves it.

    Such processing also leaves more noise at edges and in colour than flat blocks show.
    """
    if len(model.spectra) != 3:
        return False
    power = model.spectra.reshape(3, -1) + np.finfo(float).tiny
    coarseness = power.max(axis=1) / power.mean(axis=1)
    return bool(coarseness[1:].mean() > _LEAST_NARROWING * coarseness[0])
