"""How much error to allow the data, and of which kind.

The constants were fitted together, over photographs with every flaw of benchmarks/robustness.py.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from csrecover._checks import Array
from csrecover.imaging.deblurring.gaussian.model_error import Spectra, Unexplained, blockiness
from csrecover.imaging.layout import fill_missing, mix_channels, principal_colours
from csrecover.imaging.noise import white_noise

_GRAIN = 0.02  # of the range: the finest texture of a sharp picture
_TRIFLES = 2e-4, 2e-3  # of the range: the excess that begins to speak for each of these two
_CAMERA_NOISE, _CAMERA_PSF_ERROR = 0.007, 0.048  # allowed in full where white noise explains little
_NIGHT_PSF_ERROR = 0.08  # more where lights are clipped, as their hidden brightness multiplies it


class Allowance(NamedTuple):
    noise: float  # a deviation, as a share of the range
    psf_error: float = 0.0  # see `BlurredData.weights`
    colour: float = 1.0  # the noise in the differences of channels, over that in their mean


def allow_for(crops: list[Array], psf: Array, saturation: float | None, robust: bool) -> Allowance:
    """For crops whose range is about 1. Where white noise explains them, that is all."""
    unclipped = crops
    if saturation is not None:
        unclipped = [np.where(crop < saturation - 1e-6, crop, np.nan) for crop in crops]
    white = white_noise(unclipped)
    # Slight blur leaves the scene's own grain, which passes for noise but must be kept.
    weakest = np.abs(fft.rfftn(psf, [2 * size for size in psf.shape])).min()
    noise = math.sqrt(max(white**2 - (_GRAIN * weakest) ** 2, 0))
    if not robust:
        return Allowance(noise)
    if crops[0][0].size < 1000:  # too small to tell, so assume a real camera
        return Allowance(max(noise, _CAMERA_NOISE))
    filled = [fill_missing(crop) for crop in crops]
    colours = principal_colours(filled[0])
    planes = [mix_channels(colours, crop) for crop in filled]
    spectra = Spectra(psf, crops[0].shape[1:])
    blocks = float(np.median([blockiness(plane[0]) for plane in planes])) * (1 - weakest) ** 2

    gaps = [np.logical_or.reduce(np.isnan(crop)) for crop in unclipped]
    clipped = np.mean(gaps) - np.mean([np.isnan(crop).any(axis=0) for crop in crops])
    darkness = np.clip(2 - 4 * np.median([crop.mean() for crop in filled]), 0, 1)
    night = float(min(clipped / 0.005, 1) * darkness)  # clipped white paper hides no light
    # Scattered gaps are filled well enough, and would leave nothing to judge by.
    gaps = [ndimage.minimum_filter(gap, 2) if gap.any() else gap for gap in gaps]

    across = max(np.ptp(index) for index in np.nonzero(psf > 0.05 * psf.max()))
    wideness = float(np.clip((across - 15) / 12, 0, 1))

    def beyond_white(channels: range) -> Allowance:
        parts = [plane[channel] for channel in channels for plane in planes]
        transforms = spectra.of(parts, gaps * len(channels))
        found = spectra.unexplained(transforms, depth=1)
        # A fine texture raises that figure too, but unlike an error it fades in deeper troughs.
        depth, least = (0.1, 1.18) if found.in_calm < 1.2 * white else (0.5, 1.1)
        if found.overall > white and spectra.unexplained(transforms, depth).overall < least * white:
            found = Unexplained(0, 0)
        excess, even = (math.sqrt(max(level**2 - (1.05 * white) ** 2, 0)) for level in found)
        # The troughs show only part of a camera's error: its presence says more than its size.
        other = excess**2 + blocks**2
        noise_share, psf_share = (other / (other + white**2 + small**2) for small in _TRIFLES)
        level = math.hypot(noise, 0.9 * even, 0.5 * blocks, _CAMERA_NOISE * noise_share**0.5)
        contrast = spectra.contrast(transforms) + 1e-9
        at_edges = math.sqrt(max(excess**2 - even**2, 0)) / contrast
        # Where JPEG accounts for the excess, that says less about the PSF. A wide one is in doubt.
        by_jpeg = blocks**2 / (blocks**2 + 0.1 * excess**2 + 1e-12)
        usual = _CAMERA_PSF_ERROR * (1 - (0.55 - 0.8 * wideness) * by_jpeg)
        usual += _NIGHT_PSF_ERROR * night
        return Allowance(level, min(0.1 * at_edges, 0.04) + usual * psf_share)

    level, error, colour = beyond_white(range(1))
    if len(colours) == 3 and level:
        colour = beyond_white(range(1, 3)).noise / level
    return Allowance(level, error if error > 0.004 else 0.0, min(max(colour, 1), 3))
