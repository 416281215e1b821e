"""Restoring any piece of an image, once the settings are chosen."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft

from csrecover._checks import Array
from csrecover.imaging.data_term import Progress, part_of
from csrecover.imaging.deblurring.gaussian.admm import deconvolve
from csrecover.imaging.deblurring.gaussian.convolution import BlurredData
from csrecover.imaging.deblurring.gaussian.srgb import from_linear, to_linear
from csrecover.imaging.deblurring.options import Options
from csrecover.imaging.priors import wavelet
from csrecover.imaging.priors.denoising import Prior, anneal, make_denoiser
from csrecover.imaging.threads import thread_count

_LEAST_NOISE = 2e-4  # of the range; below it, single precision would limit the solve


@dataclass(frozen=True)
class Settings:
    """What must be the same for every piece of an image: the options, and what they left open."""

    options: Options
    prior: Prior
    noise: float  # in the image's units, in linear light if `white` is set
    offset: float  # (image − offset) / scale spans about 0 to 1
    scale: float
    saturation: float | None  # the level at which the sensor clipped
    boundary: str
    spacing: tuple[float, ...]
    white: float | None  # if set, the image is sRGB with this white; solve in linear light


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


def _solve(
    data: BlurredData, settings: Settings, progress: Progress, origin: Sequence[int]
) -> Array:
    noise = max(settings.noise / settings.scale, _LEAST_NOISE) * math.sqrt(settings.options.weight)
    passed = float(data.power.mean())  # the share of white noise that the blur lets through
    # Channels share one gradient length, which grows as the root of their number.
    tv_weight = 3 * noise**1.5 * passed ** (1 / 3) * math.sqrt(len(data.guess))
    no_blocks = settings.prior == "nonlocal" and min(data.guess[data.picture].shape[1:]) < 8
    only_tv = settings.prior == "tv" or no_blocks
    steps = _tv_steps(data, noise, only_tv)
    if only_tv:
        return deconvolve(data, tv_weight, settings.spacing, steps, progress)
    x = deconvolve(data, tv_weight, settings.spacing, steps, part_of(progress, 0, 0.15))
    progress = part_of(progress, 0.15, 1)
    if settings.prior == "wavelet":
        return wavelet.minimise(data, x, 25 * noise**2, settings.options.method, 40, progress)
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
