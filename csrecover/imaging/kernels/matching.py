"""Finding groups of similar blocks: the non-local prior's first hot loop.

A volume's rows end in `SPARE` columns, so that whole vectors can be read anywhere. A block is named
by the flat index of its first pixel.
"""

import math

import numpy as np

from csrecover._checks import Array
from csrecover._jit import inner, lean_kernel
from csrecover.imaging.kernels.simd import (
    WIDE,
    aligned,
    count_bits,
    lanes_below,
    load_wide,
    splat_wide,
    spread_wide,
    store,
)

SPARE = WIDE
FAR = 1e12  # fills the spare columns, so that no block that touches them is anybody's like
_AT_ONCE = 8  # vectors of candidates, whose sums hide each other's latency


def match(
    volume: Array,
    pixels: Array,
    last: Array,
    strips: Array,
    vectors: int,
    places: Array,
    columns: Array,
    groups: Array,
) -> None:
    """Fill groups[i, j] with the blocks most like that at (*places[i], columns[j]), itself too.

    `pixels` holds the offset of each of a block's pixels. Candidates lie in `vectors` wide vectors
    of columns, at each offset (plane, row) in `strips`, of which the first is 0. `last` is the
    place of the volume's last block.
    """
    room = len(strips) * vectors + _AT_ONCE
    scratch = np.zeros(room, np.intp), aligned(room * WIDE)
    _match(volume, pixels, last, strips, vectors, places, columns, groups, *scratch)


@lean_kernel
def _match(
    volume: Array,
    pixels: Array,
    last: Array,
    strips: Array,
    vectors: int,
    places: Array,
    columns: Array,
    groups: Array,
    starts: Array,
    distances: Array,
) -> None:
    _, _, height, pitch = volume.shape
    radius = 1.0
    for i in range(len(places)):
        plane, row = places[i, 0], places[i, 1]
        for j in range(len(columns)):
            column = columns[j]
            left, count = max(column - vectors * WIDE // 2, 0), 0
            for k in range(len(strips)):
                z, y = plane + strips[k, 0], row + strips[k, 1]
                if 0 <= z <= last[0] and 0 <= y <= last[1]:
                    for x in range(left, min(left + vectors * WIDE, last[2] + 1), WIDE):
                        starts[count] = (z * height + y) * pitch + x
                        count += 1
            own = (plane * height + row) * pitch + column
            for k in range(0, count, _AT_ONCE):  # any further starts are old ones, and so are safe
                _compare(volume, pixels, own, starts, k, distances)
            distances[column - left] = -1
            radius = _select(distances, WIDE * count, starts, radius, groups[i, j])


@inner
def _compare(
    volume: Array, pixels: Array, own: int, starts: Array, k: int, distances: Array
) -> None:
    """The squared distances from the block `own` to `_AT_ONCE` vectors of candidates."""
    a = b = c = d = e = f = g = h = splat_wide(0)
    for at in pixels:
        pixel = spread_wide(volume, own + at)
        p, q = load_wide(volume, starts[k] + at), load_wide(volume, starts[k + 1] + at)
        r, s = load_wide(volume, starts[k + 2] + at), load_wide(volume, starts[k + 3] + at)
        p, q, r, s = p - pixel, q - pixel, r - pixel, s - pixel
        a, b, c, d = a + p * p, b + q * q, c + r * r, d + s * s
        p, q = load_wide(volume, starts[k + 4] + at), load_wide(volume, starts[k + 5] + at)
        r, s = load_wide(volume, starts[k + 6] + at), load_wide(volume, starts[k + 7] + at)
        p, q, r, s = p - pixel, q - pixel, r - pixel, s - pixel
        e, f, g, h = e + p * p, f + q * q, g + r * r, h + s * s
    for m, distance in enumerate((a, b, c, d, e, f, g, h)):
        store(distances, (k + m) * WIDE, distance)


@inner
def _select(distances: Array, count: int, starts: Array, guess: float, group: Array) -> float:
    """Fill `group` with the nearest blocks, and return about the distance of the farthest.

    Their order does not matter, so the radius that holds them is bisected, with no sorting.
    """
    inner, outer, radius, leap = 0.0, FAR, guess, 2.0
    for _ in range(24):
        within = 0
        for at in range(0, count, WIDE):
            within += count_bits(lanes_below(load_wide(distances, at), splat_wide(radius)))
        if within <= len(group):
            inner = radius
        if within >= len(group):
            outer = radius
        if inner == outer or outer < 1 / FAR:
            break
        if inner == 0 or outer == FAR:
            radius = radius / leap if inner == 0 else radius * leap
        else:
            radius = math.sqrt(inner * outer)
        radius, leap = min(max(radius, 0.5 / FAR), 0.5 * FAR), leap * leap
    found, low = 0, -2.0
    for high in (inner, outer):  # those between the two are tied
        for at in range(0, count, WIDE):
            some = load_wide(distances, at)
            lanes = lanes_below(some, splat_wide(high)) & ~lanes_below(some, splat_wide(low))
            while lanes and found < len(group):
                group[found] = starts[at // WIDE] + count_bits(~lanes & (lanes - 1))
                lanes &= lanes - 1
                found += 1
        if found == len(group):
            break
        low = high
    for k in range(found, len(group)):  # only if the picture is not finite
        group[k] = group[0]
    return radius
