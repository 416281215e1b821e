"""Computed tomography from few, noisy or limited views. For research, not diagnosis."""

from collections.abc import Callable
from typing import Any

from numpy.typing import ArrayLike

from csrecover._checks import Array
from csrecover.imaging.priors.denoising import Prior
from csrecover.imaging.reconstruction.ct.job import as_job, measured_center
from csrecover.imaging.reconstruction.options import as_options

__all__ = ["find_center", "reconstruct"]


def reconstruct(
    sinogram: ArrayLike,
    angles: ArrayLike,
    *,
    center: float | str | None = None,
    flat: ArrayLike | None = None,
    dark: ArrayLike | None = None,
    view_axis: int | None = None,
    size: int | None = None,
    fan: tuple[float, float] | None = None,
    pixel: float | None = None,
    detector_pixel: float = 1.0,
    bounds: Any = (0, None),
    prior: Prior = "nonlocal",
    noise: float | None = None,
    weight: float | None = None,
    callback: Callable[[float], None] | None = None,
) -> Array:
    """The slice whose line integrals are `sinogram`, (view, detector), at `angles` in degrees.

    It has the axes, size and units of scikit-image's `iradon(sinogram.T, angles)`. `center` is the
    detector column of the axis: `detectors // 2` by default, or "auto". With a `flat` field, and
    perhaps a `dark` one, the sinogram holds raw counts; each is a frame or several. `fan` and the
    spacings are as in `Radon`; by default a `pixel` is the rays' spacing at the axis, and `size`
    spans the detector. `noise` is that of a line integral. The rest is as in
    `csrecover.reconstruct`. Several slices are (slice, view, detector) or (view, slice, detector);
    `view_axis` says which if the sizes do not. A Dask array gives a lazy one, a task a slice.

    >>> import numpy as np
    >>> from csrecover.operators import Radon
    >>> square, angles = np.pad(np.ones((12, 12)), 10), np.arange(0, 180, 15)
    >>> image = reconstruct(Radon(32, angles) @ square, angles)
    >>> image[[16, 4], 16].round(1)
    array([1., 0.])
    """
    options = as_options(prior, noise, weight)
    job = as_job(sinogram, angles, flat, dark, view_axis)
    return job.plan(center, size, fan, pixel, detector_pixel, bounds, options).images(callback)


def find_center(
    sinogram: ArrayLike,
    angles: ArrayLike,
    *,
    flat: ArrayLike | None = None,
    dark: ArrayLike | None = None,
    view_axis: int | None = None,
    fan: tuple[float, float] | None = None,
) -> float:
    """The detector column of the axis, as `reconstruct` finds it with `center="auto"`."""
    job = as_job(sinogram, angles, flat, dark, view_axis)
    return measured_center(job.samples(), job.angles, fan is not None)
