"""The inner loops of the active-set solver."""

import numpy as np

from csrecover._checks import Array
from csrecover._jit import kernel
from csrecover.sparse._descent import drop_column, newton_step, solve_transposed


@kernel
def survey(x: Array, c: Array, r: Array, mu: float) -> tuple[float, float, float]:
    """The objective, its excess over the dual's, and the strongest pull on an entry at zero."""
    size = overlap = misfit = top = idle = 0.0
    for j in range(x.size):
        pull = abs(c[j])
        if x[j] != 0:
            size, overlap, top = size + abs(x[j]), overlap + x[j] * c[j], max(top, pull)
        elif pull > idle:
            idle = pull
    for value in r:
        misfit += value * value / 2
    scale = mu / max(top, idle, mu)
    return misfit + mu * size, (1 - scale) ** 2 * misfit + mu * size - scale * overlap, idle


@kernel
def newcomers(c: Array, chosen: Array, least: float) -> Array:
    """The columns outside the set that pull harder than `least`."""
    is_new, found, count = np.ones(c.size, np.bool_), np.empty(c.size, np.intp), 0
    for j in chosen:
        is_new[j] = False
    for j in range(c.size):
        if abs(c[j]) > least and is_new[j]:
            found[count], count = j, count + 1
    return found[:count]


@kernel
def settle(G: Array, R: Array, names: Array, k: int, x: Array, c: Array, mu: float) -> int:
    """Minimise exactly on a working set, by adding to its support and dropping from it.

    The support is names[:k], and RᵀR its part of the Gram matrix G. Both are updated with x and
    c = Aᵀr, and the new k is returned.
    """
    room = len(R)
    signs, pull, step, before = np.empty(room), np.empty(room), np.empty(room), x.copy()
    for i in range(k):
        signs[i] = np.sign(x[names[i]])
        pull[i] = c[names[i]] - mu * signs[i]
    for turn in range(10 * room + 50):
        k = _descend(R, names, signs, pull, k, x)
        has_moved = False
        for j in range(x.size):
            change = x[j] - before[j]
            if change != 0:
                row, before[j], has_moved = G[j], x[j], True
                for i in range(c.size):
                    c[i] -= change * row[i]
        new, strongest = -1, mu * (1 + 1e-10)
        for j in range(x.size):
            if abs(c[j]) > strongest and x[j] == 0:
                new, strongest = j, abs(c[j])
        if new < 0 or k == room or (turn > 0 and not has_moved):
            break
        for i in range(k):
            step[i] = G[new, names[i]]
        solve_transposed(R, step, k)
        rest_of_it = G[new, new]
        for i in range(k):
            R[i, k] = step[i]
            rest_of_it -= step[i] * step[i]
        # For a dependent column this gives a long step, which soon removes one.
        R[k, k] = np.sqrt(max(rest_of_it, 1e-13 * G[new, new]))
        names[k], signs[k] = new, np.sign(c[new])
        pull[k] = c[new] - mu * signs[k]
        k += 1
    return k


@kernel
def _descend(R: Array, names: Array, signs: Array, pull: Array, count: int, x: Array) -> int:
    """Newton steps on the support, dropping each entry that would change sign."""
    step = np.empty(count)
    for k in range(count, 0, -1):
        newton_step(R, pull, k, step)
        t, blocked = 1.0, -1
        for i in range(k):
            if signs[i] * (x[names[i]] + t * step[i]) <= 0:
                t, blocked = -x[names[i]] / step[i] if step[i] else 0.0, i
        for i in range(k):
            x[names[i]] += t * step[i]
            pull[i] *= 1 - t
        if blocked < 0:
            return k
        x[names[blocked]] = 0
        for i in range(blocked, k - 1):
            names[i], pull[i], signs[i] = names[i + 1], pull[i + 1], signs[i + 1]
        drop_column(R, blocked, k - 1)
    return 0
