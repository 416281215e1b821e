"""Wavelet transforms of any size and family, with true adjoints."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from csrecover._checks import Array, as_count, as_shape, spatial_axes
from csrecover.errors import InputError
from csrecover.operators.base import Operator, _Adjoint

Window = tuple[slice, ...]
_UNIT_ENERGY = 1e-9  # how far from 1 rounding may leave the energy of an orthogonal filter


class Wavelet(Operator):
    """The periodic discrete wavelet transform, from an array to its pyramid of coefficients.

    The pyramid is laid out as by ``pywt.coeffs_to_array``. Sizes are padded with zeros to multiples
    of ``2**levels``. ``inverse`` is the synthesis operator, which equals the adjoint ``H`` for
    orthogonal families only.

    Parameters
    ----------
    shape : int or tuple of int
        The shape of the signal, image or volume, with its channels.
    wavelet : str or pywt.Wavelet, default "haar"
        Any discrete wavelet of PyWavelets, such as ``"db4"``, ``"sym8"`` or ``"bior4.4"``.
    levels : int, default 3
        The number of scales. It is lowered if the shortest axis is too short for it.
    channel_axis : int, optional
        An axis that is not transformed.

    Raises
    ------
    InputError
        If the wavelet is unknown or is not discrete.

    Examples
    --------
    >>> import numpy as np
    >>> import csrecover as cs
    >>> W = cs.operators.Wavelet((5, 6), "db2", levels=1)
    >>> W.out_shape, np.allclose(W.inverse @ (W @ np.ones((5, 6))), 1)
    ((6, 6), True)
    """

    def __init__(
        self, shape: Any, wavelet: Any = "haar", levels: int = 3, *, channel_axis: int | None = None
    ) -> None:
        import pywt

        shape = as_shape(shape, "shape")
        try:
            self.wavelet = wavelet if isinstance(wavelet, pywt.Wavelet) else pywt.Wavelet(wavelet)
        except (ValueError, TypeError, AttributeError):
            raise InputError(
                f"unknown wavelet {wavelet!r}; choose a discrete one of PyWavelets, "
                "such as haar, db4, sym8, coif2 or bior4.4"
            ) from None
        self._channel_axis = channel_axis
        spatial = spatial_axes(shape, channel_axis)
        self._axes = tuple(axis for axis in spatial if shape[axis] > 1)
        most = min(((shape[axis] - 1).bit_length() for axis in self._axes), default=0)
        self.levels = min(as_count(levels, "levels", least=0), most)
        cell = 2**self.levels
        padded = [size + -size % cell * (axis in self._axes) for axis, size in enumerate(shape)]
        super().__init__(shape, padded)
        self._picture = tuple(slice(size) for size in shape)
        low, high, inverse_low, _ = self.wavelet.filter_bank
        self._transposed = pywt.Wavelet(filter_bank=(low, high, low[::-1], high[::-1]))
        # "dmey" claims to be orthogonal, but only nearly is.
        has_unit_energy = abs(np.dot(low, low) - 1) < _UNIT_ENERGY
        self._orthogonal = np.allclose(low[::-1], inverse_low) and has_unit_energy
        self.orthonormal_rows = self._orthogonal and self.in_shape == self.out_shape
        self._compiled = self._orthogonal and len(low) == 2 and len(self._axes) == 2

    @property
    def H(self) -> Operator:
        adjoint = _Adjoint(self)
        adjoint.orthonormal_rows = self._orthogonal
        return adjoint

    @property
    def inverse(self) -> Operator:
        """The synthesis operator, from coefficients to the array: the sparsifying basis."""
        if self._orthogonal:
            return self.H
        dual = type(self.wavelet)(filter_bank=self.wavelet.inverse_filter_bank)
        return Wavelet(self.in_shape, dual, self.levels, channel_axis=self._channel_axis).H

    def _forward(self, x: Array) -> Array:
        import pywt

        if self.in_shape != self.out_shape:
            x = np.pad(x, [(0, full - n) for n, full in zip(x.shape, self.out_shape, strict=True)])
        if self._compiled:
            return self._by_planes(x, "analyse")
        pyramid = x.copy()
        for level in range(self.levels):
            bands = pywt.dwtn(x, self.wavelet, "periodization", self._axes)
            for key, window in self._bands(level):
                pyramid[window] = bands[key]
            x = bands["a" * len(self._axes)]
        return pyramid

    def _adjoint(self, y: Array) -> Array:
        import pywt

        if self._compiled:
            return self._by_planes(y, "synthesise")[self._picture]
        x = y.copy()
        for level in reversed(range(self.levels)):
            bands = {key: x[window] for key, window in self._bands(level)}
            finer = pywt.idwtn(bands, self._transposed, "periodization", self._axes)
            x[tuple(slice(size) for size in finer.shape)] = finer
        return x[self._picture]

    def _norm_bound(self) -> float:
        return 1.0 if self._orthogonal else super()._norm_bound()

    def _bands(self, level: int) -> Iterator[tuple[str, Window]]:
        """PyWavelets' key for each band of a level, and its place in the pyramid."""
        for letters in itertools.product("ad", repeat=len(self._axes)):
            window = [slice(None)] * len(self.out_shape)
            for axis, letter in zip(self._axes, letters, strict=True):
                half = self.out_shape[axis] >> (level + 1)
                window[axis] = slice(half) if letter == "a" else slice(half, 2 * half)
            yield "".join(letters), tuple(window)

    def _by_planes(self, x: Array, direction: str) -> Array:
        from csrecover.operators import _haar

        if x.ndim == 2 and x.flags.carray:  # moving axes would cost half as much as the transform
            getattr(_haar, direction)(x, result := np.empty_like(x), self.levels)
            return result
        planes = np.require(np.moveaxis(x, self._axes, (-2, -1)), requirements=["C", "W"])
        result = np.empty_like(planes)
        for index in np.ndindex(planes.shape[:-2]):
            getattr(_haar, direction)(planes[index], result[index], self.levels)
        return np.moveaxis(result, (-2, -1), self._axes)
