"""`deblur`: restoring a blurred signal, picture or stack."""

import functools
import logging
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from csrecover._checks import Array, as_array, as_choice, as_count
from csrecover.errors import InputError
from csrecover.imaging.data_term import Progress, part_of, silent
from csrecover.imaging.frames import Frame
from csrecover.imaging.jobs import Job, make_job, read_samples
from csrecover.imaging.priors import Prior
from csrecover.imaging.restoration import BOUNDARIES
from csrecover.imaging.tiles import Tiling, as_bytes, plan_tiles
from csrecover.operators.blur import as_psf


def deblur(
    image: Any,
    psf: ArrayLike,
    *,
    prior: Prior | None = None,
    noise: float | None = None,
    weight: float | None = None,
    boundary: str = "unknown",
    mask: Any = None,
    channel_axis: int | None = None,
    noise_model: str = "gaussian",
    tile: int | None = None,
    callback: Progress | None = None,
    spacing: ArrayLike | None = None,
    background: float = 0.0,
    gain: float | None = None,
    linear: bool | str = False,
    memory: float | str | None = None,
    method: Any = "auto",
) -> Any:
    """Undo convolution with `psf`. The result is float64, in the image's own units and shape.

    `prior` is "nonlocal" (the default for pictures), "tv" (the default otherwise), "wavelet",
    which is solved by `method`, or a function `denoise(image, deviation)`. `noise` is a standard
    deviation, by default estimated; `weight` multiplies the strength chosen for the prior.
    `boundary` is "unknown", "periodic" or "reflect". Pixels that are NaN, or false in `mask`, are
    filled in. `spacing` is the voxel's size along each axis. `linear` undoes sRGB's curve first,
    taking white from an integer type, and as 1 for floats; "auto" does so if that rings less.

    With `noise_model="poisson"` the result is non-negative and leaves out `background`; `gain` is
    the image's units in a photon, and `noise` the read noise. Both are estimated by default.

    Large images are cut into tiles with an edge of `tile`, or that fit `memory` (such as "2GB").
    `callback(fraction)` reports progress. A Dask array in gives a lazy Dask array out. What was
    chosen goes to the logger "csrecover", at level INFO.

    >>> step = np.repeat([0.0, 1.0, 0.0], 20)
    >>> blurred = np.convolve(step, np.ones(5) / 5, "same")
    >>> blurred += np.random.default_rng(0).normal(0, 0.01, 60)
    >>> bool(np.abs(deblur(blurred, np.ones(5)) - step).max() < 0.1)
    True
    """
    kernel = as_psf(psf)
    array = _as_sliceable(image, "image")
    mask = None if mask is None else _as_sliceable(mask, "mask")
    if _is_lazy(mask) and not _is_lazy(array):
        mask = np.asarray(mask)
    frame = Frame.of(array, kernel.ndim, channel_axis, mask)
    tiling = plan_tiles(
        frame,
        kernel,
        as_choice(boundary, "boundary", BOUNDARIES),
        None if tile is None else as_count(tile, "tile"),
        None if memory is None else as_bytes(memory),
        prior,
    )
    white = float(np.iinfo(array.dtype).max) if array.dtype.kind in "iu" else 1.0
    linear = as_choice(linear, "linear", ("auto",)) if isinstance(linear, str) else bool(linear)
    if linear and white > 2**16:
        raise InputError(f"linear needs uint8, uint16, or floats from 0 to 1; found {array.dtype}")
    choose = functools.partial(
        make_job, psf=kernel, tiling=tiling, noise_model=noise_model, prior=prior, noise=noise,
        weight=weight, boundary=boundary, spacing=spacing, background=background, gain=gain,
        white=white, linear=linear, method=method,
    )  # fmt: skip
    if _is_lazy(array):
        choose([np.zeros((1, *[8] * kernel.ndim))])  # so that a bad option fails here, not later
        return _deblur_lazily(frame, tiling, choose)
    job, result = choose(read_samples(frame)), np.empty(array.shape)
    logging.getLogger("csrecover").info("deblurring %d tile(s) with %s", len(tiling), job.settings)
    for done, core in enumerate(tiling.cores()):
        progress = part_of(callback or silent, done / len(tiling), (done + 1) / len(tiling))
        planes = job.restore(tiling.read(frame, core), core, progress)
        result[frame.index(core)] = frame.laid_out(planes)
    return result


def _is_lazy(array: Any) -> bool:
    return type(array).__module__.startswith("dask.")


def _as_sliceable(value: Any, name: str) -> Any:
    """An array of real numbers, neither loaded nor copied if it is one already."""
    if isinstance(value, np.ma.MaskedArray):
        return np.ma.filled(value.astype(float), np.nan if name == "image" else 0)
    kept = (
        _is_lazy(value)
        or isinstance(value, np.ndarray)
        or type(value).__module__.startswith("zarr.")
    )
    if kept and value.dtype.kind in "biuf" and value.size:
        return np.asarray(value) if isinstance(value, np.ndarray) else value
    return as_array(value, name, finite=False)


def _deblur_lazily(frame: Frame, tiling: Tiling, choose: Callable[[list[Array]], Job]) -> Any:
    import dask
    import dask.array as da

    job = dask.delayed(choose)(read_samples(frame))
    blocks = np.empty(len(tiling), object)
    for index, core in enumerate(tiling.cores()):
        shape = (frame.channels, *(span.stop - span.start for span in core))
        blocks[index] = da.from_delayed(job.restore(tiling.read(frame, core), core), shape, float)
    return frame.laid_out(da.block(blocks.reshape(tiling.counts).tolist()))
