"""A user's denoiser as a prior."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from csrecover._checks import Array, as_array
from csrecover.errors import InputError
from csrecover.imaging.priors.base import Denoiser, Effort, Prior, PriorChoice
from csrecover.imaging.units import Units


@dataclass(frozen=True)
class FunctionPrior(Prior):
    """The function gets the image, with any channels last, and a deviation in the user's units."""

    function: Callable[[Array, float], Any] = field(kw_only=True)
    is_ours = False

    @property
    def choice(self) -> PriorChoice:
        return self.function

    def denoiser(
        self, shape: tuple[int, ...], units: Units, origin: Sequence[int], effort: Effort
    ) -> Denoiser:
        def denoise(x: Array, level: float) -> Array:
            image = units.to_caller(x[0] if len(x) == 1 else np.moveaxis(x, 0, -1))
            result = self.function(image, units.deviation(x, level))
            result = units.to_solver(as_array(result, "the prior's result")).astype(np.float32)
            if result.shape != image.shape:
                raise InputError(f"prior was given shape {image.shape} but returned {result.shape}")
            return result[None] if len(x) == 1 else np.moveaxis(result, -1, 0)

        return denoise
