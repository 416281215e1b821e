"""Finding groups of similar blocks: the non-local prior's first hot loop.

A plane's rows end in `SPARE` columns, so that whole vectors can be read anywhere. A block's size
is the length of the tuple `span`, which makes it a compile-time constant. A block is named by the
flat index of its first pixel.
"""

import numpy as np

from csrecover._checks import Array
from csrecover._jit import kernel
from csrecover.imaging.priors._simd import (
    LANES,
    count_bits,
    lanes_below,
    load,
    splat,
    spread,
    store,
)

REACH = 2 * LANES  # how far a block looks for its like, in pixels
SPARE = 2 * REACH
FAR = 1e12  # fills the spare columns, so that no block that touches them is anybody's like


@kernel
def match(plane: Array, span: tuple[int, ...], rows: Array, columns: Array, groups: Array) -> None:
    """Fill groups[i, j] with the blocks most like that at (rows[i], columns[j]), itself too."""
    size, (height, pitch) = len(span), plane.shape
    distances = np.empty((2 * REACH - 1) * SPARE, np.float32)
    starts = np.empty(2 * REACH - 1, np.int64)
    radius = 1.0
    for i, row in enumerate(rows):
        for j, column in enumerate(columns):
            own, left, visited = row * pitch + column, max(column - REACH, 0), 0
            for visit in range(2 * REACH - 1):
                other = row + ((visit + 1) // 2 if visit % 2 else -(visit // 2))  # near rows first
                if other < 0 or other > height - size:
                    continue
                starts[visited] = start = other * pitch + left
                a = b = c = d = splat(0)
                for y in range(size):
                    for x in range(size):
                        pixel, at = spread(plane, own + y * pitch + x), start + y * pitch + x
                        e, f = load(plane, at) - pixel, load(plane, at + LANES) - pixel
                        g = load(plane, at + 2 * LANES) - pixel
                        h = load(plane, at + 3 * LANES) - pixel
                        a, b, c, d = a + e * e, b + f * f, c + g * g, d + h * h
                for k, distance in enumerate((a, b, c, d)):
                    store(distances, visited * SPARE + k * LANES, distance)
                visited += 1
            distances[column - left] = -1
            radius = _select(distances[: visited * SPARE], starts, radius, groups[i, j])


@kernel
def _select(distances: Array, starts: Array, guess: float, group: Array) -> float:
    """Fill `group` with the nearest blocks, and return about the distance of the farthest.

    Their order does not matter, so the radius that holds them is bisected, with no sorting.
    """
    inner, outer, radius, leap = 0.0, FAR, guess, 2.0
    for _ in range(24):
        within = 0
        for at in range(0, len(distances), LANES):
            within += count_bits(lanes_below(load(distances, at), splat(radius)))
        if within <= len(group):
            inner = radius
        if within >= len(group):
            outer = radius
        if inner == outer or outer < 1 / FAR:
            break
        leaping = inner == 0 or outer == FAR
        radius = (
            (radius / leap if inner == 0 else radius * leap) if leaping else np.sqrt(inner * outer)
        )
        radius, leap = min(max(radius, 0.5 / FAR), 0.5 * FAR), leap * leap
    found, low = 0, -2.0
    for high in (inner, outer):  # those between the two are tied
        for at in range(0, len(distances), LANES):
            some = load(distances, at)
            lanes = lanes_below(some, splat(high)) & ~lanes_below(some, splat(low))
            while lanes and found < len(group):
                group[found] = starts[at // SPARE] + at % SPARE + count_bits(~lanes & (lanes - 1))
                lanes &= lanes - 1
                found += 1
        if found == len(group):
            break
        low = high
    group[found:] = group[0]  # only if the picture is not finite
    return radius
