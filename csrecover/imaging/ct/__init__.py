"""Sparse-view and limited-angle computed tomography (CT). For research, not diagnosis."""

from collections.abc import Callable
from typing import Any

from numpy.typing import ArrayLike

from csrecover._progress import silent
from csrecover.imaging.ct.center import measured_center
from csrecover.imaging.ct.geometry import as_geometry
from csrecover.imaging.ct.sinogram_stack import as_sinogram_stack
from csrecover.imaging.priors import PriorChoice
from csrecover.imaging.reconstruction.options import as_options

__all__ = ["find_center", "reconstruct"]


def reconstruct(
    sinogram: ArrayLike,
    angles: ArrayLike,
    *,
    center: float | str | None = None,
    rings: str | bool | None = "auto",
    flat: ArrayLike | None = None,
    dark: ArrayLike | None = None,
    view_axis: int | None = None,
    size: int | None = None,
    fan: tuple[float, float] | None = None,
    pixel: float | None = None,
    detector_pixel: float = 1.0,
    bounds: Any = (0, None),
    prior: PriorChoice = "nonlocal",
    noise: Any = None,
    weight: float | None = None,
    mask: ArrayLike | None = None,
    noise_model: str = "auto",
    robust: bool = True,
    callback: Callable[[float], None] | None = None,
    full_output: bool = False,
) -> Any:
    """Reconstruct a CT slice from sparse-view, limited-angle or noisy projections.

    This is model-based iterative reconstruction for a parallel or a fan beam [1]_. The default
    prior is a non-local denoiser, used as a plug-and-play prior [2]_ by half-quadratic splitting
    [3]_. It is for research, not diagnosis: any prior can hide small or faint detail.

    Parameters
    ----------
    sinogram : array_like
        The line integrals, or raw counts if `flat` is given, as (view, detector). Several slices
        are (slice, view, detector) or (view, slice, detector).
    angles : array_like
        The angle of each view, in degrees.
    center : float or "auto", optional
        The centre of rotation, as a detector column. ``"auto"`` estimates it as
        :func:`csrecover.ct.find_center` does. The default is ``detectors // 2``, unless the data
        clearly put the axis elsewhere; a warning then names the column that is used.
    rings : {"auto", "off"} or bool, default "auto"
        With ``"auto"`` or True, a detector's stripes are looked for and removed, with a warning.
        They would show as rings. With ``"off"``, False or None they are left.
    flat : array_like, optional
        The flat field: the counts with the beam on and no object. It is a number, a frame, or
        frames along a first axis, which are averaged. One of the sinogram's own shape applies ray
        by ray. By default there is no flat-field correction.
    dark : array_like, optional
        The dark field: the counts with the beam off, in the same forms as `flat`, which it needs.
        The default is 0.
    view_axis : {0, 1}, optional
        The axis of a 3-D `sinogram` that holds the views. By default it is the one that is as long
        as `angles`.
    size : int, optional
        The image's edge, in pixels. It crops or pads, whereas `pixel` resamples. By default the
        image spans the detector, or in a half acquisition the whole disk that it sweeps.
    fan : tuple of float, optional
        For a fan beam with a flat detector, the distances (source to axis, source to detector), in
        the unit of `detector_pixel`. By default the beam is parallel.
    pixel : float, optional
        The size of the image's pixels, in the unit of `detector_pixel`. By default it is the rays'
        spacing at the axis of rotation.
    detector_pixel : float, default 1
        The spacing of the detector's columns, in any unit of length. The image holds attenuation
        per that unit.
    bounds : tuple or None, default (0, None)
        ``(lower, upper)`` for the image's values. Each is a number, an array of the image's shape,
        or None. ``bounds=None`` allows negative values.
    noise : float or array_like, optional
        The standard deviation of the noise in a typical line integral, also where `sinogram` holds
        counts. By default it is estimated from the data. Either way, rays with fewer photons count
        for less. An array gives each ray's own instead, in the shapes that `mask` may have.
    mask : array_like of bool, optional
        True where a ray is good, in the shape of `sinogram`, of one slice's, or of the detector.
        The rest are not read, and may be NaN. By default all are good but those that a masked
        array hides.
    noise_model : {"auto", "gaussian", "poisson"}, default "auto"
        ``"poisson"`` weights each ray by its photons, and needs raw counts with `flat`.
        ``"gaussian"`` measures the noise of the line integrals instead. ``"auto"`` takes the
        first if there is a `flat`.
    prior, weight, robust, callback, full_output : optional
        As in :func:`csrecover.reconstruct`.

    Returns
    -------
    image : ndarray
        The image, as (row, column) or (slice, row, column). By default it has the axes, size and
        units of scikit-image's ``iradon(sinogram.T, angles)``. It is 0 outside the disk that the
        detector sweeps. A Dask array gives a lazy Dask array, with one task for each slice.
    settings : ReconstructionSettings
        Only with `full_output`. For a Dask array it is a ``dask.delayed``.

    Raises
    ------
    InputError
        If the shapes disagree, the counts do not lie above `dark`, or ``center="auto"`` cannot be
        determined from these views.

    Warns
    -----
    UserWarning
        If the angles look like radians, the data put the centre of rotation elsewhere, the
        fan turns the other way, stripes are removed, the projections are truncated or look like
        raw counts, rays or views are left out as outliers, or no image fits the data.

    References
    ----------
    .. [1] A. C. Kak and M. Slaney, "Principles of Computerized Tomographic Imaging", IEEE Press,
       1988.
    .. [2] S. V. Venkatakrishnan, C. A. Bouman and B. Wohlberg, "Plug-and-play priors for model
       based reconstruction", IEEE GlobalSIP, 2013.
    .. [3] D. Geman and C. Yang, "Nonlinear image recovery with half-quadratic regularization",
       IEEE Transactions on Image Processing, 1995.

    Examples
    --------
    Reconstruct a square from 12 views, and look at one pixel inside it and one outside.

    >>> import numpy as np
    >>> import csrecover as cs
    >>> square, angles = np.pad(np.ones((12, 12)), 10), np.arange(0, 180, 15)
    >>> image = cs.ct.reconstruct(cs.operators.Radon(32, angles) @ square, angles)
    >>> image[[16, 4], 16].round(1)
    array([1., 0.])
    """
    options = as_options(
        prior=prior,
        weight=weight,
        noise=noise,
        noise_model=noise_model,
        bounds=bounds,
        robust=robust,
        reads_noise_model=True,
    )
    stack = as_sinogram_stack(
        sinogram, angles, flat=flat, dark=dark, view_axis=view_axis, mask=mask
    )
    task = stack.task(
        options,
        center=center,
        size=size,
        fan=fan,
        pixel=pixel,
        detector_pixel=detector_pixel,
        rings=rings,
    )
    return task.result(callback or silent, full_output)


def find_center(
    sinogram: ArrayLike,
    angles: ArrayLike,
    *,
    flat: ArrayLike | None = None,
    dark: ArrayLike | None = None,
    view_axis: int | None = None,
    fan: tuple[float, float] | None = None,
    detector_pixel: float = 1.0,
) -> float:
    """Estimate the centre of rotation of a CT scan, as a detector column.

    This is the value that :func:`csrecover.ct.reconstruct` uses with ``center="auto"``. A scan
    of well over half a turn measures lines twice, and the centre is where opposite rays match. This
    also serves a half acquisition. In a shorter scan, the centre of mass of a projection moves
    about the axis as a sinusoid of the angle, which is fitted by least squares.

    Parameters
    ----------
    sinogram, angles : array_like
        As in :func:`csrecover.ct.reconstruct`. Of several slices, up to 8 are summed.
    flat, dark, view_axis, fan, detector_pixel : optional
        As there too. `detector_pixel` matters only for a fan beam.

    Returns
    -------
    float
        The detector column on which the axis of rotation falls, counted from 0.

    Raises
    ------
    InputError
        If these views do not determine the centre. A fan beam needs 200° or more, and truncated
        parallel projections need two opposite views.

    Warns
    -----
    UserWarning
        If the estimate is uncertain by more than one column.

    Examples
    --------
    >>> import numpy as np
    >>> import csrecover as cs
    >>> square, angles = np.pad(np.ones((12, 12)), 10), np.arange(0, 180, 15)
    >>> sinogram = cs.operators.Radon(32, angles, detectors=40, center=18.5) @ square
    >>> round(cs.ct.find_center(sinogram, angles), 1)
    18.5
    """
    stack = as_sinogram_stack(sinogram, angles, flat=flat, dark=dark, view_axis=view_axis)
    geometry = as_geometry(stack.angles, stack.sinogram.shape[-1], None, fan, None, detector_pixel)
    return measured_center(stack.sample_slices(), geometry)
