"""Parallel and compressed-sensing MRI, from undersampled k-space. For research, not diagnosis."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from csrecover._checks import Array
from csrecover._progress import silent
from csrecover.errors import InputError
from csrecover.imaging.mri.kspace_stack import as_kspace_stack
from csrecover.imaging.mri.solver import maps_of
from csrecover.imaging.priors import PriorChoice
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
    dynamic: bool = False,
    noise_scan: ArrayLike | None = None,
    prior: PriorChoice = "nonlocal",
    noise: Any = None,
    weight: float | None = None,
    noise_model: str = "gaussian",
    bounds: Any = None,
    real: bool = False,
    robust: bool = True,
    callback: Callable[[float], None] | None = None,
    full_output: bool = False,
) -> Any:
    """Reconstruct an MR image from undersampled k-space, with one coil or many.

    This combines parallel imaging by SENSE [1]_ with compressed sensing [2]_, for Cartesian and
    non-Cartesian sampling. The coil sensitivity maps are estimated by ESPIRiT [3]_, and the default
    prior is a non-local denoiser, used as a plug-and-play prior [4]_. It is for research, not
    diagnosis: any prior can hide small or faint detail.

    Parameters
    ----------
    kspace : array_like of complex
        The samples, as (row, column), (coil, row, column) or (slice, coil, row, column). They are
        centred as scanners give them: a coil's image is ``fftshift(ifft2(ifftshift(kspace)))``.
        With a `trajectory`, its axes of samples take the place of (row, column).
    mask : array_like of bool, optional
        The sampling mask, true where k-space was measured: (row, column), a flag for each column,
        or (slice, row, column). By default, the samples that are not 0 count as measured.
    maps : array_like of complex, optional
        The coil sensitivity maps, as (coil, row, column) or (set, coil, row, column), after an axis
        of slices if `kspace` has one. By default they are estimated as in
        :func:`csrecover.mri.coil_maps`.
    trajectory : array_like, optional
        The positions of non-Cartesian samples, in cycles per pixel, from -0.5 to 0.5. Its last axis
        is (row, column); or it is complex, with the real part along the image's first axis. It
        needs the ``[mri]`` extra. By default the sampling is Cartesian.
    shape : tuple of int, optional
        The image's rows and columns. It is required with a `trajectory`.
    density : array_like, optional
        Density compensation weights for a `trajectory`, one for each sample, of any scale. They are
        checked, but do not change the result: the iterative solver needs none, and the calibration
        computes its own. Only the gridded image of ``csrecover mri --compare`` uses them.
    sets : {1, 2}, optional
        The number of sets of maps to estimate. By default there are two where the object is larger
        than the field of view and folds over, and otherwise one.
    dynamic : bool, default False
        Whether `kspace` is a series in time, as (frame, coil, row, column), after an axis of slices
        if it has one. The frames share their maps and are solved together, with a prior across
        time. A `mask` or a `trajectory` may then have a first axis of frames.
    noise_scan : array_like of complex, optional
        Samples of noise alone, as (coil, sample), from which the coils are prewhitened. By default
        the noise is read from the edge of k-space, and only clearly uneven noise is whitened.
    noise : float or array_like, optional
        The standard deviation of the noise in one complex sample, in the units of `kspace`. An
        array has one for each coil, or broadcasts to `kspace`. By default it is estimated.
    noise_model : {"gaussian"}, default "gaussian"
        A receiver's noise is Gaussian, so no other is accepted.
    bounds : tuple, optional
        ``(lower, upper)`` for the image. Each is a number, an array of one slice's shape, or None.
        They imply `real`.
    real : bool, default False
        Whether the image is real under the given `maps`. Estimated maps take in its smooth phase,
        which fills in a partial Fourier scan.
    prior, weight, robust, callback, full_output : optional
        As in :func:`csrecover.reconstruct`.

    Returns
    -------
    image : ndarray of complex, or of float with `real` or `bounds`
        The image, as (row, column) or (slice, row, column), in the units of ``ifft2(kspace)``. A
        dynamic series has an axis of frames before the rows. With estimated maps, the magnitude is
        the root sum of squares of the coils' images. A Dask array gives a lazy Dask array, with one
        task for each slice.
    settings : ReconstructionSettings
        Only with `full_output`. For a Dask array it is a ``dask.delayed``.

    Raises
    ------
    InputError
        If the shapes disagree, or if maps must be estimated and the fully sampled centre of k-space
        is smaller than 8 by 8.

    Warns
    -----
    UserWarning
        If `kspace` is real or is not centred, if `mask` covers samples that are exactly 0, if the
        centre calibrates the coils poorly, if spikes are left out, or if no image fits the data
        under these maps and this trajectory.

    References
    ----------
    .. [1] K. P. Pruessmann, M. Weiger, M. B. Scheidegger and P. Boesiger, "SENSE: sensitivity
       encoding for fast MRI", Magnetic Resonance in Medicine, 1999.
    .. [2] M. Lustig, D. Donoho and J. M. Pauly, "Sparse MRI: the application of compressed sensing
       for rapid MR imaging", Magnetic Resonance in Medicine, 2007.
    .. [3] M. Uecker, P. Lai, M. J. Murphy, P. Virtue, M. Elad, J. M. Pauly, S. S. Vasanawala and
       M. Lustig, "ESPIRiT: an eigenvalue approach to autocalibrating parallel MRI: where SENSE
       meets GRAPPA", Magnetic Resonance in Medicine, 2014.
    .. [4] S. V. Venkatakrishnan, C. A. Bouman and B. Wohlberg, "Plug-and-play priors for model
       based reconstruction", IEEE GlobalSIP, 2013.

    Examples
    --------
    Reconstruct a square from about half of one coil's k-space.

    >>> import numpy as np
    >>> from numpy.fft import fft2, fftshift, ifftshift
    >>> import csrecover as cs
    >>> square = np.pad(np.ones((11, 11)), (10, 11))
    >>> mask = np.random.default_rng(0).random((32, 32)) < 0.5
    >>> mask[12:20, 12:20] = True
    >>> image = cs.mri.reconstruct(fftshift(fft2(ifftshift(square))), mask)
    >>> np.allclose(abs(image), square, atol=0.05)
    True
    """
    options = as_options(
        prior=prior,
        weight=weight,
        noise=noise,
        noise_model=noise_model,
        bounds=bounds,
        real=real,
        robust=robust,
    )
    stack = as_kspace_stack(
        kspace,
        mask,
        trajectory=trajectory,
        shape=shape,
        density=density,
        sets=sets,
        noise_scan=noise_scan,
        dynamic=bool(dynamic),
    )
    return stack.task(maps, options).result(callback or silent, full_output)


def coil_maps(
    kspace: ArrayLike,
    mask: ArrayLike | None = None,
    *,
    trajectory: ArrayLike | None = None,
    shape: Any = None,
    sets: int | None = None,
    noise_scan: ArrayLike | None = None,
) -> Array:
    """Estimate the coil sensitivity maps from the centre of k-space, by ESPIRiT.

    ESPIRiT [1]_ needs a fully sampled calibration region of at least 8 by 8 samples, and uses up to
    24 by 24. For non-Cartesian data, that region is first filled in by nonlinear inversion [2]_.

    Parameters
    ----------
    kspace : array_like of complex
        Centred k-space, as (coil, row, column) or (slice, coil, row, column).
    mask, trajectory, shape, sets, noise_scan : optional
        As in :func:`csrecover.mri.reconstruct`.

    Returns
    -------
    ndarray of complex
        The maps, as (coil, row, column), or (2, coil, row, column) for two sets, after an axis of
        slices if `kspace` has one. Their root sum of squares over the coils is 1 on the object, and
        0 far from it.

    Raises
    ------
    InputError
        If the calibration region is too small, or `kspace` is all zero.

    References
    ----------
    .. [1] M. Uecker, P. Lai, M. J. Murphy, P. Virtue, M. Elad, J. M. Pauly, S. S. Vasanawala and
       M. Lustig, "ESPIRiT: an eigenvalue approach to autocalibrating parallel MRI: where SENSE
       meets GRAPPA", Magnetic Resonance in Medicine, 2014.
    .. [2] M. Uecker, T. Hohage, K. T. Block and J. Frahm, "Image reconstruction by regularized
       nonlinear inversion: joint estimation of coil sensitivities and image content", Magnetic
       Resonance in Medicine, 2008.

    Examples
    --------
    Two coils see a square, one from each side.

    >>> import numpy as np
    >>> from numpy.fft import fft2, fftshift, ifftshift
    >>> import csrecover as cs
    >>> square, turn = np.pad(np.ones((15, 15)), (8, 9)), np.linspace(0, np.pi / 2, 32)
    >>> images = np.stack([square * np.cos(turn), square * np.sin(turn)])
    >>> maps = cs.mri.coil_maps(fftshift(fft2(ifftshift(images, (1, 2))), (1, 2)), sets=1)
    >>> maps.shape
    (2, 32, 32)
    >>> abs(maps[:, 16, 16]).round(1)
    array([0.7, 0.7])
    """
    stack = as_kspace_stack(
        kspace, mask, trajectory=trajectory, shape=shape, sets=sets, noise_scan=noise_scan
    )
    scans = (stack.encoding.scans(*stack.part(number))[0] for number in range(stack.slices or 1))
    found = [maps_of(scan, stack.encoding.known) for scan in scans]
    if not any(own.any() for own in found):
        raise InputError("kspace is all zero, so it shows no coil maps")
    maps = np.zeros((len(found), max(map(len, found)), *found[0].shape[1:]), complex)
    for whole, own in zip(maps, found, strict=True):
        whole[: len(own)] = own
    maps = maps[:, 0] if maps.shape[1] == 1 else maps
    return maps[0] if stack.slices is None else maps
