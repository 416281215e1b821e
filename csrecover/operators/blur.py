"""Convolution by real FFTs."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from csrecover._checks import Array, as_array, as_choice, as_shape, channel_axis_of, spatial_axes
from csrecover._warnings import warn
from csrecover.errors import InputError
from csrecover.operators.base import Operator
from csrecover.operators.damped import reciprocal


@dataclass(frozen=True)
class _PsfChecks:
    """When a PSF is refused, or is suspected of having its origin at index 0 as for an FFT."""

    least_sum: float = 1e-6  # share of Σ|psf|; a smaller sum may be float32's rounding of zero
    bright_corner: float = 0.1  # share of the peak that index 0 must have, to be the origin
    compact_corner: float = 0.35  # second moment about index 0, over that about the centre


_CHECKS = _PsfChecks()


class Blur(Operator):
    """Convolution with a point-spread function (PSF), computed by real FFTs.

    This equals ``scipy.ndimage.convolve(x, psf / psf.sum(), mode="wrap")``, or with the boundary
    "zero", the same with ``mode="constant"``.

    Parameters
    ----------
    psf : array_like
        The PSF, with one axis for each spatial axis of the image. It is scaled to sum 1, and its
        origin is at ``psf.shape // 2``.
    shape : int or tuple of int
        The shape of the image, with its channels.
    channel_axis : int, optional
        The axis of the channels, which are blurred alike. By default, a third or later last axis
        of up to 4 entries, if the PSF has no axis for it.
    boundary : {"periodic", "zero"}, default "periodic"
        With "zero", nothing lies outside the image, and light that leaves it is lost, as in a
        lensless camera. :meth:`solve_damped` is then iterative.

    Raises
    ------
    InputError
        If the PSF sums to zero, is not finite, or has the wrong number of axes.

    Warns
    -----
    UserWarning
        If the PSF's mass sits in its corners, as when it was laid out for an FFT.

    Examples
    --------
    >>> import csrecover as cs
    >>> (cs.operators.Blur([1, 2, 1], 4) @ [0, 4, 0, 0]).round(9) + 0
    array([1., 2., 1., 0.])
    """

    def __init__(
        self,
        psf: ArrayLike,
        shape: Any,
        boundary: str = "periodic",
        *,
        channel_axis: int | None = None,
    ) -> None:
        from scipy import fft

        shape = as_shape(shape, "shape")
        super().__init__(shape, shape)
        self.psf = as_psf(psf)
        channel_axis = channel_axis_of(shape, channel_axis, self.psf.ndim)
        self._axes = spatial_axes(shape, channel_axis)
        if self.psf.ndim != len(self._axes):
            raise InputError(
                f"psf has shape {self.psf.shape} but the image has shape {shape}; "
                "the PSF needs one axis for each of the image's, channel_axis apart"
            )
        self._wraps = as_choice(boundary, "boundary", ("periodic", "zero")) == "periodic"
        self._sizes = tuple(
            shape[axis] if self._wraps else fft.next_fast_len(shape[axis] + width // 2, True)
            for axis, width in zip(self._axes, self.psf.shape, strict=True)
        )
        broadcast = np.ones(len(shape), int)
        broadcast[list(self._axes)] = self._sizes
        kernel = wrap_psf(self.psf, self._sizes).reshape(broadcast)
        self._transfer = fft.rfftn(kernel, axes=self._axes)
        self._power = np.abs(self._transfer) ** 2
        self._last_resolution = math.nan, self._power  # a damping, and the response that it gives

    def _filter(self, x: Array, response: Array) -> Array:
        from scipy import fft

        spectrum = fft.rfftn(x, self._sizes, self._axes)
        spectrum *= response
        # Axis by axis, since irfftn would copy the spectrum first.
        for axis in self._axes[:-1]:
            spectrum = fft.ifft(spectrum, axis=axis, overwrite_x=True)
        return fft.irfft(spectrum, self._sizes[-1], axis=self._axes[-1])[*map(slice, x.shape)]

    def _forward(self, x: Array) -> Array:
        return self._filter(x, self._transfer)

    def _adjoint(self, y: Array) -> Array:
        return self._filter(y, self._transfer.conj())

    def _normal(self, x: Array) -> Array:
        return self._filter(x, self._power) if self._wraps else super()._normal(x)

    def _norm_bound(self) -> float:
        return float(np.sqrt(self._power.max()))

    def _solves_exactly(self) -> bool:
        return self._wraps

    def _solve_damped(self, y: Array, damping: float) -> Array:
        if not self._wraps:
            return super()._solve_damped(y, damping)
        return self._filter(y, self._transfer.conj() * reciprocal(self._power, damping))

    def _damped_resolution(self, x: Array, damping: float) -> Array:
        if not self._wraps:
            return super()._damped_resolution(x, damping)
        last, response = self._last_resolution
        if damping != last:
            response = self._power * reciprocal(self._power, damping)
            self._last_resolution = damping, response
        return self._filter(x, response)


def as_psf(psf: ArrayLike) -> Array:
    """A checked PSF of sum 1."""
    kernel = np.atleast_1d(as_array(psf, "psf"))
    mass = np.abs(kernel)
    if abs(kernel.sum()) <= _CHECKS.least_sum * mass.sum():
        raise InputError("psf sums to zero; a PSF needs a non-zero sum, and is scaled to sum 1")
    if _sits_in_corners(mass):
        warn(
            "the mass of psf sits in its corners, but its origin is taken at shape // 2; "
            "if it was laid out for an FFT, pass np.fft.fftshift(psf)",
            stacklevel=3,
        )
    return kernel / kernel.sum()


def wrap_psf(psf: Array, shape: tuple[int, ...]) -> Array:
    """The PSF on a periodic grid of `shape`, with its origin at index 0."""
    grid = np.zeros(shape, psf.dtype)
    places = [(np.arange(k) - k // 2) % n for k, n in zip(psf.shape, shape, strict=True)]
    np.add.at(grid, np.ix_(*places), psf)  # a PSF larger than the grid overlaps itself
    return grid


def _sits_in_corners(mass: Array) -> bool:
    """Whether the PSF is bright at index 0 and far more compact about it than about its centre."""
    if max(mass.shape) < 3 or mass.flat[0] < _CHECKS.bright_corner * mass.max():
        return False
    about_centre = about_corner = 0.0
    for axis, size in enumerate(mass.shape):
        profile = np.moveaxis(mass, axis, 0).reshape(size, -1).sum(axis=1)
        index = np.arange(size)
        about_centre += profile @ (index - size // 2) ** 2
        about_corner += profile @ np.minimum(index, size - index) ** 2
    return bool(about_corner < _CHECKS.compact_corner * about_centre)
