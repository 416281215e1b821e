"""Loops that NumPy lacks: soft thresholding in one pass, and products with a float32 matrix."""

import numpy as np

from csrecover._checks import Array
from csrecover._jit import kernel


@kernel
def shrink(x: Array, amount: float, weights: Array | None, out: Array) -> None:
    for i in range(x.size):
        threshold = amount if weights is None else amount * weights[i]
        out[i] = x[i] - min(max(x[i], -threshold), threshold)


@kernel
def shrink_pairs(x: Array, amount: float, weights: Array | None, out: Array) -> None:
    """Of complex entries, as pairs of reals."""
    for i in range(x.size // 2):
        a, b = x[2 * i], x[2 * i + 1]
        threshold, size = amount if weights is None else amount * weights[i], np.sqrt(a * a + b * b)
        kept = 0.0 if size <= threshold else (size - threshold) / size
        out[2 * i], out[2 * i + 1] = kept * a, kept * b


@kernel
def dots(lines: Array, v: Array) -> Array:
    """lines @ v, summed in double precision."""
    out = np.empty(len(lines))
    for i in range(len(lines)):
        line, total = lines[i], 0.0
        for j in range(v.size):
            total += line[j] * v[j]
        out[i] = total
    return out


@kernel
def combine(lines: Array, v: Array) -> Array:
    """v @ lines, summed in double precision."""
    out = np.zeros(lines.shape[1])
    for i in range(len(lines)):
        line, factor = lines[i], v[i]
        if factor != 0:
            for j in range(out.size):
                out[j] += factor * line[j]
    return out
