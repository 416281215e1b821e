"""Deblurring in two parts: choose the settings for a whole image, then restore any piece of it.

Arrays here have their channels first, and NaN where a pixel is missing.
"""

import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from csrecover._checks import Array, as_choice, as_number
from csrecover.imaging import total_variation, wavelet_prior
from csrecover.imaging.convolution import BlurredData
from csrecover.imaging.data_term import Progress, part_of, silent
from csrecover.imaging.model_error import model_error
from csrecover.imaging.noise import white_noise
from csrecover.imaging.priors import Prior, anneal, as_prior, as_spacing, make_denoiser

BOUNDARIES = ("unknown", "periodic", "reflect")
_SAMPLE_SIZE = 2**18  # pixels in each crop from which settings are chosen
_LEAST_NOISE = 2e-4  # of the range; below it, single precision would limit the solve
P = dict(tv=1.0, tvp=1.5, tvsteps=15, steps=16, period=4, hi=4.0, lo=4.0, lop=0.4, mom=0.3, g=0.0)


@dataclass(frozen=True)
class Settings:
    """What must be the same for every piece of an image."""

    prior: Prior
    noise: float  # in the image's units, in linear light if `white` is set
    weight: float  # of the prior, relative to the default for this noise
    offset: float  # (image − offset) / scale spans about 0 to 1
    scale: float
    saturation: float | None  # the level at which the sensor clipped
    boundary: str
    spacing: tuple[float, ...]
    white: (
        float | None
    )  # if set, the image is sRGB with this white, and is restored in linear light
    method: Any  # the wavelet prior's solver


def choose_settings(
    samples: list[Array],
    psf: Array,
    *,
    prior: Prior | None = None,
    noise: float | None = None,
    weight: float | None = None,
    boundary: str = "unknown",
    spacing: Any = None,
    white: float | None = None,
    method: Any = "auto",
) -> Settings:
    """Check the options, and choose what was left open from an image or from crops of it."""
    boundary = as_choice(boundary, "boundary", BOUNDARIES)
    crops = [_to_linear(crop, white) for sample in samples for crop in _crops(sample)]
    values = np.concatenate([crop[np.isfinite(crop)] for crop in crops])
    offset, scale = intensity_range(values)
    saturation = _saturation(values)
    if noise is None:
        if saturation is not None:
            crops = [np.where(crop < saturation, crop, np.nan) for crop in crops]
        crops = [(crop - offset) / scale for crop in crops]
        noise = white_noise(crops)
        if boundary != "periodic":  # which only a simulation is, and there the PSF is exact
            noise = max(noise, model_error(crops, psf, noise))
        noise *= scale
    else:
        noise = as_number(noise, "noise")
        if white is not None:  # carry it through the curve at the picture's mean level
            mean = _from_linear(np.array(offset + scale / 2), white)
            noise = float(_to_linear(mean + noise, white) - _to_linear(mean, white))
    return Settings(
        prior=as_prior(prior, psf.ndim),
        noise=noise,
        weight=1.0 if weight is None else as_number(weight, "weight", positive=True),
        offset=offset,
        scale=scale,
        saturation=saturation,
        boundary=boundary,
        spacing=as_spacing(spacing, psf.ndim),
        white=white,
        method=method,
    )


def restore(
    image: Array, psf: Array, settings: Settings, progress: Progress | None = None
) -> Array:
    """Deblur one array. `progress` is called with the fraction done."""
    dtype = np.float64 if image.dtype == np.float64 else np.float32
    if np.all(image == image[(slice(None), *[slice(1)] * psf.ndim)]):
        return image.astype(dtype)
    offset, scale, saturation = settings.offset, settings.scale, settings.saturation
    data = BlurredData(
        ((_to_linear(image, settings.white) - offset) / scale).astype(np.float32),
        psf,
        settings.boundary,
        None if saturation is None else (saturation - offset) / scale - 1e-6,
    )
    x = _solve(data, settings, progress or silent)[data.picture].astype(dtype)
    return _from_linear(x * scale + offset, settings.white)


def intensity_range(values: Array) -> tuple[float, float]:
    """The dark level and the span of the values, leaving out a few extremes."""
    if not values.size:
        return 0.0, 1.0
    low, high = np.quantile(values[:: max(values.size // 2**15, 1) | 1], [0.001, 0.999])
    # In a sparse scene, such as a star field, the few extremes are the subject.
    return float(low), float(max(high - low, np.ptp(values) / 20) or abs(low) or 1)


def _solve(data: BlurredData, settings: Settings, progress: Progress) -> Array:
    noise = max(settings.noise / settings.scale, _LEAST_NOISE) * math.sqrt(settings.weight)
    # Channels share one gradient length, which grows as the root of their number.
    tv_weight = P["tv"] * 0.001 * (noise / 0.01) ** P["tvp"] * math.sqrt(len(data.guess))
    steps = 30 if settings.prior == "tv" else int(P["tvsteps"])
    if data.clipped is not None and data.clipped.any():
        steps *= 4  # highlights have far to climb
    if settings.prior == "tv":
        return total_variation.deconvolve(data, tv_weight, settings.spacing, steps, progress)
    x = total_variation.deconvolve(
        data, tv_weight, settings.spacing, steps, part_of(progress, 0, 0.15)
    )
    progress = part_of(progress, 0.15, 1)
    if settings.prior == "wavelet":
        return wavelet_prior.minimise(data, x, 25 * noise**2, settings.method, 40, progress)
    last = P["lo"] / 255 * (noise / 0.01) ** P["lop"] * float(data.power.mean() / 0.05) ** P["g"]
    levels = np.geomspace(P["hi"] * last, last, int(P["steps"]))
    denoise = make_denoiser(settings.prior, int(P["period"]), settings.offset, settings.scale)
    for step, estimate in enumerate(anneal(data, denoise, x, noise, levels, P["mom"]), start=1):
        x = estimate
        progress(step / len(levels))
    return x


def _crops(image: Array) -> list[Array]:
    """The image if it is small, and otherwise a few crops spread over it."""
    shape = np.array(image.shape[1:])
    if shape.prod() <= 4 * _SAMPLE_SIZE:
        return [image]
    size = shape.copy()
    while size.prod() > _SAMPLE_SIZE:
        size[size.argmax()] //= 2
    corners = [(shape - size) * np.resize(place, len(shape)) for place in _PLACES]
    return [
        image[(slice(None), *map(slice, start.astype(int), start.astype(int) + size))]
        for start in corners
    ]


_PLACES = [(0.5, 0.5), *itertools.product((0.15, 0.85), repeat=2)]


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


def _to_linear(image: Array, white: float | None) -> Array:
    """Floats, with the sRGB curve undone if `white` is set."""
    image = np.asarray(image, float)
    if white is None:
        return image
    x = image / white
    return white * np.where(x < 0.04045, x / 12.92, ((np.maximum(x, 0) + 0.055) / 1.055) ** 2.4)


def _from_linear(image: Array, white: float | None) -> Array:
    if white is None:
        return image
    x = image / white
    return white * np.where(x < 0.0031308, x * 12.92, 1.055 * np.maximum(x, 0) ** (1 / 2.4) - 0.055)
