"""The start of a solve: the image's units, a first estimate, and what that leaves unexplained."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from csrecover._checks import Array
from csrecover.imaging.data.measurements import Measurements
from csrecover.imaging.data.term import dot, root_mean_square
from csrecover.imaging.reconstruction.initial import InitialEstimate, initial_estimate
from csrecover.imaging.reconstruction.options import ReconstructionOptions
from csrecover.imaging.reconstruction.problem import ScaledProblem
from csrecover.imaging.reconstruction.schedule import Schedule
from csrecover.imaging.units import Units


@dataclass(frozen=True)
class _Scaling:
    """How the image's offset and range are first guessed from y."""

    least_response: float = 1e-12  # mean square of A·1, below which A is blind to a constant
    rounding: float = 1e-13  # share of y's peak; if a constant image leaves no more, it is exact
    range_per_deviation: float = 4  # an image spans about two deviations each side of its mean


_SCALING = _Scaling()


class Start(NamedTuple):
    problem: ScaledProblem
    initial: InitialEstimate
    held_out: Array | None  # the rows that the estimate did not use
    residual: Array

    def held_out_error(self, residual: Array) -> float | None:
        """The norm of a residual in the held-out rows, over that of their weighted readings."""
        if self.held_out is None:
            return None
        data, (values, weights, _) = self.problem.data, self.problem.data.readings
        y = data.among_rows(values if weights is None else values * weights)
        size = root_mean_square(y[:, self.held_out] / self.problem.y_unit)
        return root_mean_square(residual[:, self.held_out]) / size if size else None


def start_of(
    data: Measurements,
    held_out: Array | None,
    *,
    limits: list[Array] | None,
    options: ReconstructionOptions,
    schedule: Schedule,
    x: Array | None = None,
) -> Start | float:
    """The start, from `x` if that is given; or the constant image that explains all the data."""
    offset, is_constant = _subtract_best_constant(data)
    if is_constant:
        return offset
    problem = ScaledProblem(data, limits, Units(offset))
    problem.rescale(_SCALING.range_per_deviation * root_mean_square(data.y))
    data.hold_out(held_out)
    initial = initial_estimate(problem, x, held_out, options, schedule)
    return Start(problem, initial, held_out, data.residual(initial.x))


def _subtract_best_constant(data: Measurements) -> tuple[float, bool]:
    """Take the least-squares constant image out of y. Returns it, and whether it explains all."""
    response = data.forward(data.ones())
    energy = dot(response, response)
    is_measured = energy > _SCALING.least_response * response.size
    offset = dot(response, data.y) / energy if is_measured else 0.0
    peak = np.abs(data.y).max()
    data.y = data.y - offset * response
    return offset, np.abs(data.y).max() <= _SCALING.rounding * peak
