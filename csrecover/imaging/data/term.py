"""What the splitting loop and the priors may ask of the data."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from csrecover._checks import Array


class DataTerm(Protocol):
    """The misfit of a float32 image x, which has its channels first."""

    def nearest(self, z: Array, coupling: float) -> Array:
        """The data step: the x that minimises misfit + ½·coupling·‖x − z‖², at least roughly."""


class LeastSquares(DataTerm, Protocol):
    """The misfit ½‖Ax − y‖², which a prior's own convex solver may take apart."""

    @property
    def y(self) -> Array: ...

    @property
    def solve_damped(self) -> Callable[[Array, float], Array] | None:
        """As `Operator.solve_damped`, if that is exact and gains over steps along the gradient."""

    def forward(self, x: Array) -> Array:
        """Ax."""

    def adjoint(self, residual: Array) -> Array:
        """Aᴴ·residual."""


def dot(a: Array, b: Array) -> float:
    """The real inner product. BLAS would leave its threads spinning against the denoiser's."""
    return float((a.conj() * b).real.sum()) if np.iscomplexobj(a) else float((a * b).sum())


def by_parts(values: Array, factors: Array) -> Array:
    """The product; but of complex factors, each part multiplies only its like."""
    if np.iscomplexobj(factors):
        return values.real * factors.real + 1j * (values.imag * factors.imag)
    return values * factors


def root_mean_square(values: Array) -> float:
    return float(np.sqrt(np.mean(np.abs(values) ** 2)))
