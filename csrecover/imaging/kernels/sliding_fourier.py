"""The empirical Wiener filter of overlapping blocks, in a windowed Fourier transform.

Unlike a DCT, that tells a direction from its mirror image. The transform is real: the first half of
its rows are cosines, and the second half sines of the same frequencies.
"""

import numpy as np

from csrecover._checks import Array
from csrecover._jit import inner, kernel
from csrecover.imaging.kernels.low_rank import multiply
from csrecover.imaging.kernels.simd import LANES, load, splat, store


@kernel
def wiener(
    noisy: Array,
    pilot: Array,
    rows: Array,
    columns: Array,
    variances: Array,
    spectrum: Array,
    transform: Array,
    window: Array,
    total: Array,
    weights: Array,
) -> None:
    """Add the filtered block at each of (`rows`, `columns`) to `total`, under a `window`.

    The noise's power is a block's entry in `variances`, times the `spectrum`. The scene's is that
    of the `pilot`. Each block keeps its mean.
    """
    edge, pitch, inverse = len(transform), noisy.shape[1], transform.T.copy()
    block, guide, half = np.empty_like(window), np.empty_like(window), np.empty_like(window)
    lanes, shares = np.empty(LANES, np.float32), window / window.sum()
    for i, row in enumerate(rows):
        for j, column in enumerate(columns):
            corner = row * pitch + column
            _windowed(pilot, corner, window, shares, lanes, guide)
            mean = _windowed(noisy, corner, window, shares, lanes, block)
            for one in (guide, block):
                multiply(transform, one, half, edge, edge)
                multiply(half, inverse, one, edge, edge)
            kept = _attenuate(block, guide, spectrum, variances[i, j], lanes)
            multiply(inverse, block, half, edge, edge)
            multiply(half, transform, block, edge, edge)
            weight = splat(1 / (variances[i, j] * (1 + kept)))  # by the noise that is left
            for y in range(edge):
                for x in range(0, edge, LANES):
                    place, taper = corner + y * pitch + x, load(window, y * edge + x)
                    value = load(block, y * edge + x) + splat(mean) * taper
                    store(total, place, load(total, place) + value * taper * weight)
                    store(weights, place, load(weights, place) + taper * taper * weight)


@inner
def _windowed(
    plane: Array, corner: int, window: Array, shares: Array, lanes: Array, out: Array
) -> float:
    """Put in `out` a block less its mean, under the window, and return that mean."""
    edge, pitch, total = len(window), plane.shape[1], splat(0)
    for y in range(edge):
        for x in range(0, edge, LANES):
            total = total + load(plane, corner + y * pitch + x) * load(shares, y * edge + x)
    store(lanes, 0, total)
    mean = lanes.sum()
    for y in range(edge):
        for x in range(0, edge, LANES):
            value = load(plane, corner + y * pitch + x) - splat(mean)
            store(out, y * edge + x, value * load(window, y * edge + x))
    return mean


@inner
def _attenuate(block: Array, guide: Array, spectrum: Array, variance: float, lanes: Array) -> float:
    """Give each wave in `block` its Wiener gain, and return the sum of the gains' squares."""
    half, kept = len(spectrum), splat(0)
    for y in range(half):
        for x in range(0, half, LANES):
            cc = 2 * half * y + x
            cs, sc, ss = cc + half, cc + 2 * half * half, cc + 2 * half * half + half
            noise = load(spectrum, y * half + x) * splat(4 * variance)
            a, b, c, d = load(guide, cc), load(guide, cs), load(guide, sc), load(guide, ss)
            rising = (a - d) * (a - d) + (b + c) * (b + c)
            falling = (a + d) * (a + d) + (b - c) * (b - c)
            rising, falling = rising / (rising + noise), falling / (falling + noise)
            kept = kept + rising * rising + falling * falling
            own, other = (rising + falling) * splat(0.5), (rising - falling) * splat(0.5)
            a, b, c, d = load(block, cc), load(block, cs), load(block, sc), load(block, ss)
            store(block, cc, own * a - other * d)
            store(block, ss, own * d - other * a)
            store(block, cs, own * b + other * c)
            store(block, sc, own * c + other * b)
    store(lanes, 0, kept)
    return lanes.sum()
