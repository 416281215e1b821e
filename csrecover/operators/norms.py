"""The norm of a map that can only be applied."""

import math
from collections.abc import Callable

import numpy as np

from csrecover._checks import Array


def estimate_norm(normal: Callable[[Array], Array], size: int, is_complex: bool) -> float:
    """‖A‖₂ by Lanczos steps on `normal`, AᴴA. They approach it from below, hence the margin."""
    steps, margin = 30, 1.02
    v = random_vector(np.random.default_rng(0), size, is_complex)
    v /= np.linalg.norm(v)
    previous, beta = np.zeros_like(v), 0.0
    tridiagonal = np.zeros((steps + 1, steps + 1))
    for k in range(steps):
        w = normal(v).ravel() - beta * previous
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


def random_vector(rng: np.random.Generator, size: int, is_complex: bool) -> Array:
    return rng.standard_normal(2 * size).view(complex) if is_complex else rng.standard_normal(size)
