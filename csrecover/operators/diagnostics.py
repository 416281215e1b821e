"""What can be learnt of an operator by applying it: its norm, and whether its adjoint is right."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from csrecover._checks import Array
from csrecover.errors import InputError

if TYPE_CHECKING:
    from csrecover.operators.base import Operator


def dot_test(A: Any, *, rtol: float = 1e-6, rng: Any = 0) -> bool:
    """Whether ⟨Ax, y⟩ = ⟨x, Aᴴy⟩ for random x and y, as it does if A's adjoint is right.

    >>> dot_test(np.arange(6).reshape(2, 3))
    True
    """
    from csrecover.operators.adapters import as_operator

    return adjoint_error(as_operator(A), np.random.default_rng(rng)) <= rtol


def check_adjoint(A: "Operator", name: str = "A") -> None:
    """Refuse an operator that gives NaN or has a wrong adjoint. Single precision passes."""
    if A.matrix is not None:
        return
    error = adjoint_error(A, np.random.default_rng(0))
    if not math.isfinite(error):
        raise InputError(f"{name} gives NaN or infinity for finite input; it must stay finite")
    if error > 1e-4:
        raise InputError(
            f"the adjoint of {name} is wrong: <Ax, y> and <x, A^H y> differ by {error:.2g} "
            "of their size; rmatvec must be the conjugate transpose of matvec"
        )


def adjoint_error(A: "Operator", rng: np.random.Generator) -> float:
    """The mismatch of the dot test, relative to the usual size of its inner products."""
    is_complex = A.dtype.kind == "c"
    x = _random(rng, A.shape[1], is_complex and not A.real_input)
    y = _random(rng, A.shape[0], is_complex)
    with np.errstate(all="ignore"):
        forward, backward = A.matvec(x), A.rmatvec(y)
        # A second pair, y = Ax, shows a wrong scale however small the random products happen to be.
        energy, echo = real_dot(forward, forward), real_dot(x, A.rmatvec(forward))
        size = np.linalg.norm(forward) + np.linalg.norm(backward)
        if size == 0:
            return 0.0
        mismatch = abs(real_dot(forward, y) - real_dot(x, backward)) / size
        return float(np.maximum(mismatch, abs(energy - echo) / energy if energy else 1.0))


def estimate_norm(A: "Operator", steps: int = 30, margin: float = 1.02) -> float:
    """‖A‖₂ by Lanczos steps on AᴴA. They approach it from below, hence the margin."""
    v = _random(np.random.default_rng(0), A.shape[1], A.dtype.kind == "c" and not A.real_input)
    v /= np.linalg.norm(v)
    previous, beta = np.zeros_like(v), 0.0
    tridiagonal = np.zeros((steps + 1, steps + 1))
    for k in range(steps):
        w = A.normal(v).ravel() - beta * previous
        tridiagonal[k, k] = alpha = real_dot(v, w)
        w = w - alpha * v
        beta = float(np.linalg.norm(w))
        if beta <= 1e-10 * tridiagonal.max():  # the Krylov space is exhausted: the norm is exact
            margin = 1 + 1e-9
            break
        tridiagonal[k + 1, k] = beta
        previous, v = v, w / beta
    return margin * math.sqrt(max(np.linalg.eigvalsh(tridiagonal[: k + 1, : k + 1])[-1], 0))


def real_dot(a: Array, b: Array) -> float:
    return float(np.vdot(a, b).real)


def _random(rng: np.random.Generator, size: int, is_complex: bool) -> Array:
    return rng.standard_normal(2 * size).view(complex) if is_complex else rng.standard_normal(size)
