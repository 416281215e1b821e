"""What `csrecover deblur` was asked to do, and the checks that hold for every file."""

import dataclasses
import math
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from csrecover.errors import InputError
from csrecover.imaging.jobs import make_job
from csrecover.imaging.tiles import Tiling
from csrecover.io.atomic import protect
from csrecover.io.names import split_variable
from csrecover.io.psfs import is_named, read_psf
from csrecover.io.stacks import SUFFIXES


@dataclass(frozen=True)
class Request:
    """The command's options. `model` holds those that go straight to `make_job`."""

    psf: str
    prepare_psf: bool
    mask: str | None
    invert_mask: bool
    truth: Path | None
    compare: bool
    linear: bool | None
    as_float: bool
    spacing: list[float] | None
    boundary: str
    tile: int | None
    memory: float | None
    model: dict[str, Any]

    @property
    def keeps_brightness(self) -> bool:
        return not (self.mask or self.model["background"])

    def within(self, folder: Path) -> "Request":
        """With names that a process in another folder can use."""
        return dataclasses.replace(
            self,
            psf=self.psf if is_named(self.psf) else str(folder / self.psf),
            mask=self.mask and str(folder / self.mask),
            truth=self.truth and folder / self.truth,
        )

    def truth_of(self, name: str) -> Path | None:
        if self.truth and self.truth.is_dir() and self.truth.suffix != ".zarr":
            return self.truth / Path(name).name
        return self.truth

    def blame(self, message: str, name: str, *others: Path) -> str:
        """The message, with the input's name before it unless it begins with a file's own."""
        names = [str(one) for one in (name, self.psf, self.mask, *others) if one]
        files = [*names, *(str(split_variable(one)[0]) for one in names)]
        named = message.startswith(tuple(f"{file}: " for file in files))
        return message if named else f"{name}: {message}"


def as_steps(text: str) -> list[float]:
    try:
        steps = [float(step) for step in text.split(",")]
    except ValueError:
        steps = []
    if not (1 <= len(steps) <= 3 and all(0 < step < math.inf for step in steps)):
        raise InputError(f"--spacing must be positive numbers such as 0.3,0.1,0.1; found {text!r}")
    return steps


def targets_of(inputs: list[str], out: Path) -> list[Path]:
    is_folder = out.is_dir() and out.suffix.lower() != ".zarr"
    if len(inputs) == 1 and out.suffix and not is_folder:
        return [out]
    if out.suffix.lower() in SUFFIXES and not is_folder:
        raise InputError(f"{out}: with {len(inputs)} inputs, -o must name a folder")
    names = (split_variable(name)[0].name for name in inputs)
    targets = [out / name.removesuffix(".gz").removesuffix(".fz") for name in names]
    if len(set(targets)) < len(targets):
        twice = max(targets, key=targets.count)
        raise InputError(f"{twice}: two inputs have this name, so their results would collide")
    return targets


def figure_path(target: Path) -> Path:
    return target.with_name(f"{target.stem}_comparison.png")


def check_request(request: Request, targets: dict[str, Path]) -> None:
    """Find what would be wrong for every file, once and before any work."""
    figures = map(figure_path, targets.values()) if request.compare else ()
    sources = [*targets, request.psf, request.mask, *map(request.truth_of, targets)]
    protect([*targets.values(), *figures], [source for source in sources if source])
    with warnings.catch_warnings(action="ignore"):  # each file's report has them
        read_psf(request.psf, prepare=request.prepare_psf)
    make_job(
        [np.zeros((1, 8))], np.ones(1), Tiling((8,), (8,), (0,)),
        white=1.0, linear=bool(request.linear), **request.model,
    )  # fmt: skip
