"""The inner loops of `evidence`. Arrays of frequencies or pixels are `aligned`.

The laws are the coefficients of the scene's log-power, one for each row of `terms`, and then two of
the noise's, for its first two rows.
"""

from typing import Any

import numpy as np

from csrecover._checks import Array
from csrecover._jit import inner, lean_kernel
from csrecover.imaging.kernels.simd import WIDE, load_wide, splat_wide, spread_wide, store
from csrecover.imaging.kernels.simd_math import (
    exp,
    load_pairs,
    log,
    minimum,
    sqrt,
    store_pairs,
    total,
)

TERMS, LAWS = 7, 9
_PEAK = 8  # times the expected power, above which a texture's peaks count by their logarithm
_SETTLED = 3e-5  # nats a frequency; the evidence for a kernel is hundreds of times that
_LONGEST_STEP = 1.5  # of any one law
_DAMPING = 1e-4  # added to the curvature, which is singular if the noise is negligible
_TINY = 1e-36  # added to a squared gain, so that a zero has a phase


@inner
def _powers(laws: Array, terms: Array, at: int) -> tuple[Any, Any]:
    """Of the scene and of the noise."""
    scene, pitch = splat_wide(0), terms.shape[1]
    for k in range(TERMS):
        scene = scene + spread_wide(laws, k) * load_wide(terms, k * pitch + at)
    noise = spread_wide(laws, TERMS) + spread_wide(laws, TERMS + 1) * load_wide(terms, pitch + at)
    return exp(scene), exp(noise)


@lean_kernel
def fit_laws(
    best: Array,
    least: Array,
    most: Array,
    steps: int,
    points: Array,
    passed: Array,
    terms: Array,
    slopes: Array,
    small: Array,
    system: Array,
) -> float:
    """Fisher's scoring from the laws `best`, in place. It returns the cost for each frequency.

    The rows of `points` are the power and the weight of each frequency. The rest is scratch space.
    """
    laws, change, count = small[0], small[1], terms.shape[1]
    lowest, one, peak = np.inf, splat_wide(1), splat_wide(_PEAK)
    for step in range(steps + 1):
        for k in range(LAWS):
            laws[k] = best[k] + change[k]
        costs = splat_wide(0)
        for at in range(0, count, WIDE):
            scene, noise = _powers(laws, terms, at)
            scene, weight = scene * load_wide(passed, at), load_wide(points, count + at)
            inverse = one / (scene + noise)
            ratio = load_wide(points, at) * inverse
            capped = minimum(ratio, peak)
            costs = costs + weight * (capped + peak * log(ratio / capped) - log(inverse))
            root = sqrt(weight)
            for k in range(LAWS):
                share = (scene if k < TERMS else noise) * inverse * root
                store(slopes, k * count + at, share * load_wide(terms, k % TERMS * count + at))
            store(slopes, LAWS * count + at, root * (capped - one))
        cost = total(costs) / 2
        if cost > lowest + _SETTLED:  # the step overshot
            for k in range(LAWS):
                change[k] /= 3
            continue
        is_settled, lowest = cost > lowest - _SETTLED, cost
        for k in range(LAWS):
            best[k] = laws[k]
        if is_settled or step == steps:
            break
        for i in range(LAWS):  # the curvature, and beside it the score
            for j in range(i, LAWS + 1):
                sums = splat_wide(0)
                for at in range(0, count, WIDE):
                    left = load_wide(slopes, i * count + at)
                    sums = sums + left * load_wide(slopes, j * count + at)
                system[0, i, j] = system[0, j, i] = total(sums) + _DAMPING * (i == j)
        _bounded_step(system[0], best, least, most, system[1], small[2], change)
    return lowest


@inner
def _bounded_step(
    system: Array, laws: Array, least: Array, most: Array, work: Array, held: Array, change: Array
) -> None:
    """Newton's step within bounds. Merely clipping it would make the laws swing to and fro."""
    for k in range(LAWS):
        change[k], score = 0, system[k, LAWS]
        held[k] = ((laws[k] <= least[k]) & (score < 0)) | ((laws[k] >= most[k]) & (score > 0))
    first, longest = 0, 0.0
    while first >= 0:
        for i in range(LAWS):
            for j in range(LAWS + 1):
                work[i, j] = system[i, j] * (held[i] == 0)
            if held[i]:
                work[i, i], work[i, LAWS] = 1, change[i]
        for k in range(LAWS):  # Gauss and Jordan's elimination
            for i in range(LAWS):
                factor = work[i, k] / work[k, k] * (i != k)
                for j in range(LAWS + 1):
                    work[i, j] -= factor * work[k, j]
        first, nearest, longest = -1, 1.0, _LONGEST_STEP
        for k in range(LAWS):
            free = work[k, LAWS] / work[k, k]
            bounded = min(max(free, least[k] - laws[k]), most[k] - laws[k])
            change[k], longest = bounded, max(longest, abs(bounded))
            if held[k] == 0 and bounded / free < nearest:
                first, nearest = k, bounded / free
        held[first] += first >= 0  # only the first bound on the way is sure to hold
    for k in range(LAWS):
        change[k] *= _LONGEST_STEP / longest


@lean_kernel
def whiten(transfer: Array, spectrum: Array, error: float, laws: Array, terms: Array) -> float:
    """Overwrite `transfer` with `spectrum`, less its phase and over the amplitude that is expected.

    `error` is added to its power. The result is the sum of the expected power's logarithms.
    """
    count, logs = transfer.size // 2, 0.0
    for at in range(0, count, WIDE):
        (a, b), (u, v) = load_pairs(transfer, at), load_pairs(spectrum, at)
        a = a + splat_wide(_TINY**0.5)
        power = a * a + b * b + splat_wide(_TINY)
        scene, noise = _powers(laws, terms, at)
        expected = scene * (power + splat_wide(error)) + noise
        scale = splat_wide(1) / (sqrt(power) * sqrt(expected))
        store_pairs(transfer, at, (a * u + b * v) * scale, (a * v - b * u) * scale)
        logs += total(log(expected) * load_wide(terms, at))  # the first term is 1, and 0 beyond
    return logs


@lean_kernel
def sum_log_energy(detail: Array, weights: Array, line: Array, energy: Array, sums: Array) -> None:
    """Add up the logarithm of the local energy at every second pixel, by blocks of `WIDE` of them.

    The energy is under a binomial filter whose deviation is one pixel. It is multiplied by the
    first of the `weights`, and the second is 1 where it counts.
    """
    (height, width), (_, rows, pitch) = detail.shape, weights.shape
    four, six = splat_wide(4), splat_wide(6)
    whole = counted = splat_wide(0)
    for row in range(rows):
        for at in range(0, width, WIDE):
            value = splat_wide(0)
            for k in range(5):
                source = min(max(2 * row + k - 2, 0), height - 1)
                pixels = load_wide(detail, source * width + at)
                value = value + splat_wide((1, 4, 6, 4, 1)[k] / 256) * pixels * pixels
            store(line, at + 2, value)
        for at in range(0, pitch, WIDE):
            (a, b), (c, d) = load_pairs(line, at), load_pairs(line, at + 1)
            value, place = (
                a + load_pairs(line, at + 2)[0] + four * (b + d) + six * c,
                row * pitch + at,
            )
            value = value * load_wide(weights, place)
            store(energy, place, value)
            whole, counted = whole + value, counted + load_wide(weights, energy.size + place)
    # The floor keeps faint ringing in a dark sky from outweighing the edges.
    floor = splat_wide(0.5 * total(whole) / total(counted) + 1e-30)
    for row in range(rows):
        for at in range(0, pitch, WIDE):
            place = row * pitch + at
            logs = log(load_wide(energy, place) + floor) * load_wide(weights, energy.size + place)
            sums[row // WIDE, at // WIDE] += total(logs)
