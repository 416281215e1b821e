"""How `csrecover deblur` divides one file: into frames, and those into tiles."""

import dataclasses
import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from csrecover._checks import Array
from csrecover.cli.deblur_request import Request
from csrecover.errors import InputError
from csrecover.imaging.frames import Frame
from csrecover.imaging.jobs import Job, make_job, read_samples
from csrecover.imaging.tiles import Tiling, plan_tiles
from csrecover.io.images import white_of
from csrecover.io.masks import read_mask
from csrecover.io.metadata import Stack
from csrecover.io.psfs import read_psf
from csrecover.io.units import MICROMETRE

_PROGRAM_BYTES = 350e6  # Python, the libraries and the compiled code
_SAMPLE_EDGE = {1: 2**18, 2: 512, 3: 64}


@dataclass(frozen=True, eq=False)
class Plan:
    stack: Stack
    frames: list[Frame]
    jobs: list[Job | None]  # one a frame; None for a frame with no good pixel
    tiling: Tiling
    hidden: Array | None  # transparent pixels, which keep their values

    @property
    def tiles(self) -> int:
        return len(self.frames) * len(self.tiling)


def make_plan(request: Request, stack: Stack, held: float) -> Plan:
    """`held` is the bytes that the input and the result take in memory."""
    depth = stack.length("Z") > 1  # OME-Zarr gives even a flat image a Z axis
    ndim = sum(axis in "YX" for axis in stack.axes) + depth
    spaced = _with_spacing(stack, request.spacing) if request.spacing else stack
    if not _are_ratios(request.spacing):
        stack = spaced
    psf = read_psf(request.psf, ndim, prepare=request.prepare_psf, data=stack)
    hidden = stack.picture.hidden if stack.picture else None
    frames = _frames(stack, psf, _read_mask(request), hidden)
    tiling = _tiling(request, frames[0], psf, held)
    sizes, axes = spaced.lengths_in(), [stack.axes[axis] for axis in frames[0].axes]
    if request.spacing and len(request.spacing) < len(axes):
        raise InputError(f"--spacing needs {len(axes)} numbers, one for each axis of the PSF")
    comparable = set(axes) <= set(sizes) and len({axis in spaced.units for axis in axes}) == 1
    options = request.model | {
        "boundary": request.boundary,
        "spacing": [sizes[axis] for axis in axes] if comparable else None,
        "white": white_of(stack.values.dtype),
        "linear": _default_linear(stack) if request.linear is None else request.linear,
    }
    samples = (_samples(frame, tiling) for frame in frames)
    jobs = [make_job(crops, psf, tiling, **options) if crops else None for crops in samples]
    if blank := [frame for frame, job in zip(frames, jobs, strict=True) if job is None]:
        if len(blank) == len(frames):
            raise InputError("image has no good pixel: each is NaN, transparent or masked")
        first = ", ".join(f"{stack.axes[axis]} = {place}" for axis, place in blank[0].fixed)
        warnings.warn(
            f"frames with no good pixel are copied as they are: {len(blank)} of {len(frames)}, "
            f"the first at {first} (from 0)",
            stacklevel=1,
        )
    return Plan(stack, frames, jobs, tiling, hidden)


def _default_linear(stack: Stack) -> bool | str:
    """Only photographs are likely to be sRGB: 16-bit grey is more often a measurement."""
    dtype = stack.values.dtype
    is_photograph = dtype == np.uint8 or (dtype == np.uint16 and stack.axes == "YXS")
    return "auto" if stack.picture and is_photograph else False


def _are_ratios(steps: list[float] | None) -> bool:
    return steps is not None and steps[-1] == 1


def _with_spacing(stack: Stack, steps: list[float]) -> Stack:
    axes = [axis for axis in stack.axes if axis in "ZYX"]
    if len(steps) > len(axes):
        raise InputError(
            f"--spacing has {len(steps)} numbers but the image's axes are {stack.axes}"
        )
    stated = stack.lengths_in().get("X")
    differs = stated and "X" in stack.units and not math.isclose(stated, steps[-1], rel_tol=0.05)
    if differs and not _are_ratios(steps):
        warnings.warn(
            f"--spacing changes the stated width of a pixel from {stated:g} to {steps[-1]:g} µm",
            stacklevel=1,
        )
    given = "ZYX"[-len(steps) :]
    return stack.with_steps({a: (step, MICROMETRE) for a, step in zip(given, steps, strict=True)})


def _read_mask(request: Request) -> Array | None:
    if request.mask is None:
        return None
    good = read_mask(request.mask, request.invert_mask)
    if good.mean() < 0.2:
        warnings.warn(
            f"{request.mask}: this mask keeps only {good.mean():.0%} of the pixels; "
            "--invert-mask swaps its meaning",
            stacklevel=1,
        )
    return good


def _frames(stack: Stack, psf: Array, mask: Any, hidden: Array | None) -> list[Frame]:
    """The images in a stack: one for each time and channel, and each depth if the PSF is flat."""
    axes, shape = stack.axes, stack.values.shape
    letters = "ZYX"[-psf.ndim :]
    if psf.ndim > 3 or not set(letters) <= set(axes) or (psf.ndim == 1 and axes != "X"):
        raise InputError(
            f"the PSF has shape {psf.shape} but the image has {shape}, with axes {axes}"
        )
    mask = mask.ravel() if mask is not None and axes == "X" else mask
    space = tuple(sorted(map(axes.index, letters)))
    colour = axes.index("S") if "S" in axes else None
    others = [axis for axis in range(len(axes)) if axis not in (*space, colour)]
    frames = [
        Frame(stack.values, space, colour, mask, tuple(zip(others, place, strict=True)))
        for place in np.ndindex(*(shape[axis] for axis in others))
    ]
    if hidden is None:
        return frames
    visible = ~hidden if mask is None or mask.ndim == 2 else ~hidden[..., None]
    return [dataclasses.replace(frames[0], mask=visible if mask is None else visible & mask)]


def _tiling(request: Request, frame: Frame, psf: Array, held: float) -> Tiling:
    def plan(budget: float | None) -> Tiling:
        return plan_tiles(
            frame, psf, request.boundary, request.tile, budget, request.model["prior"]
        )

    if request.memory is None:
        return plan(None)

    def within(memory: float) -> Tiling | None:
        try:
            return plan(memory - _PROGRAM_BYTES - held)
        except InputError:
            return None

    if (tiling := within(request.memory)) is not None:
        return tiling
    needed = math.ceil((_PROGRAM_BYTES + held) / 1e7) * 10  # in MB
    while within(needed * 1e6) is None:
        needed += 10 * (1 + needed // 500)
    raise InputError(
        f"--memory is too small: give {needed}MB or more, of which the program itself takes "
        f"{_PROGRAM_BYTES / 1e6:.0f} MB and the image with its result {math.ceil(held / 1e6)} MB"
    )


def _samples(frame: Frame, tiling: Tiling) -> list[Array]:
    """Crops to choose settings from, wherever the good pixels are. Empty if there are none."""
    samples = read_samples(frame)
    if not all(np.isnan(sample).all() for sample in samples):
        return samples
    half = _SAMPLE_EDGE[len(frame.shape)] // 2
    for core in tiling.cores():
        planes = frame.read(core)
        if (good := np.flatnonzero(~np.isnan(planes).all(axis=0))).size:
            centre = np.unravel_index(good[len(good) // 2], planes.shape[1:])
            return [planes[:, *(slice(max(at - half, 0), at + half) for at in centre)]]
    return []
