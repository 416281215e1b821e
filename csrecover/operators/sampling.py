"""Fast sensing operators, which measure an image with fewer numbers than it has pixels."""

import functools
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from csrecover._checks import Array, as_array, as_shape
from csrecover.errors import InputError
from csrecover.operators.base import Operator
from csrecover.operators.damped import reciprocal
from csrecover.operators.masks import count_at_rate

_ORTHONORMAL = 1e-9  # relative distance from 1 of the Gram matrix's eigenvalues, taken for rounding
_RADIX = 32  # order of the Hadamard matrices that make up a transform; BLAS is fast on them


class Mask(Operator):
    """Subsampling: the values where a mask is true, in row-major order.

    This is the forward model of inpainting, and of a signal with missing samples.

    Parameters
    ----------
    mask : array_like of bool
        True where a value is kept. It has the shape of the input.

    Raises
    ------
    InputError
        If the mask is false everywhere.

    Examples
    --------
    >>> import csrecover as cs
    >>> cs.operators.Mask([[1, 0], [0, 1]]) @ [[1, 2], [3, 4]]
    array([1., 4.])
    """

    orthonormal_rows = True

    def __init__(self, mask: ArrayLike) -> None:
        self.mask = _as_mask(mask)
        super().__init__(self.mask.shape, self.mask.sum())
        self._kept = np.flatnonzero(self.mask)

    def _forward(self, x: Array) -> Array:
        return x.take(self._kept)

    def _adjoint(self, y: Array) -> Array:
        return _scatter(y, self._kept, self.shape[1]).reshape(self.in_shape)


class ScrambledDCT(Operator):
    """A structurally random matrix: random signs, an orthonormal DCT, and subsampling.

    It stands in for Gaussian measurements at the cost of an FFT. Its rows are orthonormal.

    Parameters
    ----------
    shape : int or tuple of int
        The shape of the signal or image.
    rate : float
        The number of measurements as a share of the pixels, above 0 and at most 1.
    rng : int or numpy.random.Generator, default 0
        The source of the random choices.

    Examples
    --------
    >>> import csrecover as cs
    >>> cs.operators.ScrambledDCT((20, 30), 0.1)
    <ScrambledDCT (20, 30) -> (60,)>
    """

    orthonormal_rows = True

    def __init__(self, shape: Any, rate: float, *, rng: Any = 0) -> None:
        shape = as_shape(shape, "shape")
        super().__init__(shape, count_at_rate(rate, math.prod(shape)))
        self._signs, self._kept = _scramble(self, self.shape[1], rng)

    def _forward(self, x: Array) -> Array:
        from scipy import fft

        return fft.dctn(x * self._signs, norm="ortho", overwrite_x=True).take(self._kept)

    def _adjoint(self, y: Array) -> Array:
        from scipy import fft

        spectrum = _scatter(y, self._kept, self.shape[1]).reshape(self.in_shape)
        return fft.idctn(spectrum, norm="ortho", overwrite_x=True) * self._signs


class ScrambledHadamard(Operator):
    """Random signs and random rows of a Walsh–Hadamard matrix, as in a single-pixel camera.

    All the entries have one magnitude. The pixels are padded with zeros to a power of two, and
    without padding the rows are orthonormal.

    Parameters
    ----------
    shape : int or tuple of int
        The shape of the signal or image.
    rate : float
        The number of measurements as a share of the pixels, above 0 and at most 1.
    rng : int or numpy.random.Generator, default 0
        The source of the random choices.

    Examples
    --------
    >>> import csrecover as cs
    >>> cs.operators.ScrambledHadamard((8, 8), 0.25).orthonormal_rows
    True
    """

    def __init__(self, shape: Any, rate: float, *, rng: Any = 0) -> None:
        shape = as_shape(shape, "shape")
        super().__init__(shape, count_at_rate(rate, math.prod(shape)))
        self._order = 1 << (self.shape[1] - 1).bit_length()
        self.orthonormal_rows = self._order == self.shape[1]
        self._signs, self._kept = _scramble(self, self._order, rng)

    def _forward(self, x: Array) -> Array:
        padded = np.pad((x * self._signs).ravel(), (0, self._order - x.size))
        return walsh_hadamard(padded)[self._kept]

    def _adjoint(self, y: Array) -> Array:
        padded = walsh_hadamard(_scatter(y, self._kept, self._order))
        return padded[: self.shape[1]].reshape(self.in_shape) * self._signs

    def _norm_bound(self) -> float:
        return 1.0


class Blockwise(Operator):
    """Block compressed sensing: one matrix applied to every block of an image.

    The blocks, and the pixels in each, are taken row by row. The output has a row of measurements
    for each block.

    Parameters
    ----------
    matrix : array_like, shape (measurements, pixels in a block)
        The real sensing matrix of one block.
    shape : tuple of int
        The image's rows and columns, which must hold a whole number of blocks.
    block : int or tuple of int, optional
        A block's edge, or its rows and columns, in pixels. By default it is the square that fits
        the matrix.

    Raises
    ------
    InputError
        If the block does not fit the matrix or the image.

    Examples
    --------
    >>> import csrecover as cs
    >>> cs.operators.Blockwise([[1, 1, 1, 1]], (2, 4)) @ [[1, 1, 2, 2], [1, 1, 2, 2]]
    array([[4.],
           [8.]])
    """

    def __init__(self, matrix: ArrayLike, shape: Any, block: Any = None) -> None:
        self._rows = as_array(matrix, "matrix")
        shape = as_shape(shape, "shape")
        if self._rows.ndim != 2 or len(shape) != 2:
            raise InputError(f"matrix and shape must be 2-D, found {self._rows.shape} and {shape}")
        count, pixels = self._rows.shape
        block = as_shape(math.isqrt(pixels) if block is None else block, "block")
        block *= 2 if len(block) == 1 else 1
        if len(block) != 2 or math.prod(block) != pixels:
            raise InputError(
                f"a block of {block} has {math.prod(block)} pixels, but matrix has {pixels} columns"
            )
        if shape[0] % block[0] or shape[1] % block[1]:
            raise InputError(f"shape {shape} is not a whole number of blocks of {block}")
        self._grid = (shape[0] // block[0], block[0], shape[1] // block[1], block[1])
        super().__init__(shape, (math.prod(shape) // pixels, count))
        self._eigen = np.linalg.eigh(self._rows @ self._rows.T)
        self.orthonormal_rows = bool(np.allclose(self._eigen[0], 1, rtol=_ORTHONORMAL))

    def _forward(self, x: Array) -> Array:
        return x.reshape(self._grid).swapaxes(1, 2).reshape(self.out_shape[0], -1) @ self._rows.T

    def _adjoint(self, y: Array) -> Array:
        down, rows, across, columns = self._grid
        blocks = (y @ self._rows).reshape(down, across, rows, columns)
        return blocks.swapaxes(1, 2).reshape(self.in_shape)

    def _norm_bound(self) -> float:
        return math.sqrt(self._eigen[0][-1])

    def _solve_damped(self, y: Array, damping: float) -> Array:
        values, vectors = self._eigen
        return self._adjoint(y @ vectors * reciprocal(values, damping) @ vectors.T)


class Fourier(Operator):
    """The partial Fourier transform, as in single-coil Cartesian MRI.

    It gives ``fftshift(fftn(x, norm="ortho"))[mask]``, a flat vector in row-major order.

    Parameters
    ----------
    mask : array_like of bool
        True where a coefficient is taken. It has the image's shape, with frequency 0 at
        ``shape // 2``.
    real : bool, default False
        Whether the image is known to be real. By conjugate symmetry, that nearly doubles what an
        asymmetric mask tells.
    centered : bool, default False
        Whether the image's origin is at ``shape // 2`` too, as MRI scanners have it. Then x is
        passed through ``ifftshift`` first.

    Raises
    ------
    InputError
        If the mask is false everywhere.

    Examples
    --------
    >>> import csrecover as cs
    >>> (cs.operators.Fourier([0, 0, 1, 0]) @ [1, 1, 1, 1]).real
    array([2.])
    """

    def __init__(self, mask: ArrayLike, *, real: bool = False, centered: bool = False) -> None:
        self.mask = _as_mask(mask)
        super().__init__(self.mask.shape, self.mask.sum(), complex)
        self.real_input, self.orthonormal_rows, self._centered = real, not real, centered
        self._kept = np.fft.fftshift(np.arange(self.mask.size).reshape(self.in_shape))[self.mask]
        sampled = np.fft.ifftshift(self.mask).astype(float)
        mirrored = np.roll(np.flip(sampled), 1, tuple(range(sampled.ndim)))
        # For a real image, a coefficient and its mirror image measure the same thing.
        self._power = ((sampled + mirrored) / 2 if real else sampled).take(self._kept)
        # Moving the origin turns each coefficient's phase, which is cheaper than moving pixels.
        places = zip(np.unravel_index(self._kept, self.in_shape), self.in_shape, strict=True)
        turns = sum(index * (size // 2) % size / size for index, size in places)
        self._phases = np.exp(2j * np.pi * turns) if centered else np.ones(1)

    def _forward(self, x: Array) -> Array:
        from scipy import fft

        samples = fft.fftn(x, norm="ortho").take(self._kept)
        samples *= self._phases
        return samples

    def _adjoint(self, y: Array) -> Array:
        from scipy import fft

        y = (y * self._phases.conj()).astype(np.result_type(y, np.complex64))
        spectrum = _scatter(y, self._kept, self.shape[1]).reshape(self.in_shape)
        x = fft.ifftn(spectrum, norm="ortho", overwrite_x=True)
        return x.real if self.real_input else x

    def _norm_bound(self) -> float:
        return 1.0

    def _solve_damped(self, y: Array, damping: float) -> Array:
        return self._adjoint(y / (self._power + damping))

    def _on_real_input(self) -> Operator:
        return self if self.real_input else Fourier(self.mask, real=True, centered=self._centered)


def _as_mask(mask: ArrayLike) -> Array:
    chosen = np.atleast_1d(as_array(mask, "mask")) != 0
    if not chosen.any():
        raise InputError("mask is false everywhere; it must be true where a sample is taken")
    return chosen


def _scramble(A: Operator, rows: int, rng: Any) -> tuple[Array, Array]:
    rng = np.random.default_rng(rng)
    return rng.choice([-1.0, 1.0], A.in_shape), np.sort(rng.choice(rows, A.shape[0], replace=False))


def _scatter(values: Array, places: Array, size: int) -> Array:
    full = np.zeros(size, values.dtype)
    full[places] = values
    return full


def walsh_hadamard(x: Array) -> Array:
    """The orthonormal transform, as a few small matrix products: faster than butterflies."""
    remaining = x.size
    while remaining > 1:
        order = min(remaining, _RADIX)
        x = x.reshape(order, -1).T @ _hadamard_matrix(order)
        remaining //= order
    return x.ravel()


@functools.cache
def _hadamard_matrix(order: int) -> Array:
    from scipy.linalg import hadamard

    return hadamard(order) / math.sqrt(order)
