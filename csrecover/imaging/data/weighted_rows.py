"""An operator without its missing rows, and with each of the others times its weight."""

import numpy as np

from csrecover._checks import Array
from csrecover.operators import Operator, as_operator, damped


class WeightedRows(Operator):
    """`weights` are (channel, row), for a last axis of channels that A measures one by one.

    The result is flat, and has no entry where a weight is 0.
    """

    def __init__(self, A: Operator, weights: Array) -> None:
        self._A, self._layout = A, weights.shape
        self._places = slice(None) if weights.all() else np.flatnonzero(weights)
        self._weights = weights.ravel()[self._places].astype(np.float32)
        super().__init__(A.shape[1] * len(weights), len(self._weights), A.dtype)
        self.keeps_single, self.real_input = A.keeps_single, A.real_input

    def _forward(self, x: Array) -> Array:
        rows = [self._A.matvec(part) for part in x.reshape(-1, self._layout[0]).T]
        return np.concatenate(rows)[self._places] * self._weights

    def _adjoint(self, y: Array) -> Array:
        rows = np.zeros(self._layout, y.dtype)
        rows.reshape(-1)[self._places] = y * self._weights
        return np.stack([self._A.rmatvec(row) for row in rows], axis=-1).ravel()


class _WeightedOrthonormalRows(WeightedRows):
    """AAᴴ is then diagonal, so the data step stays exact."""

    def _solve_damped(self, y: Array, damping: float) -> Array:
        return self._adjoint(y / (np.square(self._weights) + damping))


def weighted_rows(A: Operator, weights: Array) -> Operator:
    """As `WeightedRows`, with an exact `solve_damped` where A's can be kept."""
    if len(weights) == 1 and isinstance(A.matrix, np.ndarray) and damped.is_small(A.matrix):
        kept = weights[0] > 0
        return as_operator(A.matrix[kept] * weights[0, kept, None], check_finite=False)
    return (_WeightedOrthonormalRows if A.orthonormal_rows else WeightedRows)(A, weights)
