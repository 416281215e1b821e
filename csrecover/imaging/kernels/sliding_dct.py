"""Shrinking the DCT coefficients of overlapping blocks: the hot loop of `cosine`."""

import numpy as np

from csrecover._checks import Array
from csrecover._jit import kernel
from csrecover.imaging.kernels.low_rank import multiply
from csrecover.imaging.kernels.simd import LANES, load, splat, store

EDGE = 2 * LANES


@kernel
def shrink(
    plane: Array,
    rows: Array,
    columns: Array,
    transform: Array,
    window: Array,
    threshold: float,
    total: Array,
    weights: Array,
) -> None:
    """Add the shrunk block at each of (`rows`, `columns`) to `total`, under a `window`.

    A coefficient c is multiplied by c² / (c² + threshold²), and the block's mean is kept.
    """
    edge, pitch, inverse = len(transform), plane.shape[1], transform.T.copy()
    block, half = np.empty((EDGE, EDGE), np.float32), np.empty((EDGE, EDGE), np.float32)
    variance, gains = splat(threshold**2 + 1e-30), np.empty(LANES, np.float32)
    for row in rows:
        for column in columns:
            corner = row * pitch + column
            for at in range(0, block.size, LANES):
                store(block, at, load(plane, corner + at // EDGE * pitch + at % EDGE))
            multiply(transform, block, half, edge, edge)
            multiply(half, inverse, block, edge, edge)
            mean, kept = block[0, 0], splat(0)
            for at in range(0, block.size, LANES):
                value = load(block, at)
                gain = value * value / (value * value + variance)
                store(block, at, value * gain)
                kept = kept + gain * gain
            block[0, 0] = mean
            multiply(inverse, block, half, edge, edge)
            multiply(half, transform, block, edge, edge)
            store(gains, 0, kept)
            weight = splat(1 / (1 + gains.sum()))  # the inverse of the noise that is kept
            for at in range(0, block.size, LANES):
                place, taper = corner + at // EDGE * pitch + at % EDGE, load(window, at) * weight
                store(total, place, load(total, place) + load(block, at) * taper)
                store(weights, place, load(weights, place) + taper)
