"""Deconvolution under a PSF as large as the frame, as a lensless camera has.

Nothing of the frame looks like the scene, so this is `reconstruct` with a convolution. The scene is
not negative, and nothing lies outside it. The sensor's dark level drops out of the fit, and the
strong low frequencies count less, since a slight error of the PSF outweighs the noise there.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import fft, ndimage

from csrecover._checks import Array
from csrecover._progress import Progress
from csrecover.imaging.data.convolution import Convolution
from csrecover.imaging.deblurring.solver import Deconvolver
from csrecover.imaging.kernels.fourier import dct_radii, quick_shape
from csrecover.imaging.layers import Piece
from csrecover.imaging.layout import fill_missing
from csrecover.operators import Operator


@dataclass(frozen=True)
class _Caustic:
    """What tells a diffuser's or a mask's pattern from a blur, and how fine that pattern is."""

    least_edge: int = 48  # pixels
    least_size: float = 0.5  # of the frame, along each axis
    least_area: float = 4  # pixels that the light covers, over the PSF's edge; a shake has fewer
    envelope: float = 0.02  # of the PSF's edge: the Gaussian that smooths the pattern away
    least_pattern: float = 0.12  # of the PSF's power
    alike: float = 0.75  # pixels between which the pattern has this correlation are binned
    error: float = 0.003  # of the light at each frequency; tuned by eye on one DiffuserCam frame
    rings: int = 5  # in an octave, over which the frame's power is averaged
    corner: int = 10  # pixels along each edge of the patches that show the PSF's dark level


_CAUSTIC = _Caustic()
_LEAST_POWER = 1e-10  # of the frame's peak, squared: less noise is single precision's own


def is_lensless(psf: Array, shape: tuple[int, ...]) -> bool:
    rule = _CAUSTIC
    if psf.ndim != 2 or min(shape) < rule.least_edge:
        return False
    if np.less(psf.shape, np.multiply(shape, rule.least_size)).any():
        return False
    psf = _without_dark_level(psf)
    power = np.square(psf).sum()
    is_wide = power * rule.least_area * max(psf.shape) < 1
    return bool(is_wide and np.square(_pattern(psf)).sum() > rule.least_pattern * power)


@dataclass(frozen=True)
class LenslessSolver(Deconvolver):
    noise: float | None

    def reported(self) -> dict[str, Any]:
        return {"noise_model": "gaussian", "noise": self.noise}

    def restore(
        self, piece: Piece, psf: Array, progress: Progress, origin: Sequence[int]
    ) -> tuple[Array, Array]:
        from csrecover.imaging.data.measurements import Measurements
        from csrecover.imaging.data.readings import Readings
        from csrecover.imaging.reconstruction.options import as_options
        from csrecover.imaging.reconstruction.schedule import FOR_WIDE_BLUR
        from csrecover.imaging.reconstruction.solver import solve

        psf, shape = _without_dark_level(psf), piece.image.shape[1:]
        factor = _oversampling(psf)
        y, lower, upper = (_binned(one, factor) for one in (piece.light, piece.lower, piece.upper))
        weights, none = 1.0 * ~np.isnan(y), np.zeros(shape, bool)
        if weights.sum(axis=(1, 2)).max() < 2:  # they tell only the dark level
            return np.zeros(piece.image.shape), none
        if self.noise and piece.noise is not None:
            weights *= self.noise / np.fmax(_binned(piece.noise, factor), self.noise)
        y = fill_missing(y)
        A = _Sensor(_on_coarser_grid(psf, factor), weights, _trust(y))
        options = as_options(
            prior=self.prior.choice,
            noise=None if self.noise is None else self.noise / factor,
            weight=self.weight,
            spacing=self.prior.spacing,
            method=self.prior.method,
            bounds=(np.maximum(lower, 0), upper),
            robust=False,  # its rows are mixtures of pixels
        )
        data = Measurements(A, Readings(A.weighted(y).reshape(1, -1)), y.shape, 0, True)
        x = solve(data, options, progress, schedule=FOR_WIDE_BLUR).x
        if factor > 1:
            x = ndimage.zoom(x, (1, factor, factor), mode="nearest", grid_mode=True).clip(0)
        return x[:, *map(slice, shape)], none


class _Sensor(Operator):
    """The convolution with a zero boundary, weighted by pixel and by frequency, less its mean."""

    keeps_single = True

    def __init__(self, psf: Array, weights: Array, trust: Array) -> None:
        super().__init__(weights.shape, weights.shape)
        self._weights, self._trust = weights.astype(np.float32), trust.astype(np.float32)
        self._shares = self._weights / np.maximum(self._weights.sum((1, 2), keepdims=True), 1)
        sizes = weights.shape[1:]
        canvas = quick_shape(n + k // 2 for n, k in zip(sizes, psf.shape, strict=True))
        self._blur, self._frame = Convolution(psf, canvas), (slice(None), *map(slice, sizes))
        self._margins = [(0, 0), *((0, full - n) for n, full in zip(sizes, canvas, strict=True))]

    def weighted(self, y: Array) -> Array:
        return self._filtered(self._weights * (y - (self._shares * y).sum((1, 2), keepdims=True)))

    def _forward(self, x: Array) -> Array:
        return self.weighted(self._blur.forward(np.pad(x, self._margins))[self._frame])

    def _adjoint(self, y: Array) -> Array:
        y = self._weights * self._filtered(y)
        y -= self._shares * y.sum((1, 2), keepdims=True)
        return self._blur.adjoint(np.pad(y, self._margins))[self._frame]

    def _filtered(self, y: Array) -> Array:
        return fft.idctn(self._trust * fft.dctn(y, axes=(1, 2)), axes=(1, 2))


def _trust(y: Array) -> Array:
    """The noise over the whole error, at each frequency of a DCT."""
    radii = dct_radii(y.shape[1:])
    power = np.square(fft.dctn(y / (np.abs(y).max() or 1), axes=(1, 2), norm="ortho")).mean(axis=0)
    octaves = np.log2(radii + radii.flat[1])
    _, rings = np.unique((_CAUSTIC.rings * octaves).round(), return_inverse=True)
    rings = rings.reshape(radii.shape)
    means = np.bincount(rings.ravel(), power.ravel()) / np.bincount(rings.ravel())
    return (1 + _CAUSTIC.error**2 * means[rings] / max(means[-1], _LEAST_POWER)) ** -0.5


def _without_dark_level(psf: Array) -> Array:
    """The darkest corner is taken for empty, unless that would take most of the light."""
    ends = np.s_[: _CAUSTIC.corner], np.s_[-_CAUSTIC.corner :]
    dark = min(psf[rows, columns].mean() for rows in ends for columns in ends)
    return psf if 2 * dark > psf.mean() else (psf - dark) / (psf - dark).sum()


def _pattern(psf: Array) -> Array:
    spectrum = ndimage.fourier_gaussian(fft.fft2(psf), _CAUSTIC.envelope * min(psf.shape))
    return psf - fft.ifft2(spectrum).real


def _oversampling(psf: Array) -> int:
    """The pixels along an edge that can be binned with hardly any loss of the pattern."""
    correlation = fft.irfft2(np.abs(fft.rfft2(_pattern(psf))) ** 2, psf.shape)
    lags = [
        np.argmax(line < _CAUSTIC.alike * line[0]) for line in (correlation[0], correlation.T[0])
    ]
    return max(min(int(min(lags)) - 1, min(psf.shape) // _CAUSTIC.least_edge), 1)


def _binned(planes: Any, factor: int) -> Any:
    if factor == 1 or not np.ndim(planes):
        return planes
    planes = np.pad(planes, [(0, 0), *((0, -n % factor) for n in planes.shape[1:])], "edge")
    return planes.reshape(len(planes), planes.shape[1] // factor, factor, -1, factor).mean((2, 4))


def _on_coarser_grid(psf: Array, factor: int) -> Array:
    """The PSF between binned pixels, with its origin where it was."""
    box = np.convolve(np.ones(factor), np.ones(2 - factor % 2))
    for axis, size in enumerate(psf.shape):
        reach = (size - 1) // 2 // factor
        places = size // 2 + factor * np.arange(-reach, reach + 1)
        psf = ndimage.convolve1d(psf, box, axis, mode="constant").take(places, axis)
    return psf / psf.sum()
