"""A first, smooth estimate of the image, by a short run of plug-and-play with a TV denoiser.

It gives the image's range, a start for the prior that was asked for, and often the noise level.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from csrecover._checks import Array
from csrecover._progress import silent
from csrecover.imaging.data.measurements import Measurements
from csrecover.imaging.layout import intensity_range
from csrecover.imaging.priors import Denoiser
from csrecover.imaging.priors.total_variation import TotalVariation
from csrecover.imaging.reconstruction.noise_level import noise_from_residual
from csrecover.imaging.reconstruction.options import ReconstructionOptions
from csrecover.imaging.reconstruction.problem import ScaledProblem
from csrecover.imaging.reconstruction.schedule import MOMENTUM, Schedule, coupling
from csrecover.imaging.solve import SplittingStep, as_steps, iterates, plug_and_play


@dataclass(frozen=True)
class _Projected:
    """For orthonormal rows, which cannot amplify noise: each data step is an exact projection."""

    first_level: float = 0.5  # of the denoiser, as a share of the guessed range
    last_level: float = 0.03


@dataclass(frozen=True)
class _Damped:
    """For any other operator, which may be ill-conditioned: each data step is damped."""

    first_level: float = 0.25  # of the denoiser, as a share of the iterate's range
    last_level: float = 0.015
    first_coupling: float = 0.3  # times a typical eigenvalue of AᴴA, for the very first fit
    first_noise: float = 0.1  # share of the range; assumed until held-out rows give an estimate
    coupling_factor: float = 1.3  # on the usual coupling, so that the estimate errs on smoothness
    # Of the held-out error to the noise. Above it, too few rows are redundant to reveal the noise.
    reliable_ratio: float = 3.0


_PROJECTED, _DAMPED = _Projected(), _Damped()
_REFITTING_STEPS = 2


class InitialEstimate(NamedTuple):
    x: Array  # of range 1
    noise: float | None  # in the caller's units of y; None if this run could not tell


def initial_estimate(
    problem: ScaledProblem,
    start: Array | None,
    held_out: Array | None,
    options: ReconstructionOptions,
    schedule: Schedule,
) -> InitialEstimate:
    """Estimate the image, and rescale the problem from its guessed units to those of its range."""
    data, units = problem.data, problem.units
    x = units.to_solver(units.offset * data.ones() if start is None else start).astype(np.float32)
    denoise, measured = problem.denoiser(TotalVariation(options.prior.spacing), x.shape), None
    if not data.orthonormal:
        given = (options.noise or 0) / problem.y_unit
        x, noise, is_reliable = _damped_run(data, denoise, x, held_out, given, schedule)
        if is_reliable or (schedule.trusts_initial_noise and held_out is not None):
            measured = noise * problem.y_unit
    elif start is None:
        levels = np.geomspace(
            _PROJECTED.first_level, _PROJECTED.last_level, schedule.projected_steps
        )
        x = plug_and_play(data, denoise, x, as_steps(levels, 0), MOMENTUM, silent)
    span = _span(x)
    problem.rescale(span)
    return InitialEstimate(x / span, measured)


def refitted_residual(problem: ScaledProblem, x: Array, noise: float) -> Array:
    """The residual after a few more of its last steps, with no row held out. Nothing is changed."""
    data, level = problem.data.with_all_rows(), _PROJECTED.last_level
    denoise = problem.denoiser(TotalVariation((1.0,) * (x.ndim - 1)), x.shape)
    steps = as_steps(np.full(_REFITTING_STEPS, level), coupling(noise, level))
    return data.residual(plug_and_play(data, denoise, x, steps, 0, silent))


def _damped_run(
    data: Measurements,
    denoise: Denoiser,
    x: Array,
    held_out: Array | None,
    noise: float,
    schedule: Schedule,
) -> tuple[Array, float, bool]:
    """The image, the noise level, and whether that level is reliable.

    With rows held out, each step revises the noise level. One that is not reliable is a guess,
    which is too high for exact data.
    """
    x = data.nearest(x, _DAMPED.first_coupling * data.singular_value**2)
    held_out_error = np.inf
    if held_out is not None:
        noise = _DAMPED.first_noise * _span(x) * data.singular_value

    def steps() -> Iterator[SplittingStep]:
        for share in np.geomspace(_DAMPED.first_level, _DAMPED.last_level, schedule.initial_steps):
            level = float(share) * _span(x)
            yield SplittingStep(level, _DAMPED.coupling_factor * coupling(noise, level))

    for estimate in iterates(data, denoise, x, steps(), MOMENTUM):
        x = estimate
        if held_out is not None:
            noise, held_out_error = noise_from_residual(data.last_residual, held_out, schedule)
    least = 0.0 if held_out is None else held_out_error / _DAMPED.reliable_ratio
    return x, max(noise, least), noise > least and held_out is not None


def _span(x: Array) -> float:
    return intensity_range(x.ravel())[1]
