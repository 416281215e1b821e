"""Parallel projections by the Fourier slice theorem, at a cost that hardly grows with the views."""

import math

import numpy as np
from scipy import fft

from csrecover._checks import Array
from csrecover._threads import threads_for
from csrecover.operators import NUFFT, Operator

# The highest frequency kept, in cycles a ray. Rays are point samples, so what lies beyond their
# Nyquist frequency of 0.5 folds back; from here on, linear interpolation leaves little of it.
_BANDWIDTH = 0.75
_TOLERANCE = 1e-4  # of the non-uniform FFT; far below what the limited bandwidth leaves out


class FourierSlice(Operator):
    """Nearly the parallel-beam `Radon`: a view's spectrum is a line through the image's.

    `center` is in detector columns, `spacing` is that of the rays in pixels, and `pixel` is a
    pixel's length in the caller's unit.
    """

    keeps_single = True

    def __init__(
        self, size: int, angles: Array, detectors: int, center: float, spacing: float, pixel: float
    ) -> None:
        super().__init__((size, size), (len(angles), detectors))
        # Views come out periodic, so a period must keep the image's corners off the detector.
        reach = max(center, detectors - 1 - center) + (size / math.sqrt(2) + 2) / spacing
        self._period = fft.next_fast_len(max(math.ceil(reach), detectors))
        per_ray = np.arange(round(_BANDWIDTH * self._period)) / self._period
        per_pixel, turns = per_ray / spacing, np.radians(angles)[:, None]
        directions = np.stack([-np.sin(turns), np.cos(turns)], axis=-1)
        points = (per_pixel[:, None] * directions + 0.5) % 1 - 0.5
        self._threads = threads_for(size * size)
        self._spectra = NUFFT(points, self.in_shape, tolerance=_TOLERANCE, threads=self._threads)
        interpolation = np.sinc(per_pixel * np.abs(directions).max(axis=-1)) ** 2
        both_signs = np.where(per_ray > 0, 2, 1)
        shift = np.exp(-2j * np.pi * per_ray * center)
        self._response = (interpolation * (both_signs * shift * size * pixel / spacing)).astype("F")

    def _forward(self, x: Array) -> Array:
        spectra = self._spectra.forward(x) * self._response
        views = fft.ifft(spectra, self._period, overwrite_x=True, workers=self._threads)
        return np.ascontiguousarray(views.real[:, : self.out_shape[1]])

    def _adjoint(self, y: Array) -> Array:
        spectra = fft.fft(y, self._period, norm="forward", workers=self._threads)
        spectra = spectra[:, : self._response.shape[1]] * self._response.conj()
        return np.ascontiguousarray(self._spectra.adjoint(spectra).real)
