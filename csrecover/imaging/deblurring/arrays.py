"""`deblur`: deconvolution of a blurred signal, picture or stack."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from csrecover._checks import Array, as_array
from csrecover._progress import Progress, part_of, silent
from csrecover.errors import InputError
from csrecover.imaging.background import estimated_background
from csrecover.imaging.deblurring.blur import ESTIMATION_SHARE, BlurModel
from csrecover.imaging.deblurring.choice import make_job
from csrecover.imaging.deblurring.options import DeblurOptions
from csrecover.imaging.deblurring.tiling import plan_tiles
from csrecover.imaging.frames import Frame, as_image_and_mask
from csrecover.imaging.layers import Layering, with_layers
from csrecover.imaging.noise import NoiseModel
from csrecover.imaging.priors import PriorChoice, as_spacing
from csrecover.imaging.psf.blind.inputs import as_picture
from csrecover.imaging.tiles.task import Tiles
from csrecover.imaging.tiles.tiling import Tiling


def deblur(
    image: Any,
    psf: ArrayLike | None = None,
    *,
    prior: PriorChoice | None = None,
    noise: ArrayLike | NoiseModel | None = None,
    weight: float | None = None,
    boundary: str = "unknown",
    mask: Any = None,
    channel_axis: int | None = None,
    noise_model: str = "auto",
    bounds: Any = None,
    tile: int | None = None,
    callback: Progress | None = None,
    spacing: ArrayLike | None = None,
    background: ArrayLike | str = 0.0,
    gain: float | None = None,
    linear: bool | str = False,
    memory: float | str | None = None,
    method: Any = "auto",
    robust: bool = True,
    psf_size: int | None = None,
    region: Any = None,
    blur: str = "auto",
    full_output: bool = False,
) -> Any:
    """Deconvolve a blurred signal, picture or stack, with a known or an unknown PSF.

    The noise level and the strength of the prior are chosen from the data. Without `psf` this is
    blind deconvolution, which works on single pictures; a sharp picture comes back unchanged.

    Parameters
    ----------
    image : array_like
        A signal, a picture or a (z, y, x) stack, as a NumPy, Zarr or Dask array. NaN marks a
        missing pixel.
    psf : array_like, optional
        The point spread function, with its origin at ``shape // 2``. It is scaled to sum 1. For a
        picture it may be a grid of kernels with the axes (row, column, y, x). By default it is
        estimated as by :func:`estimate_psf`, and may then vary over the frame. If `channel_axis` is
        given and the PSF has that axis too, each channel is deblurred under its own.
    prior : {"nonlocal", "tv", "wavelet", "sparse"} or callable, optional
        The default is "nonlocal", but "tv" for signals and for stacks of photon counts. A function
        ``denoise(image, deviation)`` serves as a plug-and-play prior.
    noise : float, array_like or NoiseModel, optional
        The standard deviation of the noise, in the image's units; under Poisson noise, that of the
        read noise. An array gives it for each pixel. A model from :func:`measure_noise` serves
        under either noise model. By default it is measured.
    weight : float, default 1
        A factor on the strength of the prior. Above 1 the result is smoother.
    boundary : {"unknown", "periodic", "reflect", "zero"}, default "unknown"
        What lies beyond the image. Real data need "unknown". A lensless camera's PSF, which is a
        pattern as large as the frame, gets "zero" in its place, and a non-negative result.
    mask : array_like of bool, optional
        True at the good pixels. The others are filled in.
    channel_axis : int, optional
        The axis of the colours. By default, a third or later last axis of up to 4 entries, if the
        PSF has no axis for it.
    noise_model : {"auto", "gaussian", "poisson"}, default "auto"
        With "poisson" the result is non-negative, and never below an empty sky. "auto" takes it for
        stars, and for data whose noise grows as that of photons does. A `gain` implies it.
        `linear` and `method` imply "gaussian", and but for stars so do numbers as `noise`.
    bounds : tuple, optional
        ``(lower, upper)`` for the result, in its units. Each is a number, an array or None.
    tile : int, optional
        The edge of a tile, in pixels. By default it is chosen from `memory`.
    callback : callable, optional
        Called with the fraction of the work that is done, from 0 to 1.
    spacing : sequence of float, optional
        The size of a voxel along each axis, in any one unit. By default all are equal.
    background : float, array_like or "auto", default 0
        The level of an empty pixel, in the image's units, which the result leaves out. An array has
        the shape of the image, or of one channel or plane. "auto" fits a sloping sky where the
        image has empty parts or stars, and otherwise takes off out-of-focus haze.
    gain : float, optional
        Under Poisson noise, the image's units per photon. By default it is estimated.
    linear : bool or "auto", default False
        Whether to undo the sRGB curve first. White is the largest value of an integer type, and 1
        for floats. "auto" undoes it if that rings less on a crop.
    memory : float or str, optional
        The working memory, in bytes or as text such as ``"2GB"``. By default half of what is free.
    method : str or object, default "auto"
        The l1 solver of the wavelet prior, as in :func:`recover`.
    robust : bool, default True
        Whether to allow for hot pixels, blank margins, JPEG's blocks and kernel error.
    psf_size : int, optional
        Without `psf`, the largest width that the kernel may have, in pixels.
    region : tuple of int, optional
        Without `psf`, where to estimate it: (left, top, width, height) in pixels.
    blur : {"auto", "motion", "defocus", "stars"}, default "auto"
        Without `psf`, how to estimate it, as in :func:`estimate_psf`.
    full_output : bool, default False
        Whether to return the settings too.

    Returns
    -------
    restored : ndarray of float64
        In the image's own units and shape, and not clipped. It is a lazy Dask array if `image` is
        one.
    settings : DeblurSettings
        Only with `full_output`. It is delayed if `image` is a Dask array.

    Raises
    ------
    InputError
        If an argument is out of range, the shapes disagree, or the PSF is not finite or sums to 0.

    Warns
    -----
    UserWarning
        If the result rings, or no PSF explains a blurred picture.

    See Also
    --------
    deblur_file : The same from file to file.
    estimate_psf : The PSF alone.

    Notes
    -----
    Total variation is minimised by ADMM with an unknown boundary [1]_. The non-local prior is a
    low-rank denoiser [2]_, applied as a plug-and-play prior by half-quadratic splitting [3]_. Under
    Poisson noise a penalised likelihood is minimised, and the penalty is chosen by Monte Carlo SURE
    [4]_.

    References
    ----------
    .. [1] M. Almeida and M. Figueiredo, "Deconvolving images with unknown boundaries using the
       alternating direction method of multipliers", IEEE Trans. Image Processing, 2013.
    .. [2] S. Gu, L. Zhang, W. Zuo and X. Feng, "Weighted nuclear norm minimization with application
       to image denoising", CVPR, 2014.
    .. [3] K. Zhang, W. Zuo, S. Gu and L. Zhang, "Learning deep CNN denoiser prior for image
       restoration", CVPR, 2017.
    .. [4] S. Ramani, T. Blu and M. Unser, "Monte-Carlo SURE: a black-box optimization of
       regularization parameters for general denoising algorithms", IEEE Trans. Image Processing,
       2008.

    Examples
    --------
    >>> step = np.repeat([0.0, 1.0, 0.0], 20)
    >>> blurred = np.convolve(step, np.ones(5) / 5, "same")
    >>> blurred += np.random.default_rng(0).normal(0, 0.01, 60)
    >>> bool(np.abs(deblur(blurred, np.ones(5)) - step).max() < 0.1)
    True
    """
    options = DeblurOptions(
        prior=prior,
        noise=noise,
        weight=weight,  # type: ignore[arg-type]
        boundary=boundary,
        noise_model=noise_model,
        bounds=bounds,
        tile=tile,
        spacing=spacing,  # type: ignore[arg-type]
        background=background,  # type: ignore[arg-type]
        gain=gain,
        linear=linear,
        memory=memory,  # type: ignore[arg-type]
        method=method,
        robust=robust,
        psf_size=psf_size,
        region=region,
        blur=blur,
    )
    array, mask = as_image_and_mask(image, mask)
    progress = callback or silent
    if psf is None:
        frame = as_picture(array, channel_axis, mask)
        model = BlurModel.estimated_from(frame, options, part_of(progress, 0, ESTIMATION_SHARE))
        frames, models, progress = [frame], [model], part_of(progress, ESTIMATION_SHARE, 1)
    else:
        options.check_for_given_psf()
        frames, models = _under_given_psf(array, psf, channel_axis, mask)
        frame, model = frames[0], max(models, key=lambda one: one.psf.size)
    as_spacing(spacing, model.psf.ndim)  # here, since a lazy solve would fail only later
    tiling = plan_tiles(frame, model.psf, options)
    white = float(np.iinfo(array.dtype).max) if array.dtype.kind in "iu" else 1.0
    if options.linear and white > 2**16:
        raise InputError(f"linear needs uint8, uint16, or floats from 0 to 1; found {array.dtype}")
    task = deblurring_task(frames, tiling, models, [options] * len(frames), white)
    result, settings = task.restored(progress)
    return (result, settings) if full_output else result


def _under_given_psf(
    array: Any, psf: Any, channel_axis: int | None, mask: Any
) -> tuple[list[Frame], list[BlurModel]]:
    """One frame and its blur; or each channel apart, if the PSF has the axis of channels too."""
    psf = as_array(psf, "psf")
    if channel_axis is None or psf.ndim != array.ndim:
        model = BlurModel.of(psf, is_picture=array.ndim <= 3)
        return [Frame.of(array, model.psf.ndim, channel_axis, mask)], [model]
    whole = Frame.of(array, None, channel_axis, mask)
    axis, count = channel_axis % array.ndim, array.shape[channel_axis]
    if psf.shape[axis] != count:
        raise InputError(
            f"psf has shape {psf.shape} but the image has {array.shape}; the PSF needs one axis "
            f"for each of the image's, and along channel_axis either none or {count} channels"
        )
    frames = [replace(whole, channel_axis=None, fixed=((axis, at),)) for at in range(count)]
    return frames, [BlurModel.of(one, is_picture=False) for one in np.moveaxis(psf, axis, 0)]


def deblurring_task(
    frames: Sequence[Frame],
    tiling: Tiling,
    blurs: Sequence[BlurModel],
    options: Sequence[DeblurOptions],
    white: float,
    hidden: Array | None = None,
) -> Tiles:
    """Each frame has a blur and options of its own. `white` is full brightness."""
    widest = max((blur.psf for blur in blurs), key=np.size)
    layered, makers = [], []
    for frame, blur, own in zip(frames, blurs, options, strict=True):
        own = own.for_psf(blur.psf, frame.shape)
        if own.boundary == "zero" and blur.field is not None:
            raise InputError("the boundary zero needs one PSF for the whole frame, not a grid")
        kind = "given" if own.has_background else None
        if isinstance(own.background, str):
            found = estimated_background(frame, widest)
            frame, kind = replace(frame, layers={"background": found}), found.kind
        layered.append(frame := with_layers(frame, own))
        job = partial(make_job, blur=blur, tiling=tiling, layering=Layering.of(frame, own))
        makers.append(partial(job, options=own, white=white, background_kind=kind))
    return Tiles(layered, makers, tiling, hidden)
