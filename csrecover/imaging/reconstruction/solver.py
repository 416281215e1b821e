"""Regularised reconstruction from any data term: the image's scale, the noise, then the prior."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from csrecover._checks import Array
from csrecover._progress import Progress, part_of
from csrecover._warnings import warn
from csrecover.imaging.data.measurements import Measurements
from csrecover.imaging.data.term import dot
from csrecover.imaging.priors import total_variation, wavelet
from csrecover.imaging.priors.denoising import plug_and_play
from csrecover.imaging.reconstruction.initial import InitialEstimate, initial_estimate
from csrecover.imaging.reconstruction.noise_level import cross_validate, root_mean_square
from csrecover.imaging.reconstruction.options import ReconstructionOptions
from csrecover.imaging.reconstruction.schedule import GENERAL, Schedule
from csrecover.imaging.reconstruction.units import Units, planes_of_bounds


@dataclass(frozen=True)
class _Scaling:
    """How the image's offset and range are first guessed from y."""

    least_response: float = 1e-12  # mean square of A·1, below which A is blind to a constant
    rounding: float = 1e-13  # share of y's peak; if a constant image leaves no more, it is exact
    range_per_deviation: float = 4  # an image spans about two deviations each side of its mean


@dataclass(frozen=True)
class _Penalties:
    """The regularisation weights of the TV and wavelet priors, for an image of range 1."""

    tv: float = 0.25  # times the noise level
    wavelet: float = 0.5  # times the noise level
    least_wavelet: float = 0.002  # for exact data, where a weight of 0 would mean no prior at all
    wavelet_steps: int = 100  # for each shifted basis; the image settles long before the gap closes
    # The least noise level that is assumed, times a typical eigenvalue of AᴴA, where the level was
    # estimated. TV runs long enough to amplify any error in the data.
    least_noise: float = 1e-4


@dataclass(frozen=True)
class _Warnings:
    """When the result deserves a warning."""

    understated: float = 0.7  # share of the measured noise, below which a given level is too low
    # Exact data also appear to hold a little noise, so one of these must be passed too. Both are
    # shares of the image's range.
    certain_noise: float = 0.005  # a measured level that cannot be mistaken
    amplified_noise: float = 0.06  # the result's deviation from the initial estimate
    misfit_share: float = 0.08  # of y's root mean square; a smaller residual is never reported
    misfit_per_noise: float = 2  # times a given noise level; nor is a residual below this


_SCALING, _PENALTIES, _WARNINGS = _Scaling(), _Penalties(), _Warnings()
_CROSS_VALIDATION_SHARE = 0.3  # of the reported progress: roughly its share of the time


class Solution(NamedTuple):
    x: Array
    noise: float  # as given or estimated, in y's units
    residual: Array  # y − Ax


def solve(
    data: Measurements,
    options: ReconstructionOptions,
    progress: Progress,
    *,
    start: Array | None = None,
    bounds: Any = None,
    schedule: Schedule = GENERAL,
) -> Solution:
    """Reconstruct the image, working in units in which it has mean 0 and range 1.

    This shifts and rescales `data.y`, so `data` serves for one solve only.
    """
    limits = planes_of_bounds(data, bounds)
    offset, is_constant = _subtract_best_constant(data)
    if is_constant:
        constant = np.clip(offset * data.ones(), *limits or (None, np.inf))
        return Solution(constant, options.noise or 0.0, data.y)
    guessed_units = Units(offset, _SCALING.range_per_deviation * root_mean_square(data.y), limits)
    data.rescale(guessed_units.scale)

    held_out = data.validation_rows() if options.noise is None or not data.orthonormal else None
    data.hold_out(held_out)
    initial = initial_estimate(data, guessed_units, start, held_out, options, schedule)
    noise, progress = _noise_level(data, initial, held_out, options, schedule, progress)
    if options.noise is None:
        noise = max(noise, data.least_noise / (data.gain * initial.units.scale))
    data.hold_out(None)

    x = _regularised(data, initial, noise, options, schedule, progress)
    _warn_if_noise_is_understated(data, initial, x, noise, options)
    return _in_callers_units(data, initial.units, x, noise)


def warn_of_misfit(
    solution: Solution, y: Array, most_noise: float, options: ReconstructionOptions, causes: str
) -> None:
    """Warn if the forward model leaves much more of y unexplained than noise could."""
    misfit = root_mean_square(solution.residual)
    share = misfit / (root_mean_square(y) or 1)
    given = _WARNINGS.misfit_per_noise * (options.noise or 0)
    if misfit > max(most_noise, given) * max(options.weight, 1) and share > _WARNINGS.misfit_share:
        warn(
            f"no image fits: {share:.0%} of the data is left over as residual; {causes}",
            stacklevel=2,
        )


def _subtract_best_constant(data: Measurements) -> tuple[float, bool]:
    """Take the least-squares constant image out of y. Returns it, and whether it explains all."""
    response = data.forward(data.ones())
    energy = dot(response, response)
    is_measured = energy > _SCALING.least_response * response.size
    offset = dot(response, data.y) / energy if is_measured else 0.0
    peak = np.abs(data.y).max()
    data.y = data.y - offset * response
    return offset, np.abs(data.y).max() <= _SCALING.rounding * peak


def _noise_level(
    data: Measurements,
    initial: InitialEstimate,
    held_out: Array | None,
    options: ReconstructionOptions,
    schedule: Schedule,
    progress: Progress,
) -> tuple[float, Progress]:
    """The noise level in the solver's units, and the reporter for the work that remains.

    It is the caller's, or else the initial estimate's, or else found by cross-validation.
    """
    known = initial.noise if options.noise is None else options.noise
    if known is not None or held_out is None:
        return (known or 0) / (data.gain * initial.units.scale), progress
    prior = "tv" if options.prior == "wavelet" else options.prior
    denoise = initial.units.denoiser(prior, initial.x.shape, options.spacing)
    own_progress = part_of(progress, 0, _CROSS_VALIDATION_SHARE)
    noise = cross_validate(data, denoise, initial.x, held_out, schedule, own_progress)
    return noise, part_of(progress, _CROSS_VALIDATION_SHARE, 1)


def _regularised(
    data: Measurements,
    initial: InitialEstimate,
    noise: float,
    options: ReconstructionOptions,
    schedule: Schedule,
    progress: Progress,
) -> Array:
    """The image under the chosen prior: by a convex solver if it has one, else by plug-and-play."""
    x, units = initial.x, initial.units
    data.guess = x
    penalty = _penalty_scale(data, noise, options)
    if options.prior == "tv":
        weight = _PENALTIES.tv * penalty
        return total_variation.minimise(
            data, x, weight, options.spacing, progress, units.projection()
        )
    if options.prior == "wavelet" and units.limits is None:
        weight = max(_PENALTIES.wavelet * penalty, _PENALTIES.least_wavelet * options.weight)
        return wavelet.minimise(data, x, weight, options.method, _PENALTIES.wavelet_steps, progress)
    levels, couplings = schedule.plan(data, noise, options.weight)
    scales = schedule.scales(levels[-1], min(x.shape[1:]))
    denoise = units.denoiser(options.prior, x.shape, options.spacing, scales)
    iterates = plug_and_play(data, denoise, x, levels, couplings, schedule.momentum)
    for step, iterate in enumerate(iterates, 1):
        x = iterate
        progress(step / schedule.steps)
    return data.nearest(x, couplings[-1]) if noise == 0 or schedule.ends_on_data else x


def _penalty_scale(data: Measurements, noise: float, options: ReconstructionOptions) -> float:
    """The noise level, times the caller's weight, to which a convex penalty is proportional."""
    if data.orthonormal:
        return options.weight * noise
    # Uneven singular values damp much of the noise themselves, so the penalty can be lighter.
    penalty = options.weight * noise * (data.singular_value / 2)
    if options.noise is not None:
        return penalty
    return max(penalty, _PENALTIES.least_noise * options.weight * data.singular_value**2)


def _warn_if_noise_is_understated(
    data: Measurements,
    initial: InitialEstimate,
    x: Array,
    noise: float,
    options: ReconstructionOptions,
) -> None:
    measured, y_unit = initial.noise, data.gain * initial.units.scale
    if not measured or not noise * y_unit < _WARNINGS.understated * measured:
        return
    is_certain = measured > _WARNINGS.certain_noise * y_unit
    if is_certain or np.std(x - initial.x) > _WARNINGS.amplified_noise:
        warn(
            f"noise is given as {options.noise:.3g} but the data show about {measured:.3g}, "
            "which this operator amplifies in the image; leave noise unset",
            stacklevel=4,
        )


def _in_callers_units(data: Measurements, units: Units, x: Array, noise: float) -> Solution:
    y_unit = data.gain * units.scale
    residual = (data.y - data.forward(x)) * np.float64(y_unit)
    x = x.astype(float) * units.scale + units.offset
    return Solution(x if units.limits is None else x.clip(*units.limits), noise * y_unit, residual)
