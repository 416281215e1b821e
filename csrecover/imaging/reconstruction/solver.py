"""Regularised reconstruction from any data term: the image's scale, the noise, then the prior."""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from csrecover._checks import Array
from csrecover._progress import Progress, part_of
from csrecover._warnings import warn
from csrecover.imaging.data.measurements import Measurements
from csrecover.imaging.data.term import root_mean_square
from csrecover.imaging.priors import Strength
from csrecover.imaging.priors.total_variation import TotalVariation
from csrecover.imaging.reconstruction.noise_level import cross_validate
from csrecover.imaging.reconstruction.options import ReconstructionOptions
from csrecover.imaging.reconstruction.outliers import without_outliers
from csrecover.imaging.reconstruction.problem import ScaledProblem, planes_of_bounds
from csrecover.imaging.reconstruction.schedule import GENERAL, Schedule
from csrecover.imaging.reconstruction.settings import FINDINGS
from csrecover.imaging.reconstruction.start import Start, start_of
from csrecover.imaging.solve import plug_and_play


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
    left_over: float = 0.3  # share of it in the residual, which shows that rows are redundant
    amplification: float = 2  # of noise by an exact fit, over that of orthonormal rows
    # Exact data also appear to hold a little noise, so one of these must be passed too. Both are
    # shares of the image's range.
    certain_noise: float = 0.005  # a measured level that cannot be mistaken
    amplified_noise: float = 0.06  # the result's deviation from the initial estimate
    misfit_share: float = 0.08  # of y's root mean square; a smaller residual is never reported
    misfit_per_noise: float = 2  # times a given noise level; nor is a residual below this


_PENALTIES, _WARNINGS = _Penalties(), _Warnings()
_CROSS_VALIDATION_SHARE = 0.3  # of the reported progress: roughly its share of the time


class Solution(NamedTuple):
    x: Array
    noise: float  # as given or estimated, in y's units
    residual: Array  # y − Ax, in the rows that were fitted and with their weights
    outliers: float = 0.0  # shares of the good readings
    clipped: float = 0.0
    held_out_error: float | None = None  # relative

    @property
    def findings(self) -> dict[str, Any]:
        """What the settings record of it."""
        return {name: getattr(self, name) for name in FINDINGS}


def solve(
    data: Measurements,
    options: ReconstructionOptions,
    progress: Progress,
    *,
    start: Array | None = None,
    schedule: Schedule = GENERAL,
    validates: bool = False,
) -> Solution:
    """Reconstruct the image, working in units in which it has mean 0 and range 1.

    This shifts and rescales `data.y`, so `data` must read its readings again before another solve.
    With `validates`, the held-out error is measured even if the solve has no use for it.
    """
    limits, given = planes_of_bounds(data, options.bounds), data.readings
    begin = partial(start_of, limits=limits, options=options, schedule=schedule)

    def usual_start() -> Start | float:
        holds_out = options.noise is None or not data.orthonormal
        return begin(data, data.validation_rows() if holds_out else None, x=start)

    begun = usual_start()
    if options.robust and (readings := without_outliers(begun, begin)) is not None:
        data.read(readings)
        begun = usual_start()
    if isinstance(begun, Start):
        solution = _finish(begun, options, schedule, progress)
    else:
        constant = np.clip(begun * data.ones(), *limits or (None, np.inf))
        solution = Solution(constant, options.noise or 0.0, data.y)
    if validates and solution.held_out_error is None:
        data.read(data.readings)
        if isinstance(again := begin(data, data.validation_rows()), Start):
            solution = solution._replace(held_out_error=again.held_out_error(again.residual))
    count = np.count_nonzero(given.good)
    return solution._replace(
        outliers=float(1 - np.count_nonzero(data.readings.good) / count),
        clipped=0.0 if given.sides is None else float(np.count_nonzero(given.sides) / count),
    )


def _finish(
    begun: Start, options: ReconstructionOptions, schedule: Schedule, progress: Progress
) -> Solution:
    problem, initial, data = begun.problem, begun.initial, begun.problem.data
    noise, validated, progress = _noise_level(begun, options, schedule, progress)
    if options.noise is None:
        noise = max(noise, data.least_noise / problem.y_unit)
    data.hold_out(None)

    x = _regularised(problem, initial.x, noise, options, schedule, progress)
    residual = data.residual(x) * np.float64(problem.y_unit)
    _warn_if_noise_is_understated(begun, x, residual, noise, options)
    x = problem.units.to_caller(x)
    x = x if problem.limits is None else x.clip(*problem.limits)
    error = begun.held_out_error(validated)
    return Solution(x, float(noise * problem.y_unit), residual, held_out_error=error)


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


def _noise_level(
    begun: Start, options: ReconstructionOptions, schedule: Schedule, progress: Progress
) -> tuple[float, Array, Progress]:
    """The noise level in the solver's units, the best residual, and the reporter for what remains.

    The level is the caller's, or else the initial estimate's, or else found by cross-validation.
    """
    problem, initial, held_out, residual = begun
    known = initial.noise if options.noise is None else options.noise
    if known is not None or held_out is None:
        return (known or 0) / problem.y_unit, residual, progress
    # A convex prior's own solver comes later, and the quickest denoiser can tell it the noise.
    by_tv = options.prior.is_convex or schedule.validates_by_tv
    prior = TotalVariation(options.prior.spacing) if by_tv else options.prior
    denoise = problem.denoiser(prior, initial.x.shape)
    own_progress = part_of(progress, 0, _CROSS_VALIDATION_SHARE)
    found = cross_validate(problem.data, denoise, initial.x, held_out, schedule, own_progress)
    return *found, part_of(progress, _CROSS_VALIDATION_SHARE, 1)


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
    is_constrained = problem.limits is not None or data.readings.sides is not None
    if prior.is_convex and (not is_constrained or prior.minimises_within_bounds):
        weight = _PENALTIES.per_noise * _penalty_scale(data, noise, options)
        strength = Strength(weight, _PENALTIES.least * options.weight, empty=problem.units.empty)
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
    begun: Start, x: Array, residual: Array, noise: float, options: ReconstructionOptions
) -> None:
    data, y_unit, initial = begun.problem.data, begun.problem.y_unit, begun.initial
    measured = initial.noise
    if options.deviations is not None:  # they say more than one measured level could
        return
    if not measured or not noise * y_unit < _WARNINGS.understated * measured:
        return
    # Where any y can be fitted at no risk, what the prior failed to predict may well be detail.
    is_left = root_mean_square(residual) > _WARNINGS.left_over * measured
    if not is_left and data.amplification() < _WARNINGS.amplification:
        return
    is_certain = measured > _WARNINGS.certain_noise * y_unit
    if is_certain or np.std(x - initial.x) > _WARNINGS.amplified_noise:
        warn(
            f"noise is given as {options.noise:.3g} but the data show about {measured:.3g}, "
            "which this operator amplifies in the image; leave noise unset",
            stacklevel=6,
        )
