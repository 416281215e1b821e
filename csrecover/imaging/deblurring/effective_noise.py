"""Correlated noise as a deconvolution meets it."""

from dataclasses import dataclass

import numpy as np

from csrecover._checks import Array
from csrecover.imaging.kernels.fourier import dct_radii
from csrecover.imaging.noise import NoiseModel

_GRID = {1: 256, 2: 32, 3: 16}  # frequencies along each axis, by the number of axes
_USUAL_SCENE = 0.016  # of the range: a scene's amplitude spectrum is this over the frequency


@dataclass(frozen=True)
class _BlurredTexture:
    """A blurred scene's fine texture looks like smoothed noise. Levels are shares of the range."""

    # Texture falls with frequency at least as fast as the blur, so what falls more slowly is noise.
    low_band: tuple[float, float] = (0.2, 0.28)  # in cycles per pixel
    high_band: tuple[float, float] = (0.32, 0.44)
    rise: tuple[float, float] = (1.0, 1.3)  # of the deblurred power between them: unsure, and sure
    level: tuple[float, float] = (0.035, 0.006)  # of the texture that is allowed for at each
    # Σ psf². Under a wider blur the spectral zeros show the noise, and flat blocks mislead.
    slight_blur: tuple[float, float] = (0.06, 0.14)
    # Under hardly any blur, noise is not amplified, and texture mistaken for it would be lost.
    hardly_blurred: tuple[float, float] = (0.3, 0.6)


_TEXTURE = _BlurredTexture()


def white_equivalent(model: NoiseModel, psf: Array, span: float) -> float:
    """The white noise that a Wiener filter for this PSF amplifies as much as the model's noise.

    `span` is the image's range.
    """
    return model.deviation if model.is_white else _amplified(*_spectra(model, psf), span)


def correlated_level(model: NoiseModel, psf: Array) -> float:
    """`white_equivalent` for the model of a blurred image of range 1, less what may be texture."""
    knots = _TEXTURE.slight_blur + _TEXTURE.hardly_blurred
    share = float(np.interp(np.square(psf).sum(), knots, (0, 1, 1, 0)))
    if model.is_white or not share:
        return 0.0
    noise, passed = _spectra(model, psf)
    radii = dct_radii(noise.shape)
    low, high = (
        noise[band].sum() / passed[band].sum()
        for start, end in (_TEXTURE.low_band, _TEXTURE.high_band)
        for band in [(start < radii) & (radii < end)]
    )
    if model.caveat and high <= _TEXTURE.rise[1] * low:
        return 0.0
    texture = np.interp(high / low, _TEXTURE.rise, _TEXTURE.level)
    return share * _amplified(np.maximum(noise - texture**2 * passed, 0), passed, 1)


def _spectra(model: NoiseModel, psf: Array) -> tuple[Array, Array]:
    """The power of the noise in a channel, and the share of the power that the PSF passes."""
    shape, transfer = (_GRID[min(psf.ndim, 3)],) * psf.ndim, psf.astype(complex)
    for size, count in zip(psf.shape, shape, strict=True):
        waves = np.exp(-1j * np.pi * np.outer(np.arange(size), np.arange(count)) / count)
        transfer = np.tensordot(transfer, waves, (0, 0))
    shares = np.square(np.linalg.inv(model.basis)).mean(axis=0)
    return np.tensordot(shares, model.spectra_on(shape), 1), np.abs(transfer) ** 2


def _amplified(noise: Array, passed: Array, span: float) -> float:
    weight = noise.mean() / (_USUAL_SCENE * span) ** 2
    gain = passed / (passed + 1e-9 + weight * dct_radii(noise.shape) ** 2) ** 2
    return float(np.sqrt((gain * noise).sum() / gain.sum()))
