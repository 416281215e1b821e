"""The plan of one file's deconvolution: its PSFs, voxel size and tone curve."""

import dataclasses
import math
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from csrecover._checks import Array, as_array
from csrecover._progress import Progress
from csrecover._warnings import warn
from csrecover.errors import InputError, naming
from csrecover.imaging.background import with_background
from csrecover.imaging.deblurring.blur import BlurModel
from csrecover.imaging.deblurring.jobs import DeblurJob, make_job
from csrecover.imaging.deblurring.options import DeblurOptions
from csrecover.imaging.deblurring.tiling import plan_tiles
from csrecover.imaging.frames import Frame
from csrecover.imaging.tiles.plan import Plan
from csrecover.io.formats.colours import is_linear
from csrecover.io.metadata import Stack
from csrecover.io.stacks import read_stack
from csrecover.io.units import MICROMETRE
from csrecover.pipeline.planning import (
    PROGRAM_BYTES,
    channel_of,
    frames_of,
    hidden_of,
    jobs_for,
    tiling_within,
)
from csrecover.pipeline.psfs import SAME_STEP, holds_fields, is_microscope, read_psf
from csrecover.pipeline.request import Request


class PsfSource(NamedTuple):
    psf: Any  # a name, a file, an array or a `BlurModel`; None if it is to be estimated
    prepare: bool
    candidate: int | None


def make_plan(
    request: Request,
    source: PsfSource,
    stack: Stack,
    held: float,
    saved: Path | None,
    progress: Progress,
) -> tuple[Plan, Stack]:
    """The plan, and the result's metadata.

    `held` is the bytes that input and result take, and `saved` the file that is to hold the PSF.
    """
    options, (psf, prepare, candidate) = request.options, source
    assert isinstance(options, DeblurOptions)
    if name := request.files.get("background_file"):
        options = dataclasses.replace(options, background=_read_background(name))
    depth = stack.length("Z") > 1  # OME-Zarr gives even a flat image a Z axis
    ndim = sum(axis in "YX" for axis in stack.axes) + depth
    spaced = _with_spacing(stack, options.spacing) if options.spacing else stack
    stack, mask = stack if _are_ratios(options.spacing) else spaced, request.good_pixels()
    if psf is None:
        frames = _frames(stack, np.ones((1,) * min(ndim, 2)), mask)
        if len(frames) > 1 or ndim != 2:
            raise InputError(
                f"a PSF is found only in a single picture, and this has axes {stack.axes}; give "
                "--psf with a measured one, microscope:NA,WAVELENGTH or gaussian:SIGMA"
            )
        left = options.memory and max(options.memory - PROGRAM_BYTES - held, 1)
        within, varying = (
            dataclasses.replace(options, memory=left),
            not saved or holds_fields(saved),
        )
        if candidate:
            from csrecover.imaging.psf.blind.ranking import candidates_in

            search = options.psf_size, options.region, options.blur
            blurs = [BlurModel.among(candidates_in(frames[0], *search, progress), candidate)]
        else:
            blurs = [BlurModel.estimated_from(frames[0], within, progress, varying)]
    elif isinstance(psf, BlurModel):
        blurs, frames = [psf], _frames(stack, psf.psf, mask)
    else:
        channels = range(stack.length("C") if is_microscope(psf) else 1)
        psfs = (read_psf(psf, ndim, prepare=prepare, data=stack, channel=c) for c in channels)
        blurs = [BlurModel.of(one, ndim == 2) for one in psfs]
        frames = _frames(stack, blurs[0].psf, mask)
    widest = max((blur.psf for blur in blurs), key=np.size)
    tiling = tiling_within(partial(plan_tiles, frames[0], widest), options, held)
    options = dataclasses.replace(
        options,
        spacing=_voxel(spaced, frames[0], options.spacing),
        linear=default_linear(stack) if options.linear is None else options.linear,
    )
    by_channel = request.options_by_channel(options, stack.length("C"))

    frames = [with_background(frame, options.background, widest) for frame in frames]

    def job(frame: Frame, samples: list[Array]) -> DeblurJob:
        channel = channel_of(frame, stack)
        blur = blurs[channel % len(blurs)]
        return make_job(
            samples, blur, tiling, by_channel[channel], stack.white, frame.background_kind
        )

    return Plan(frames, jobs_for(frames, stack, tiling, job), tiling, hidden_of(stack)), stack


def _read_background(name: str) -> Array:
    with naming(name):
        return as_array(read_stack(name, prefer=("background", "sky")).values, "background")


def _frames(stack: Stack, psf: Array, mask: Array | None) -> list[Frame]:
    """One for each time and channel, and for each depth if the PSF is flat."""
    axes, shape, letters = stack.axes, stack.values.shape, "ZYX"[-psf.ndim :]
    if psf.ndim > 3 or not set(letters) <= set(axes) or (psf.ndim == 1 and axes != "X"):
        raise InputError(
            f"the PSF has shape {psf.shape} but the image has {shape}, with axes {axes}"
        )
    frames = frames_of(stack, axes, letters, mask)
    if stack.header and "CTYPE3" not in stack.header and frames[0].shape[:-2] == (3,):
        warn(
            "its three planes are taken for depth; if they are colours, give a flat PSF, "
            "such as gaussian:2,2",
            stacklevel=1,
        )
    return frames


def _voxel(stack: Stack, frame: Frame, steps: Sequence[float] | None) -> tuple[float, ...] | None:
    """The voxel's size along the frame's axes, if it is known in one unit."""
    sizes, axes = stack.lengths_in(), [stack.axes[axis] for axis in frame.axes]
    if steps and len(steps) < len(axes):
        raise InputError(f"--spacing needs {len(axes)} numbers, one for each axis of the PSF")
    comparable = set(axes) <= set(sizes) and len({axis in stack.units for axis in axes}) == 1
    return tuple(sizes[axis] for axis in axes) if comparable else None


def default_linear(stack: Stack) -> bool | str:
    """Only photographs are likely to be sRGB: 16-bit grey is more often a measurement."""
    dtype = stack.values.dtype
    is_photograph = dtype == np.uint8 or (dtype == np.uint16 and stack.axes == "YXS")
    return "auto" if stack.picture and is_photograph and not is_linear(stack.picture) else False


def _are_ratios(steps: Sequence[float] | None) -> bool:
    return steps is not None and steps[-1] == 1


def _with_spacing(stack: Stack, steps: Sequence[float]) -> Stack:
    axes = [axis for axis in stack.axes if axis in "ZYX"]
    if len(steps) > len(axes):
        raise InputError(
            f"--spacing has {len(steps)} numbers but the image's axes are {stack.axes}"
        )
    stated = stack.lengths_in().get("X")
    differs = (
        stated and "X" in stack.units and not math.isclose(stated, steps[-1], rel_tol=SAME_STEP)
    )
    if differs and not _are_ratios(steps):
        warn(
            f"--spacing changes the stated width of a pixel from {stated:g} to {steps[-1]:g} µm",
            stacklevel=1,
        )
    given = "ZYX"[-len(steps) :]
    return stack.with_steps({a: (step, MICROMETRE) for a, step in zip(given, steps, strict=True)})
