"""Coordinate descent, and the pivoting that finishes it, on a working set."""

import numpy as np

from csrecover._checks import Array
from csrecover._jit import inner, kernel

DEPTH = 6  # sweeps from which one Anderson extrapolation is made
RIDGE = 1e-12  # share added to a Gram matrix's diagonal, so that a singular one can be solved
_ROWS_AT_ONCE = 8  # doubles in a cache line of 64 bytes


@kernel
def gather(A: Array, chosen: Array, out: Array) -> None:
    """Columns of a C-ordered matrix into rows of `out`, a few rows at a time for the cache."""
    m = A.shape[0]
    for start in range(0, m, _ROWS_AT_ONCE):
        for j in range(chosen.size):
            column, row = chosen[j], out[j]
            for i in range(start, min(start + _ROWS_AT_ONCE, m)):
                row[i] = A[i, column]


@kernel
def solve_gram(
    G: Array,
    x: Array,
    c: Array,
    threshold: Array,
    bounds: tuple[Array, Array] | None,
    max_sweeps: int,
    tol: float,
) -> bool:
    """Coordinate descent, keeping c = Aᴴr. True once it is within tol.

    Row j of the Gram matrix G holds Aᴴaⱼ. `bounds` is None if, and only if, x is complex.
    """
    k = x.size
    for _ in range(max_sweeps):
        worst = 0.0
        for j in range(k):
            row = G[j]
            square = row[j].real
            free = x[j] * square + c[j]
            if bounds is None:
                size = abs(free)
                is_kept = size > threshold[j] and square > 0
                new = free * ((size - threshold[j]) / (size * square) if is_kept else 0.0)
            else:
                new = _along_one(free, square, threshold[j], bounds[0][j], bounds[1][j])
            change = new - x[j]
            if change != 0:
                x[j] = new
                worst = max(worst, abs(change) * square)
                for i in range(k):
                    c[i] -= change * row[i]
        if worst <= tol:
            return True
    return False


@inner
def _along_one(free: float, square: float, threshold: float, lower: float, upper: float) -> float:
    """The t within the bounds that minimises ½·square·t² − free·t + threshold·|t|."""
    new = (free - min(max(free, -threshold), threshold)) / square if square > 0 else 0.0
    return min(max(new, lower), upper)


@kernel
def solve_sparse(
    data: Array,
    rows: Array,
    starts: Array,
    chosen: Array,
    x: Array,
    y: Array,
    r: Array,
    threshold: Array,
    lower: Array,
    upper: Array,
    centred: bool,
    l2: float,
    max_sweeps: int,
    tol: float,
) -> tuple[bool, Array]:
    """As `solve_gram`, on the chosen columns of a CSC matrix, with extrapolation. Also gives Ax.

    The residual r is used up. Centring would fill the columns, so its mean is taken off instead.
    """
    k, share = x.size, centred / y.size
    sums, squares, past = np.empty(k), np.empty(k), np.empty((DEPTH + 1, k))
    for j in range(k):
        values = data[starts[chosen[j]] : starts[chosen[j] + 1]]
        total = square = 0.0
        if centred:
            for value in values:
                total += value
        mean = total * share
        for value in values:
            square += (value - mean) ** 2
        sums[j], squares[j] = total, square + (y.size - values.size) * mean * mean + l2
    done = False
    for sweep in range(max_sweeps):
        worst, mean = 0.0, r.sum() * share if centred else 0.0
        for j in range(k):
            first, last = starts[chosen[j]], starts[chosen[j] + 1]
            values, places = data[first:last], rows[first:last]
            correlation, square = -mean * sums[j] - l2 * x[j], squares[j]
            for i in range(values.size):
                correlation += values[i] * r[np.uint64(places[i])]
            free = x[j] * square + correlation
            new = _along_one(free, square, threshold[j], lower[j], upper[j])
            change = new - x[j]
            if change != 0:
                x[j], mean = new, mean - change * sums[j] * share
                worst = max(worst, abs(change) * square)
                for i in range(values.size):
                    r[np.uint64(places[i])] -= change * values[i]
        done = worst <= tol
        if done:
            break
        past[sweep % (DEPTH + 1)] = x
        if sweep % (DEPTH + 1) == DEPTH:
            z = mixed(past, anderson(past))
            z = np.minimum(np.maximum(z * (z * x > 0), lower), upper)
            s = y - _sparse_product(data, rows, starts, chosen, z, y.size)
            rise = ((s - r) * (s + r)).sum() - share * (s.sum() ** 2 - r.sum() ** 2)
            smooth_rise = (rise + l2 * ((z - x) * (z + x)).sum()) / 2
            if smooth_rise + (threshold * (np.abs(z) - np.abs(x))).sum() < 0:
                x[:], r[:] = z, s
    return done, _sparse_product(data, rows, starts, chosen, x, y.size)


@kernel
def _sparse_product(
    data: Array, rows: Array, starts: Array, chosen: Array, x: Array, m: int
) -> Array:
    out = np.zeros(m)
    for j in range(x.size):
        if x[j] != 0:
            for i in range(starts[chosen[j]], starts[chosen[j] + 1]):
                out[np.uint64(rows[i])] += x[j] * data[i]
    return out


@kernel
def anderson(past: Array) -> Array:
    """Anderson's weights: the mixture of these iterates whose steps cancel best."""
    steps = past[1:] - past[:-1]
    system = np.ones((DEPTH, DEPTH + 1))
    for i in range(DEPTH):
        for j in range(i + 1):
            total = 0.0
            for p in range(past.shape[1]):
                total += steps[i, p] * steps[j, p]
            system[i, j] = system[j, i] = total * (1 + RIDGE * (i == j))
    for i in range(DEPTH):
        for j in range(DEPTH):
            factor = system[j, i] / system[i, i] * (i != j)
            for p in range(DEPTH + 1):
                system[j, p] -= factor * system[i, p]
    weights = np.empty(DEPTH)
    for i in range(DEPTH):
        weights[i] = system[i, DEPTH] / system[i, i]
    return weights / weights.sum()


@kernel
def mixed(past: Array, weights: Array) -> Array:
    """The mixture, summed about the last iterate so that large weights do not round it away."""
    out = past[DEPTH].copy()
    for i in range(DEPTH - 1):
        for p in range(out.size):
            out[p] += weights[i] * (past[i + 1, p] - past[DEPTH, p])
    return out


@kernel
def pivot(R: Array, x: Array, descent: Array, lower: Array, upper: Array) -> None:
    """Newton steps on a quadratic with Hessian RᵀR, fixing each entry that meets its bound.

    `descent` is minus the gradient. R, upper triangular, and `descent` are used up.
    """
    k = x.size
    indices, step = np.arange(k), np.empty(k)
    while k > 0:
        newton_step(R, descent, k, step)
        t, blocked, wall = 1.0, -1, 0.0
        for i in range(k):
            edge = upper[indices[i]] if step[i] > 0 else lower[indices[i]]
            if abs(edge - x[indices[i]]) < t * abs(step[i]):
                t, blocked, wall = abs((edge - x[indices[i]]) / step[i]), i, edge
        for i in range(k):
            x[indices[i]] = min(
                max(x[indices[i]] + t * step[i], lower[indices[i]]), upper[indices[i]]
            )
            descent[i] *= 1 - t
        if blocked < 0:
            return
        x[indices[blocked]] = wall
        k -= 1
        for i in range(blocked, k):
            indices[i], descent[i] = indices[i + 1], descent[i + 1]
        drop_column(R, blocked, k)


@kernel
def drop_column(R: Array, column: int, k: int) -> None:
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


@kernel
def newton_step(R: Array, descent: Array, k: int, step: Array) -> None:
    """Solve RᵀR·step = descent, in their first k entries."""
    for i in range(k):
        step[i] = descent[i]
    solve_transposed(R, step, k)
    for i in range(k - 1, -1, -1):
        total, row, rest = 0.0, R[i, i + 1 : k], step[i + 1 : k]
        for j in range(rest.size):
            total += row[j] * rest[j]
        step[i] = (step[i] - total) / R[i, i]


@kernel
def solve_transposed(R: Array, v: Array, k: int) -> None:
    """Overwrite the first k entries of v with the solution of Rᵀw = v."""
    for i in range(k):
        if v[i] != 0:
            v[i] /= R[i, i]
            value, row, rest = v[i], R[i, i + 1 : k], v[i + 1 : k]
            for j in range(rest.size):
                rest[j] -= value * row[j]
