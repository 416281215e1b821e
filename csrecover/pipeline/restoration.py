"""What `deblur` and `denoise` share: a file's frames, their memory plan, and the report."""

import dataclasses
import math
import os
import time
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, ClassVar, Self, TypeVar

import numpy as np

from csrecover._checks import Array, as_array
from csrecover._progress import Progress, silent
from csrecover._warnings import collecting, warn
from csrecover.errors import InputError, naming
from csrecover.imaging.frames import Frame, frames_in
from csrecover.imaging.options import RestorationOptions, as_noise
from csrecover.imaging.tiles.task import Tiles
from csrecover.imaging.tiles.tiling import Tiling
from csrecover.io.axes import with_axes
from csrecover.io.formats.base import Holds
from csrecover.io.metadata import Stack
from csrecover.io.names import split_variable
from csrecover.io.outputs import carries_position, check_writable, stripped
from csrecover.io.registry import SUFFIXES, holds_of
from csrecover.io.stacks import output_type, read_mask, read_stack
from csrecover.pipeline.cluster import connect
from csrecover.pipeline.noise_files import read_noise
from csrecover.pipeline.report import source_name
from csrecover.pipeline.request import Outcome, Plan, Request, targets_of
from csrecover.pipeline.runner import run_file
from csrecover.pipeline.scores import read_truth, scores
from csrecover.pipeline.storage import Storage
from csrecover.plots import before_after

AnyOptions = TypeVar("AnyOptions", bound=RestorationOptions)
PROGRAM_BYTES = 350e6  # Python, the libraries and the compiled code
_SUSPECT_MASK = 0.2  # a mask that keeps a smaller share of the pixels is probably inverted
_BRIGHTNESS_TOLERANCE = 0.005  # of white: a change of the mean that nobody sees

# Every command that takes a picture finds it among a file's variables by these names.
read_input = partial(read_stack, prefer=("blurred", "noisy", "image", "data"))


@dataclass(frozen=True, eq=False, kw_only=True)
class RestorationRequest(Request):
    """For a result that is restored tile by tile, and has its input's shape and metadata."""

    options: RestorationOptions
    noise_file: str | None = None  # of models
    noise_map: str | None = None  # the file from which the options have their array of deviations
    mask: str | Array | None = None
    invert_mask: bool = False
    truth: Path | None = None
    as_float: bool = False
    strip_metadata: bool = False
    axes: str | None = None

    OPTIONS: ClassVar = RestorationOptions
    REPORT: ClassVar[Any]
    INPUTS: ClassVar[tuple[str, ...]] = ("mask", "noise_file", "noise_map")
    SAVED: ClassVar[tuple[str, str]]  # the field that names a second output; its ending in a folder
    READS_COMPLEX: ClassVar[bool] = False

    @classmethod
    def of(cls, *, noise: Any = None, **given: Any) -> Self:
        """A path may be any path-like object, and `noise` may name a file."""
        for name in given.keys() & cls.INPUTS:
            if isinstance(given[name], str | os.PathLike):
                given[name] = os.fspath(given[name])
            elif given[name] is not None:
                given[name] = as_array(given[name], name)
        for name in given.keys() & {"truth", cls.SAVED[0]}:
            given[name] = given[name] and Path(given[name])
        noise, file = number_or_file(
            noise, "noise must be a number or a file: an image of deviations, or a saved model"
        )
        is_map = file and split_variable(file)[0].suffix.lower() in SUFFIXES
        if file and is_map:
            with naming(file):
                noise = as_noise(read_stack(file, prefer=("noise", "sigma")).values[...], "noise")
        files = {"noise_map": file} if is_map else {"noise_file": file}
        return super().of(noise=noise, **files, **given)

    @abstractmethod
    def tiles(
        self, name: str, stack: Stack, held: float, progress: Progress
    ) -> tuple[Tiles, Stack]:
        """The task, and the result's metadata. This writes the second output too.

        `held` is the bytes that input and result take.
        """

    def history(self, frames: Sequence[Any]) -> list[str]:
        """The lines that a FITS result records. A subclass puts its frames' settings first."""
        mask = f"mask {source_name(self.mask)}" + ", inverted" * self.invert_mask
        return [] if self.mask is None else [mask]

    @abstractmethod
    def shown_beside(self, settings: Any) -> Any:
        """What the comparison figure shows beside the image."""

    @property
    def planning_share(self) -> float:
        """Of all the work."""
        return 0

    @property
    def keeps_brightness(self) -> bool:
        """Whether the result should be as bright as the input."""
        return self.mask is None and self.options.bounds is None

    def outgrows_its_type(self, task: Tiles) -> bool:
        """Whether the result is bound to be many times as bright as the input."""
        return False

    def inputs(self, name: str) -> list[str | Path | None]:
        return [*super().inputs(name), self.truth_of(name)]

    def outputs(self, name: str, target: Path) -> list[Path | None]:
        return [*super().outputs(name, target), self.saved_path(name)]

    def check(self, targets: Mapping[str, Path]) -> None:
        saved = [path for name in targets if (path := self.saved_path(name))]
        if len(set(saved)) < len(saved):
            flag = self.SAVED[0].replace("_", "-")
            raise InputError(f"{saved[0]}: with several inputs, --{flag} must name a folder")
        super().check(targets)
        if self.noise_file:
            read_noise(self.noise_file)

    def plan(self, name: str, target: Path, progress: Progress) -> Plan:
        started, suffix = time.perf_counter(), target.suffix.lower()
        stack, truth = self._read(name, target)
        dtype = output_type(target, stack, self.as_float)
        loaded = [
            one.values for one in (stack, truth) if one and isinstance(one.values, np.ndarray)
        ]
        held = sum(values.nbytes for values in loaded) + self.compare * before_after.BYTES
        held += (suffix != ".zarr") * stack.values.size * dtype.itemsize
        task, stack = self.tiles(name, stack, held, progress)
        _warn_of_blank_frames(task, stack)
        is_plain = stack.nodata is None and not any(job and job.is_linear for job in task.jobs)
        is_adjusted = self.keeps_brightness and is_plain and stack.picture and len(task) == 1
        adjust = partial(_compensate_clipping, stack) if is_adjusted else None
        if self.outgrows_its_type(task) and dtype.kind in "iu":
            if Holds.FLOATS in holds_of(target):
                dtype = output_type(target, stack, as_float=True)
            else:
                adjust = partial(_dim_to_white, stack)
        remedy = "--float" if Holds.FLOATS in holds_of(target) else "a .tif file with --float"
        storage = Storage(stack, dtype, remedy, adjust)

        def finish(outcome: Outcome) -> Any:
            result, frames = outcome.result, outcome.conclusion
            if suffix != ".zarr":
                if stack.nodata is not None and stack.tiff and Holds.TIFF_TAGS in holds_of(target):
                    result[stack.values == stack.nodata] = stack.nodata  # as its tag still says
                storage.write(target, result, "\n".join(self.history(frames)))
            seconds = time.perf_counter() - started
            if figure := self.figure(target):
                shown, used = next(p for p in zip(task.frames, frames, strict=True) if p[1])
                beside = self.shown_beside(used)
                before_after.draw(figure, Path(name).name, shown, result, stack.picture, beside)
            return self.REPORT(
                input=name,
                output=str(target),
                shape=result.shape,
                frames=frames,
                tiles=len(task),
                reused=outcome.reused,
                seconds=seconds,
                gps=carries_position(target, stack),
                **({} if truth is None else scores(truth, stack, task, result)),
            )

        return Plan(task, finish, storage=storage, done=self.planning_share)

    def _read(self, name: str, target: Path) -> tuple[Stack, Stack | None]:
        """The input and its truth, once the target is known to be able to hold the result."""
        all_frames = Holds.FLOATS in holds_of(target)
        stack = read_input(name, allow_complex=self.READS_COMPLEX, all_frames=all_frames)
        stack = with_axes(stack, self.axes) if self.axes else stack
        stack = stripped(stack) if self.strip_metadata else stack
        check_writable(target, stack, self.as_float)
        truth_path = self.truth_of(name)
        return stack, None if truth_path is None else read_truth(truth_path, stack)

    def restore(
        self,
        source: str | Path,
        target: str | Path,
        *,
        workers: int | None,
        scheduler: str | None,
        callback: Progress | None,
    ) -> Any:
        """The report of one file, whose warnings are both issued and listed in it."""
        (path,) = targets_of([name := str(source)], Path(target))
        self.check({name: path})
        caught: list[Warning] = []
        try:
            with connect(workers, scheduler, warn) as client, collecting() as caught:
                report = run_file(self, name, path, client, callback or silent)
        finally:
            for warning in caught:
                warn(warning, stacklevel=3)
        return dataclasses.replace(report, warnings=tuple(map(str, caught)))

    def truth_of(self, name: str) -> Path | None:
        if self.truth and self.truth.is_dir() and self.truth.suffix != ".zarr":
            return self.truth / Path(name).name
        return self.truth

    def saved_path(self, name: str) -> Path | None:
        """Where to write this input's second output. A folder gets one for each."""
        path, ending = getattr(self, self.SAVED[0]), self.SAVED[1]
        if path and (path.is_dir() or not path.suffix):
            return path / f"{split_variable(name)[0].stem}{ending}"
        return path

    def good_pixels(self) -> Array | None:
        if not isinstance(self.mask, str):
            return None if self.mask is None else (self.mask != 0) != self.invert_mask
        good = read_mask(self.mask, self.invert_mask)
        if good.mean() < _SUSPECT_MASK:
            warn(
                f"{self.mask}: this mask keeps only {good.mean():.0%} of the pixels; "
                "--invert-mask swaps its meaning",
                stacklevel=1,
            )
        return good

    def options_by_channel(self, options: AnyOptions, channels: int) -> list[AnyOptions]:
        """The options of each channel of a stack, with its noise model if a file gives one."""
        if not self.noise_file:
            return [options] * channels
        models = read_noise(self.noise_file)
        if len(models) not in (1, channels):
            raise InputError(
                f"{self.noise_file}: has models for {len(models)} channels, not for {channels}"
            )
        return [dataclasses.replace(options, noise=m) for m in models * (channels // len(models))]


def number_or_file(value: Any, rule: str) -> tuple[Any, str | None]:
    """An option's value, or else the name of the file that holds it."""
    if not isinstance(value, str | os.PathLike):
        return value, None
    try:
        return float(name := os.fspath(value)), None
    except ValueError:
        if not split_variable(name)[0].exists():
            raise InputError(f"{rule}; found {name!r}") from None
        return None, name


def frames_of(stack: Stack, together: str, mask: Any = None) -> list[Frame]:
    """The images in a stack. Each spans the axes in `together`, and any colours."""
    mask = mask.ravel() if mask is not None and stack.axes == "X" else mask
    if (hidden := stack.hidden) is not None:
        visible = ~hidden if mask is None or mask.ndim == 2 else ~hidden[..., None]
        mask = visible if mask is None else visible & mask
    space = tuple(map(stack.axes.index, together))
    colour = stack.axes.index("S") if "S" in stack.axes else None
    return frames_in(stack.values, space, colour, mask, stack.nodata)


def channel_of(frame: Frame, stack: Stack) -> int:
    return dict(frame.fixed).get(stack.axes.find("C"), 0)


def tiling_within(
    plan_tiles: Callable[[Any], Tiling], options: RestorationOptions, held: float
) -> Tiling:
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


def _warn_of_blank_frames(task: Tiles, stack: Stack) -> None:
    if blank := [frame for frame, job in zip(task.frames, task.jobs, strict=True) if job is None]:
        first = ", ".join(f"{stack.axes[axis]} = {place}" for axis, place in blank[0].fixed)
        warn(
            "frames with no good pixel are copied as they are: "
            f"{len(blank)} of {len(task.frames)}, the first at {first} (from 0)"
        )


def _dim_to_white(original: Stack, values: Array) -> None:
    if (factor := float(values.max()) / original.white) > 1:
        values /= factor
        warn(
            f"the result was divided by {factor:.3g} to fit its type; a .tif file keeps its values"
        )


def _compensate_clipping(original: Stack, values: Array) -> None:
    """Shift each channel so that its clipped mean is about the original's.

    Only hard-edged graphics, whose overshoot is all cut off on one side, move that far.
    """
    seen = np.ones(values.shape[:2], bool) if original.hidden is None else ~original.hidden
    visible, white, mean = values[seen], original.white, original.values[seen].mean(axis=0)
    shift = np.zeros(visible.shape[1:])
    for _ in range(30):
        loss = mean - (visible + shift).clip(0, white).mean(axis=0)
        excess = loss - np.clip(loss, -_BRIGHTNESS_TOLERANCE * white, _BRIGHTNESS_TOLERANCE * white)
        if not excess.any():
            break
        shift += excess
    values[seen] += shift
