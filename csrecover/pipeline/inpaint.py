"""Inpainting, from a file with missing pixels to a filled one."""

import dataclasses
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from csrecover import __version__
from csrecover._checks import Array
from csrecover._missing import filled
from csrecover._progress import Progress
from csrecover.errors import InputError
from csrecover.imaging.layout import fill_missing
from csrecover.imaging.reconstruction import inpaint
from csrecover.imaging.reconstruction.options import as_options
from csrecover.imaging.reconstruction.settings import Reconstructions
from csrecover.imaging.task import Slice
from csrecover.io.metadata import Stack
from csrecover.io.outputs import carries_position, check_writable, stripped
from csrecover.io.registry import PICTURE_SUFFIXES
from csrecover.io.stacks import output_type, read_mask
from csrecover.pipeline.noise_files import noise_from
from csrecover.pipeline.request import Outcome, Plan, Request
from csrecover.pipeline.restoration import read_input
from csrecover.pipeline.storage import Storage


@dataclass(frozen=True, eq=False, kw_only=True)
class InpaintRequest(Request):
    mask: str | None = None  # without one, transparent pixels are holes too
    invert_mask: bool = False
    noise: str = "0"
    strip_metadata: bool = False

    INPUTS: ClassVar = ("mask", "noise")

    def plan(self, name: str, target: Path, progress: Progress) -> Plan:
        stack = stripped(read_input(name)) if self.strip_metadata else read_input(name)
        values = filled(stack.values, np.nan, stack.nodata)
        good = ~np.isnan(values)
        hidden = good & (stack.hidden is not None and _broadcast_mask(stack.hidden, stack, name))
        if self.mask:
            given = read_mask(self.mask, self.invert_mask, soft=PICTURE_SUFFIXES)
            good &= _broadcast_mask(given, stack, self.mask)
        elif stack.hidden is not None:
            good &= ~hidden
        elif good.all():
            raise InputError(f"{name}: no pixel is NaN or transparent; give a --mask")
        stack = _visible(stack, good)
        check_writable(target, stack)

        # Each time point is filled by itself, with its channels together.
        colour = stack.axes.index("S") if "S" in stack.axes else stack.axes.find("C")
        apart = [
            place for place, axis in enumerate(stack.axes) if axis in "TCE" and place != colour
        ]
        channel_axis = None if colour < 0 else colour - sum(place < colour for place in apart)
        series = [np.moveaxis(one, apart, range(len(apart))) for one in (values, good, hidden)]
        noise = noise_from(self.noise)
        if np.ndim(noise):
            noise = np.broadcast_to(_broadcast_mask(noise, stack, self.noise), values.shape)
            noise = np.moveaxis(noise, apart, range(len(apart)))
        places = list(np.ndindex(series[0].shape[: len(apart)]))

        def arguments(number: int) -> tuple[Any, ...]:
            own = noise[places[number]] if np.ndim(noise) else noise
            return *(one[places[number]] for one in series), own, channel_axis

        task = Reconstructions(
            options=as_options(**self.options),
            solver=self._fill,
            arguments=arguments,
            shape=series[0].shape,
            depth=len(apart),
        )
        is_picture = target.suffix.lower() in PICTURE_SUFFIXES
        storage = Storage(
            stack,
            output_type(target, stack) if is_picture else np.dtype(float),
            remedy="a .npy file",
            arrange=lambda x: np.moveaxis(x, range(len(apart)), apart),
        )

        def finish(outcome: Outcome) -> dict[str, Any]:
            note = f"Inpainted by csrecover {__version__}, prior {self.options['prior']}"
            storage.write(target, outcome.result, note)
            gps = carries_position(target, stack)
            return {"output": target, "missing": 1 - good.mean(), "gps": gps, **outcome.conclusion}

        return Plan(task, finish, name, storage)

    def _fill(
        self,
        values: Array,
        good: Array,
        hidden: Array,
        noise: Any,
        axis: int | None,
        progress: Progress,
    ) -> Slice:
        # The colour under a transparent pixel must not run into the holes beside it.
        given = {"noise": noise, "channel_axis": axis, **self.options}
        x, settings = inpaint(values, good & ~hidden, callback=progress, full_output=True, **given)
        return Slice(np.where(good & hidden, values, x), vars(settings))


def _broadcast_mask(plane: Array, stack: Stack, name: str) -> Array:
    """A mask of the whole array, of one channel or of space alone, in the array's layout."""
    shape, axes = stack.values.shape, stack.axes
    space = [axes.index(axis) for axis in "ZYX" if axis in axes]
    plain = [place for place, axis in enumerate(axes) if axis not in "SC"]
    for kept in ([*range(len(shape))], plain, space):
        if plane.shape == tuple(shape[place] for place in kept):
            spare = tuple(set(range(len(shape))) - set(kept))
            return np.expand_dims(plane.transpose(np.argsort(kept)), spare)
    raise InputError(f"{name}: has shape {plane.shape}, but the image has {shape}")


def _visible(stack: Stack, good: Array) -> Stack:
    """With each hole as opaque as the nearest pixel that is good and can be seen."""
    if stack.picture is None or (alpha := stack.picture.alpha) is None:
        return stack
    holes = ~np.atleast_3d(good).all(axis=-1)
    nearest = fill_missing(np.where(holes | (alpha == 0), np.nan, alpha)[None])[0]
    alpha = np.where(holes, nearest, alpha).astype(alpha.dtype)
    return dataclasses.replace(stack, picture=dataclasses.replace(stack.picture, alpha=alpha))
