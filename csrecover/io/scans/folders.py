"""A folder with a picture for each projection, and perhaps for flat and dark fields."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from csrecover._checks import Array
from csrecover.errors import InputError
from csrecover.io.formats.fits import FITS
from csrecover.io.guards import warn_about
from csrecover.io.registry import PICTURE_SUFFIXES
from csrecover.io.scans.projections import CONE_BEAM, Frames, RawProjections
from csrecover.io.stacks import read_stack

_SUFFIXES = (*PICTURE_SUFFIXES, *FITS.suffixes, ".npy", ".dcm", ".mrc", ".pgm")
_NUMBER = re.compile(r"(\d+(?:\.\d+)?)")
_FIELDS = {
    "flat": r"flat|white|bright|gain|(?<![a-z])(ff|ob|ref|io|open_?beam)(?![a-z])",
    "dark": r"dark|(?<![a-z])(dc|df|di)(?![a-z])",
}
_CONE_BEAM_NOTES = (".xtekct", ".pca")  # that Nikon's and GE's scanners leave beside them


class FileStack:
    """Pictures of one size as (file, row, column). Slicing it reads one file at a time."""

    ndim = 3

    def __init__(self, files: list[Path]) -> None:
        self._files, first = files, _read(files[0])
        self.shape, self.dtype = (len(files), *first.shape), first.dtype

    def __getitem__(self, index: tuple[Any, ...]) -> Array:
        parts = []
        for file in self._files[index[0]]:
            if (picture := _read(file)).shape != self.shape[1:]:
                raise InputError(
                    f"{file.name} has shape {picture.shape}, but {self._files[0].name} has "
                    f"{self.shape[1:]}"
                )
            parts.append(picture[index[1:]].copy())
        return np.stack(parts)


def _read(file: Path) -> Array:
    stack = read_stack(file)
    if stack.axes not in ("YX", "X"):
        raise InputError(f"{file.name} has shape {stack.values.shape}, but must be flat and grey")
    return np.atleast_2d(stack.values)


def natural_order(path: Path) -> list[Any]:
    """So that view_2 comes before view_10."""
    parts = _NUMBER.split(path.stem.lower())
    return [float(part) if place % 2 else part for place, part in enumerate(parts)]


def _pictures(folder: Path) -> list[Path]:
    files = [p for p in folder.iterdir() if p.suffix.lower() in _SUFFIXES and p.name[0] != "."]
    if not files:
        raise InputError("it is a folder with no pictures in it")
    return sorted(files, key=natural_order)


def read_fields(folder: Path) -> Frames:
    return Frames(FileStack(_pictures(folder)))


def read_folder(folder: Path) -> RawProjections:
    """The views are the longest run of names that differ only in their numbers."""
    if any(path.suffix.lower() in _CONE_BEAM_NOTES for path in folder.iterdir()):
        raise InputError(CONE_BEAM)
    runs: dict[str, list[Path]] = {}
    for file in _pictures(folder):
        runs.setdefault(_NUMBER.sub("#", file.name.lower()), []).append(file)
    # A word that every name has is the sample's, as in white_oak_001.tif.
    kinds = {
        name: next((k for k, mark in _FIELDS.items() if _marks(mark, name, runs)), "")
        for name in runs
    }
    views = max(runs, key=lambda name: (not kinds[name], len(runs[name])))
    fields = {}
    for kind in _FIELDS:
        files = [file for name in runs if kinds[name] == kind for file in runs[name]]
        fields[kind] = Frames(FileStack(files)) if files else None
    if left := [file for name in runs if name != views and not kinds[name] for file in runs[name]]:
        warn_about(
            folder,
            f"{len(left)} picture(s), such as {left[0].name}, are left out, as they are not named "
            f"like {runs[views][0].name}",
        )
    return RawProjections(Frames(FileStack(runs[views])), None, fields["flat"], fields["dark"])


def _marks(mark: str, name: str, names: dict[str, Any]) -> bool:
    return len(re.findall(mark, name)) > min(len(re.findall(mark, other)) for other in names)
