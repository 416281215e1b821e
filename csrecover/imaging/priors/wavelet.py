"""The wavelet prior: an l1 problem handed to `recover`, or a denoiser where that cannot be."""

from typing import Any

import numpy as np

from csrecover._checks import Array
from csrecover._progress import Progress
from csrecover._warnings import ignoring
from csrecover.errors import ConvergenceWarning
from csrecover.imaging.data.term import DataTerm
from csrecover.imaging.layout import mix_channels, principal_colours
from csrecover.operators import Operator, Wavelet

_SHIFTS = 4  # cycle spinning: averaging over shifted bases removes their blocky pattern
_GAP = 1e-3  # the picture settles long before the duality gap closes


class _Synthesis(Operator):
    """From the wavelet coefficients of decorrelated channels to the data."""

    def __init__(self, data: DataTerm, colours: Array, shift: int) -> None:
        self.wavelet = _basis(data.guess.shape)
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
        with ignoring(ConvergenceWarning):
            result = recover(
                A,
                data.y,
                weight,
                method=method,
                tol=_GAP,
                max_iter=steps,
                x0=A.coefficients(start),
                weights=_weights(A.wavelet),
                continuation=False,
            )
        total += A.image(result.x)
        progress((shift + 1) / _SHIFTS)
    return total / _SHIFTS


class Shrinker:
    """Soft thresholding of wavelet details, in a differently shifted basis at each call."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._wavelet = _basis(shape)
        self._weights, self._axes = _weights(self._wavelet), tuple(range(1, len(shape)))
        self._rng = np.random.default_rng(0)

    def __call__(self, image: Array, deviation: float) -> Array:
        shift, limit = self._rng.integers(16, size=len(self._axes)), deviation * self._weights
        coefficients = self._wavelet.forward(np.roll(image, shift, self._axes))
        removed = self._wavelet.adjoint(coefficients.clip(-limit, limit))
        return image - np.roll(removed, -shift, self._axes).astype(np.float32)


def _basis(shape: tuple[int, ...]) -> Wavelet:
    return Wavelet(shape, "sym4", 4, channel_axis=0)


def _weights(basis: Wavelet) -> Array:
    """Coarse coefficients are large in any picture, so each level is penalised half as much."""
    weights = np.ones(basis.out_shape)
    for level in range(1, basis.levels + 1):
        weights[(slice(None), *(slice(max(n >> level, 1)) for n in basis.out_shape[1:]))] /= 2
    return weights
