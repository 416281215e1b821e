"""Deconvolving any piece of an image under Gaussian noise, once the settings are chosen.

Inside the solver, grey levels and noise levels are shares of the image's range.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import fft

from csrecover._checks import Array
from csrecover._progress import Progress, part_of
from csrecover._srgb import from_linear, to_linear
from csrecover._threads import pointwise, run_all, threads_for
from csrecover.imaging.data.blurred import BlurredData
from csrecover.imaging.deblurring.gaussian import regularisation
from csrecover.imaging.deblurring.gaussian.admm import deconvolve
from csrecover.imaging.deblurring.gaussian.halos import without_halos
from csrecover.imaging.deblurring.gaussian.model_error import SATURATION_MARGIN
from csrecover.imaging.deblurring.gaussian.regularisation import KERNEL_ERROR, NON_LOCAL, RETRY
from csrecover.imaging.priors import wavelet
from csrecover.imaging.priors.denoising import Prior, make_denoiser, plug_and_play
from csrecover.imaging.priors.non_local.block_matching import FILTERS
from csrecover.imaging.priors.non_local.filters import Filter

_LEAST_NOISE = 2e-4  # below it, single precision would limit the solve
_MOST_NOISE = 1e4  # the result is flat long before, and more would overflow
_LEAST_BLOCK_EDGE = 8  # pixels; a narrower picture has no room for the non-local prior's blocks
_START_SHARE = 0.25  # of the time: what the TV start takes
_WAVELET_WEIGHT, _WAVELET_STEPS = 25, 40  # per unit of variance; and for each shift of the basis
# Sparse groups serve the first steps. The costly filters matter only at the end, and so does
# denoising the colours in their own right, which the last step but one does.
_QUICK = (Filter(8, 8, 16, 1.35), Filter(4, 4, 16, 1.1), Filter(6, 6, 16, 1.3))
_SCHEDULE = (*_QUICK * 3, FILTERS[0], _QUICK[1], FILTERS[2])
# Under a kernel with errors, more steps or a wider search gain only hundredths of a decibel.
_INEXACT_SCHEDULE = tuple(
    one._replace(is_near=True)
    for one in (*_QUICK * 2, FILTERS[0], _QUICK[1], FILTERS[2]._replace(members=16, threshold=1.3))
)


@dataclass(frozen=True)
class GaussianSettings:
    """What must be the same for every piece of an image."""

    prior: Prior
    weight: float  # of the prior, relative to the one that the noise calls for
    method: Any  # the l1 solver of the wavelet prior
    noise: float  # in the image's units, in linear light if `white` is set
    offset: float  # (image − offset) / scale spans about 0 to 1
    scale: float
    saturation: float | None  # the level at which the sensor clipped
    boundary: str
    spacing: tuple[float, ...]
    white: float | None  # if set, the image is sRGB with this white; solve in linear light
    psf_error: float  # relative; see `BlurredData.weights`
    colour: float  # the noise of the differences of channels, over `noise`
    floor: float | None  # the least that the scene can be
    is_uneven: bool  # whether some parts may hold more than `noise`
    follows_luma: bool  # whether the channels are a photograph's, with little detail in colour
    has_halos: bool  # whether it is a night scene under a kernel with errors

    @property
    def saturated_from(self) -> float | None:
        """The share of the range from which a pixel counts as saturated."""
        if self.saturation is None:
            return None
        return (self.saturation - self.offset) / self.scale - SATURATION_MARGIN

    def as_shares(self, image: Array) -> Array:
        return (to_linear(image, self.white) - self.offset) / self.scale

    def in_units(self, x: Array) -> Array:
        return from_linear(x.astype(float) * self.scale + self.offset, self.white)

    def more_regularised(self, much: bool) -> "GaussianSettings":
        """The settings to try when these have given ringing."""
        if much:
            noise = max(RETRY.strong_factor * self.noise, RETRY.strong_least_noise * self.scale)
            return replace(self, noise=noise, psf_error=RETRY.strong_psf_error)
        psf_error = max(RETRY.factor * self.psf_error, RETRY.least_psf_error)
        return replace(self, noise=RETRY.factor * self.noise, psf_error=psf_error)


def restore(
    image: Array, psf: Array, settings: GaussianSettings, progress: Progress, origin: Sequence[int]
) -> tuple[Array, Array]:
    """The scene behind one array, whose place in the whole image is `origin`, and its outliers."""
    if np.all(image == image[(slice(None), *[slice(1)] * psf.ndim)]):
        return image.copy(), np.zeros(image.shape[1:], bool)
    with fft.set_workers(threads_for(image.size)):
        data = _data_term(image, psf, settings)
        x = _solve(data, settings, progress, origin)[data.picture]
    if settings.has_halos and (level := settings.saturated_from) is not None:
        y = np.where(np.isnan(image), np.float32(np.nan), data.guess[data.picture])
        x = without_halos(x, y, level, max(psf.shape))
    return pointwise(settings.in_units, float, x), data.outliers[data.picture[1:]]


def _data_term(image: Array, psf: Array, settings: GaussianSettings) -> BlurredData:
    offset, scale = settings.offset, settings.scale
    return BlurredData(
        pointwise(settings.as_shares, np.float32, image),
        psf,
        settings.boundary,
        noise=max(settings.noise / scale, _LEAST_NOISE),
        saturation=settings.saturated_from,
        floor=None if settings.floor is None else (settings.floor - offset) / scale,
        psf_error=settings.psf_error,
        colour=settings.colour,
    )


def _solve(
    data: BlurredData, settings: GaussianSettings, progress: Progress, origin: Sequence[int]
) -> Array:
    """Total variation first; any other prior then starts from its result."""
    noise = min(data.noise * math.sqrt(settings.weight), _MOST_NOISE)
    if _uses_only_tv(data, settings):
        return _total_variation(data, noise, settings, progress, is_final=True)
    start = _total_variation(data, noise, settings, part_of(progress, 0, _START_SHARE))
    noise *= regularisation.kernel_error_factor(data)
    progress = part_of(progress, _START_SHARE, 1)
    if settings.prior == "wavelet":
        weight = _WAVELET_WEIGHT * noise**2
        x = wavelet.minimise(data, start, weight, settings.method, _WAVELET_STEPS, progress)
    else:
        x = _plug_and_play(data, start, noise, settings, progress, origin)
    return _suppress_ringing(x, start, data) if data.psf_error else x


def _uses_only_tv(data: BlurredData, settings: GaussianSettings) -> bool:
    is_narrow = min(data.guess[data.picture].shape[-2:]) < _LEAST_BLOCK_EDGE
    return settings.prior == "tv" or (settings.prior == "nonlocal" and is_narrow)


def _total_variation(
    data: BlurredData,
    noise: float,
    settings: GaussianSettings,
    progress: Progress,
    is_final: bool = False,
) -> Array:
    """The TV solution. It also replaces the data's outliers, for the priors that follow."""
    weight = regularisation.total_variation_weight(data, noise)
    steps, enough = regularisation.total_variation_steps(data, noise, is_final)
    x = deconvolve(data, weight, settings.spacing, steps, progress, enough)
    data.impute(x, limit_residual=settings.is_uneven and not is_final)
    return x


def _plug_and_play(
    data: BlurredData,
    x: Array,
    noise: float,
    settings: GaussianSettings,
    progress: Progress,
    origin: Sequence[int],
) -> Array:
    last = regularisation.last_denoiser_level(data, noise)
    is_inexact = (
        data.psf_error > KERNEL_ERROR.least and x.ndim == 3 and settings.prior == "nonlocal"
    )
    schedule = _INEXACT_SCHEDULE if is_inexact else _SCHEDULE
    levels = np.geomspace(NON_LOCAL.level_range * last, last, len(schedule))
    couplings = [regularisation.coupling(data, noise / level) for level in levels.tolist()]
    denoise = make_denoiser(
        settings.prior,
        NON_LOCAL.matching_period,
        settings.offset,
        settings.scale,
        origin,
        filters=schedule if x.ndim == 3 else (),
        guided={*range(len(schedule))} - {len(schedule) - 2} if settings.follows_luma else (),
    )
    estimates = plug_and_play(data, denoise, x, levels, couplings, NON_LOCAL.momentum)
    for step, estimate in enumerate(estimates, start=1):
        x = estimate
        progress(step / len(levels))
    is_noiseless = noise <= 2 * _LEAST_NOISE
    return data.nearest(x, (noise / last) ** 2) if is_noiseless else x


def _suppress_ringing(x: Array, total_variation: Array, data: BlurredData) -> Array:
    """Hide what kernel error leaves: faint ringing, which TV does not keep, and too hard edges."""
    share = min(KERNEL_ERROR.tv_share * data.psf_error, KERNEL_ERROR.most_tv_share)
    softness = regularisation.edge_softness(data)

    def soften(plane: Array, smooth: Array) -> None:
        plane += share * (smooth - plane)
        for axis in range(plane.ndim):
            lines = plane.swapaxes(0, axis)
            flow = softness * (lines[1:] - lines[:-1])
            lines[:-1] += flow
            lines[1:] -= flow

    run_all(soften, zip(x, total_variation, strict=True), threads_for(x.size))
    return x
