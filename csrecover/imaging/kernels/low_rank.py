"""Shrinking each group of blocks towards low rank: the non-local prior's second hot loop.

Volumes and blocks are laid out as in `_groups`, and `lines` holds the offset of each of a block's
lines. Matrices are a whole number of wide vectors across.
"""

import numpy as np

from csrecover._checks import Array
from csrecover._jit import inner, lean_kernel
from csrecover.imaging.kernels.simd import (
    HAS_WIDE_REGISTERS,
    LANES,
    WIDE,
    aligned,
    load,
    load_wide,
    splat,
    splat_wide,
    spread_wide,
    store,
    transpose,
)

# A group is weighted by a power of its rank, since a simpler one keeps less noise.
_RANK_POWER, _WIENER_RANK_POWER = -1.5, -0.6
_RIDGE = 2e-6  # of a Gram matrix's trace, or rounding could leave it singular
_TILE = 8 if HAS_WIDE_REGISTERS else 4  # rows of a product that stay in registers


def shrink(
    volume: Array,
    pilot: Array | None,
    size: int,
    lines: Array,
    window: Array,
    groups: Array,
    threshold: float,
    variances: Array,
    total: Array,
    weights: Array,
) -> None:
    """Add each group's denoised blocks to `total`, and their `window` to `weights`.

    The window is LANES wide, and has the lines of one channel. With a block in each row and their
    mean taken off, noise of deviation σ has singular values up to σ(√rows + √columns). Those under
    that figure at σ = `threshold` are removed, where each group's σ² is multiplied by its entry in
    `variances`. With a `pilot`, which is an earlier estimate, the singular values and vectors are
    its own, and each is given a Wiener gain instead.
    """
    count, pixels = groups.shape[1], size * len(lines)
    width = -(-pixels // WIDE) * WIDE
    order = min(count, width)
    blocks, guides, noise = aligned(3, count + 1, width)  # a row more, for whole vectors' ends
    identity, *squares = aligned(4, order, order)
    np.fill_diagonal(identity, 1)
    _shrink(
        *(volume, volume if pilot is None else pilot, pilot is not None, size, lines, window),
        *(groups, float(threshold * (pixels**0.5 + count**0.5)) ** 2, variances, total, weights),
        *(blocks, blocks if pilot is None else guides, noise, aligned(width, count)),
        *(width * np.arange(WIDE), count * np.arange(width), identity, *squares),
    )


@lean_kernel
def _shrink(
    volume: Array,
    pilot: Array,
    is_wiener: bool,
    size: int,
    lines: Array,
    window: Array,
    groups: Array,
    edge: float,
    variances: Array,
    total: Array,
    weights: Array,
    blocks: Array,
    guides: Array,
    noise: Array,
    transposed: Array,
    rows_of_guides: Array,
    rows_of_transposed: Array,
    identity: Array,
    gram: Array,
    removal: Array,
    scratch: Array,
) -> None:
    count, width, order = groups.shape[1], blocks.shape[1], len(gram)
    for number in range(len(groups)):
        group = groups[number]
        for is_pilot in range(1 + is_wiener):
            _gather(
                pilot if is_pilot else volume, size, lines, group, guides if is_pilot else blocks
            )
        for top in range(0, count, WIDE):
            for left in range(0, width, WIDE):
                corner = top * width + left
                transpose(guides, rows_of_guides, corner, transposed, rows_of_transposed, left, top)
        # Either Gram matrix has the singular values, so take the smaller.
        if width <= count:
            multiply(transposed, guides, gram, order, count)
        else:
            multiply(guides, transposed, gram, order, size * len(lines))
        rank = _weak_part(gram, edge * variances[number], is_wiener, identity, scratch, removal)
        if width <= count:
            multiply(blocks, removal, noise, count, order)
        else:
            multiply(removal, blocks, noise, count, order)
        weight = splat((1 + rank) ** (_WIENER_RANK_POWER if is_wiener else _RANK_POWER))
        for y in range(len(lines)):
            taper = load(window, y % len(window) * LANES) * weight
            for k in range(count):
                at = group[k] + lines[y]
                value = load(volume, at) - load(noise, k * width + y * size)
                store(total, at, load(total, at) + value * taper)
                if y < len(window):
                    store(weights, at, load(weights, at) + taper)


@inner
def _gather(volume: Array, size: int, lines: Array, group: Array, out: Array) -> None:
    """Put a group's blocks in the rows of `out`, less their mean."""
    count, width = len(group), out.shape[1]
    for k in range(count):
        for y in range(len(lines)):
            store(out, k * width + y * size, load(volume, group[k] + lines[y]))
        store(out, k * width + size * len(lines), splat(0))  # what the last line overran
    for at in range(0, width, WIDE):
        mean = splat_wide(0)
        for k in range(count):
            mean = mean + load_wide(out, k * width + at)
        mean = mean * splat_wide(1 / count)
        for k in range(count):
            store(out, k * width + at, load_wide(out, k * width + at) - mean)


@inner
def _weak_part(
    gram: Array, edge: float, is_wiener: bool, identity: Array, scratch: Array, out: Array
) -> float:
    """Put in `out` the projection on the weak directions of `gram`, and count the strong ones.

    An eigenvalue λ becomes 3a² − 2a³, where a = edge/(edge + λ): a smooth step from 1 down to 0
    that needs no eigenvectors, and makes the result vary smoothly with the data. If `is_wiener`, it
    becomes a.
    """
    order, scale = len(gram), splat_wide(1 / (edge + _RIDGE * _trace(gram)))
    inverse = out if is_wiener else gram
    for at in range(0, gram.size, WIDE):
        store(inverse, at, load_wide(gram, at) * scale + load_wide(identity, at))
    _invert(inverse, identity)
    if not is_wiener:
        multiply(gram, gram, scratch, order, order)
        three, two = splat_wide(3), splat_wide(2)
        for at in range(0, gram.size, WIDE):
            store(gram, at, load_wide(identity, at) * three - load_wide(gram, at) * two)
        multiply(scratch, gram, out, order, order)
    return max(order - _trace(out), 0.0)


@inner
def _trace(matrix: Array) -> float:
    total = 0.0
    for k in range(len(matrix)):
        total += matrix[k, k]
    return total


@inner
def _invert(matrix: Array, identity: Array) -> None:
    """Gauss–Jordan elimination in place. A positive definite matrix needs no pivoting."""
    order, one = len(matrix), splat_wide(1)
    for k in range(order):
        inverse = one / spread_wide(matrix, k * order + k)
        for step in range(WIDE, order + WIDE, WIDE):
            j = (k - k % WIDE + step) % order  # column k comes last, as all the others need it
            at = k * order + j
            unit = load_wide(identity, at)
            keep = one - unit  # all but column k
            row = (load_wide(matrix, at) * keep + unit) * inverse
            for start in range(0, order * order, order):
                factor = spread_wide(matrix, start + k)
                store(matrix, start + j, load_wide(matrix, start + j) * keep - factor * row)
            store(matrix, at, row)


@inner
def multiply(left: Array, right: Array, out: Array, rows: int, depth: int) -> None:
    """out[:rows] = left[:rows, :depth] @ right[:depth]."""
    pitch, width = left.shape[1], out.shape[1]
    for i in range(0, rows, _TILE):
        for j in range(0, width, WIDE):
            a = b = c = d = e = f = g = h = splat_wide(0)
            for k in range(depth):
                row, at = load_wide(right, k * width + j), i * pitch + k
                a = a + spread_wide(left, at) * row
                b = b + spread_wide(left, at + pitch) * row
                c = c + spread_wide(left, at + 2 * pitch) * row
                d = d + spread_wide(left, at + 3 * pitch) * row
                if _TILE > 4:
                    e = e + spread_wide(left, at + 4 * pitch) * row
                    f = f + spread_wide(left, at + 5 * pitch) * row
                    g = g + spread_wide(left, at + 6 * pitch) * row
                    h = h + spread_wide(left, at + 7 * pitch) * row
            sums = a, b, c, d, e, f, g, h
            for k in range(_TILE):
                store(out, (i + k) * width + j, sums[k])
