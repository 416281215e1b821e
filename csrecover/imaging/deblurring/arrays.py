"""`deblur`: restoring a blurred signal, picture or stack."""

import functools
import logging
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from csrecover._missing import is_lazy
from csrecover.errors import InputError
from csrecover.imaging.data_term import Progress, part_of, silent
from csrecover.imaging.deblurring.blur import FINDING, Blur
from csrecover.imaging.deblurring.findings import Findings
from csrecover.imaging.deblurring.jobs import Job, make_job
from csrecover.imaging.deblurring.options import Options
from csrecover.imaging.deblurring.samples import find_samples, read_samples
from csrecover.imaging.deblurring.tiles import Plan, Tile
from csrecover.imaging.deblurring.tiling import plan_tiles
from csrecover.imaging.frames import Frame, as_sliceable
from csrecover.imaging.priors.denoising import Prior, as_spacing
from csrecover.imaging.psf.blind.estimate import as_picture


def deblur(
    image: Any,
    psf: ArrayLike | None = None,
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
    robust: bool = True,
    psf_size: int | None = None,
    region: Any = None,
    full_output: bool = False,
) -> Any:
    """Undo convolution with `psf`. The result is float64, in the image's own units and shape.

    Without `psf`, that of a picture is found as by `estimate_psf`, with `psf_size` and `region`,
    and may vary over the frame. A picture that is sharp comes back unchanged.

    `prior` is "nonlocal" (the default for pictures), "tv" (the default otherwise), "wavelet",
    which is solved by `method`, or a function `denoise(image, deviation)`. `noise` is a standard
    deviation, by default estimated; `weight` multiplies the strength chosen for the prior.
    `boundary` is "unknown", "periodic" or "reflect". Pixels that are NaN, or false in `mask`, are
    filled in. `spacing` is the voxel's size along each axis. `linear` undoes sRGB's curve first,
    taking white from an integer type, and as 1 for floats; "auto" does so if that rings less.

    Hot pixels, blank margins, clipped lights, JPEG's blocks and a PSF that is only roughly right
    are found and distrusted, unless `robust` is false. A result that still rings draws a warning.

    With `noise_model="poisson"` the result is non-negative and leaves out `background`; `gain` is
    the image's units in a photon, and `noise` the read noise. Both are estimated by default.

    Large images are cut into tiles with an edge of `tile`, or that fit `memory` (such as "2GB").
    `callback(fraction)` reports progress. A Dask array in gives a lazy Dask array out. With
    `full_output` the result comes with its `DeblurSettings`, which for Dask are delayed too.

    >>> step = np.repeat([0.0, 1.0, 0.0], 20)
    >>> blurred = np.convolve(step, np.ones(5) / 5, "same")
    >>> blurred += np.random.default_rng(0).normal(0, 0.01, 60)
    >>> bool(np.abs(deblur(blurred, np.ones(5)) - step).max() < 0.1)
    True
    """
    options = Options.among(locals())
    array = as_sliceable(image, "image")
    mask = None if mask is None else as_sliceable(mask, "mask")
    if is_lazy(mask) and not is_lazy(array):
        mask = mask.compute()
    progress = callback or silent
    if psf is None:
        frame = as_picture(array, channel_axis, mask)
        blur = Blur.found_in(frame, options, part_of(progress, 0, FINDING))
        progress = part_of(progress, FINDING, 1)
    else:
        blur = Blur.of(psf, is_picture=array.ndim <= 3)
        frame = Frame.of(array, blur.psf.ndim, channel_axis, mask)
    as_spacing(spacing, blur.psf.ndim)  # here, since a lazy solve would fail only later
    tiling = plan_tiles(frame, blur.psf, options)
    white = float(np.iinfo(array.dtype).max) if array.dtype.kind in "iu" else 1.0
    if options.linear and white > 2**16:
        raise InputError(f"linear needs uint8, uint16, or floats from 0 to 1; found {array.dtype}")
    if is_lazy(array):
        import dask

        job = dask.delayed(make_job)(read_samples(frame, tiling), blur, tiling, options, white)
        result, settings = _lazily(Plan([frame], [job], tiling))
    else:
        job = make_job(find_samples(frame, tiling), blur, tiling, options, white)
        plan, result, findings = Plan([frame], [job], tiling), np.empty(array.shape), {}
        for piece in plan.tiles(progress):
            result[piece.index], findings[piece.number] = piece.restore()
        (settings,) = plan.conclude(findings)
        logging.getLogger("csrecover").info("deblurred %d tile(s) with %s", len(tiling), settings)
    return (result, settings) if full_output else result


def _lazily(plan: Plan) -> tuple[Any, Any]:
    import dask
    import dask.array as da

    (frame,), blocks, findings = plan.frames, np.empty(len(plan), object), []
    for tile in plan.tiles():
        values, found = dask.delayed(_restore_and_warn, nout=2)(tile)
        shape = np.broadcast_to(0, frame.array.shape)[tile.index].shape
        blocks[tile.number] = da.from_delayed(values, shape, float)
        findings.append(found)
    result = da.block(frame.laid_out(blocks.reshape(1, *plan.tiling.counts)).tolist())
    total = dask.delayed(functools.reduce)(Findings.plus, findings)
    return result, dask.delayed(Job.conclude)(plan.jobs[0], total)


def _restore_and_warn(tile: Tile) -> tuple[Any, Findings]:
    """Nobody need compute the whole of a lazy result, so each tile speaks for itself."""
    values, findings = tile.restore()
    findings.warn(findings.first_odds or (tile.job.first_odds if tile.job else -math.inf))
    return values, findings
