"""Choosing the noise and the tone curve, from an image or from crops of it."""

import math

import numpy as np
from scipy import fft

from csrecover._checks import Array
from csrecover.imaging.data_term import silent
from csrecover.imaging.deblurring.gaussian.model_error import model_error
from csrecover.imaging.deblurring.gaussian.solver import Settings, restore
from csrecover.imaging.deblurring.gaussian.srgb import from_linear, to_linear
from csrecover.imaging.deblurring.options import Options
from csrecover.imaging.layout import intensity_range
from csrecover.imaging.noise import white_noise
from csrecover.imaging.priors.denoising import as_prior, as_spacing
from csrecover.imaging.priors.total_variation import open_gradient

_GRAIN = 0.02  # of the range: the finest texture of a sharp picture


def choose_settings(samples: list[Array], psf: Array, options: Options, white: float) -> Settings:
    linear = options.linear
    if linear == "auto":
        linear = psf.ndim == 2 and _blurred_in_linear_light(samples, psf, white)
    return _choose(samples, psf, options, white if linear else None)


def _choose(samples: list[Array], psf: Array, options: Options, white: float | None) -> Settings:
    crops = [to_linear(sample, white) for sample in samples]
    values = np.concatenate([crop[np.isfinite(crop)] for crop in crops])
    offset, scale = intensity_range(values)
    saturation, noise, boundary = _saturation(values), options.noise, options.boundary
    if noise is None:
        if saturation is not None:
            crops = [np.where(crop < saturation, crop, np.nan) for crop in crops]
        noise = scale * _choose_noise([(crop - offset) / scale for crop in crops], psf, boundary)
    elif white is not None:  # carry it through the curve at the picture's mean level
        mean = from_linear(np.array(offset + scale / 2), white)
        noise = float(to_linear(mean + noise, white) - to_linear(mean, white))
    prior, spacing = as_prior(options.prior, psf.ndim), as_spacing(options.spacing, psf.ndim)
    return Settings(options, prior, noise, offset, scale, saturation, boundary, spacing, white)


def _blurred_in_linear_light(samples: list[Array], psf: Array, white: float) -> bool:
    """Whether an sRGB picture was blurred by a lens, and not by arithmetic on its grey levels.

    The wrong guess rings, so both are tried on some crops. Where they differ little in roughness,
    as under a Gaussian blur, the answer is no.
    """
    edges = [192 + 2 * size for size in psf.shape]
    roughness = np.zeros(2)
    for sample in samples[:3]:
        starts = [max(n - edge, 0) // 2 for n, edge in zip(sample.shape[1:], edges, strict=True)]
        crop = sample[:, *(slice(at, at + edge) for at, edge in zip(starts, edges, strict=True))]
        if np.isfinite(crop[0]).sum() < 64**2:  # too little to judge by
            continue
        for index, curve in enumerate((None, white)):
            settings = _choose([crop], psf, Options(prior="tv", noise=white / 128), curve)
            x = restore(crop, psf, settings, silent, (0, 0))
            slopes = open_gradient(x, settings.spacing)
            roughness[index] += np.sqrt(np.square(slopes).sum(axis=(0, 1))).sum()
    return bool(roughness[1] < 0.93 * roughness[0])


def _choose_noise(samples: list[Array], psf: Array, boundary: str) -> float:
    """The noise to allow for, in samples whose range is about 1."""
    noise = white_noise(samples)
    if boundary != "periodic":  # which only a simulation is, and there the PSF is exact
        floor = model_error(samples, psf)
        noise = max(noise, floor + 0.5 * (floor - noise))
    # Slight blur leaves the scene's own grain, which passes for noise but must be kept.
    weakest = np.abs(fft.rfftn(psf, [2 * size for size in psf.shape])).min()
    return math.sqrt(max(noise**2 - (_GRAIN * weakest) ** 2, 0))


def _saturation(values: Array) -> float | None:
    """The highest value, if far more pixels sit on it than just under it."""
    if values.size < 2 or np.ptp(values) == 0:
        return None
    top = values.max()
    count = np.count_nonzero(values == top)
    if count < 8:
        return None
    lower = values[values < top]
    return float(top) if count > 3 * np.count_nonzero(lower == lower.max()) else None
