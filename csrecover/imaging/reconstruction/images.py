"""Images from few measurements, and from few pixels."""

import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from csrecover._checks import Array, as_array, as_shape, spatial_axes
from csrecover.errors import InputError
from csrecover.imaging.data_term import silent
from csrecover.imaging.layout import fill_missing, to_planes
from csrecover.imaging.priors.denoising import Prior
from csrecover.imaging.reconstruction.measurements import Measurements
from csrecover.imaging.reconstruction.options import as_options
from csrecover.imaging.reconstruction.solver import solve
from csrecover.operators import Mask, as_operator
from csrecover.operators.diagnostics import check_adjoint


def reconstruct(
    A: Any,
    y: ArrayLike,
    *,
    shape: Any = None,
    prior: Prior = "nonlocal",
    noise: float | None = None,
    weight: float | None = None,
    bounds: Any = None,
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
    data; by default it is chosen by cross-validation. `weight` above 1 smooths more. `bounds` is
    (lower, upper) for a real image, each a number, an array or None. `spacing` is the voxel's
    size, `method` the wavelet prior's solver, and `callback` gets the fraction done.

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
    if y.ndim == 2 and min(y.shape) > 1 and y.shape == A.out_shape[::-1] != A.out_shape:
        warnings.warn(
            f"y has shape {y.shape} but A gives {A.out_shape}; it is read row by row as it "
            "stands, so transpose it if its axes are swapped",
            stacklevel=2,
        )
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
    options = as_options(prior, noise, weight, spacing, ndim, method)
    check_adjoint(A)
    data = Measurements(A, y.reshape(rows, channels).T, shape, channel_axis)
    return data.image(solve(data, options, callback or silent, bounds=bounds).x)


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
    options = as_options(prior, noise, weight, spacing, planes.ndim - 1, method)
    good = ~np.isnan(planes)
    if noise == 0 and good.all():
        return undo(planes.copy())
    data = Measurements(Mask(good), planes[good][None], planes.shape, 0)
    x = solve(data, options, callback or silent, start=fill_missing(planes)).x
    return undo(np.where(good, planes, x) if noise == 0 else x)
