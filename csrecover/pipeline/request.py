"""What is to be done to each file, and the checks that hold for all of them."""

import dataclasses
import os
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, Self, TypeVar

from csrecover._checks import Array, as_array
from csrecover._progress import Progress
from csrecover._warnings import warn
from csrecover.errors import InputError
from csrecover.imaging.options import RestorationOptions
from csrecover.imaging.tiles.plan import Plan
from csrecover.io.masks import read_mask
from csrecover.io.metadata import Stack
from csrecover.io.names import split_variable, suffix_of
from csrecover.io.places import protect
from csrecover.io.stacks import SUFFIXES, result_name
from csrecover.pipeline.noise_files import read_noise

AnyOptions = TypeVar("AnyOptions", bound=RestorationOptions)
_SUSPECT_MASK = 0.2  # a mask that keeps a smaller share of the pixels is probably inverted


@dataclass(frozen=True, eq=False)
class Request(ABC):
    """The options of a restoration, and those that concern files. A subclass has its own too."""

    options: RestorationOptions
    noise_file: str | None
    mask: str | Array | None
    invert_mask: bool
    truth: Path | None
    compare: bool
    as_float: bool
    strip_metadata: bool
    axes: str | None

    OPTIONS: ClassVar[Any] = RestorationOptions
    REPORT: ClassVar[Any]
    INPUTS: ClassVar[tuple[str, ...]] = ("mask",)  # the fields that hold an array, or name a file
    SAVED: ClassVar[tuple[str, str]]  # the field that names a second output; its ending in a folder
    READS_COMPLEX: ClassVar[bool] = False

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> Self:
        given = {field.name: arguments[field.name] for field in dataclasses.fields(cls)[2:]}
        for name in cls.INPUTS:
            if isinstance(given[name], str | os.PathLike):
                given[name] = os.fspath(given[name])
            elif given[name] is not None:
                given[name] = as_array(given[name], name)
        for name in ("truth", cls.SAVED[0]):
            given[name] = given[name] and Path(given[name])
        noise, file = number_or_file(
            arguments.get("noise"), "noise must be a number or a file that --save-noise wrote"
        )
        return cls(cls.OPTIONS.among({**arguments, "noise": noise}), file, **given)

    @abstractmethod
    def plan(
        self, name: str, stack: Stack, held: float, progress: Progress
    ) -> tuple[Plan, Stack, Progress]:
        """The plan, the result's metadata, and the reporter for the work that remains.

        `held` is the bytes that input and result take. This writes the second output too.
        """

    @abstractmethod
    def history(self, frames: Sequence[Any]) -> list[str]:
        """The lines that a FITS result records of each frame's settings."""

    @abstractmethod
    def shown_beside(self, settings: Any) -> Any:
        """What the comparison figure shows beside the image."""

    @property
    def keeps_brightness(self) -> bool:
        """Whether the result should be as bright as the input."""
        return self.mask is None

    @property
    def is_photometric(self) -> bool:
        """Whether even a picture's values are measurements, so that clipping them matters."""
        return False

    @property
    def files(self) -> dict[str, str]:
        """The inputs that all files share, by field."""
        given = {key: getattr(self, key) for key in (*self.INPUTS, "noise_file")}
        return {key: name for key, name in given.items() if isinstance(name, str)}

    def check(self, targets: Mapping[str, Path]) -> None:
        """Find what would be wrong for every file, once and before any work."""
        figures = map(figure_path, targets.values()) if self.compare else ()
        sources = [*targets, *self.files.values(), *map(self.truth_of, targets)]
        saved = [path for name in targets if (path := self.saved_path(name))]
        if len(set(saved)) < len(saved):
            flag = self.SAVED[0].replace("_", "-")
            raise InputError(f"{saved[0]}: with several inputs, --{flag} must name a folder")
        protect([*targets.values(), *figures, *saved], [source for source in sources if source])
        if self.noise_file:
            read_noise(self.noise_file)

    def within(self, folder: Path) -> Self:
        """With names that a process in another folder can use."""
        names: dict[str, Any] = {key: str(folder / name) for key, name in self.files.items()}
        paths = {key: getattr(self, key) for key in ("truth", self.SAVED[0])}
        names |= {key: folder / path for key, path in paths.items() if path}
        return dataclasses.replace(self, **names)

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

    def blame(self, message: str, name: str, *others: Path) -> str:
        """The message, with the input's name before it unless it begins with a file's own."""
        names = [str(one) for one in (name, *self.files.values(), *others)]
        files = [*names, *(str(split_variable(one)[0]) for one in names)]
        named = message.startswith(tuple(f"{file}: " for file in files))
        return message if named else f"{name}: {message}"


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


def targets_of(inputs: list[str], out: Path) -> list[Path]:
    is_folder = out.is_dir() and out.suffix.lower() != ".zarr"
    if len(inputs) == 1 and out.suffix and not is_folder:
        return [out]
    if suffix_of(out) in SUFFIXES and not is_folder:
        raise InputError(f"{out}: with {len(inputs)} inputs, -o must name a folder")
    targets = [out / result_name(split_variable(name)[0]) for name in inputs]
    if len(set(targets)) < len(targets):
        twice = max(targets, key=targets.count)
        raise InputError(f"{twice}: two inputs have this name, so their results would collide")
    return targets


def figure_path(target: Path) -> Path:
    stem = target.name[: len(target.name) - len(suffix_of(target))]
    return target.with_name(f"{stem}_comparison.png")
