"""Convolution of channels-first float32 arrays, under each boundary condition."""

import numpy as np
from scipy import fft

from csrecover._checks import Array
from csrecover._threads import run_all, threads_for
from csrecover.imaging.kernels.fourier import (
    cosine_response,
    inverse_in_place,
    spectrum_of,
    transfer_function,
)

Margins = list[tuple[int, int]]  # before and after each axis, as for `np.pad`


class Convolution:
    """On a periodic canvas of this shape."""

    def __init__(self, psf: Array, shape: tuple[int, ...]) -> None:
        self.shape, self.transfer = shape, transfer_function(psf, shape)

    def forward(self, x: Array) -> Array:
        return self.filter(x, self.transfer)

    def adjoint(self, values: Array) -> Array:
        return self.filter(values, self.transfer.conj())

    def filter(self, x: Array, response: Array) -> Array:
        """With any response on the grid of `transfer`."""
        spectrum = spectrum_of(x, len(self.shape))
        run_all(lambda own: np.multiply(own, response, out=own), zip(spectrum), threads_for(x.size))
        return inverse_in_place(spectrum, self.shape)


class CosineConvolution(Convolution):
    """Of a mirrored scene, by the DCT. The PSF must be its own mirror image."""

    def __init__(self, psf: Array, shape: tuple[int, ...]) -> None:
        self.shape, self.transfer = shape, cosine_response(psf, shape)

    def filter(self, x: Array, response: Array) -> Array:
        axes = range(1, x.ndim)
        return fft.idctn(fft.dctn(x, axes=axes) * response, axes=axes)


class MirroredConvolution(Convolution):
    """Of a mirrored scene under any PSF. The margins exist only while it filters."""

    def __init__(self, psf: Array, sizes: tuple[int, ...], margins: Margins) -> None:
        super().__init__(psf, padded_shape(sizes, margins))
        self._margins, self._inner = margins, inside(sizes, margins)

    def forward(self, x: Array) -> Array:
        return super().filter(np.pad(x, self._margins, "symmetric"), self.transfer)[self._inner]

    def adjoint(self, values: Array) -> Array:
        spread = super().adjoint(values)
        for axis in range(1, values.ndim):  # fold each margin back onto the rows that it mirrors
            rows, inner = np.moveaxis(spread, axis, 0), self._inner[axis]
            mirrored = np.pad(np.arange(len(rows))[inner], self._margins[axis], "symmetric")
            for row in (*range(inner.start), *range(inner.stop, len(rows))):
                rows[mirrored[row]] += rows[row]
            spread = np.moveaxis(rows[inner], 0, axis)
        return spread

    def filter(self, x: Array, response: Array) -> Array:
        """With margins of 0, which the result keeps."""
        return super().filter(np.pad(x, self._margins), response)


def padded_shape(sizes: tuple[int, ...], margins: Margins) -> tuple[int, ...]:
    return tuple(n + sum(both) for n, both in zip(sizes, margins[1:], strict=True))


def inside(sizes: tuple[int, ...], margins: Margins) -> tuple[slice, ...]:
    """Where the picture lies within its margins."""
    spans = (slice(k, k + n) for n, (k, _) in zip(sizes, margins[1:], strict=True))
    return slice(None), *spans
