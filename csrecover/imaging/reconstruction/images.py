"""Compressive imaging and inpainting: images from few measurements, and from few pixels."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from csrecover._checks import Array, as_array, as_shape, channel_axis_of, spatial_axes
from csrecover._progress import silent
from csrecover._warnings import warn
from csrecover.errors import InputError
from csrecover.imaging.data.measurements import Measurements
from csrecover.imaging.frames import Frame
from csrecover.imaging.layout import fill_missing
from csrecover.imaging.priors import PriorChoice
from csrecover.imaging.reconstruction.options import as_options
from csrecover.imaging.reconstruction.solver import solve
from csrecover.operators import Mask, Operator, as_operator
from csrecover.operators.adjoints import check_adjoint


def reconstruct(
    A: Any,
    y: ArrayLike,
    *,
    shape: Any = None,
    prior: PriorChoice = "nonlocal",
    noise: float | None = None,
    weight: float | None = None,
    bounds: Any = None,
    channel_axis: int | None = None,
    spacing: Any = None,
    method: Any = "auto",
    callback: Callable[[float], None] | None = None,
) -> Array:
    """Reconstruct an image from linear measurements, which may be far fewer than its pixels.

    This is compressed sensing for images: it finds x from ``y = A x + noise`` under an image
    prior. The default prior is a non-local patch denoiser, used as a plug-and-play prior [1]_ by
    half-quadratic splitting [2]_. Total variation [3]_ is minimised by the primal-dual method of
    Chambolle and Pock [4]_.

    Parameters
    ----------
    A : array_like, sparse matrix or linear operator
        The measurement operator, which acts on the image's pixels in row-major order. It may be a
        SciPy, PyLops or SigPy operator, or one from ``csrecover.operators``.
    y : array_like
        The measurements, real or complex, one for each row of `A`. For colour, either `A` takes
        all the values of a shape such as (H, W, 3), or `y` has a last axis with one entry for each
        channel.
    shape : tuple of int, optional
        The image's shape, in pixels. It is needed unless `A` knows it, as the operators of this
        package do.
    prior : {"nonlocal", "tv", "wavelet"} or callable, default "nonlocal"
        The image prior: non-local self-similarity, total variation, wavelet sparsity, or your own
        denoiser, called as ``denoise(image, deviation)``. Signals get ``"tv"`` in place
        of ``"nonlocal"``.
    noise : float, optional
        The standard deviation of the noise in `y`, in the units of `y`; 0 for exact data. By
        default it is estimated by cross-validation, or taken as 0 if there are fewer than 200
        measurements.
    weight : float, optional
        A factor on the strength of the regularisation, without unit. Above 1 it smooths more. The
        default is 1.
    bounds : tuple, optional
        ``(lower, upper)`` for a real image, in its units. Each is a number, an array or None. By
        default there are no bounds.
    channel_axis : int, optional
        The image's axis of channels. By default, a third or later last axis of up to 4 entries.
    spacing : sequence of float, optional
        The voxel's size along each spatial axis, in any one unit. Total variation uses the ratios.
        By default the sizes are equal.
    method : str or method object, default "auto"
        The l1 solver of the wavelet prior, as in :func:`csrecover.recover`.
    callback : callable, optional
        Called as ``callback(fraction)`` with the fraction of the work that is done, from 0 to 1.

    Returns
    -------
    ndarray
        The image, in the units that `A` and `y` imply. It is complex if `A` or `y` is, unless `A`
        is an operator for real images.

    Raises
    ------
    InputError
        If the shapes disagree, `y` is not finite, `A` is zero, or `bounds` are given for a complex
        image.

    Warns
    -----
    UserWarning
        If `y` looks transposed, or `noise` is well below the level that the data show.

    See Also
    --------
    csrecover.recover : Sparse recovery of a vector, by l1 minimisation.
    csrecover.mri.reconstruct : The same solver for MRI.
    csrecover.ct.reconstruct : The same solver for CT.

    References
    ----------
    .. [1] S. V. Venkatakrishnan, C. A. Bouman and B. Wohlberg, "Plug-and-play priors for model
       based reconstruction", IEEE GlobalSIP, 2013.
    .. [2] D. Geman and C. Yang, "Nonlinear image recovery with half-quadratic regularization",
       IEEE Transactions on Image Processing, 1995.
    .. [3] L. I. Rudin, S. Osher and E. Fatemi, "Nonlinear total variation based noise removal
       algorithms", Physica D, 1992.
    .. [4] A. Chambolle and T. Pock, "A first-order primal-dual algorithm for convex problems with
       applications to imaging", Journal of Mathematical Imaging and Vision, 2011.

    Examples
    --------
    Recover a square from a quarter as many measurements as pixels.

    >>> import numpy as np
    >>> import csrecover as cs
    >>> square = np.pad(np.ones((12, 12)), 10)
    >>> A = cs.operators.ScrambledDCT(square.shape, 0.25)
    >>> image = cs.reconstruct(A, A @ square, prior="tv", noise=0)
    >>> np.allclose(image, square, atol=0.01)
    True
    """
    A = as_operator(A)
    y = as_array(y, "y", allow_complex=True)
    channels = _count_channels(A, y)
    shape = _image_shape(A, shape, channels)
    channel_axis = channel_axis_of(shape, -1 if channels > 1 else channel_axis)
    ndim = len(spatial_axes(shape, channel_axis))
    options = as_options(prior, noise, weight, spacing, ndim, method)
    check_adjoint(A)
    data = Measurements(A, y.reshape(-1, channels).T, shape, channel_axis)
    return data.image(solve(data, options, callback or silent, bounds=bounds).x)


def inpaint(
    image: ArrayLike,
    mask: ArrayLike | None = None,
    *,
    prior: PriorChoice = "nonlocal",
    noise: float | None = 0,
    weight: float | None = None,
    channel_axis: int | None = None,
    spacing: Any = None,
    method: Any = "auto",
    callback: Callable[[float], None] | None = None,
) -> Array:
    """Fill in the missing pixels of an image (inpainting).

    This is :func:`csrecover.reconstruct` with an operator that keeps the good pixels. By default
    it uses a non-local patch denoiser as a plug-and-play prior [1]_. It suits scattered pixels,
    text and scratches, and invents no detail in a wide hole.

    Parameters
    ----------
    image : array_like
        A signal, picture or volume, in any units. Its NaN pixels are missing.
    mask : array_like of bool, optional
        True where a pixel is good, and false where it is missing. By default only the NaN pixels,
        and those hidden by a masked array's own mask, are missing.
    prior : {"nonlocal", "tv", "wavelet"} or callable, default "nonlocal"
        The image prior, as in :func:`csrecover.reconstruct`. Signals get ``"tv"`` in
        place of ``"nonlocal"``.
    noise : float or None, default 0
        The standard deviation of the noise in the good pixels, in the units of `image`. With 0
        they are kept exactly; otherwise they are denoised too. None estimates it from the data.
    weight : float, optional
        A factor on the strength of the regularisation, without unit. Above 1 it smooths more. The
        default is 1.
    channel_axis : int, optional
        The image's axis of channels. By default, a third or later last axis of up to 4 entries.
    spacing : sequence of float, optional
        The voxel's size along each spatial axis, in any one unit. Total variation uses the ratios.
        By default the sizes are equal.
    method : str or method object, default "auto"
        The l1 solver of the wavelet prior, as in :func:`csrecover.recover`.
    callback : callable, optional
        Called as ``callback(fraction)`` with the fraction of the work that is done, from 0 to 1.

    Returns
    -------
    ndarray
        The filled image, as floats in the shape and units of `image`.

    Raises
    ------
    InputError
        If `mask` does not fit `image`, or no pixel is good.

    References
    ----------
    .. [1] S. V. Venkatakrishnan, C. A. Bouman and B. Wohlberg, "Plug-and-play priors for model
       based reconstruction", IEEE GlobalSIP, 2013.

    Examples
    --------
    >>> import numpy as np
    >>> import csrecover as cs
    >>> cs.inpaint([1, 1, np.nan, 1, 5, 5]).round(2)
    array([1., 1., 1., 1., 5., 5.])
    """
    mask = None if mask is None else as_array(mask, "mask", finite=False)
    frame = Frame.of(as_array(image, "image", finite=False), None, channel_axis, mask)
    planes = frame.read_all()
    options = as_options(prior, noise, weight, spacing, planes.ndim - 1, method)
    good = ~np.isnan(planes)
    if not good.any():
        raise InputError("image has no good pixel: each is NaN or false in the mask")
    if noise == 0 and good.all():
        return frame.laid_out(planes.copy())
    data = Measurements(Mask(good), planes[good][None], planes.shape, 0)
    x = solve(data, options, callback or silent, start=fill_missing(planes)).x
    return frame.laid_out(np.where(good, planes, x) if noise == 0 else x)


def _count_channels(A: Operator, y: Array) -> int:
    """The number of channels that A measured one by one."""
    rows = A.shape[0]
    if y.size != rows and not (y.ndim > 1 and y.size == rows * y.shape[-1]):
        raise InputError(f"A gives {rows} measurements but y has {y.size}, in shape {y.shape}")
    if y.ndim == 2 and min(y.shape) > 1 and y.shape == A.out_shape[::-1] != A.out_shape:
        warn(
            f"y has shape {y.shape} but A gives {A.out_shape}; it is read row by row as it "
            "stands, so transpose it if its axes are swapped",
            stacklevel=3,
        )
    return y.size // rows


def _image_shape(A: Operator, shape: Any, channels: int) -> tuple[int, ...]:
    """The result's shape, with a last axis of channels if A measured several."""
    pixels = A.shape[1]
    if shape is None and len(A.in_shape) == 1:
        raise InputError(f"give shape=(rows, columns), the layout of A's {pixels} pixels")
    shape = A.in_shape if shape is None else as_shape(shape, "shape")
    if channels > 1 and math.prod(shape) != pixels * channels:
        shape = (*shape, channels)
    if math.prod(shape) != pixels * channels or (channels > 1 and shape[-1] != channels):
        raise InputError(
            f"shape {shape} has {math.prod(shape)} values but A takes {pixels}"
            + f" for each of y's {channels} channels" * (channels > 1)
        )
    return shape
