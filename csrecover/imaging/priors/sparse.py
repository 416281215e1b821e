"""The sparse prior: most pixels are 0, as in a sky of point sources."""

from collections.abc import Sequence

import numpy as np

from csrecover._checks import Array
from csrecover._progress import Progress
from csrecover._warnings import ignoring
from csrecover.errors import ConvergenceWarning
from csrecover.imaging.data.term import LeastSquares
from csrecover.imaging.priors.base import Denoiser, Effort, Prior, Projection, Strength
from csrecover.imaging.units import Units
from csrecover.operators import Operator

# Of the strength. A point has all its light in one coefficient, and more would dim it: on two
# radio sources, shares from 0.01 to 0.1 predict held-out visibilities about equally well.
_SHARE = 0.1
_STEPS, _GAP = 30, 1e-3  # per step that a smooth image is given: points settle slowly


class Sparse(Prior):
    name = "sparse"
    is_convex = minimises_within_bounds = True

    def denoiser(
        self, shape: tuple[int, ...], units: Units, origin: Sequence[int], effort: Effort
    ) -> Denoiser:
        """The non-negative garrote (Gao, 1998) on each pixel, which leaves bright ones unbiased."""
        empty = np.float32(units.empty)

        def denoise(x: Array, level: float) -> Array:
            light, limit = x - empty, np.float32(level) ** 2
            return x - light * (limit / np.maximum(np.square(light).sum(axis=0), limit))

        return denoise

    def minimise(
        self,
        data: LeastSquares,
        x: Array,
        strength: Strength,
        progress: Progress,
        project: Projection | None = None,
    ) -> Array:
        """The Lasso on the pixels themselves."""
        from csrecover.sparse.recovery import recover

        empty = np.full_like(x, strength.empty)
        limits = project and [project(np.full_like(x, end)) - empty for end in (-np.inf, np.inf)]
        with ignoring(ConvergenceWarning):
            result = recover(
                _Pixels(data, x.shape),
                data.y - data.forward(empty),
                _SHARE * (strength.weight or strength.least),
                method=self.method,
                tol=_GAP,
                max_iter=_STEPS * strength.steps,
                bounds=limits,
            )
        progress(1.0)
        return empty + result.x.astype(np.float32)


class _Pixels(Operator):
    def __init__(self, data: LeastSquares, shape: tuple[int, ...]) -> None:
        super().__init__(shape, data.y.shape, np.result_type(data.y, float))
        self._data, self.real_input = data, self.dtype.kind == "c"

    def _forward(self, x: Array) -> Array:
        return self._data.forward(x.real.astype(np.float32))

    def _adjoint(self, y: Array) -> Array:
        return self._data.adjoint(y).astype(float)
