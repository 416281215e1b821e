"""Fused loops for the Douglas–Rachford equation G(w) = 0. A complex entry is a pair of reals."""

import numpy as np

from csrecover._checks import Array
from csrecover._jit import kernel


@kernel
def reflect(w: Array, x: Array) -> None:
    """w becomes 2x − w."""
    for i in range(w.size):
        w[i] = 2 * x[i] - w[i]


@kernel
def residual(x: Array, v: Array, offset: Array, resolved: Array, factor: float, f: Array) -> float:
    """Write factor·(x − (v + offset − resolved)) to f, and return its norm."""
    square = 0.0
    for i in range(x.size):
        f[i] = value = factor * ((x[i] - v[i]) - (offset[i] - resolved[i]))
        square += value * value
    return np.sqrt(square)
