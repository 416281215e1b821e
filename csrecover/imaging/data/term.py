"""What a prior may ask of the data."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from csrecover._checks import Array

Denoiser = Callable[[Array, float], Array]


class DataTerm(Protocol):
    """The misfit ½‖Ax − y‖² of a float32 image x, channels first, whose range is about 1."""

    guess: Array  # a rough x

    @property
    def y(self) -> Array: ...

    def forward(self, x: Array) -> Array:
        """Ax."""

    def adjoint(self, residual: Array) -> Array:
        """Aᴴ·residual."""

    def nearest(self, z: Array, coupling: float) -> Array:
        """The x that minimises ‖Ax − y‖² + coupling·‖x − z‖²."""


def dot(a: Array, b: Array) -> float:
    """The real inner product. BLAS would leave its threads spinning against the denoiser's."""
    return float((a.conj() * b).real.sum()) if np.iscomplexobj(a) else float((a * b).sum())
