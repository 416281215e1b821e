"""The choices that every reconstruction takes, checked."""

from typing import Any, NamedTuple

import numpy as np

from csrecover._checks import Array, as_array, as_choice, as_number
from csrecover._warnings import warn
from csrecover.errors import InputError
from csrecover.imaging.noise import NoiseModel
from csrecover.imaging.options import as_bounds, as_noise
from csrecover.imaging.priors import Prior, PriorChoice, as_prior


class ReconstructionOptions(NamedTuple):
    """The caller's `noise` becomes one of `noise`, `deviations` and `by_brightness`."""

    prior: Prior
    weight: float
    noise: float | None
    deviations: Array | None  # of each measurement, as the caller laid them out
    by_brightness: NoiseModel | None
    noise_model: str
    bounds: tuple[Any, ...] | None
    real: bool
    robust: bool

    @property
    def counts_photons(self) -> bool:
        return self.noise_model == "poisson"

    def refuse_brightness(self, name: str) -> None:
        if self.by_brightness is not None:
            raise InputError(
                f"this NoiseModel varies with an image's brightness, which {name} does not have; "
                "give noise as one standard deviation, or as an array of them"
            )


def as_options(
    *,
    prior: PriorChoice = "nonlocal",
    weight: float | None = None,
    noise: Any = None,
    noise_model: str = "gaussian",
    bounds: Any = None,
    real: bool = False,
    robust: bool = True,
    spacing: Any = None,
    ndim: int = 2,
    method: Any = "auto",
    reads_noise_model: bool = False,
) -> ReconstructionOptions:
    noise = None if noise is None else as_noise(noise, "noise")
    noise_model = as_choice(
        noise_model, "noise_model", ["auto"] * reads_noise_model + ["gaussian", "poisson"]
    )
    bounds = None if bounds is None else as_bounds(bounds, "bounds")
    if noise_model == "poisson":
        if noise is not None:
            raise InputError(
                'photon counts set their own noise; give noise or noise_model="poisson", not both'
            )
        lower, upper = bounds or (0, np.inf)
        if np.any(upper < 0):
            raise InputError("photon counts need x >= 0, but the upper bound is negative")
        bounds = np.maximum(lower, 0), upper
    if isinstance(noise, NoiseModel):
        if not noise.is_white:
            warn(
                "this NoiseModel is correlated, but measurements are taken to be independent, so "
                "some of the noise may stay; raise weight if it does",
                stacklevel=3,
            )
        noise = noise if noise.varies else noise.deviation
    return ReconstructionOptions(
        prior=as_prior(prior, ndim, spacing, method),
        weight=1.0 if weight is None else as_number(weight, "weight", positive=True),
        noise=noise if isinstance(noise, float) else None,
        deviations=noise if isinstance(noise, np.ndarray) else None,
        by_brightness=noise if isinstance(noise, NoiseModel) else None,
        noise_model=noise_model,
        bounds=bounds,
        real=bool(real) or bounds is not None,
        robust=bool(robust),
    )


def as_good(mask: Any) -> Array:
    """True where a mask is not 0."""
    return np.nan_to_num(as_array(mask, "mask", finite=False)) != 0
