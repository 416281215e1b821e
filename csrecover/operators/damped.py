"""Damped least squares, min ‖Ax − y‖² + damping·‖x‖², where A has no formula of its own."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from csrecover._checks import Array
from csrecover._warnings import warn
from csrecover.errors import ConvergenceWarning
from csrecover.operators.norms import random_vector, real_dot

Map = Callable[[Array], Array]


@dataclass(frozen=True)
class _Limits:
    gram_order: int = 2000  # up to here, diagonalising a Gram matrix is cheaper than iterating
    zero: float = 1e-14  # share of the largest eigenvalue; a smaller one is rounding
    identity: float = 1e-11  # relative error within which a Gram matrix is taken for c·I
    tol: float = 1e-10  # of an iterative solve: the gradient's norm, as a share of ‖Aᴴy‖
    steps: int = 10_000  # of conjugate gradients, at most


_LIMITS = _Limits()


def reciprocal(eigenvalues: Array, damping: float) -> Array:
    """1/(λ + damping), or 0 where that sum is only rounding, as in the pseudo-inverse."""
    damped = eigenvalues + damping
    return 1 / np.where(damped > _LIMITS.zero * damped.max(), damped, np.inf)


class Spectrum(NamedTuple):
    """What one random probe shows of a Gram matrix's eigenvalues."""

    level: float  # c, if the matrix is c·I; otherwise 0
    spread: float  # their mean square over their squared mean, which is 1 if they are all equal


UNEVEN = Spectrum(0.0, math.inf)


def probe_spectrum(gram: Map, size: int, is_complex: bool) -> Spectrum:
    probe = random_vector(np.random.default_rng(0), size, is_complex)
    probe /= np.linalg.norm(probe)
    image = gram(probe).ravel()
    if not (mean := real_dot(probe, image)) > 0:
        return UNEVEN
    deviation = float(np.linalg.norm(image / mean - probe))
    return Spectrum(mean if deviation < _LIMITS.identity else 0.0, 1 + deviation**2)


def is_small(matrix: Any) -> bool:
    """Whether this is a stored matrix that a `Gram` suits."""
    return matrix is not None and min(matrix.shape) <= _LIMITS.gram_order


class Gram:
    """The smaller of AAᴴ and AᴴA, diagonalised once for all dampings."""

    def __init__(self, matrix: Any) -> None:
        matrix = matrix.astype(np.result_type(matrix.dtype, float), copy=False)
        adjoint = matrix.conj().T if matrix.dtype.kind == "c" else matrix.T
        self._is_wide = matrix.shape[0] <= matrix.shape[1]
        gram = matrix @ adjoint if self._is_wide else adjoint @ matrix
        gram = gram if isinstance(gram, np.ndarray) else gram.toarray()
        self._values, self._vectors = np.linalg.eigh(gram)

    def solve(self, adjoint: Map, y: Array, damping: float) -> Array:
        def inverse(b: Array) -> Array:
            parts = (b.ravel().conj() @ self._vectors).conj()
            return self._vectors @ (parts * reciprocal(self._values, damping))

        return adjoint(inverse(y)) if self._is_wide else inverse(adjoint(y))


def conjugate_gradients(
    normal: Map, b: Array, damping: float, goal: float, steps: int = _LIMITS.steps
) -> tuple[Array, bool]:
    """x with ‖b − (AᴴA + damping·I)x‖ ≤ goal (Hestenes and Stiefel, 1952), and if it got there."""
    x, residual, direction = np.zeros_like(b), b.copy(), b.copy()
    square = real_dot(b, b)
    for _ in range(steps):
        if not square > goal * goal:
            break
        image = normal(direction).reshape(b.shape) + damping * direction
        if not (curvature := real_dot(direction, image)) > 0:
            break
        x += square / curvature * direction
        residual -= square / curvature * image
        square, earlier = real_dot(residual, residual), square
        direction = residual + square / earlier * direction
    return x, square <= goal * goal


def solve_iteratively(normal: Map, b: Array, damping: float) -> Array:
    """(AᴴA + damping·I)⁻¹b, in double precision whatever b's is."""
    b = b.astype(np.result_type(b, float))
    x, is_done = conjugate_gradients(normal, b, damping, _LIMITS.tol * float(np.linalg.norm(b)))
    if not is_done:
        warn(
            f"solve_damped did not converge: the operator is too ill-conditioned for a damping of "
            f"{damping:g}, or its adjoint is wrong",
            ConvergenceWarning,
            stacklevel=5,
        )
    return x
