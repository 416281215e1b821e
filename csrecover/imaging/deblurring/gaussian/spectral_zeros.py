"""The power at a PSF's spectral zeros, which tells how far a picture departs from the model.

A picture holds nothing at the frequencies that its blur removed. What is found there is noise,
also where a camera has smoothed it or JPEG has made it, or the error of the PSF. Only the
frequencies that the blur has just removed count: those are the ones that a restoration amplifies.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from csrecover._checks import Array
from csrecover.imaging.kernels.fourier import inverse_in_place, rfft_frequencies, spectrum_of, taper
from csrecover.imaging.layout import dilated
from csrecover.operators.blur import wrap_psf

_HIGHEST = 0.05  # of the range; beyond it, the reading is more often a regular texture's
_RINGS = 0.02 * 2 ** (np.arange(11) / 2)  # their inner radii, in cycles a pixel
_SECTORS, _MOST_IN_A_RING = 6, 2000


class Unexplained(NamedTuple):
    """Deviations of white noise that would fill those frequencies as they are filled."""

    overall: float
    in_smooth_regions: (
        float  # in the smoother parts of the picture, where a PSF's error does not show
    )


class Spectra:
    """The spectrum of a blur beside those of crops of one shape, whose range is about 1."""

    def __init__(self, psf: Array, shape: tuple[int, ...]) -> None:
        # Without a window, the edges would leak into the spectral zeros.
        self._inside, sizes = tuple(map(slice, shape)), shape
        shape = tuple(fft.next_fast_len(size, True) for size in sizes)
        self._window = np.zeros(shape, np.float32)
        self._window[self._inside] = taper(sizes)
        self._passed = _windowed_power(psf, sizes, shape)
        frequencies = rfft_frequencies(shape)
        radius = np.sqrt(sum(f**2 for f in frequencies)).clip(1e-3)
        angle = np.arctan2(frequencies[0], frequencies[-1])
        self._sector = np.broadcast_to(
            np.rint(angle / np.pi * _SECTORS).astype(int) % _SECTORS, radius.shape
        )
        self._ring = np.searchsorted(_RINGS, radius).clip(1) - 1
        # What the blur leaves of a usual scene's power law.
        self._usual = np.maximum(self._passed, 1e-12) * radius**-1.8
        # An error does more harm at low frequencies, but at the lowest it cannot be told.
        self._harm = (radius > 0.08) * (0.18 / radius) ** 2 * (self._passed < 0.2)
        rings = [
            np.flatnonzero((self._ring == ring) & (radius > _RINGS[0]))
            for ring in range(len(_RINGS))
        ]
        self._picks = [
            (index[::every], every)
            for index in rings
            for every in [len(index) // _MOST_IN_A_RING + 1]
        ]

    def of(self, planes: list[Array], keeps: list[Array]) -> Array:
        """The planes' spectra, with the share of each one's detail that `away_from` keeps."""
        spectra, window = [], self._window[self._inside]
        for plane, kept in zip(planes, keeps, strict=True):
            if kept.ndim:
                coarse = ndimage.gaussian_filter(plane, 5)
                plane = coarse + kept * (plane - coarse)
            size = max(np.square(window * kept).sum(), 0.1 * np.square(window).sum())
            padded = np.zeros_like(self._window)
            padded[self._inside] = (plane - plane.mean()) * (window / np.sqrt(size))
            spectra.append(spectrum_of(padded, padded.ndim))
        return np.array(spectra)

    def contrast(self, spectra: Array) -> float:
        """The deviation of the planes under the PSF."""
        return math.sqrt(max(np.mean(np.abs(spectra) ** 2 * (1 - self._passed)), 0))

    def unexplained(self, spectra: Array, depth: float) -> Unexplained:
        """Where the scene is expected to hold under `depth` of the power that is found."""
        power, level = np.mean(np.abs(spectra) ** 2, axis=0), _HIGHEST
        rings = [
            [values.flat[index] for values in (power, self._usual, self._sector)]
            + [every * self._harm.flat[index]]
            for index, every in self._picks
        ]
        # From above, as smoothed noise is absent from the highest frequencies and hides there.
        while level > 2e-4:
            found, strengths = _excess(rings, level, depth)
            if found > 0.8 * level:
                faint = _is_faint(strengths[self._ring, self._sector] * self._usual, level, depth)
                smooth = self._smooth_share(
                    spectra[:5] * np.sqrt(faint * self._harm).astype(np.float32)
                )
                return Unexplained(min(found, 1.5 * level), min(found * smooth, 1.5 * level))
            level *= 0.8
        return Unexplained(0.0, 0.0)

    def _smooth_share(self, spectra: Array) -> float:
        """The deviation in the smoother parts of these images, over that in the whole."""
        shape = self._window.shape
        energies = np.square(inverse_in_place(spectra, shape))
        overall = energies.mean() / np.square(self._window).mean()
        local = ndimage.uniform_filter(
            energies, round(400 ** (1 / len(shape))), axes=range(1, energies.ndim)
        )
        inner = self._window > 0.5
        smooth = np.quantile((local[:, inner] / self._window[inner] ** 2)[:, ::7], 0.2)
        return min(math.sqrt(max(smooth, 0) / (0.75 * overall + 1e-30)), 1.0)


def away_from(gaps: Array) -> Array:
    """1, falling smoothly to 0 around the gaps."""
    if not gaps.any():
        return np.ones((), np.float32)
    return 1 - ndimage.gaussian_filter(dilated(gaps, 13), 3, output=np.float32)


def _windowed_power(psf: Array, sizes: tuple[int, ...], shape: tuple[int, ...]) -> Array:
    """The PSF's power on a grid of `shape`, smeared by the window on a picture of `sizes`."""
    lags = [2 * size - 1 for size in psf.shape]
    product = fft.fftshift(fft.irfftn(np.abs(fft.rfftn(psf, lags)) ** 2, lags))
    product = wrap_psf(product, shape)
    for axis, (size, length) in enumerate(zip(sizes, shape, strict=True)):
        overlap = fft.irfft(np.abs(fft.rfft(taper((size,)).astype(float), length)) ** 2, length)
        product *= (overlap / overlap[0]).reshape(-1, *[1] * (len(shape) - axis - 1))
    return fft.rfftn(product).real


def _is_faint(scene: Array, level: float, depth: float) -> Array:
    return (0.002 * level**2 < scene) & (scene < depth * level**2)


def _excess(rings: list[list[Array]], level: float, depth: float) -> tuple[float, Array]:
    """The deviation beyond the scene's, where the blur has brought that just under `level`.

    Also the scene's strength in each ring and direction, which is followed outwards for as long
    as it stands out.
    """
    strengths, strength = [], np.zeros(_SECTORS)
    total = count = 0.0
    for power, usual, sector, harm in rings:
        if len(power):
            if not strength.any():
                strength = np.full(_SECTORS, power.sum() / usual.sum() + 1e-30)
            clear = strength[sector] * usual > 3 * level**2
            seen = np.bincount(sector[clear], minlength=_SECTORS)
            sums = np.bincount(sector[clear], (power[clear] - level**2) / usual[clear], _SECTORS)
            change = np.clip(sums / np.maximum(seen, 1) / strength, 0.2, 2)
            strength = strength * change ** (seen / (seen + 4))
            scene = strength[sector] * usual
            weights = harm * _is_faint(scene, level, depth)
            total, count = total + np.sum(weights * (power - scene)), count + weights.sum()
        strengths.append(strength)
    return math.sqrt(max(total, 0) / (count + 20)), np.array(strengths)
