"""Soft thresholding in one pass."""

import numpy as np

from csrecover._checks import Array
from csrecover._jit import kernel


@kernel
def real(x: Array, amount: float, weights: Array | None, out: Array) -> None:
    for i in range(x.size):
        threshold = amount if weights is None else amount * weights[i]
        out[i] = x[i] - min(max(x[i], -threshold), threshold)


@kernel
def pairs(x: Array, amount: float, weights: Array | None, out: Array) -> None:
    """Of complex entries, as pairs of reals."""
    for i in range(x.size // 2):
        a, b = x[2 * i], x[2 * i + 1]
        threshold, size = amount if weights is None else amount * weights[i], np.sqrt(a * a + b * b)
        kept = 0.0 if size <= threshold else (size - threshold) / size
        out[2 * i], out[2 * i + 1] = kept * a, kept * b
