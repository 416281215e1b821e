"""How one file is divided: into frames, and those into tiles that fit the memory."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from csrecover._checks import Array
from csrecover._warnings import warn
from csrecover.errors import InputError
from csrecover.imaging.frames import Frame
from csrecover.imaging.tiles.samples import find_samples
from csrecover.imaging.tiles.tiling import Tiling
from csrecover.io.metadata import Stack

PROGRAM_BYTES = 350e6  # Python, the libraries and the compiled code


def frames_of(stack: Stack, axes: str, together: str, mask: Any) -> list[Frame]:
    """The images in a stack with these `axes`. Each spans those in `together`, and any colours."""
    mask = mask.ravel() if mask is not None and axes == "X" else mask
    if (hidden := hidden_of(stack)) is not None:
        visible = ~hidden if mask is None or mask.ndim == 2 else ~hidden[..., None]
        mask = visible if mask is None else visible & mask
    space = tuple(map(axes.index, together))
    colour = axes.index("S") if "S" in axes else None
    others = [axis for axis in range(len(axes)) if axis not in (*space, colour)]
    return [
        Frame(
            stack.values, space, colour, mask, tuple(zip(others, place, strict=True)), stack.nodata
        )
        for place in np.ndindex(*(stack.values.shape[axis] for axis in others))
    ]


def hidden_of(stack: Stack) -> Array | None:
    """The transparent pixels, if there are any."""
    return stack.picture.hidden if stack.picture else None


def channel_of(frame: Frame, stack: Stack) -> int:
    return dict(frame.fixed).get(stack.axes.find("C"), 0)


def jobs_for(
    frames: list[Frame], stack: Stack, tiling: Tiling, make_job: Callable[[Frame, list[Array]], Any]
) -> list[Any]:
    """A job for each frame, made from its samples, or None if it has no good pixel."""
    jobs = [
        make_job(frame, samples) if (samples := find_samples(frame, tiling)) else None
        for frame in frames
    ]
    if blank := [frame for frame, job in zip(frames, jobs, strict=True) if job is None]:
        if len(blank) == len(frames):
            raise InputError("image has no good pixel: each is NaN, transparent or masked")
        first = ", ".join(f"{stack.axes[axis]} = {place}" for axis, place in blank[0].fixed)
        warn(
            f"frames with no good pixel are copied as they are: {len(blank)} of {len(frames)}, "
            f"the first at {first} (from 0)",
            stacklevel=1,
        )
    return jobs


def tiling_within(plan_tiles: Callable[[Any], Tiling], options: Any, held: float) -> Tiling:
    """`plan_tiles(options)`, with the memory that the program and `held` bytes leave."""
    if options.memory is None:
        return plan_tiles(options)

    def within(memory: float) -> Tiling | None:
        try:
            return plan_tiles(dataclasses.replace(options, memory=memory - PROGRAM_BYTES - held))
        except InputError:
            return None

    if (tiling := within(options.memory)) is not None:
        return tiling
    needed = math.ceil((PROGRAM_BYTES + held) / 1e7) * 10  # in MB
    while within(needed * 1e6) is None:
        needed += 10 * (1 + needed // 500)
    raise InputError(
        f"--memory is too small: give {needed}MB or more, of which the program itself takes "
        f"{PROGRAM_BYTES / 1e6:.0f} MB and the image with its result {math.ceil(held / 1e6)} MB"
    )
