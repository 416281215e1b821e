"""The wavelet prior: an l1 problem, handed to `recover`."""

import warnings
from typing import Any

import numpy as np

from csrecover._checks import Array
from csrecover.errors import ConvergenceWarning
from csrecover.imaging.data_term import DataTerm, Progress
from csrecover.imaging.layout import mix_channels, principal_colours
from csrecover.operators import Operator, Wavelet

_SHIFTS = 4  # answers in shifted bases are averaged, which removes the basis's blocky pattern


class _Synthesis(Operator):
    """From the wavelet coefficients of decorrelated channels to the data."""

    def __init__(self, data: DataTerm, colours: Array, shift: int) -> None:
        self.wavelet = Wavelet(data.guess.shape, "sym4", 4, channel_axis=0)
        super().__init__(self.wavelet.out_shape, data.y.shape, np.result_type(data.y, float))
        self.real_input = self.dtype.kind == "c"
        self._data, self._colours, self._shift = data, colours, shift
        self._axes = tuple(range(1, data.guess.ndim))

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


def minimise(
    data: DataTerm, start: Array, weight: float, method: Any, steps: int, progress: Progress
) -> Array:
    """Minimise misfit + weight·‖wavelet details‖₁, in at most `steps` steps for each shift."""
    from csrecover.sparse.recovery import recover

    total = np.zeros_like(start)
    colours = principal_colours(start)
    for shift in range(_SHIFTS):
        A = _Synthesis(data, colours, shift)
        # Coarse coefficients are large in any picture, so each level is penalised half as much.
        weights = np.ones(A.in_shape)
        for level in range(1, A.wavelet.levels + 1):
            weights[(slice(None), *(slice(max(n >> level, 1)) for n in A.in_shape[1:]))] /= 2
        with warnings.catch_warnings():
            # The picture settles long before the duality gap closes.
            warnings.simplefilter("ignore", ConvergenceWarning)
            result = recover(
                A,
                data.y,
                weight,
                method=method,
                tol=1e-3,
                max_iter=steps,
                x0=A.coefficients(start),
                weights=weights,
                continuation=False,
            )
        total += A.image(result.x)
        progress((shift + 1) / _SHIFTS)
    return total / _SHIFTS
