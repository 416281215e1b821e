"""The one guard over all that a run reads and writes."""

import os
import tempfile
from collections.abc import Iterable
from importlib.util import find_spec
from pathlib import Path

from csrecover.errors import InputError
from csrecover.io.atomic import resolved, writing
from csrecover.io.formats.base import Source
from csrecover.io.formats.hdf5 import HDF5, links_elsewhere
from csrecover.io.formats.matlab import MAT
from csrecover.io.formats.tiff_parts import companions
from csrecover.io.guards import reading
from csrecover.io.names import split_variable
from csrecover.io.registry import WRITTEN, format_of


def protect(outputs: Iterable[str | Path], inputs: Iterable[str | Path]) -> None:
    """Refuse an output that cannot be made, or that would harm an input or another output."""
    named = {split_variable(name)[0] for name in inputs}
    sources = {resolved(part) for path in named for part in (*_pair(path), *companions(path))}
    sources = set(filter(os.path.exists, sources))
    files, folders = set(map(_identity, sources)), {f for one in sources for f in one.parents}
    taken: dict[Path, Path] = {}
    for output in (part for path in outputs for part in _pair(Path(path))):
        is_store = output.suffix.lower() == ".zarr"
        target = resolved(output)
        for place in (target, *[Path(f"{target}.partial")] * is_store):
            if os.path.exists(place) and _identity(place) in files:
                raise InputError(f"{output}: is also an input; choose another place for the output")
            if place in folders or any(map(Path.is_dir, sources.intersection(place.parents))):
                raise InputError(
                    f"{output}: overlaps an input; choose another place for the output"
                )
            if place in taken:
                raise InputError(f"{output}: two of this run's outputs would have this name")
            taken[place] = output
        with writing(output):
            _try_place(target, is_store)
    for place, output in taken.items():
        if outer := taken.keys() & place.parents:
            raise InputError(f"{output}: lies inside another output, {taken[outer.pop()]}")


def reads_other_files(path: Path) -> bool:
    """Whether a file names others, which reading it would read too."""
    with reading(path):
        if any(resolved(other) != resolved(path) for other in companions(path)):
            return True
        has_h5py = find_spec("h5py") is not None  # without it, HDF5 is not read at all
        return has_h5py and format_of(Source(path)) in (HDF5, MAT) and links_elsewhere(path)


def _pair(path: Path) -> list[Path]:
    format = WRITTEN.get(path.suffix.lower())
    return [path, format.sidecar(path)] if format and format.sidecar else [path]


def _identity(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_dev, status.st_ino


def _try_place(place: Path, is_store: bool) -> None:
    if place.exists() and not (is_store or place.is_file()):
        raise OSError("a folder or a device has this name")
    folder = next(folder for folder in place.parents if folder.exists())
    with tempfile.TemporaryDirectory(prefix=".partial-", dir=folder) as trial:
        Path(trial, place.relative_to(folder)).mkdir(parents=True)
