"""The options of deconvolution, as the caller gave them."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np

from csrecover._checks import Array, as_array, as_choice, as_count, as_number
from csrecover.errors import InputError
from csrecover.imaging.deblurring.lensless import is_lensless
from csrecover.imaging.options import RestorationOptions, one_of, option, positive
from csrecover.imaging.priors import PriorChoice, as_method, as_prior_choice
from csrecover.imaging.psf.blind.inputs import BLURS, as_region


def _as_steps(value: Any, name: str) -> tuple[float, ...]:
    return tuple(positive(step, f"each step of {name}") for step in as_array(value, name).flat)


def _as_linear(value: Any, name: str) -> bool | str:
    return as_choice(value, name, ["auto"]) if isinstance(value, str) else bool(value)


def _as_background(value: Any, name: str) -> float | str | Array:
    if isinstance(value, str):
        return as_choice(value, name, ["auto"])
    return as_array(value, name) if np.ndim(value) else as_number(value, name)


@dataclass(frozen=True, kw_only=True)
class DeblurOptions(RestorationOptions):
    """`deblur` describes each. None leaves the choice to the data."""

    prior: PriorChoice | None = option(None, as_prior_choice)
    boundary: str = option("unknown", one_of("unknown", "periodic", "reflect", "zero"))
    spacing: tuple[float, ...] | None = option(None, _as_steps)
    background: float | str | Array = option(0.0, _as_background)
    gain: float | None = option(None, positive)
    linear: bool | str | None = option(None, _as_linear)
    method: Any = option("auto", as_method)
    blur: str = option("auto", one_of(*BLURS))
    psf_size: int | None = option(None, partial(as_count, least=3))
    region: tuple[int, ...] | None = option(None, as_region)

    @property
    def has_background(self) -> bool:
        return not isinstance(self.background, float) or self.background > 0

    @property
    def asks_for_counts(self) -> bool:
        return self.noise_model == "poisson" or self.gain is not None

    @property
    def asks_for_gaussian(self) -> bool:
        """Whether the noise model is named so, or another option has a meaning only under it."""
        is_given = isinstance(self.noise, float | np.ndarray)
        is_implied = is_given or self.linear is True or self.method != "auto"
        return self.noise_model == "gaussian" or (is_implied and not self.asks_for_counts)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.noise_model == "gaussian" and self.gain:
            raise InputError("gain needs the noise model poisson")
        if self.has_background and self.linear is True:
            raise InputError("background is for data that are linear already; leave out linear")
        if self.asks_for_counts and (self.linear is True or self.method != "auto"):
            raise InputError("linear and method need the noise model gaussian, and no gain")
        if self.asks_for_counts and self.bounds and np.min(self.bounds[1]) <= 0:
            raise InputError("photon counts need a positive upper bound, as light is not negative")
        if self.boundary == "zero" and (self.asks_for_counts or self.linear is True):
            raise InputError("the boundary zero is for linear data under Gaussian noise")
        if self.boundary == "zero" and self.bounds and np.min(self.bounds[1]) < 0:
            raise InputError("a lensless camera's scene is not negative, but the upper bound is")

    def for_psf(self, psf: Array, shape: tuple[int, ...]) -> Self:
        """With the boundary of a lensless camera, if the PSF is one's and nothing is against it."""
        if self.boundary == "zero" and psf.ndim != 2:
            raise InputError("the boundary zero is for pictures, as a lensless camera takes them")
        is_open = self.boundary == "unknown" and not (self.asks_for_counts or self.linear is True)
        return replace(self, boundary="zero") if is_open and is_lensless(psf, shape) else self

    def check_for_given_psf(self) -> None:
        if self.psf_size or self.region or self.blur != "auto":
            raise InputError(
                "blur, psf_size and region are for estimating the PSF; leave them out, or the PSF"
            )
