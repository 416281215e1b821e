"""The wavelet prior: an l1 problem handed to `recover`, or a denoiser where that cannot be."""

from collections.abc import Sequence

import numpy as np

from csrecover._checks import Array
from csrecover._progress import Progress
from csrecover._warnings import ignoring
from csrecover.errors import ConvergenceWarning
from csrecover.imaging.data.term import LeastSquares
from csrecover.imaging.layout import mix_channels, principal_colours
from csrecover.imaging.priors.base import Denoiser, Effort, Prior, Projection, Strength
from csrecover.imaging.units import Units
from csrecover.operators import Operator, Wavelet

_SHIFTS = 4  # cycle spinning: averaging over shifted bases removes their blocky pattern
_GAP = 1e-3  # the picture settles long before the duality gap closes
# The denoiser's threshold in noise deviations, and the power of the l1 weights that lowers it at
# coarse levels. Both were tuned on four pictures under blur, few measurements and few views.
_THRESHOLD, _LEVEL_POWER = 1.9, 0.25


class WaveletSparsity(Prior):
    name = "wavelet"
    is_convex = True
    bytes_per_value = 400  # its solver works in double precision

    def denoiser(
        self, shape: tuple[int, ...], units: Units, origin: Sequence[int], effort: Effort
    ) -> Denoiser:
        """The non-negative garrote (Gao, 1998), averaged over shifts that change with each call."""
        basis, axes = _basis(shape), tuple(range(1, len(shape)))
        rng, thresholds = np.random.default_rng(0), _THRESHOLD * _weights(basis) ** _LEVEL_POWER

        def denoise(image: Array, deviation: float) -> Array:
            total, limit = np.zeros_like(image), np.square(thresholds * deviation)
            for shift in rng.integers(2**basis.levels, size=(_SHIFTS, len(axes))):
                coefficients = basis.forward(np.roll(image, shift, axes))
                coefficients *= 1 - limit / np.maximum(np.square(coefficients), limit)
                total += np.roll(basis.adjoint(coefficients), -shift, axes)
            return total / _SHIFTS

        return denoise

    def minimise(
        self,
        data: LeastSquares,
        x: Array,
        strength: Strength,
        progress: Progress,
        project: Projection | None = None,
    ) -> Array:
        """With the l1 norm of the wavelet details, in each of a few shifted bases."""
        from csrecover.sparse.recovery import recover

        total, colours = np.zeros_like(x), principal_colours(x)
        for shift in range(_SHIFTS):
            A = _Synthesis(data, x.shape, colours, shift)
            with ignoring(ConvergenceWarning):
                result = recover(
                    A,
                    data.y,
                    max(strength.weight, strength.least),
                    method=self.method,
                    tol=_GAP,
                    max_iter=strength.steps,
                    x0=A.coefficients(x),
                    weights=_weights(A.wavelet),
                    continuation=False,
                )
            total += A.image(result.x)
            progress((shift + 1) / _SHIFTS)
        return total / _SHIFTS


class _Synthesis(Operator):
    """From the wavelet coefficients of decorrelated channels to the data."""

    def __init__(
        self, data: LeastSquares, shape: tuple[int, ...], colours: Array, shift: int
    ) -> None:
        self.wavelet = _basis(shape)
        super().__init__(self.wavelet.out_shape, data.y.shape, np.result_type(data.y, float))
        self.real_input = self.dtype.kind == "c"
        self._data, self._colours, self._shift = data, colours, shift
        self._axes = tuple(range(1, len(shape)))

    def image(self, coefficients: Array) -> Array:
        planes = np.roll(self.wavelet.adjoint(coefficients.real), self._shift, self._axes)
        return mix_channels(self._colours.T, planes)

    def coefficients(self, image: Array) -> Array:
        planes = mix_channels(self._colours, image)
        return self.wavelet.forward(np.roll(planes, -self._shift, self._axes))

    def _forward(self, x: Array) -> Array:
        return self._data.forward(self.image(x))

    def _adjoint(self, y: Array) -> Array:
        return self.coefficients(self._data.adjoint(y))

    def _solve_damped(self, y: Array, damping: float) -> Array:
        if self._data.solve_damped is None:
            return super()._solve_damped(y, damping)
        return self.coefficients(self._data.solve_damped(y, damping))

    def _solves_exactly(self) -> bool:
        return self._data.solve_damped is not None


def _basis(shape: tuple[int, ...]) -> Wavelet:
    return Wavelet(shape, "sym4", 4, channel_axis=0)


def _weights(basis: Wavelet) -> Array:
    """Coarse coefficients are large in any picture, so each level is penalised half as much."""
    weights = np.ones(basis.out_shape)
    for level in range(1, basis.levels + 1):
        weights[(slice(None), *(slice(max(n >> level, 1)) for n in basis.out_shape[1:]))] /= 2
    return weights
