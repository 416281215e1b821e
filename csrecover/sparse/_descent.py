"""Coordinate descent, and the pivoting that finishes it, on a working set."""

import numpy as np

from csrecover._checks import Array
from csrecover._jit import kernel


@kernel
def gather(A: Array, chosen: Array, out: Array) -> None:
    """Columns of a C-ordered matrix into rows of `out`, eight rows at a time for the cache."""
    m = A.shape[0]
    for start in range(0, m, 8):
        for j in range(chosen.size):
            column, row = chosen[j], out[j]
            for i in range(start, min(start + 8, m)):
                row[i] = A[i, column]


@kernel
def sweep_real(
    G: Array, x: Array, c: Array, limit: Array, lower: Array, upper: Array, most: int, tol: float
) -> bool:
    """Sweeps over min ½xᵀGx − …, keeping c = Aᵀr. True once no entry is off by more than tol."""
    k = x.size
    for _ in range(most):
        worst = 0.0
        for j in range(k):
            row = G[j]
            if row[j] > 0:
                free = x[j] * row[j] + c[j]
                new = (free - min(max(free, -limit[j]), limit[j])) / row[j]
            else:
                new = 0.0
            new = min(max(new, lower[j]), upper[j])
            change = new - x[j]
            if change != 0:
                x[j] = new
                worst = max(worst, abs(change) * row[j])
                for i in range(k):
                    c[i] -= change * row[i]
        if worst <= tol:
            return True
    return False


@kernel
def sweep_complex(
    G: Array, x: Array, c: Array, limit: Array, lower: Array, upper: Array, most: int, tol: float
) -> bool:
    """As `sweep_real`, without bounds. Row j of G holds Aᴴaⱼ."""
    k = x.size
    for _ in range(most):
        worst = 0.0
        for j in range(k):
            row = G[j]
            square = row[j].real
            free = x[j] * square + c[j]
            size = abs(free)
            new = (
                free * ((size - limit[j]) / (size * square))
                if size > limit[j] and square > 0
                else 0j
            )
            change = new - x[j]
            if change != 0:
                x[j] = new
                worst = max(worst, abs(change) * square)
                for i in range(k):
                    c[i] -= change * row[i]
        if worst <= tol:
            return True
    return False


@kernel
def sweep_sparse(
    data: Array, rows: Array, starts: Array, chosen: Array, x: Array, r: Array,
    limit: Array, lower: Array, upper: Array, most: int, tol: float,
) -> bool:  # fmt: skip
    """As `sweep_real`, on the chosen columns of a CSC matrix, keeping the residual r."""
    for _ in range(most):
        worst = 0.0
        for j in range(x.size):
            first, last = starts[chosen[j]], starts[chosen[j] + 1]
            values, places = data[first:last], rows[first:last]
            pull = square = 0.0
            for i in range(values.size):
                pull += values[i] * r[np.uint64(places[i])]
                square += values[i] * values[i]
            free = x[j] * square + pull
            new = (free - min(max(free, -limit[j]), limit[j])) / square if square > 0 else 0.0
            new = min(max(new, lower[j]), upper[j])
            change = new - x[j]
            if change != 0:
                x[j] = new
                worst = max(worst, abs(change) * square)
                for i in range(values.size):
                    r[np.uint64(places[i])] -= change * values[i]
        if worst <= tol:
            return True
    return False


@kernel
def pivot(R: Array, x: Array, pull: Array, lower: Array, upper: Array) -> None:
    """Newton steps on a quadratic with Hessian RᵀR, fixing each entry that meets its limit.

    `pull` is minus the gradient. R, upper triangular, and `pull` are used up.
    """
    k = x.size
    names, step = np.arange(k), np.empty(k)
    while k > 0:
        for i in range(k):
            step[i] = pull[i]
        for i in range(k):
            step[i] /= R[i, i]
            value, row, rest = step[i], R[i, i + 1 : k], step[i + 1 : k]
            for j in range(rest.size):
                rest[j] -= value * row[j]
        for i in range(k - 1, -1, -1):
            total, row, rest = 0.0, R[i, i + 1 : k], step[i + 1 : k]
            for j in range(rest.size):
                total += row[j] * rest[j]
            step[i] = (step[i] - total) / R[i, i]
        t, blocked, wall = 1.0, -1, 0.0
        for i in range(k):
            edge = upper[names[i]] if step[i] > 0 else lower[names[i]]
            if abs(edge - x[names[i]]) < t * abs(step[i]):
                t, blocked, wall = abs((edge - x[names[i]]) / step[i]), i, edge
        for i in range(k):
            x[names[i]] = min(max(x[names[i]] + t * step[i], lower[names[i]]), upper[names[i]])
            pull[i] *= 1 - t
        if blocked < 0:
            return
        x[names[blocked]] = wall
        k -= 1
        for i in range(blocked, k):
            names[i], pull[i] = names[i + 1], pull[i + 1]
        _drop_column(R, blocked, k)


@kernel
def _drop_column(R: Array, column: int, k: int) -> None:
    """Close up R without one column, and make it triangular again by Givens rotations."""
    for i in range(k + 1):
        row = R[i, max(column, i - 1) : k + 1]
        for j in range(row.size - 1):
            row[j] = row[j + 1]
    for i in range(column, k):
        top, bottom = R[i, i:k], R[i + 1, i:k]
        length = np.hypot(top[0], bottom[0])
        cos, sin = top[0] / length, bottom[0] / length
        for j in range(top.size):
            top[j], bottom[j] = cos * top[j] + sin * bottom[j], cos * bottom[j] - sin * top[j]
