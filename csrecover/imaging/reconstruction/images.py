"""Images from few measurements, and from few pixels."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from csrecover._checks import Array, as_array, as_number, as_shape, spatial_axes
from csrecover.errors import InputError
from csrecover.imaging.data_term import Denoiser, Progress, part_of, silent
from csrecover.imaging.layout import fill_missing, intensity_range, to_planes
from csrecover.imaging.priors import total_variation, wavelet
from csrecover.imaging.priors.denoising import (
    Prior,
    anneal,
    as_prior,
    as_spacing,
    make_denoiser,
)
from csrecover.imaging.priors.total_variation import Smoother, Spacing
from csrecover.imaging.reconstruction.measurements import Measurements
from csrecover.operators import Mask, as_operator
from csrecover.operators.diagnostics import check_adjoint

_FIRST_LEVEL, _LAST_LEVEL = 0.15, 0.006  # of the denoiser, as shares of the image's range
_STEPS, _MOMENTUM, _MATCH_PERIOD = 78, 0.8, 3
_COUPLING = 0.15  # of a data step to the denoised image, where the noise equals the level


def reconstruct(
    A: Any,
    y: ArrayLike,
    *,
    shape: Any = None,
    prior: Prior = "nonlocal",
    noise: float | None = None,
    weight: float | None = None,
    channel_axis: int | None = None,
    spacing: Any = None,
    method: Any = "auto",
    callback: Callable[[float], None] | None = None,
) -> Array:
    """The image x from measurements y = Ax + noise, which may be far fewer than its pixels.

    `A` is a matrix or an operator on the image's pixels in row-major order; `shape` is the
    image's, which our own operators know. For colour, either A takes all the values of a shape
    such as (H, W, 3), or y has a last axis with one entry for each channel. The image is complex
    if A or y is, unless A is for real images.

    `prior` is "nonlocal", "tv", "wavelet" or a function `denoise(image, deviation)`; signals and
    stacks get "tv" in place of "nonlocal". `noise` is the deviation of y's noise, 0 for exact
    data; by default it is chosen by cross-validation. `weight` above 1 smooths more. `spacing` is
    the voxel's size, `method` the wavelet prior's solver, and `callback` gets the fraction done.

    >>> from csrecover.operators import ScrambledDCT
    >>> square = np.pad(np.ones((12, 12)), 10)
    >>> A = ScrambledDCT(square.shape, 0.25)
    >>> np.allclose(reconstruct(A, A @ square, prior="tv", noise=0), square, atol=0.01)
    True
    """
    A = as_operator(A)
    y = as_array(y, "y", allow_complex=True)
    rows, pixels = A.shape
    channels = y.size // rows
    if y.size != rows and not (y.ndim > 1 and y.size == rows * y.shape[-1]):
        raise InputError(f"A gives {rows} measurements but y has {y.size}, in shape {y.shape}")
    if shape is None and len(A.in_shape) == 1:
        raise InputError(f"give shape=(rows, columns), the layout of A's {pixels} pixels")
    shape = A.in_shape if shape is None else as_shape(shape, "shape")
    if channels > 1:
        channel_axis = -1
        shape = shape if math.prod(shape) == pixels * channels else (*shape, channels)
    if math.prod(shape) != pixels * channels or (channels > 1 and shape[-1] != channels):
        raise InputError(
            f"shape {shape} has {math.prod(shape)} values but A takes {pixels}"
            + f" for each of y's {channels} channels" * (channels > 1)
        )
    if channel_axis is None and len(shape) == 3 and shape[-1] <= 4:
        channel_axis = -1
    ndim = len(spatial_axes(shape, channel_axis))
    options = _checked(prior, noise, weight, spacing, ndim)
    check_adjoint(A)
    data = Measurements(A, y.reshape(rows, channels).T, shape, channel_axis)
    return data.image(_solve(data, None, *options, method, callback or silent))


def inpaint(
    image: ArrayLike,
    mask: ArrayLike | None = None,
    *,
    prior: Prior = "nonlocal",
    noise: float | None = 0,
    weight: float | None = None,
    channel_axis: int | None = None,
    spacing: Any = None,
    method: Any = "auto",
    callback: Callable[[float], None] | None = None,
) -> Array:
    """Fill in the pixels that are NaN, or false in `mask`.

    The good pixels are kept as they are, unless `noise` gives their deviation, or is None to
    choose it from the data. The other arguments are those of `reconstruct`.

    >>> inpaint([1, 1, np.nan, 1, 5, 5]).round(2)
    array([1., 1., 1., 1., 5., 5.])
    """
    planes, undo = to_planes(image, None, channel_axis, mask)
    options = _checked(prior, noise, weight, spacing, planes.ndim - 1)
    good = ~np.isnan(planes)
    if noise == 0 and good.all():
        return undo(planes.copy())
    data = Measurements(Mask(good), planes[good][None], planes.shape, 0)
    x = _solve(data, fill_missing(planes), *options, method, callback or silent)
    return undo(np.where(good, planes, x) if noise == 0 else x)


def _checked(
    prior: Prior, noise: float | None, weight: float | None, spacing: Any, ndim: int
) -> tuple[Prior, float | None, float, Spacing]:
    return (
        as_prior(prior, ndim),
        None if noise is None else as_number(noise, "noise"),
        1.0 if weight is None else as_number(weight, "weight", positive=True),
        as_spacing(spacing, ndim),
    )


def _solve(
    data: Measurements,
    start: Array | None,
    prior: Prior,
    noise: float | None,
    weight: float,
    spacing: Spacing,
    method: Any,
    progress: Progress,
) -> Array:
    """Solve in units where the image has mean 0 and range 1, which a rough pass has to find."""
    ones = np.ones(data.adjoint(data.y).shape)
    flat = data.forward(ones)
    energy = np.vdot(flat, flat).real
    offset = float(np.vdot(flat, data.y).real / energy) if energy > 1e-12 * flat.size else 0.0
    size, data.y = np.abs(data.y).max(), data.y - offset * flat
    if np.abs(data.y).max() <= 1e-13 * size:
        return offset * ones
    rough_scale = 4 * math.sqrt(np.mean(np.abs(data.y) ** 2))
    data.y /= rough_scale
    x = (0 * ones if start is None else (start - offset) / rough_scale).astype(np.float32)

    held = data.test_rows() if noise is None else None
    data.hold_out(held)
    if start is None:
        levels = np.geomspace(0.5, 0.03, 40)
        *_, x = anneal(data, Smoother(x.shape, spacing), x, levels, 0, _MOMENTUM)
    span = intensity_range(x.ravel())[1]
    x, data.y, scale = x / span, data.y / span, rough_scale * span

    def denoiser() -> Denoiser:
        if prior in ("tv", "wavelet"):
            return Smoother(x.shape, spacing)
        return make_denoiser(prior, _MATCH_PERIOD, offset, scale)

    if held is not None:
        noise, least = _cross_validate(data, denoiser(), x, held, part_of(progress, 0, 0.3))
        progress = part_of(progress, 0.3, 1)
        data.hold_out(None)
    else:
        noise, least = (noise or 0) / data.gain / scale, _LAST_LEVEL
    data.guess = x
    if prior == "tv":
        x = total_variation.minimise(data, x, 0.25 * weight * noise, spacing, progress)
    elif prior == "wavelet":
        x = wavelet.minimise(data, x, weight * max(0.5 * noise, 0.002), method, 100, progress)
    else:
        last = math.sqrt(weight) * max(least, 0.35 * noise)
        levels = np.geomspace(max(_FIRST_LEVEL, 2 * last), last, _STEPS)
        steps = anneal(data, denoiser(), x, levels, _COUPLING * (noise / levels) ** 2, _MOMENTUM)
        for step, estimate in enumerate(steps, start=1):
            x = estimate
            progress(step / len(levels))
        if noise == 0:
            x = data.nearest(x, 0)
    return x.astype(float) * scale + offset


def _cross_validate(
    data: Measurements, denoise: Denoiser, x: Array, held: Array, progress: Progress
) -> tuple[float, float]:
    """The noise, and the denoiser's level below which held-out measurements are predicted worse."""
    levels = np.geomspace(_FIRST_LEVEL, _LAST_LEVEL, 40)
    errors = np.empty((len(levels), held.sum()))
    for step, estimate in enumerate(anneal(data, denoise, x, levels, 0, _MOMENTUM)):
        errors[step] = np.abs(data.y - data.forward(estimate))[:, held].mean(axis=0)
        progress((step + 1) / len(levels))
    means = errors.mean(axis=1)
    excess = errors[-1] - errors[means.argmin()]
    chance = excess.std() / math.sqrt(len(excess))
    if excess.mean() <= max(0.01 * means.min(), 0.5 * chance):
        return 0.0, _LAST_LEVEL  # fitting the data exactly does no harm
    level = float(levels[np.argmax(means <= 1.005 * means.min())])  # the flat minimum's smooth side
    if isinstance(denoise, Smoother):
        return level / 0.6, level  # the best level is about this share of the noise
    # Unlike TV, other priors lose much by allowing for noise that is not there.
    certainty = (excess.mean() / max(excess.mean(), 2.5 * chance)) ** 2
    return level / 0.45 * certainty, float(levels[means.argmin()])
