"""Magnetic resonance images from undersampled k-space. For research, not diagnosis."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from csrecover._checks import Array
from csrecover.errors import InputError
from csrecover.imaging.priors.denoising import Prior
from csrecover.imaging.reconstruction.mri.job import as_job
from csrecover.imaging.reconstruction.mri.solver import maps_of
from csrecover.imaging.reconstruction.options import as_options

__all__ = ["coil_maps", "reconstruct"]


def reconstruct(
    kspace: ArrayLike,
    mask: ArrayLike | None = None,
    *,
    maps: ArrayLike | None = None,
    trajectory: ArrayLike | None = None,
    shape: Any = None,
    density: ArrayLike | None = None,
    sets: int | None = None,
    prior: Prior = "nonlocal",
    noise: float | None = None,
    weight: float | None = None,
    callback: Callable[[float], None] | None = None,
) -> Array:
    """The complex image of k-space that may have several coils and few samples.

    `kspace` is (row, column), (coil, row, column) or (slice, coil, row, column), centred as
    scanners give it: a coil's image is `fftshift(ifft2(ifftshift(kspace)))`. `mask` is true where
    it was measured; by default, where it is not 0. With a `trajectory`, as `NUFFT` takes it,
    kspace ends in the trajectory's axes, `shape` is the image's, and the `density` weights are
    found if not given. `maps` and `sets` are as in `coil_maps`, which finds the maps by default.
    `noise` is the deviation of a complex sample. The rest is as in `csrecover.reconstruct`. A
    Dask array gives a lazy one, with a task for each slice.

    >>> from numpy.fft import fft2, fftshift, ifftshift
    >>> square = np.pad(np.ones((11, 11)), (10, 11))
    >>> mask = np.random.default_rng(0).random((32, 32)) < 0.5
    >>> mask[12:20, 12:20] = True
    >>> image = reconstruct(fftshift(fft2(ifftshift(square))), mask)
    >>> np.allclose(abs(image), square, atol=0.05)
    True
    """
    options = as_options(prior, noise, weight)
    job = as_job(kspace, mask, trajectory, shape, density, sets)
    return job.plan(maps, options).images(callback)


def coil_maps(
    kspace: ArrayLike,
    mask: ArrayLike | None = None,
    *,
    trajectory: ArrayLike | None = None,
    shape: Any = None,
    sets: int | None = None,
) -> Array:
    """Each coil's sensitivity, (coil, row, column), by ESPIRiT from the centre of k-space.

    Their root sum of squares is 1 on the object, and 0 far from it. Where the object is larger
    than the field of view and folds over, there are two sets, (2, coil, row, column); `sets` fixes
    their number. Slices come first, as in `reconstruct`, whose other arguments these are.
    """
    job = as_job(kspace, mask, trajectory, shape, None, sets)
    found = [
        maps_of(job.layout.scan(*job.part(n)), job.layout.sets) for n in range(job.slices or 1)
    ]
    if not any(own.any() for own in found):
        raise InputError("kspace is all zero, so it shows no coil maps")
    maps = np.zeros((len(found), max(map(len, found)), *found[0].shape[1:]), complex)
    for whole, own in zip(maps, found, strict=True):
        whole[: len(own)] = own
    maps = maps[:, 0] if maps.shape[1] == 1 else maps
    return maps[0] if job.slices is None else maps
