"""From a data term to an image: its scale, its noise, then the prior."""

import math
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from csrecover._checks import Array, as_limits, as_number
from csrecover.errors import InputError
from csrecover.imaging.data_term import Denoiser, Progress, part_of
from csrecover.imaging.layout import intensity_range
from csrecover.imaging.priors import total_variation, wavelet
from csrecover.imaging.priors.denoising import Prior, anneal, as_prior, as_spacing, make_denoiser
from csrecover.imaging.priors.total_variation import Smoother, Spacing
from csrecover.imaging.reconstruction import noise_search
from csrecover.imaging.reconstruction.measurements import Measurements
from csrecover.imaging.reconstruction.schedule import MOMENTUM, THOROUGH, Schedule

_MATCH_PERIOD = 3
TVW, WVW = 0.25, 0.5


class Options(NamedTuple):
    prior: Prior
    noise: float | None
    weight: float
    spacing: Spacing
    method: Any


class Solution(NamedTuple):
    x: Array
    noise: float  # as given or found, in y's units


def as_options(
    prior: Prior, noise: float | None, weight: float | None, spacing: Any = None, ndim: int = 2,
    method: Any = "auto",
) -> Options:  # fmt: skip
    return Options(
        as_prior(prior, ndim),
        None if noise is None else as_number(noise, "noise"),
        1.0 if weight is None else as_number(weight, "weight", positive=True),
        as_spacing(spacing, ndim),
        method,
    )


def solve(
    data: Measurements, options: Options, progress: Progress, *, start: Array | None = None,
    bounds: Any = None, schedule: Schedule = THOROUGH,
) -> Solution:  # fmt: skip
    """Solve in units where the image has mean 0 and range 1, which a rough pass has to find."""
    prior, told, weight, spacing, method = options
    ones = np.ones(data.adjoint(data.y).shape)
    limits = _limits(data, bounds)
    flat = data.forward(ones)
    energy = np.vdot(flat, flat).real
    offset = float(np.vdot(flat, data.y).real / energy) if energy > 1e-12 * flat.size else 0.0
    size, data.y = np.abs(data.y).max(), data.y - offset * flat
    if np.abs(data.y).max() <= 1e-13 * size:
        return Solution(np.clip(offset * ones, *limits or (None, np.inf)), told or 0.0)
    scale = 4 * math.sqrt(np.mean(np.abs(data.y) ** 2))
    data.rescale(scale)
    x = (0 * ones if start is None else (start - offset) / scale).astype(np.float32)

    def confinement() -> Callable[[Array], Array] | None:
        if limits is None:
            return None
        lower, upper = (((limit - offset) / scale).astype(np.float32) for limit in limits)
        return lambda x: x.clip(lower, upper)

    def denoiser(prior: Prior) -> Denoiser:
        if prior in ("tv", "wavelet"):
            denoise = Smoother(x.shape, spacing) if prior == "tv" else wavelet.Shrinker(x.shape)
        else:
            denoise = make_denoiser(prior, _MATCH_PERIOD, offset, scale)
        confine = confinement()
        return denoise if confine is None else lambda x, level: confine(denoise(x, level))

    held = data.test_rows() if told is None or not data.orthonormal else None
    data.hold_out(held)
    shown = None
    if not data.orthonormal:
        guess = (told or 0) / data.gain / scale
        x, shown = noise_search.rough_pass(data, denoiser("tv"), x, held, guess)
        shown = shown and shown * data.gain * scale
    elif start is None:
        *_, x = anneal(data, denoiser("tv"), x, np.geomspace(0.5, 0.03, 40), 0, MOMENTUM)
    span = noise_search.span(x)
    x, scale = x / span, scale * span
    data.rescale(span)

    noise = (shown or 0 if told is None else told) / data.gain / scale
    if told is None and shown is None and held is not None:
        judge = denoiser("tv" if prior == "wavelet" else prior)
        noise = noise_search.cross_validate(data, judge, x, held, part_of(progress, 0, 0.3))
        progress = part_of(progress, 0.3, 1)
    data.hold_out(None)
    data.guess, pull = x, weight * noise * data.strength
    if prior == "tv":
        x = total_variation.minimise(data, x, TVW * pull, spacing, progress, confinement())
    elif prior == "wavelet" and limits is None:
        x = wavelet.minimise(data, x, max(WVW * pull, 0.002 * weight), method, 100, progress)
    else:
        plan = schedule.plan(noise, data.strength, weight)
        for step, estimate in enumerate(anneal(data, denoiser(prior), x, *plan, MOMENTUM), 1):
            x = estimate
            progress(step / schedule.steps)
        if noise == 0 or schedule.ends_on_data:
            x = data.nearest(x, plan[1][-1])
    data.shown = shown
    x = x.astype(float) * scale + offset
    return Solution(x if limits is None else x.clip(*limits), noise * data.gain * scale)


def _limits(data: Measurements, bounds: Any) -> list[Array] | None:
    """The bounds as planes, or None if there are none."""
    if bounds is None:
        return None
    limits = as_limits(bounds, "bounds")
    if not any(np.isfinite(limit).any() for limit in limits):
        return None
    if data.is_complex:
        raise InputError("bounds are for a real image, but A or y makes it complex")
    try:
        return [data.planes(np.broadcast_to(limit, data.shape)) for limit in limits]
    except ValueError:
        raise InputError(
            f"bounds have shapes {limits[0].shape} and {limits[1].shape}, but the image {data.shape}"
        ) from None
