"""Between the caller's units and those in which a solver works."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from csrecover._checks import Array
from csrecover._srgb import from_linear, to_linear


@dataclass(frozen=True)
class Units:
    """The caller's image is `offset + scale * x`, which makes x span about 1."""

    offset: float = 0.0
    scale: float = 1.0
    white: float | None = None  # if set, that is linear light, and the image sRGB with this white

    @property
    def empty(self) -> float:
        """The x of a pixel that is 0 to the caller."""
        return float(self.to_solver(np.zeros(())))

    def to_solver(self, image: Array) -> Array:
        return (to_linear(image, self.white) - self.offset) / self.scale

    def to_caller(self, x: Array) -> Array:
        return from_linear(x.astype(float) * self.scale + self.offset, self.white)

    def limits(self, lower: Any, upper: Any) -> tuple[Any, Any]:
        """Bounds in the solver's units and precision, beyond which a limit is none."""
        with np.errstate(over="ignore"):
            return np.float32(self.to_solver(lower)), np.float32(self.to_solver(upper))

    def deviation(self, x: Array, level: float) -> float:
        """That of noise of this `level` in x, in the caller's units and on average over x."""
        return float(np.mean(self.to_caller(x + np.float64(level)) - self.to_caller(x)))


class RootUnits(Units):
    """x is twice the root of the photons, which are `(image - offset) / scale`."""

    def to_solver(self, image: Array) -> Array:
        return 2 * np.sqrt(np.maximum(super().to_solver(image), 0))

    def to_caller(self, x: Array) -> Array:
        return super().to_caller(x * x / 4)
