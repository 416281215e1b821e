"""The data step of a blurred picture whose pixels have weights, or whose scene has bounds."""

import numpy as np

from csrecover._checks import Array
from csrecover.imaging.data.blurred import BlurredData
from csrecover.imaging.kernels.admm_steps import UNSEEN
from csrecover.imaging.kernels.fourier import inverse_in_place, spectrum_of

_STEPS = 6  # in a call; the next call carries on, at about the same solution
_DATA_PENALTY = 0.2  # on the split canvas: between the weights of the seen pixels and the others
_BOUNDS_PENALTY = 4  # on the split copy of x, per unit of the coupling


class WeightedFit:
    """By ADMM, with the blurred canvas and a bounded copy of x split off."""

    def __init__(self, data: BlurredData, x: Array) -> None:
        self._data, self._limits = data, data.limits or (None, np.inf)
        weights = (data.state != UNSEEN) * (1 if data.precisions is None else data.precisions)
        self._share = (weights / (weights + _DATA_PENALTY)).astype(np.float32)
        self._x, self._blurred = x, data.blur.forward(x)
        self._pull = np.float32(weights / _DATA_PENALTY) * (self._blurred - data.filled)
        self._push = np.zeros_like(x)  # these two are the scaled multipliers

    def nearest(self, z: Array, coupling: float) -> Array:
        data, ndim = self._data, len(self._data.shape)
        penalty = _BOUNDS_PENALTY * coupling * (data.limits is not None)
        inverse = 1 / (_DATA_PENALTY * data.power + np.float32(coupling + penalty))
        for _ in range(_STEPS):
            canvas, free = self._blurred + self._pull, self._x + self._push
            self._pull, bounded = self._share * (canvas - data.filled), free.clip(*self._limits)
            self._push = free - bounded
            spectrum = spectrum_of(coupling * z + penalty * (bounded - self._push), ndim)
            target = spectrum_of(_DATA_PENALTY * (canvas - 2 * self._pull), ndim)
            spectrum = (spectrum + data.blur.transfer.conj() * target) * inverse
            self._blurred = inverse_in_place(spectrum * data.blur.transfer, data.shape)
            self._x = inverse_in_place(spectrum, data.shape)
        return (self._x + self._push).clip(*self._limits)
