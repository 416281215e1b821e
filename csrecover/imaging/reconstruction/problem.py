"""Measurements with the units and bounds in which their image is sought."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from csrecover._checks import Array
from csrecover.errors import InputError
from csrecover.imaging.data.measurements import Measurements
from csrecover.imaging.priors import Denoiser, Effort, Prior
from csrecover.imaging.priors.base import Projection
from csrecover.imaging.units import Units

_MATCH_PERIOD = 3  # denoisings that share one search for similar patches, which is costly


@dataclass
class ScaledProblem:
    data: Measurements
    limits: list[Array] | None  # the bounds as planes, in the caller's units
    units: Units

    @property
    def y_unit(self) -> float:
        """The caller's y over the solver's."""
        return self.data.gain * self.units.scale

    def rescale(self, factor: float) -> None:
        """Work in a unit that is so many times larger."""
        self.data.rescale(factor)
        self.units = replace(self.units, scale=self.units.scale * factor)

    def projection(self) -> Projection | None:
        """The projection on the bounds, in the solver's units."""
        if self.limits is None:
            return None
        lower, upper = self.units.limits(*self.limits)
        return lambda x: x.clip(lower, upper)

    def denoiser(self, prior: Prior, shape: tuple[int, ...], scales: int = 1) -> Denoiser:
        """The prior's denoiser, followed by the projection on the bounds."""
        denoise = prior.denoiser(shape, self.units, (0, 0), Effort(_MATCH_PERIOD, scales=scales))
        project = self.projection()
        return denoise if project is None else lambda x, level: project(denoise(x, level))


def planes_of_bounds(data: Measurements, bounds: Any) -> list[Array] | None:
    """The bounds as planes, or None if there are none."""
    if bounds is None:
        return None
    limits = [np.asarray(limit, float) for limit in bounds]
    try:
        return [data.planes(np.broadcast_to(limit, data.shape)) for limit in limits]
    except ValueError:
        raise InputError(
            f"bounds have shapes {limits[0].shape} and {limits[1].shape}, "
            f"but the image has {data.shape}"
        ) from None
