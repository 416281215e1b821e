"""The penalty of the l1 problem: a weighted l1 or group norm, within bounds."""

from dataclasses import dataclass

import numpy as np

from csrecover._checks import Array


@dataclass(frozen=True)
class Penalty:
    """Σ wᵢ|xᵢ| on lower ≤ x ≤ upper. The arrays have x's length.

    With `groups`, numbered from 0, it is the sum of the groups' norms, each times its weight.
    """

    weights: Array
    lower: Array
    upper: Array
    bounded: bool
    plain: bool  # no bounds, and every weight 1
    groups: Array | None = None

    def magnitudes(self, x: Array) -> Array:
        """Each entry's absolute value, or the norm of its group."""
        if self.groups is None:
            return np.abs(x)
        return np.sqrt(np.bincount(self.groups, np.abs(x) ** 2))[self.groups]

    def clip(self, x: Array) -> Array:
        """The projection of x onto the bounds."""
        return np.clip(x, self.lower, self.upper) if self.bounded else x

    def value(self, x: Array) -> float:
        """The penalty at an x that lies within the bounds."""
        if self.groups is not None:
            return float(np.sqrt(np.bincount(self.groups, np.abs(self.weights * x) ** 2)).sum())
        return float(np.abs(x).sum() if self.plain else self.weights @ np.abs(x))

    def shrink(self, x: Array, amount: float, out: Array | None = None) -> Array:
        """Soft thresholding, the proximal map. Clipping afterwards is exact, entry by entry."""
        if self.groups is not None:
            size = self.magnitudes(x)
            kept = np.maximum(size - amount * self.weights, 0) / np.where(size > 0, size, 1)
            return np.multiply(x, kept, out=out)
        from csrecover.sparse import _vectors

        out = np.empty_like(x) if out is None else out
        loop = _vectors.shrink_pairs if x.dtype.kind == "c" else _vectors.shrink
        loop(x.view(float), float(amount), None if self.plain else self.weights, out.view(float))
        return np.clip(out, self.lower, self.upper, out=out) if self.bounded else out

    def unbounded_correlation(self, correlation: Array) -> Array:
        """|Aᴴr| on the entries that have no bound in its direction, and 0 on the others."""
        if not self.bounded:
            return self.magnitudes(correlation)
        return np.abs(correlation) * np.isinf(np.where(correlation > 0, self.upper, self.lower))
