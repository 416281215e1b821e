"""Regularised reconstruction from any data term: the image's scale, the noise, then the prior."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from csrecover._checks import Array
from csrecover._progress import Progress, part_of
from csrecover._warnings import warn
from csrecover.imaging.data.measurements import Measurements
from csrecover.imaging.data.term import dot, root_mean_square
from csrecover.imaging.priors import Strength
from csrecover.imaging.priors.total_variation import TotalVariation
from csrecover.imaging.reconstruction.initial import InitialEstimate, initial_estimate
from csrecover.imaging.reconstruction.noise_level import cross_validate
from csrecover.imaging.reconstruction.options import ReconstructionOptions
from csrecover.imaging.reconstruction.problem import ScaledProblem, planes_of_bounds
from csrecover.imaging.reconstruction.schedule import GENERAL, Schedule
from csrecover.imaging.solve import plug_and_play
from csrecover.imaging.units import Units


@dataclass(frozen=True)
class _Scaling:
    """How the image's offset and range are first guessed from y."""

    least_response: float = 1e-12  # mean square of A·1, below which A is blind to a constant
    rounding: float = 1e-13  # share of y's peak; if a constant image leaves no more, it is exact
    range_per_deviation: float = 4  # an image spans about two deviations each side of its mean


@dataclass(frozen=True)
class _Penalties:
    """The weights of convex priors, for an image of range 1."""

    per_noise: float = 0.5
    least: float = 0.002  # for exact data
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
    problem = ScaledProblem(data, limits, Units(offset))
    problem.rescale(_SCALING.range_per_deviation * root_mean_square(data.y))

    held_out = data.validation_rows() if options.noise is None or not data.orthonormal else None
    data.hold_out(held_out)
    initial = initial_estimate(problem, start, held_out, options, schedule)
    noise, progress = _noise_level(problem, initial, held_out, options, schedule, progress)
    if options.noise is None:
        noise = max(noise, data.least_noise / problem.y_unit)
    data.hold_out(None)

    x = _regularised(problem, initial.x, noise, options, schedule, progress)
    _warn_if_noise_is_understated(problem.y_unit, initial, x, noise, options)
    residual = (data.y - data.forward(x)) * np.float64(problem.y_unit)
    x = problem.units.to_caller(x)
    return Solution(x if limits is None else x.clip(*limits), noise * problem.y_unit, residual)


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
    problem: ScaledProblem,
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
        return (known or 0) / problem.y_unit, progress
    # A convex prior's own solver comes later, and the quickest denoiser can tell it the noise.
    prior = TotalVariation(options.prior.spacing) if options.prior.is_convex else options.prior
    denoise = problem.denoiser(prior, initial.x.shape)
    own_progress = part_of(progress, 0, _CROSS_VALIDATION_SHARE)
    noise = cross_validate(problem.data, denoise, initial.x, held_out, schedule, own_progress)
    return noise, part_of(progress, _CROSS_VALIDATION_SHARE, 1)


def _regularised(
    problem: ScaledProblem,
    x: Array,
    noise: float,
    options: ReconstructionOptions,
    schedule: Schedule,
    progress: Progress,
) -> Array:
    """The image under the chosen prior: by a convex solver if it has one, else by plug-and-play."""
    data, prior = problem.data, options.prior
    if prior.is_convex and (problem.limits is None or prior.minimises_within_bounds):
        weight = _PENALTIES.per_noise * _penalty_scale(data, noise, options)
        strength = Strength(weight, least=_PENALTIES.least * options.weight)
        return prior.minimise(data, x, strength, progress, problem.projection())
    steps = schedule.plan(data, noise, options.weight)
    denoise = problem.denoiser(prior, x.shape, schedule.scales(steps[-1].level, min(x.shape[1:])))
    x = plug_and_play(data, denoise, x, steps, schedule.momentum, progress)
    return data.nearest(x, steps[-1].coupling) if noise == 0 or schedule.ends_on_data else x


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
    y_unit: float,
    initial: InitialEstimate,
    x: Array,
    noise: float,
    options: ReconstructionOptions,
) -> None:
    measured = initial.noise
    if not measured or not noise * y_unit < _WARNINGS.understated * measured:
        return
    is_certain = measured > _WARNINGS.certain_noise * y_unit
    if is_certain or np.std(x - initial.x) > _WARNINGS.amplified_noise:
        warn(
            f"noise is given as {options.noise:.3g} but the data show about {measured:.3g}, "
            "which this operator amplifies in the image; leave noise unset",
            stacklevel=4,
        )
