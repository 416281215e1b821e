"""The l1 problem on a few columns, solved through their Gram matrix."""

from dataclasses import dataclass

import numpy as np

from csrecover._checks import Array
from csrecover.sparse import _descent
from csrecover.sparse.problem import L1Problem, dot

Limits = tuple[Array, Array, Array]  # μw, lower and upper, on the working set

STAND_IN_MU = 1e-6  # share of ‖Aᴴy‖∞; the unit of inner tolerances when μ is 0
FINEST_TOL = 1e-15  # share of μ; a finer inner tolerance would be lost in rounding


@dataclass(frozen=True)
class _Tuning:
    """These change the time that a solve takes, and not the gap that it must reach."""

    headroom: int = 3  # the store grows to this many times the columns, so it is seldom copied
    least_store: int = 512  # columns
    rounds: int = 40  # of sweeps and a Newton step, at most, between two passes over A
    sweeps: int = 30  # in a round,
    columns_a_sweep: int = 30  # and one more for so many columns, as Newton's step grows dearer
    halvings: int = 12  # lengths that a complex Newton step tries


_TUNING = _Tuning()


class Columns:
    """Some columns of a matrix and their Gram matrix, which grows with them."""

    def __init__(self, problem: L1Problem) -> None:
        matrix, dtype = problem.A.matrix, problem.backprojection.dtype
        if not isinstance(matrix, np.ndarray):
            matrix = matrix.tocsc()
            if not matrix.has_canonical_format:
                matrix = matrix.copy()
                matrix.sum_duplicates()
        self.matrix, self._centred, self._l2 = matrix, problem.centred, problem.l2
        self.chosen = np.empty(0, np.intp)
        self.gram = np.empty((0, 0), dtype)
        self._store = np.empty((0, matrix.shape[0]), dtype)

    @property
    def rows(self) -> Array:
        """The columns, one to a row."""
        return self._store[: self.chosen.size]

    def keep(self, wanted: Array) -> Array:
        """Drop the other columns, filling their places from the end, which moves the fewest.

        The result gives each remaining column's former place.
        """
        size = int(wanted.sum())
        order = np.arange(size)
        holes = np.flatnonzero(~wanted[:size])
        order[holes] = size + np.flatnonzero(wanted[size:])
        self._store[holes] = self._store[order[holes]]
        self.chosen, self.gram = self.chosen[order], self.gram[order].take(order, axis=1)
        return order

    def add(self, new: Array) -> None:
        """Take in these columns of the matrix."""
        if new.size:
            self._extend_gram(new, self._fetch(new))

    def _fetch(self, new: Array) -> Array:
        """Copy the new columns into the store, behind the others, and return them as rows."""
        old, size = self.chosen.size, self.chosen.size + new.size
        if size > len(self._store):
            rows = self.rows
            room = min(max(_TUNING.headroom * size, _TUNING.least_store), self.matrix.shape[1])
            self._store = np.empty((room, rows.shape[1]), rows.dtype)
            self._store[:old] = rows
        added = self._store[old:size]
        if not isinstance(self.matrix, np.ndarray):
            added[:] = self.matrix[:, new].T.toarray()
        elif self.matrix.dtype != added.dtype:
            added[:] = self.matrix.T[new]
        elif self.matrix.flags.c_contiguous:
            _descent.gather(self.matrix, new, added)
        else:
            np.take(self.matrix.T, new, axis=0, out=added, mode="clip")
        if self._centred:
            added -= added.mean(axis=1, keepdims=True)
        return added

    def _extend_gram(self, new: Array, added: Array) -> None:
        old, size = self.chosen.size, self.chosen.size + new.size
        gram = np.empty((size, size), added.dtype)
        gram[:old, :old] = self.gram
        adjoint = added.conj().T if added.dtype.kind == "c" else added.T
        gram[:old, old:] = self.rows @ adjoint
        gram[old:, :old] = gram[:old, old:].conj().T
        gram[old:, old:] = added @ adjoint
        if self._l2:
            gram.flat[old * (size + 1) :: size + 1] += self._l2
        self.chosen, self.gram = np.concatenate([self.chosen, new]), gram


def minimise(G: Array, x: Array, c: Array, limits: Limits, tol: float) -> None:
    """Solve on the working set, updating x and c = Aᴴr in place.

    Coordinate descent finds the support, and Newton steps finish where it would crawl. Each gets
    about the same time, so neither can waste much.
    """
    is_complex = x.dtype.kind == "c"
    sweeps = _TUNING.sweeps + x.size // _TUNING.columns_a_sweep
    for _ in range(_TUNING.rounds):
        if _descent.solve_gram(G, x, c, limits[0], None if is_complex else limits[1:], sweeps, tol):
            return
        if is_complex:
            _newton_complex(G, x, c, limits[0])
        else:
            _newton_real(G, x, c, *limits)


def _cholesky(hessian: Array) -> Array | None:
    """The upper factor, if there is one. The argument is changed."""
    # With dependent columns the ridge gives a long step that soon removes one of them.
    hessian.flat[:: len(hessian) + 1] *= 1 + _descent.RIDGE
    try:
        return np.ascontiguousarray(np.linalg.cholesky(hessian, upper=True))
    except np.linalg.LinAlgError:
        return None


def _newton_real(
    G: Array, x: Array, c: Array, threshold: Array, lower: Array, upper: Array
) -> None:
    """Newton steps on the non-zero entries, each stopping at zero or at its bound."""
    free = np.flatnonzero((x != 0) & (x > lower) & (x < upper))
    rows, values, kinked = G[free], x[free], threshold[free] > 0
    if (factor := _cholesky(rows.take(free, axis=1))) is None:
        return
    floor = np.where(kinked & (values > 0), np.maximum(lower[free], 0), lower[free])
    ceiling = np.where(kinked & (values < 0), np.minimum(upper[free], 0), upper[free])
    _descent.pivot(factor, values, c[free] - threshold[free] * np.sign(values), floor, ceiling)
    c -= (values - x[free]) @ rows
    x[free] = values


def _newton_complex(G: Array, x: Array, c: Array, threshold: Array) -> None:
    """A damped Newton step in the radius and angle of each non-zero entry."""
    free = np.flatnonzero(x)
    size, threshold, rows = np.abs(x[free]), threshold[free], G[free]
    phase = x[free] / size
    H = phase.conj()[:, None] * rows[:, free].T * phase
    hessian = np.block([[H.real, -H.imag], [H.imag, H.real + np.diag(threshold / size)]])
    if (factor := _cholesky(hessian)) is None:
        return
    descent = c[free] * phase.conj()
    values, infinite = np.r_[size, 0 * size], np.full(2 * free.size, np.inf)
    floor = np.r_[np.where(threshold > 0, 0, -np.inf), -infinite[: free.size]]
    _descent.pivot(factor, values, np.r_[descent.real - threshold, descent.imag], floor, infinite)
    step = (values[: free.size] + 1j * values[free.size :]) * phase - x[free]
    change = step @ rows
    for t in 0.5 ** np.arange(_TUNING.halvings):
        smooth = 0.5 * t * t * dot(step, change[free]) - t * dot(step, c[free])
        if smooth + threshold @ (np.abs(x[free] + t * step) - size) < 0:
            x[free] += t * step
            c -= t * change
            return
