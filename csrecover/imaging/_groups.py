"""The non-local prior's hot loops: find groups of similar blocks, and shrink each group.

Planes are flat, with rows `pitch` apart and LANES spare columns, so that a whole vector can
be read anywhere. A block's size is the length of the tuple `span`, which makes it a compile-time
constant. A block is named by the flat index of its first pixel.
"""

import numpy as np

from csrecover._checks import Array
from csrecover._jit import kernel
from csrecover.imaging._simd import LANES, lanes_below, load, splat, spread, store

REACH = 16  # how far a block looks for its like, in pixels


@kernel
def match(
    plane: Array,
    shape: tuple[int, int],
    pitch: int,
    span: tuple[int, ...],
    rows: Array,
    columns: Array,
    groups: Array,
) -> None:
    """Fill groups[i, j] with the blocks nearest that at (rows[i], columns[j]), itself first."""
    size, count = len(span), groups.shape[2]
    best = np.empty(count, np.float32)
    found = np.empty(LANES, np.float32)
    for i in range(len(rows)):
        for j in range(len(columns)):
            row, column = rows[i], columns[j]
            own = row * pitch + column
            best[:] = np.inf
            best[0] = -1
            groups[i, j, :] = own
            left, right = max(column - REACH, 0), min(column + REACH, shape[1] - size + 1)
            for visit in range(2 * REACH - 1):
                # Near rows first: they hold the best matches, so few later ones need inserting.
                other = row + ((visit + 1) // 2 if visit % 2 else -(visit // 2))
                if other < 0 or other > shape[0] - size:
                    continue
                for start in range(left, right, LANES):
                    place = other * pitch + start
                    distance = splat(0)
                    for y in range(size):
                        line = splat(0)
                        for x in range(size):
                            at = y * pitch + x
                            gap = load(plane, place + at) - spread(plane, own + at)
                            line = line + gap * gap
                        distance = distance + line
                    if not lanes_below(distance, spread(best, count - 1)):
                        continue
                    store(found, 0, distance)
                    for lane in range(min(LANES, right - start)):
                        if found[lane] < best[count - 1] and place + lane != own:
                            k = count - 1
                            while best[k - 1] > found[lane]:
                                best[k], groups[i, j, k] = best[k - 1], groups[i, j, k - 1]
                                k -= 1
                            best[k], groups[i, j, k] = found[lane], place + lane


@kernel
def shrink(
    plane: Array,
    pitch: int,
    span: tuple[int, ...],
    groups: Array,
    basis: Array,
    window: Array,
    threshold: float,
    total: Array,
    weights: Array,
) -> None:
    """Shrink each group in a DCT × Haar basis, and add its weighted blocks to `total`.

    `basis` is the DCT matrix and `window` a block's taper, both padded with zeros to LANES².
    """
    size, count = len(span), groups.shape[1]
    length = size * LANES
    transposed = basis.T.copy()
    stack = np.empty(count * length, np.float32)
    half = np.empty(count * length, np.float32)
    lanes = np.empty(LANES, np.float32)
    root, one, inverse = splat(0.5**0.5), splat(1), splat(threshold**-2)
    for g in range(len(groups)):
        for k in range(count):
            block = groups[g, k]
            for y in range(size):
                line = splat(0)
                for x in range(size):
                    line = line + spread(plane, block + y * pitch + x) * load(transposed, x * LANES)
                store(half, k * length + y * LANES, line)
        for k in range(count):
            for u in range(size):
                line = splat(0)
                for y in range(size):
                    line = line + spread(basis, u * LANES + y) * load(half, k * length + y * LANES)
                store(stack, k * length + u * LANES, line)
        step = 1
        while step < count:
            for k in range(0, count, 2 * step):
                for u in range(size):
                    at = k * length + u * LANES
                    a, b = load(stack, at), load(stack, at + step * length)
                    store(stack, at, (a + b) * root)
                    store(stack, at + step * length, (a - b) * root)
            step *= 2

        mean, kept = stack[0], splat(0)
        for n in range(count * size):
            # A smooth hard threshold, so that the result varies smoothly with the data.
            value = load(stack, n * LANES)
            ratio = value * value * inverse
            ratio = ratio * ratio
            gain = one - one / (one + ratio * ratio)
            kept = kept + gain
            store(stack, n * LANES, value * gain)
        stack[0] = mean
        store(lanes, 0, kept)
        weight = splat(1 / (1 + lanes.sum()))

        while step > 1:
            step //= 2
            for k in range(0, count, 2 * step):
                for u in range(size):
                    at = k * length + u * LANES
                    a, b = load(stack, at), load(stack, at + step * length)
                    store(stack, at, (a + b) * root)
                    store(stack, at + step * length, (a - b) * root)
        for k in range(count):
            for u in range(size):
                at, line = k * length + u * LANES, splat(0)
                for v in range(size):
                    line = line + spread(stack, at + v) * load(basis, v * LANES)
                store(half, at, line)
        for k in range(count):
            block = groups[g, k]
            for y in range(size):
                line = splat(0)
                for u in range(size):
                    line = line + spread(basis, u * LANES + y) * load(half, k * length + u * LANES)
                at, taper = block + y * pitch, load(window, y * LANES) * weight
                store(total, at, load(total, at) + line * taper)
                store(weights, at, load(weights, at) + taper)
