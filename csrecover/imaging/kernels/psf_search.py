"""The two steps of kernel estimation, compiled whole, with their transforms.

At coarse scales each operation is so quick that threads would otherwise spend their time in handing
over Python's lock. Pictures are periodic, and are (1, row, column). Spectra are pairs of reals. All
are `aligned`, so a loop's last vector may run past their end.
"""

from typing import Any

import numpy as np

from csrecover._checks import Array
from csrecover._jit import inner, lean_kernel
from csrecover.imaging.kernels.planar_fft import WHOLE
from csrecover.imaging.kernels.simd import WIDE, load_wide, splat_wide, store
from csrecover.imaging.kernels.simd_math import exp, load_pairs, maximum, minimum, store_pairs


@lean_kernel
def find_edges(
    psf: Array,
    thresholds: Array,
    penalties: Array,
    filled: Array,
    bounds: tuple[Array, ...],
    roughness: Array,
    steps: tuple[Array, ...],
    x: Array,
    spectra: tuple[Array, ...],
    transform: Any,
    plans: Any,
) -> None:
    """Half-quadratic splitting under an L0 penalty, which leaves the gradients `steps`.

    There is one threshold more than `penalties`, for those. `filled` becomes the result's blur,
    within `bounds`, and the first of the `spectra` the kernel's.
    """
    transfer, data, spectrum, blurred, _ = spectra
    _clear(x)
    reach = len(psf) // 2
    for row in range(len(psf)):
        for k in range(len(psf)):
            x[0, row - reach, k - reach] = psf[row, k]
    transform(x, transfer, False, plans, WHOLE, 0, 0)
    transform(filled, data, False, plans, WHOLE, 0, 0)
    for turn in range(len(thresholds)):
        _salient_gradients(x[0] if turn else filled[0], thresholds[turn], steps)
        if turn == len(penalties):
            break
        _gradient_adjoint(steps, x[0])
        transform(x, spectrum, False, plans, WHOLE, 0, 0)
        penalty = splat_wide(penalties[turn])
        for at in range(0, roughness.size, WIDE):
            (a, b), (p, q), (u, v) = (
                load_pairs(transfer, at),
                load_pairs(data, at),
                load_pairs(spectrum, at),
            )
            share = splat_wide(1) / (a * a + b * b + penalty * load_wide(roughness, at))
            u, v = (a * p + b * q + penalty * u) * share, (a * q - b * p + penalty * v) * share
            store_pairs(spectrum, at, u, v)
            if turn == len(penalties) - 1:
                store_pairs(blurred, at, a * u - b * v, a * v + b * u)
        transform(x, spectrum, True, plans, WHOLE, 0, 0)
    transform(x, blurred, True, plans, WHOLE, 0, 0)
    least, most = bounds
    for at in range(0, x.size, WIDE):
        above = maximum(load_wide(x, at), load_wide(least, at))
        store(filled, at, minimum(above, load_wide(most, at)))


@inner
def _clear(values: Array) -> None:
    for at in range(0, values.size, WIDE):
        store(values, at, splat_wide(0))


@inner
def _salient_gradients(x: Array, least: Any, steps: tuple[Array, ...]) -> None:
    """The differences down and across, where their squares add to over `least`; elsewhere 0."""
    rows, columns = x.shape
    zero = np.float32(0)
    for row in range(rows):
        here, below = x[row], x[(row + 1) % rows]
        down, across = steps[0][0, row], steps[1][0, row]
        across[-1] = here[0] - here[-1]
        for k in range(columns - 1):
            across[k] = here[k + 1] - here[k]
        for k in range(columns):
            a, b = below[k] - here[k], across[k]
            is_strong = a * a + b * b > least
            down[k], across[k] = a if is_strong else zero, b if is_strong else zero


@inner
def _gradient_adjoint(steps: tuple[Array, ...], out: Array) -> None:
    (down, across), (rows, columns) = steps, out.shape
    for row in range(rows):
        here, above = row * columns, (row - 1) % rows * columns
        for start in range(1, columns, WIDE):
            k = min(start, columns - WIDE)
            vertical = load_wide(down, above + k) - load_wide(down, here + k)
            horizontal = load_wide(across, here + k - 1) - load_wide(across, here + k)
            store(out, here + k, vertical + horizontal)
        out[row, 0] = down[0, row - 1, 0] - down[0, row, 0] + across[0, row, -1] - across[0, row, 0]


@lean_kernel
def correlate(
    sides: tuple[Array, ...],
    steps: tuple[Array, ...],
    observed: tuple[Array, ...],
    masks: tuple[Array, ...],
    softness: float,
    roughness: Array,
    x: Array,
    spectra: tuple[Array, ...],
    transform: Any,
    plans: Any,
) -> None:
    """The two `sides` of the normal equations for the kernel that turns `steps` into `observed`.

    They are correlations about the origin. The first of the `spectra` is the present kernel's.
    `masks` say where the misfit counts, and which steps may be used.
    """
    (transfer, misfit, edges, gram, target), (fitted, usable) = spectra, masks
    decay, zero = splat_wide(-softness * softness / 2), splat_wide(0)
    _clear(gram)
    _clear(target)
    for axis in range(2):
        own, given = steps[axis], observed[axis]
        # Edges that are left out still explain their own blur, or it would smear the kernel.
        transform(own, misfit, False, plans, WHOLE, 0, 0)
        for at in range(0, roughness.size, WIDE):
            (a, b), (u, v) = load_pairs(transfer, at), load_pairs(misfit, at)
            soften = exp(decay * load_wide(roughness, at))
            store_pairs(misfit, at, soften * (a * u - b * v), soften * (a * v + b * u))
        transform(x, misfit, True, plans, WHOLE, 0, 0)
        for at in range(0, x.size, WIDE):
            store(x, at, (load_wide(given, at) - load_wide(x, at)) * load_wide(fitted, at))
            store(own, at, load_wide(own, at) * load_wide(usable, at))
        transform(x, misfit, False, plans, WHOLE, 0, 0)
        transform(own, edges, False, plans, WHOLE, 0, 0)
        for at in range(0, roughness.size, WIDE):
            (a, b), (u, v) = load_pairs(transfer, at), load_pairs(misfit, at)
            (p, q), (r, s) = load_pairs(edges, at), load_pairs(target, at)
            soften = exp(decay * load_wide(roughness, at))
            p, q = soften * p, soften * q
            power = p * p + q * q
            store_pairs(gram, at, load_pairs(gram, at)[0] + power, zero)
            store_pairs(target, at, r + p * u + q * v + a * power, s + p * v - q * u + b * power)
    for which in range(2):
        transform(x, target if which else gram, True, plans, WHOLE, 0, 0)
        side = sides[which]
        reach = len(side) // 2
        for row in range(len(side)):
            for k in range(len(side)):
                side[row, k] = x[0, row - reach, k - reach]


@lean_kernel
def descend(
    x: Array,
    gram: Array,
    target: Array,
    count: int,
    grids: tuple[Array, ...],
    spectra: tuple[Array, ...],
    transform: Any,
    plans: Any,
) -> None:
    """Accelerated projected gradient steps towards the x ≥ 0 that `gram` filters to `target`."""
    (ahead, product), (response, spectrum), size = grids, spectra, len(x)
    _clear(ahead)
    _clear(product)
    for row in range(len(gram)):
        for k in range(len(gram)):
            product[0, row + 1 - size, k + 1 - size] = gram[row, k]
    for row in range(size):
        for k in range(size):
            ahead[0, row, k] = x[row, k]
    transform(product, response, False, plans, WHOLE, 0, 0)
    largest = zero = np.float32(0)
    for row in range(response.shape[1]):
        for k in range(0, response.shape[2], 2):
            largest = max(largest, abs(response[0, row, k]))
    rate = np.float32(1 / largest)
    for step in range(count):
        transform(ahead, spectrum, False, plans, WHOLE, 0, 0)
        for at in range(0, spectrum.size // 2, WIDE):
            gain, (u, v) = load_pairs(response, at)[0], load_pairs(spectrum, at)
            store_pairs(spectrum, at, gain * u, gain * v)
        transform(product, spectrum, True, plans, WHOLE, 0, 0)
        momentum = np.float32(step / (step + 3))
        for row in range(size):
            for k in range(size):
                slope = product[0, row, k] - target[row, k]
                new = max(ahead[0, row, k] - rate * slope, zero)
                x[row, k], ahead[0, row, k] = new, new + momentum * (new - x[row, k])
