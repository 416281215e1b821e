"""The inner loops of kernel estimation. Pictures are periodic, and are (1, row, column).

The loops over steps are compiled with their transforms: at coarse scales each is so quick that
threads would otherwise spend their time in waiting for Python's lock.
"""

from typing import Any

import numpy as np

from csrecover._checks import Array
from csrecover._jit import inner, kernel
from csrecover.imaging._planar_fft import WHOLE, transform


@inner
def _mode() -> tuple[Any, ...]:
    """The arguments of `transform`. Given as constants, each would have it compiled again."""
    return np.bool_(False), np.bool_(True), np.intp(WHOLE), np.intp(0), np.intp(1)


@kernel
def flatten(
    x: Array,
    thresholds: Array,
    penalties: Array,
    data: Array,
    power: Array,
    roughness: Array,
    steps: Array,
    spectrum: Array,
    last_spectrum: Array,
    plans: Any,
) -> None:
    """Half-quadratic splitting under an L0 penalty, from x and in place.

    Spectra are pairs of reals. There is one threshold more than `penalties`, for the final `steps`.
    """
    forward, inverse, passes, part, parts = _mode()
    for turn in range(len(thresholds)):
        _salient_gradients(x[0], thresholds[turn], steps)
        if turn == len(penalties):
            return
        _gradient_adjoint(steps, x[0])
        transform(x, spectrum, forward, plans, passes, part, parts)
        penalty = penalties[turn]
        for row in range(len(power)):
            own, y, p, r = spectrum[0, row], data[row], power[row], roughness[row]
            for k in range(len(p)):
                share = np.float32(1) / (p[k] + penalty * r[k])
                own[2 * k] = (y[2 * k] + penalty * own[2 * k]) * share
                own[2 * k + 1] = (y[2 * k + 1] + penalty * own[2 * k + 1]) * share
            for k in range(len(own) * (turn == len(penalties) - 1)):
                last_spectrum[row, k] = own[k]
        transform(x, spectrum, inverse, plans, passes, part, parts)


@inner
def _salient_gradients(x: Array, least: Any, steps: Array) -> None:
    """The differences down and across, where their squares add to over `least`; elsewhere 0."""
    rows, columns = x.shape
    zero = np.float32(0)
    for row in range(rows):
        here, below = x[row], x[(row + 1) % rows]
        down, across = steps[0, row], steps[1, row]
        across[-1] = here[0] - here[-1]
        for k in range(columns - 1):
            across[k] = here[k + 1] - here[k]
        for k in range(columns):
            a, b = below[k] - here[k], across[k]
            is_strong = a * a + b * b > least
            down[k], across[k] = a if is_strong else zero, b if is_strong else zero


@inner
def _gradient_adjoint(steps: Array, out: Array) -> None:
    rows, columns = out.shape
    for row in range(rows):
        above, down, across, total = steps[0, row - 1], steps[0, row], steps[1, row], out[row]
        total[0] = above[0] - down[0] + across[-1] - across[0]
        for k in range(columns - 1):
            total[k + 1] = above[k + 1] - down[k + 1] + across[k] - across[k + 1]


@kernel
def descend(
    x: Array,
    target: Array,
    response: Array,
    rate: Any,
    count: int,
    ahead: Array,
    product: Array,
    spectrum: Array,
    plans: Any,
) -> None:
    """Accelerated projected gradient steps towards the x ≥ 0 that `response` filters to `target`.

    `ahead` starts as x on a larger grid.
    """
    forward, inverse, passes, part, parts = _mode()
    for step in range(count):
        transform(ahead, spectrum, forward, plans, passes, part, parts)
        for row in range(len(response)):
            own, gains = spectrum[0, row], response[row]
            for k in range(len(gains)):
                own[2 * k], own[2 * k + 1] = own[2 * k] * gains[k], own[2 * k + 1] * gains[k]
        transform(product, spectrum, inverse, plans, passes, part, parts)
        momentum = np.float32(step / (step + 3))
        for row in range(len(x)):
            for k in range(len(x)):
                slope = product[0, row, k] - target[row, k]
                new = max(ahead[0, row, k] - rate * slope, np.float32(0))
                x[row, k], ahead[0, row, k] = new, new + momentum * (new - x[row, k])


@kernel
def correlate(edges: Array, transfer: Array, misfit: Array) -> None:
    """Overwrite the two spectra of `misfit` with those of the normal equations' two sides."""
    for row in range(len(transfer)):
        for k in range(transfer.shape[1]):
            a, b = edges[0, row, k], edges[1, row, k]
            power = a.real * a.real + a.imag * a.imag + b.real * b.real + b.imag * b.imag
            unexplained = a.conjugate() * misfit[0, row, k] + b.conjugate() * misfit[1, row, k]
            misfit[0, row, k], misfit[1, row, k] = power, unexplained + transfer[row, k] * power
