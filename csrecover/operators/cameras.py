"""Compressive cameras: one pixel behind Hadamard patterns, and a coded aperture."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from csrecover._checks import Array, as_array, as_count, as_number, as_shape
from csrecover.errors import InputError
from csrecover.operators.base import Operator
from csrecover.operators.damped import reciprocal
from csrecover.operators.sampling import walsh_hadamard


class Hadamard(Operator):
    """A single-pixel camera with Walsh–Hadamard patterns, by the fast transform.

    Pattern (i, j) is ``outer(W[i], W[j])``, where W holds ±1 and its rows are sorted by their
    number of sign changes, the sequency. So all of them together measure ``W @ x @ W.T``.

    Parameters
    ----------
    shape : tuple of int
        The image's rows and columns, each a power of 2.
    patterns : array_like of int, shape (m, 2), or float
        The (i, j) of each reading, in any order and with any repeats. A number from 0 to 1 asks
        for that share of all patterns, those with the lowest sequencies.

    Attributes
    ----------
    patterns : ndarray of int, shape (m, 2)
        The (i, j) of each reading.

    Raises
    ------
    InputError
        If a size is no power of 2, or a pattern does not exist.

    Examples
    --------
    >>> import csrecover as cs
    >>> cs.operators.Hadamard((2, 2), [(0, 0), (0, 1)]) @ [[1, 2], [3, 4]]
    array([10., -2.])
    """

    def __init__(self, shape: Any, patterns: ArrayLike) -> None:
        shape = as_shape(shape, "shape")
        if len(shape) != 2 or any(size & (size - 1) for size in shape):
            raise InputError(f"shape must be two powers of 2, such as (64, 64); found {shape}")
        self.patterns = _as_patterns(patterns, shape)
        super().__init__(shape, len(self.patterns))
        rows, columns = map(natural_order, self.patterns.T, shape)
        self._places = rows * shape[1] + columns
        self._eigenvalues = self.shape[1] * np.bincount(self._places)[self._places]

    def _forward(self, x: Array) -> Array:
        return walsh_hadamard(x.ravel())[self._places] * self.shape[1] ** 0.5

    def _adjoint(self, y: Array) -> Array:
        sums = np.bincount(self._places, y * self.shape[1] ** 0.5, self.shape[1])
        return walsh_hadamard(sums).reshape(self.in_shape)

    def _norm_bound(self) -> float:
        return float(self._eigenvalues.max() ** 0.5)

    def _solve_damped(self, y: Array, damping: float) -> Array:
        return self._adjoint(y / (self._eigenvalues + damping))


class CodedAperture(Operator):
    """A snapshot camera, which sums masked frames of a clip or masked bands of a spectral cube.

    It adds ``masks[k, r, c] * x[k, r, c]`` to ``y[r, c + k * shift]``. Each voxel reaches one
    pixel, so AAᵀ is diagonal, and :meth:`solve_damped` is exact [1]_.

    Parameters
    ----------
    masks : array_like, shape (frames or bands, rows, columns)
        The transmission at each voxel of x. ``np.broadcast_to`` repeats one mask for all bands.
    shift : int, default 0
        The columns by which a prism moves each band beyond the one before: 0 for snapshot video.

    Raises
    ------
    InputError
        If `masks` has not three axes, or `shift` is negative.

    References
    ----------
    .. [1] X. Yuan, "Generalized alternating projection based total variation minimization for
       compressive sensing", IEEE ICIP, 2016.

    Examples
    --------
    >>> import numpy as np
    >>> import csrecover as cs
    >>> cs.operators.CodedAperture(np.ones((2, 1, 2)), shift=1) @ [[[1, 2]], [[10, 20]]]
    array([[ 1., 12., 20.]])
    """

    keeps_single = True

    def __init__(self, masks: ArrayLike, shift: int = 0) -> None:
        self.masks, self.shift = as_array(masks, "masks"), as_count(shift, "shift", least=0)
        if self.masks.ndim != 3:
            raise InputError(
                f"masks must be (frame or band, row, column); found shape {self.masks.shape}"
            )
        bands, rows, columns = self.masks.shape
        super().__init__(self.masks.shape, (rows, columns + (bands - 1) * self.shift))
        self._spans = [np.s_[:, k * self.shift : k * self.shift + columns] for k in range(bands)]
        self._eigenvalues = self._forward(self.masks)

    def _forward(self, x: Array) -> Array:
        y = np.zeros(self.out_shape, x.dtype)
        for span, mask, plane in zip(self._spans, self.masks, x, strict=True):
            y[span] += np.multiply(mask, plane, dtype=x.dtype)
        return y

    def _adjoint(self, y: Array) -> Array:
        x = np.empty(self.in_shape, y.dtype)
        for span, mask, plane in zip(self._spans, self.masks, x, strict=True):
            np.multiply(mask, y[span], out=plane, dtype=y.dtype)
        return x

    def _norm_bound(self) -> float:
        return float(self._eigenvalues.max() ** 0.5)

    def _solve_damped(self, y: Array, damping: float) -> Array:
        return self._adjoint((y * reciprocal(self._eigenvalues, damping)).astype(y.dtype))


def _as_patterns(patterns: ArrayLike, shape: tuple[int, ...]) -> Array:
    if not np.ndim(patterns):
        if (rate := as_number(patterns, "patterns", positive=True)) > 1:
            raise InputError(f"as a number, patterns is a share from 0 to 1; found {rate:g}")
        every = np.indices(shape).reshape(2, -1).T
        order = np.argsort(np.square(every / shape).sum(axis=1), kind="stable")
        return every[order[: max(round(rate * len(every)), 1)]]
    pairs = as_array(patterns, "patterns")
    if pairs.ndim != 2 or pairs.shape[1] != 2:
        raise InputError(f"patterns must have a row (i, j) a reading; found shape {pairs.shape}")
    if (is_wrong := ((pairs % 1 != 0) | (pairs < 0) | (pairs >= shape)).any(axis=1)).any():
        raise InputError(
            f"patterns holds {tuple(pairs[is_wrong][0].tolist())}, but an image of shape {shape} "
            f"has those from (0, 0) to ({shape[0] - 1}, {shape[1] - 1})"
        )
    return pairs.astype(np.intp)


def natural_order(sequencies: Array, size: int) -> Array:
    """The rows of Sylvester's matrix with so many sign changes: their Gray code, bits reversed."""
    gray, bits = sequencies ^ (sequencies >> 1), size.bit_length() - 1
    return sum((((gray >> bit) & 1) << (bits - 1 - bit) for bit in range(bits)), 0 * gray)
