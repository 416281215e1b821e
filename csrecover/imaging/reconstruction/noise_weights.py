"""A solve in which each measurement counts by its own noise, which may follow its brightness."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from csrecover._checks import Array
from csrecover._progress import Progress, part_of
from csrecover._warnings import collecting
from csrecover.errors import InputError
from csrecover.imaging.data.measurements import Measurements
from csrecover.imaging.reconstruction.options import ReconstructionOptions
from csrecover.imaging.reconstruction.problem import planes_of_bounds
from csrecover.imaging.reconstruction.solver import Solution, solve


@dataclass(frozen=True)
class _Pilot:
    """Weights come from a pilot's image. The readings' own would favour those that fell low."""

    weight: float = 2  # on the prior, so that the pilot does not follow the noise either
    least_light: float = 0.1  # share of the mean count, added to each; the pilot errs in the dark


_PILOT = _Pilot()


def solve_by_brightness(
    data: Measurements, options: ReconstructionOptions, progress: Progress, **more: Any
) -> Solution:
    """As `solve`. For photon counts it is a step of Fisher scoring on the Poisson likelihood."""
    given = data.readings
    if not options.counts_photons and options.by_brightness is None:
        return solve(data, options, progress, **more)
    values = given.values[given.good]
    variance, is_known = _variance_curve(values, options)
    if not variance(values).any():
        return solve(data, options._replace(noise=0.0), progress, **more)
    noise = float(np.sqrt(variance(values).mean())) if is_known else None
    rough = options._replace(noise=noise, weight=_PILOT.weight, robust=False)
    with collecting():
        pilot = solve(data, rough, part_of(progress, 0, 0.5), start=more.get("start"))
    readings, typical = given.with_deviations(np.sqrt(variance(data.expected(pilot.x))))
    data.read(readings)
    options = options._replace(noise=typical if is_known else None)
    solution = solve(data, options, part_of(progress, 0.5, 1), **more)
    return (
        solution._replace(x=_with_all_light(data, solution.x, options))
        if options.counts_photons
        else solution
    )


def _with_all_light(data: Measurements, x: Array, options: ReconstructionOptions) -> Array:
    """Times the likeliest gain. A prior dims bright parts most, since they count for least."""
    values, _, sides = data.readings
    counted = data.readings.good if sides is None else data.readings.good & (sides == 0)
    if (light := data.expected(x)[counted].sum()) <= 0:
        return x
    limits = planes_of_bounds(data, options.bounds)
    x = x * (values[counted].sum() / light)
    return x if limits is None else x.clip(*limits)


def _variance_curve(
    values: Array, options: ReconstructionOptions
) -> tuple[Callable[[Array], Array], bool]:
    """The variance at each expected value; and whether its scale is known, as a count's is."""
    name = "photon counts" if options.counts_photons else "values under a NoiseModel that varies"
    if np.iscomplexobj(values):
        raise InputError(f"{name} are real, but A or the data are complex")
    if (model := options.by_brightness) is not None:
        return lambda y: model.deviation**2 * np.interp(y, model.levels, model.variances), True
    if values.min() < 0:
        raise InputError(
            f"photon counts cannot be negative, but the least is {values.min():.3g}; for "
            'differences of counts use noise_model="gaussian", with each one\'s deviation as noise'
        )
    floor = _PILOT.least_light * values.mean()
    return lambda y: np.maximum(y, 0) + floor, _are_counts(values)


def _are_counts(values: Array) -> bool:
    """Whole numbers without a common factor. Other values have a gain, which is estimated."""
    is_whole = values.max() < 2**53 and (values == np.rint(values)).all()
    return bool(is_whole and np.gcd.reduce(values.astype(np.int64)) == 1)
