"""Compressive imaging and inpainting: images from few measurements, and from few pixels."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from csrecover._checks import Array, as_array, as_shape, channel_axis_of, check_finite, spatial_axes
from csrecover._progress import Progress, silent
from csrecover._warnings import warn
from csrecover.errors import InputError
from csrecover.imaging.data.measurements import Measurements
from csrecover.imaging.data.readings import Readings
from csrecover.imaging.frames import Frame
from csrecover.imaging.layout import fill_missing
from csrecover.imaging.priors import PriorChoice
from csrecover.imaging.priors.total_variation import TotalVariation
from csrecover.imaging.reconstruction.cameras import check_shapes, warn_of_wrong_model
from csrecover.imaging.reconstruction.coverage import misses_coarse_patterns
from csrecover.imaging.reconstruction.noise_weights import solve_by_brightness
from csrecover.imaging.reconstruction.options import ReconstructionOptions, as_good, as_options
from csrecover.imaging.reconstruction.outliers import impulses, warn_of_outliers
from csrecover.imaging.reconstruction.schedule import FOR_BANDS, FOR_VOLUMES, GENERAL
from csrecover.imaging.reconstruction.settings import ReconstructionSettings
from csrecover.imaging.reconstruction.solver import Solution
from csrecover.operators import CodedAperture, Mask, Operator, as_operator
from csrecover.operators.adjoints import check_adjoint
from csrecover.operators.base import solves_exactly


def reconstruct(
    A: Any,
    y: ArrayLike,
    *,
    shape: Any = None,
    prior: PriorChoice = "nonlocal",
    noise: Any = None,
    weight: float | None = None,
    mask: ArrayLike | None = None,
    noise_model: str = "gaussian",
    bounds: Any = None,
    real: bool = False,
    robust: bool = True,
    channel_axis: int | None = None,
    spacing: Any = None,
    method: Any = "auto",
    callback: Callable[[float], None] | None = None,
    full_output: bool = False,
) -> Any:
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
    prior : {"nonlocal", "tv", "wavelet", "sparse"} or callable, default "nonlocal"
        The image prior: non-local self-similarity, total variation, wavelet sparsity, sparse pixels
        as in a sky of points, or your own denoiser, called as ``denoise(image, deviation)``.
        Signals get ``"tv"`` in place of ``"nonlocal"``.
    noise : float, array_like or NoiseModel, optional
        The standard deviation of the noise in `y`, in the units of `y`; 0 for exact data. An array
        has one for each measurement, and a model one for each brightness. By default it is
        estimated by cross-validation, or taken as 0 if there are fewer than 200 measurements.
    weight : float, optional
        A factor on the strength of the regularisation, without unit. Above 1 it smooths more. The
        default is 1.
    mask : array_like of bool, optional
        True where a measurement is good, in the shape of `y` or of one channel. The rest are not
        read, and may be NaN. By default all are good but those that a masked array hides.
    noise_model : {"gaussian", "poisson"}, default "gaussian"
        With ``"poisson"``, `y` holds photon counts, which set their own noise, and x >= 0.
    bounds : tuple, optional
        ``(lower, upper)`` for the image, in its units. Each is a number, an array or None. They
        imply `real`. By default there are no bounds.
    real : bool, default False
        Whether the image is real, even if `A` or `y` is complex.
    robust : bool, default True
        Whether outliers are left out, and clipped values are taken as bounds.
    channel_axis : int, optional
        The image's axis of channels. By default, a third or later last axis of up to 4 entries.
    spacing : sequence of float, optional
        The voxel's size along each spatial axis, in any one unit. Total variation uses the ratios.
        By default the sizes are equal.
    method : str or method object, default "auto"
        The l1 solver of the wavelet and sparse priors, as in :func:`csrecover.recover`.
    callback : callable, optional
        Called as ``callback(fraction)`` with the fraction of the work that is done, from 0 to 1.
    full_output : bool, default False
        Whether to return the settings too.

    Returns
    -------
    image : ndarray
        In the units that `A` and `y` imply. It is complex if `A` or `y` is, unless `real` or
        `bounds` is given or `A` is an operator for real images.
    settings : ReconstructionSettings
        What was given or chosen, with the error on held-out measurements. Only with `full_output`.

    Raises
    ------
    InputError
        If the shapes disagree, a good measurement is not finite, `A` is zero, or photon counts are
        negative, complex or given with `noise`.

    Warns
    -----
    UserWarning
        If `y` looks transposed, outliers are left out, or `noise` is well below the level that the
        data show. Also if a `CodedAperture`'s masks or a `Hadamard`'s order do not suit `y`.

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
    good = ~np.ma.getmaskarray(y) if np.ma.isMaskedArray(y) else True
    y = as_array(y, "y", allow_complex=True, finite=False)
    check_shapes(A, y, shape)
    channels = _count_channels(A, y)
    shape = _image_shape(A, shape, channels)
    channel_axis = channel_axis_of(shape, -1 if channels > 1 else channel_axis)
    ndim = len(spatial_axes(shape, channel_axis))
    if mask is not None:
        good = good & _like_y(as_good(mask), y, channels, "mask")
    good = np.broadcast_to(good, y.shape)
    check_finite(y := np.where(good, y, 0), "y")
    if np.ndim(noise):
        noise = _like_y(as_array(noise, "noise", finite=False), y, channels, "noise")
        noise = np.where(good, noise, np.inf).reshape(-1, channels).T
    options = as_options(
        prior=prior,
        weight=weight,
        noise=noise,
        noise_model=noise_model,
        bounds=bounds,
        real=real,
        robust=robust,
        spacing=spacing,
        ndim=ndim,
        method=method,
    )
    check_adjoint(A)
    values = y.astype(np.result_type(y, A.dtype)).reshape(-1, channels).T
    readings, options = _weighed(Readings(values).times(good.reshape(-1, channels).T), options)
    warn_of_wrong_model(A, readings)
    data = Measurements(A, readings, shape, channel_axis, options.real)
    if options.prior.is_costly and ndim == 2 and solves_exactly(A) and misses_coarse_patterns(data):
        options = options._replace(prior=TotalVariation(options.prior.spacing))
    schedule = GENERAL
    if ndim == 3 and options.prior.is_costly:
        schedule = FOR_BANDS if isinstance(A, CodedAperture) and A.shift else FOR_VOLUMES
    solution = solve_by_brightness(
        data, options, callback or silent, schedule=schedule, validates=bool(full_output)
    )
    count = np.count_nonzero(readings.good)
    warn_of_outliers(round(solution.outliers * count), count, "measurements")
    return _result(data.image(solution.x), solution, options, full_output)


def inpaint(
    image: ArrayLike,
    mask: ArrayLike | None = None,
    *,
    prior: PriorChoice = "nonlocal",
    noise: Any = 0,
    weight: float | None = None,
    noise_model: str = "gaussian",
    bounds: Any = None,
    robust: bool = True,
    channel_axis: int | None = None,
    spacing: Any = None,
    method: Any = "auto",
    callback: Callable[[float], None] | None = None,
    full_output: bool = False,
) -> Any:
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
    prior : {"nonlocal", "tv", "wavelet", "sparse"} or callable, default "nonlocal"
        The image prior, as in :func:`csrecover.reconstruct`. Signals get ``"tv"`` in
        place of ``"nonlocal"``.
    noise : float, array_like, NoiseModel or None, default 0
        The standard deviation of the noise in the good pixels, in the units of `image`. With 0
        they are kept exactly; otherwise they are denoised too. An array has one for each pixel, and
        a model one for each brightness. None estimates it from the data.
    weight : float, optional
        A factor on the strength of the regularisation, without unit. Above 1 it smooths more. The
        default is 1.
    noise_model : {"gaussian", "poisson"}, default "gaussian"
        With ``"poisson"`` the pixels are photon counts, which are denoised too, and x >= 0.
    bounds : tuple, optional
        ``(lower, upper)`` for the result. Each is a number, an array or None.
    robust : bool, default True
        Whether impulses are filled in too, and clipped pixels are taken as bounds. It has no
        effect where the good pixels are kept exactly.
    channel_axis, spacing, method, callback, full_output : optional
        As in :func:`csrecover.reconstruct`.

    Returns
    -------
    image : ndarray
        The filled image, as floats in the shape and units of `image`.
    settings : ReconstructionSettings
        What was given or chosen. Only with `full_output`.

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
    good = ~np.isnan(planes)
    if not good.any():
        raise InputError("image has no good pixel: each is NaN or false in the mask")
    if np.ndim(noise):
        noise = _like_planes(noise, frame, "noise")[good][None]
    elif noise == 0 and str(noise_model).lower() == "poisson":
        noise = None
    options = as_options(
        prior=prior,
        weight=weight,
        noise=noise,
        noise_model=noise_model,
        bounds=bounds,
        robust=robust,
        spacing=spacing,
        ndim=planes.ndim - 1,
        method=method,
    )
    limits = tuple(_like_planes(one, frame, "a bound") for one in options.bounds or ()) or None
    is_exact = options.noise == 0
    options = options._replace(bounds=limits, robust=options.robust and not is_exact)
    if is_exact and good.all():
        solution = Solution(planes.copy(), 0.0, np.zeros(0))
    else:
        solution = _inpainted(planes, options, callback or silent)
    x = np.where(good, planes, solution.x) if is_exact else solution.x
    return _result(frame.laid_out(x.clip(*limits) if limits else x), solution, options, full_output)


def _inpainted(planes: Array, options: ReconstructionOptions, progress: Progress) -> Solution:
    """A prior gives way to a single pixel, so impulses are told by their neighbours instead."""
    good = ~np.isnan(planes)
    readings, options = _weighed(Readings(planes[good][None]), options)
    trusted = good.copy()
    trusted[good] = readings.good[0]
    if not trusted.any():
        raise InputError("image has no good pixel whose noise is finite")
    planes, count = np.where(trusted, planes, np.nan), np.count_nonzero(trusted)
    found = np.zeros(planes.shape, bool)
    if options.robust:
        deviations = np.zeros(planes.shape)
        deviations[good] = 0 if options.deviations is None else options.deviations[0]
        even = np.sqrt(planes.clip(0) + 3 / 8) if options.counts_photons else planes  # Anscombe's
        found = impulses(even, deviations + options.counts_photons / 2)
        readings = readings.times(~found[good]).with_clipping()
    data = Measurements(Mask(good), readings, planes.shape, 0)
    start = fill_missing(np.where(found, np.nan, planes))
    solution = solve_by_brightness(data, options._replace(robust=False), progress, start=start)
    warn_of_outliers(np.count_nonzero(found), count, "good values")
    return solution._replace(outliers=float(np.count_nonzero(found) / count))


def _weighed(
    readings: Readings, options: ReconstructionOptions
) -> tuple[Readings, ReconstructionOptions]:
    """With the caller's deviations as weights and one noise level, and with any clipping."""
    if options.deviations is not None:
        readings, typical = readings.with_deviations(options.deviations)
        options = options._replace(noise=typical)
    return readings.with_clipping() if options.robust else readings, options


def _result(image: Array, solution: Solution, options: ReconstructionOptions, is_full: bool) -> Any:
    return (image, ReconstructionSettings._of(options, solution.findings)) if is_full else image


def _like_y(values: Array, y: Array, channels: int, name: str) -> Array:
    """From the shape of y or of one of its channels, or flat."""
    if values.shape == y.shape[:-1] and channels > 1:
        return np.broadcast_to(values[..., None], y.shape)
    if values.size != y.size or values.shape != y.shape and y.size not in values.shape + y.shape:
        raise InputError(f"{name} has shape {values.shape} but y has {y.shape}")
    return values.reshape(y.shape)


def _like_planes(values: Any, frame: Frame, name: str) -> Array:
    """From a number, or the shape of the image or of one of its channels."""
    values = as_array(values, name, finite=False)
    if values.shape == frame.array.shape:
        axis = frame.channel_axis
        return values[None] if axis is None else np.moveaxis(values, axis, 0)
    if values.shape not in ((), frame.shape):
        raise InputError(f"{name} has shape {values.shape} but the image has {frame.array.shape}")
    return np.broadcast_to(values, (frame.channels, *frame.shape))


def _count_channels(A: Operator, y: Array) -> int:
    """The number of channels that A measured one by one."""
    rows = A.shape[0]
    if y.size != rows and not (y.ndim > 1 and y.size == rows * y.shape[-1]):
        raise InputError(
            f"A gives {rows} measurements but y has {y.size}: shapes {A.out_shape} and {y.shape}"
        )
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
