"""The pixel-by-pixel parts of the ADMM and data steps, each in one pass over memory.

Arrays are (channel, row, column), where the rows run over every axis but the last. `ahead` and
`behind` give each row's periodic neighbour along each of those axes. A loop does the rows from
`first` to `last`; on spectra, which are as `staged_fft` lays them out, it does those columns.
"""

import numpy as np

from csrecover._checks import Array
from csrecover._jit import kernel, lean_kernel
from csrecover.imaging.kernels.simd import WIDE, load_wide, splat_wide
from csrecover.imaging.kernels.simd_math import load_pairs, store_pairs

UNSEEN, SEEN, SATURATED = 0, 1, 2
RELAXATION = np.float32(1.8)  # ADMM's over-relaxation, which converges for values under 2
_ZERO, _ONE, _TWO = np.float32(0), np.float32(1), np.float32(2)


@kernel
def update_gradient_split(
    first: int,
    last: int,
    x: Array,
    field: Array,
    share: Array,
    ahead: Array,
    inverse_steps: Array,
    radius: np.float32,
    relaxation: np.float32,
) -> None:
    """Move the split gradient towards x's, and find the `share` of it that is its multiplier."""
    channels, _, columns = x.shape
    squares, difference = np.empty(columns, np.float32), np.empty(columns, np.float32)
    for row in range(first, last):
        squares[:] = 0
        old = share[row]
        for axis in range(len(inverse_steps)):
            step = relaxation * inverse_steps[axis]
            for channel in range(channels):
                here, part = x[channel, row], field[axis, channel, row]
                there = x[channel, ahead[axis, row]] if axis < len(ahead) else here[1:]
                difference[-1] = here[0] - here[-1]
                for k in range(len(there)):
                    difference[k] = there[k] - here[k]
                for k in range(columns):
                    value = part[k] * (_ONE - relaxation * (_ONE - old[k])) + step * difference[k]
                    part[k] = value
                    squares[k] += value * value
        for k in range(columns):
            old[k] = radius / max(np.sqrt(squares[k]), radius)


@lean_kernel
def gradient_split_target(
    first: int,
    last: int,
    out: Array,
    field: Array,
    share: Array,
    behind: Array,
    inverse_steps: Array,
) -> None:
    """The prior's term in the x-update: minus the divergence of (split gradient − multiplier)."""
    channels, _, columns = out.shape
    for row in range(first, last):
        own = share[row]
        for channel in range(channels):
            total, part, inverse_step = (
                out[channel, row],
                field[-1, channel, row],
                inverse_steps[-1],
            )
            total[0] = inverse_step * (
                part[-1] * (_ONE - _TWO * own[-1]) - part[0] * (_ONE - _TWO * own[0])
            )
            for k in range(columns - 1):
                total[k + 1] = inverse_step * (
                    part[k] * (_ONE - _TWO * own[k]) - part[k + 1] * (_ONE - _TWO * own[k + 1])
                )
            for axis in range(len(behind)):
                part, inverse_step = field[axis, channel, row], inverse_steps[axis]
                before, its = field[axis, channel, behind[axis, row]], share[behind[axis, row]]
                for k in range(columns):
                    total[k] += inverse_step * (
                        before[k] * (_ONE - _TWO * its[k]) - part[k] * (_ONE - _TWO * own[k])
                    )


@lean_kernel
def add_bounds_target(
    first: int,
    last: int,
    out: Array,
    x: Array,
    split: Array,
    lower: Array,
    upper: Array,
    strength: np.float32,
) -> None:
    """Move the copy of x that stays within bounds towards x, and add its term to `out`.

    A limit has the shape of x, or is one row that serves for all.
    """
    for channel in range(len(out)):
        for row in range(first, last):
            total, here, part = out[channel, row], x[channel, row], split[channel, row]
            low = lower[channel % len(lower), row % lower.shape[1]]
            high = upper[channel % len(upper), row % upper.shape[1]]
            for k in range(len(part)):
                value = part[k] + RELAXATION * (here[k] - min(max(part[k], low[k]), high[k]))
                part[k] = value
                total[k] += strength * (_TWO * min(max(value, low[k]), high[k]) - value)


@lean_kernel
def update_data_split(
    first: int, last: int, blurred: Array, canvas: Array, y: Array, state: Array, share: Array
) -> None:
    """Move the split canvas towards `blurred`, and overwrite that with the next step's target."""
    for channel in range(len(y)):
        for row in range(first, last):
            new, part, data = blurred[channel, row], canvas[channel, row], y[channel, row]
            kind, data_share = state[channel, row], share[channel % len(share), row]
            for k in range(len(part)):
                weight = data_share[k] if kind[k] != UNSEEN else _ZERO
                most = _ZERO if kind[k] == SATURATED else np.float32(np.inf)
                value = part[k] + RELAXATION * (
                    new[k] - part[k] + weight * min(part[k] - data[k], most)
                )
                part[k] = value
                new[k] = value - _TWO * weight * min(value - data[k], most)


@lean_kernel
def solve_spectrum(
    first: int,
    last: int,
    x: Array,
    target: Array,
    blurred: Array,
    transfer: Array,
    inverse: Array,
    prior_penalty: np.float32,
    data_penalty: np.float32,
) -> None:
    """Overwrite the prior's term in `x` with the spectrum of x, and give that of its blur."""
    for channel in range(len(x)):
        for start in range(0, inverse.size, inverse.shape[1]):
            for at in range(start + first, start + last, WIDE):
                own, (a, b) = channel * inverse.size + at, load_pairs(transfer, at)
                (u, v), (p, q) = load_pairs(x, own), load_pairs(target, own)
                from_prior = splat_wide(prior_penalty) * load_wide(inverse, at)
                from_data = splat_wide(data_penalty) * load_wide(inverse, at)
                u = from_prior * u + from_data * (a * p + b * q)
                v = from_prior * v + from_data * (a * q - b * p)
                store_pairs(x, own, u, v)
                store_pairs(blurred, own, a * u - b * v, a * v + b * u)


@lean_kernel
def fit_spectrum(
    first: int,
    last: int,
    z: Array,
    data: Array,
    transfer: Array,
    coupling: np.float32,
    colour: np.float32,
) -> None:
    """Overwrite the spectrum z with the nearest fit. Differences of channels couple by `colour`."""
    size, one = transfer.size // 2, splat_wide(1)
    for start in range(0, size, transfer.shape[1] // 2):
        for at in range(start + first, start + last, WIDE):
            a, b = load_pairs(transfer, at)
            own = one / (a * a + b * b + splat_wide(colour))
            common = (one / (a * a + b * b + splat_wide(coupling)) - own) * splat_wide(1 / len(z))
            real = imaginary = splat_wide(0)
            for place in range(at, z.size // 2, size):
                (u, v), (p, q) = load_pairs(z, place), load_pairs(data, place)
                real, imaginary = real + p - a * u + b * v, imaginary + q - a * v - b * u
            for place in range(at, z.size // 2, size):
                (u, v), (p, q) = load_pairs(z, place), load_pairs(data, place)
                p = own * (p - a * u + b * v) + common * real
                q = own * (q - a * v - b * u) + common * imaginary
                store_pairs(z, place, u + a * p + b * q, v + a * q - b * p)
