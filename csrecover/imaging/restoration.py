"""Deblurring in two parts: choose the settings for a whole image, then restore any piece of it.

Arrays here have their channels first, and NaN where a pixel is missing.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import fft

from csrecover._checks import Array, as_choice, as_number
from csrecover.imaging import total_variation, wavelet_prior
from csrecover.imaging.convolution import BlurredData
from csrecover.imaging.data_term import Progress, part_of, silent
from csrecover.imaging.model_error import model_error
from csrecover.imaging.noise import white_noise
from csrecover.imaging.priors import Prior, anneal, as_prior, as_spacing, make_denoiser
from csrecover.imaging.srgb import from_linear, to_linear
from csrecover.imaging.threads import thread_count

BOUNDARIES = ("unknown", "periodic", "reflect")
_GRAIN = 0.02  # of the range: the finest texture of a sharp picture
_LEAST_NOISE = 2e-4  # of the range; below it, single precision would limit the solve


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
    white: float | None  # if set, the image is sRGB with this white; solve in linear light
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
    crops = [to_linear(sample, white) for sample in samples]
    values = np.concatenate([crop[np.isfinite(crop)] for crop in crops])
    offset, scale = intensity_range(values)
    saturation = _saturation(values)
    if noise is None:
        if saturation is not None:
            crops = [np.where(crop < saturation, crop, np.nan) for crop in crops]
        noise = scale * _choose_noise([(crop - offset) / scale for crop in crops], psf, boundary)
    else:
        noise = as_number(noise, "noise")
        if white is not None:  # carry it through the curve at the picture's mean level
            mean = from_linear(np.array(offset + scale / 2), white)
            noise = float(to_linear(mean + noise, white) - to_linear(mean, white))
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
    image: Array, psf: Array, settings: Settings, progress: Progress, origin: Sequence[int]
) -> Array:
    """Deblur one array, whose place in the whole image is `origin`."""
    dtype: type = np.float64 if image.dtype == np.float64 else np.float32
    if np.all(image == image[(slice(None), *[slice(1)] * psf.ndim)]):
        return image.astype(dtype)
    offset, scale, saturation = settings.offset, settings.scale, settings.saturation
    data = BlurredData(
        ((to_linear(image, settings.white) - offset) / scale).astype(np.float32),
        psf,
        settings.boundary,
        None if saturation is None else (saturation - offset) / scale - 1e-6,
    )
    with fft.set_workers(thread_count()):
        x: Array = _solve(data, settings, progress, origin)[data.picture].astype(dtype)
    return from_linear(x * scale + offset, settings.white)


def blurred_in_linear_light(samples: list[Array], psf: Array, white: float) -> bool:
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
            settings = choose_settings([crop], psf, prior="tv", noise=white / 128, white=curve)
            x = restore(crop, psf, settings, silent, (0, 0))
            slopes = total_variation.open_gradient(x, settings.spacing)
            roughness[index] += np.sqrt(np.square(slopes).sum(axis=(0, 1))).sum()
    return bool(roughness[1] < 0.93 * roughness[0])


def intensity_range(values: Array) -> tuple[float, float]:
    """The dark level and the span of the values, leaving out a few extremes."""
    if not values.size:
        return 0.0, 1.0
    low, high = np.quantile(values[:: max(values.size // 2**15, 1) | 1], [0.001, 0.999])
    # In a sparse scene, such as a star field, the few extremes are the subject.
    return float(low), float(max(high - low, np.ptp(values) / 20) or abs(low) or 1)


def _solve(
    data: BlurredData, settings: Settings, progress: Progress, origin: Sequence[int]
) -> Array:
    noise = max(settings.noise / settings.scale, _LEAST_NOISE) * math.sqrt(settings.weight)
    passed = float(data.power.mean())  # the share of white noise that the blur lets through
    # Channels share one gradient length, which grows as the root of their number.
    tv_weight = 3 * noise**1.5 * passed ** (1 / 3) * math.sqrt(len(data.guess))
    no_blocks = settings.prior == "nonlocal" and min(data.guess[data.picture].shape[1:]) < 8
    only_tv = settings.prior == "tv" or no_blocks
    steps = _tv_steps(data, noise, only_tv)
    if only_tv:
        return total_variation.deconvolve(data, tv_weight, settings.spacing, steps, progress)
    x = total_variation.deconvolve(
        data, tv_weight, settings.spacing, steps, part_of(progress, 0, 0.15)
    )
    progress = part_of(progress, 0.15, 1)
    if settings.prior == "wavelet":
        return wavelet_prior.minimise(data, x, 25 * noise**2, settings.method, 40, progress)
    # The levels were fitted over many pictures and blurs; the result is not sensitive to them.
    last = max(0.0274 * noise**0.2 * min(noise / 0.002, 1) ** 0.5, 0.24 * noise) * passed**0.05
    levels = np.geomspace(10 * last, last, 12)
    denoise = make_denoiser(settings.prior, 2, settings.offset, settings.scale, origin)
    couplings = [_coupling(data.power, noise / level) for level in levels.tolist()]
    for step, estimate in enumerate(anneal(data, denoise, x, levels, couplings, 0.5), start=1):
        x = estimate
        progress(step / len(levels))
    return x if noise > 2 * _LEAST_NOISE else data.nearest(x, (noise / last) ** 2)


def _tv_steps(data: BlurredData, noise: float, only_tv: bool) -> int:
    """What is unseen settles slowly, so even as a start for another prior it takes more steps."""
    if only_tv or not data.seen[data.picture].all():
        steps = 30
    elif data.seen.all():
        steps = 4
    else:  # only the border: a narrow one under ordinary noise is soon done
        steps = 12 if max(data.psf_shape) <= 17 and noise > 0.004 else 30
    clipped = data.clipped is not None and data.clipped.any()
    return 2 * max(steps, 8) if clipped else steps  # highlights have far to climb


def _coupling(power: Array, ratio: float) -> float:
    """How firmly a data step holds to the denoised image, for this ratio of noise to level.

    Loosely is best, until the step amplifies more noise than the denoiser can remove. It does so
    at the frequencies whose power is near the coupling, so the more of those, the firmer.
    """
    relative = power / (0.4 * ratio**2)
    amplified = float(np.mean(4 * relative / (1 + relative) ** 2))
    return (0.125 + 0.25 * amplified) * ratio**2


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
