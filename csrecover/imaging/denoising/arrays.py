"""`denoise`, `measure_noise` and `estimate_noise`, for arrays."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from csrecover._checks import Array, channel_axis_of, spatial_axes
from csrecover._missing import no_data_of
from csrecover._progress import Progress, silent
from csrecover.errors import InputError
from csrecover.imaging.denoising.jobs import make_job, plan_tiles, whole_deviation, without_impulses
from csrecover.imaging.frames import Frame, as_image_and_mask, frames_in
from csrecover.imaging.layers import Layering, with_layers
from csrecover.imaging.noise import NoiseModel, measure
from csrecover.imaging.options import RestorationOptions
from csrecover.imaging.tiles.samples import find_samples, with_good_pixels
from csrecover.imaging.tiles.task import Tiles
from csrecover.imaging.tiles.tiling import Tiling


def denoise(
    image: Any,
    *,
    noise: ArrayLike | NoiseModel | None = None,
    weight: float | None = None,
    mask: Any = None,
    channel_axis: int | None = None,
    noise_model: str = "auto",
    bounds: Any = None,
    robust: bool = True,
    tile: int | None = None,
    memory: float | str | None = None,
    callback: Progress | None = None,
    full_output: bool = False,
) -> Any:
    """Remove the noise from a signal, picture, stack or time series.

    The noise is measured from the data. It may be correlated, grow with the light, and differ
    among the channels and from place to place. Impulses are left out, and clipping is allowed for.

    Parameters
    ----------
    image : array_like
        Real or complex values, as a NumPy, Zarr or Dask array. Three axes are a stack or a time
        series, whose planes are denoised together. With more, each volume of the last three is
        denoised by itself, or copied if it has no good pixel. NaN marks a missing pixel.
    noise : float, array_like or NoiseModel, optional
        The standard deviation of white noise in the image's units; under Poisson noise, that of the
        read noise. An array gives it for each pixel. A model from :func:`measure_noise` serves too.
        By default the noise is measured.
    weight : float, default 1
        A factor on the noise's deviation. Below 1, more texture and more noise are kept.
    mask : array_like of bool, optional
        True at the good pixels. The others are filled in from their neighbours.
    channel_axis : int, optional
        The axis of the colours. By default, a third or later last axis of up to 4 entries.
    noise_model : {"auto", "gaussian", "poisson"}, default "auto"
        With "gaussian" the noise is the same at every brightness. With "poisson" its variance grows
        in step with the light, and the result is non-negative. "auto" measures the dependence.
    bounds : tuple, optional
        ``(lower, upper)`` for the result, in its units. Each is a number, an array or None. With
        bounds, the result is real.
    robust : bool, default True
        Whether to leave out impulses: single pixels that stand far out from all their neighbours.
    tile : int, optional
        The edge of a tile, in pixels. By default it is chosen from `memory`.
    memory : float or str, optional
        The working memory, in bytes or as text such as ``"2GB"``. By default half of what is free.
    callback : callable, optional
        Called with the fraction of the work that is done, from 0 to 1.
    full_output : bool, default False
        Whether to return the settings too.

    Returns
    -------
    denoised : ndarray of float64 or complex128
        In the image's own units and shape, and not clipped. It is lazy if `image` is a Dask array.
    settings : DenoiseSettings
        Only with `full_output`. Of several volumes, they are the first one's.

    Raises
    ------
    InputError
        If an argument is out of range, the shapes disagree, no pixel is good, or the data cannot be
        the photon counts that `noise_model` says.

    Warns
    -----
    UserWarning
        If the noise cannot be told from the image's texture, or `noise` is far too large.

    See Also
    --------
    denoise_file : The same from file to file.

    Notes
    -----
    Similar blocks are grouped as in BM3D [1]_, across neighbouring planes too. Each group is shrunk
    towards low rank, in a few passes with iterative regularisation, much as in WNNM [2]_.

    References
    ----------
    .. [1] K. Dabov, A. Foi, V. Katkovnik and K. Egiazarian, "Image denoising by sparse 3-D
       transform-domain collaborative filtering", IEEE Trans. Image Processing, 2007.
    .. [2] S. Gu, L. Zhang, W. Zuo and X. Feng, "Weighted nuclear norm minimization with
       application to image denoising", CVPR, 2014.

    Examples
    --------
    >>> square = np.pad(np.ones((32, 32)), 16)
    >>> noisy = square + np.random.default_rng(0).normal(0, 0.1, square.shape)
    >>> bool(np.std(denoise(noisy) - square) < 0.02)
    True
    """
    options = RestorationOptions(
        noise=noise,
        weight=weight,  # type: ignore[arg-type]
        noise_model=noise_model,
        bounds=bounds,
        robust=robust,
        tile=tile,
        memory=memory,  # type: ignore[arg-type]
    )
    frames = _volumes(image, mask, channel_axis)
    task = denoising_task(frames, plan_tiles(frames[0], options), [options] * len(frames))
    result, settings = task.restored(callback or silent)
    result = result if options.bounds is None else result.real
    return (result, settings) if full_output else result


def denoising_task(
    frames: Sequence[Frame],
    tiling: Tiling,
    options: Sequence[RestorationOptions],
    hidden: Array | None = None,
) -> Tiles:
    """Each frame has options of its own."""
    if frames[0].is_complex and options[0].noise_model == "poisson":
        raise InputError('noise_model="poisson" needs photon counts, but the image is complex')
    job = partial(make_job, tiling=tiling, is_complex=frames[0].is_complex)
    layered = [*map(with_layers, frames, options)]
    makers = [
        partial(job, layering=Layering.of(frame, own), options=own)
        for frame, own in zip(layered, options, strict=True)
    ]
    return Tiles(layered, makers, tiling, hidden)


def measure_noise(image: Any, *, mask: Any = None, channel_axis: int | None = None) -> NoiseModel:
    """Measure how an image's noise varies with brightness, frequency, channel and place.

    Parameters
    ----------
    image : array_like
        A signal, picture or stack, as for :func:`denoise`. The real and imaginary parts of a
        complex one count as channels. Of several volumes, the first that is not blank is measured.
    mask : array_like of bool, optional
        True at the good pixels.
    channel_axis : int, optional
        The axis of the colours. By default, a third or later last axis of up to 4 entries.

    Returns
    -------
    NoiseModel
        It can be given as ``noise`` to :func:`denoise` and :func:`deblur`.

    Notes
    -----
    The spectrum and its dependence on brightness come from the DCT of the flattest blocks [1]_. The
    level of white noise comes from the smallest eigenvalues of the covariance of patches [2]_.

    References
    ----------
    .. [1] M. Colom and A. Buades, "Analysis and extension of the Ponomarenko et al. method,
       estimating a noise curve from a single image", Image Processing On Line 3, 2013.
    .. [2] G. Chen, F. Zhu and P. A. Heng, "An efficient statistical method for image noise level
       estimation", ICCV, 2015.

    Examples
    --------
    >>> white = np.random.default_rng(0).normal(0, 8, (257, 257))
    >>> shifted = (white[1:, 1:] + white[1:, :-1] + white[:-1, 1:] + white[:-1, :-1]) / 4
    >>> model = measure_noise(shifted)
    >>> model.is_white, round(model.deviation)
    (False, 4)
    """
    return _measured(image, mask, channel_axis)[0]


def estimate_noise(image: Any, *, mask: Any = None, channel_axis: int | None = None) -> float:
    """Estimate the standard deviation of the noise in a signal, picture or stack.

    Parameters
    ----------
    image : array_like
        The noisy data, as for :func:`denoise`. NaN marks a missing pixel.
    mask : array_like of bool, optional
        True at the good pixels.
    channel_axis : int, optional
        The axis of the colours. By default, a third or later last axis of up to 4 entries.

    Returns
    -------
    float
        The whole deviation in the image's units, whether the noise is white or correlated. It is
        the root mean square of the noise's magnitude over all pixels and channels.

    See Also
    --------
    measure_noise : The whole model, and the method.

    Examples
    --------
    >>> noisy = np.arange(200) + np.random.default_rng(0).normal(0, 3, (200, 200))
    >>> round(estimate_noise(noisy))
    3
    """
    return whole_deviation(*_measured(image, mask, channel_axis))


def _volumes(image: Any, mask: Any, channel_axis: int | None) -> list[Frame]:
    """The image as one frame, or with over three spatial axes, each volume of the last three."""
    array, mask = as_image_and_mask(image, mask, allow_complex=True)
    channel_axis = channel_axis_of(array.shape, channel_axis)
    if len(axes := spatial_axes(array.shape, channel_axis)) <= 3:
        return [Frame.of(array, len(axes), channel_axis, mask)]
    return frames_in(array, axes[-3:], channel_axis, mask, no_data_of(array))


def _measured(image: Any, mask: Any, channel_axis: int | None) -> tuple[NoiseModel, bool]:
    """The model of the first volume that is not blank, and whether the image is complex."""
    for frame in _volumes(image, mask, channel_axis):
        if samples := find_samples(frame, plan_tiles(frame, RestorationOptions())):
            break
    images = with_good_pixels([np.asarray(sample) for sample in samples])
    return measure(without_impulses(images, are_all=True)[0]), frame.is_complex
