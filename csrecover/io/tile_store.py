"""A Zarr result written tile by tile, which an interrupted run can take up again.

Until it is whole it is named OUT.partial. docs/large-data.md gives the format of its records.
"""

import json
import shutil
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from csrecover._checks import Array, require
from csrecover.errors import InputError
from csrecover.io.atomic import copy_permissions, resolved, write_text, writing
from csrecover.io.formats import zarrs
from csrecover.io.formats.base import Format, Holds
from csrecover.io.metadata import Stack
from csrecover.io.names import is_ome

_RECORD_VERSION = 1
_RECORDS = ".csrecover"
_CHUNK = 256  # values along each axis, for an array that was not solved in tiles


@dataclass(frozen=True, eq=False)
class Reordered:
    """A Zarr array whose axis k is the caller's axis `order[k]`. Indices give every axis."""

    array: Any
    order: list[int]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.array.shape[place] for place in np.argsort(self.order))

    @property
    def ndim(self) -> int:
        return len(self.order)

    @property
    def dtype(self) -> Any:
        return self.array.dtype

    def __getitem__(self, index: Any) -> Array:
        stored, turn = self._translate((slice(None),) * self.ndim if index is ... else index)
        return self.array[stored].transpose(np.argsort(turn))

    def __setitem__(self, index: tuple[Any, ...], values: Array) -> None:
        stored, turn = self._translate(index)
        self.array[stored] = values.transpose(turn)

    def _translate(self, index: tuple[Any, ...]) -> tuple[tuple[Any, ...], list[int]]:
        sliced = [axis for axis in self.order if isinstance(index[axis], slice)]
        return tuple(index[axis] for axis in self.order), [*map(sorted(sliced).index, sliced)]


class TileStore:
    """Each tile is one chunk, so that workers never write to the same file.

    Shapes and indices follow `like`'s axes, even where OME-Zarr stores them in another order.
    """

    def __init__(self, path: Path, like: Stack, chunks: tuple[int, ...], dtype: Any) -> None:
        self._name = path
        self._path, self._partial = _places(path)
        self._level = zarrs.LEVEL if is_ome(path) else ""
        order = zarrs.ome_order(like.axes) if self._level else None
        self._order = order or [*range(len(chunks))]
        self._axes = "".join(like.axes[axis] for axis in self._order)
        names = tuple(map(zarrs.ome_name if self._level else str.lower, self._axes))
        stated = () if self._level else like.axis_names
        self._layout = {
            "shape": tuple(like.values.shape[axis] for axis in self._order),
            "chunks": tuple(chunks[axis] for axis in self._order),
            "dtype": np.dtype(dtype),
            "dimension_names": stated or (None if self._axes.count("Q") > 1 else names),
        }
        self._finished = self._open(self._path, "r")
        with writing(path):
            self._array = self._open(self._partial, "r+") or self._create()
        copy_permissions(self._path, self._partial)

    def reuse(self, number: int, index: tuple[Any, ...], digest: str) -> list[float] | None:
        """This tile's diagnostics, if an earlier run made it from the same input and settings."""
        if (diagnostics := _diagnostics(self._record(self._partial, number), digest)) is not None:
            return diagnostics
        diagnostics = _diagnostics(self._record(self._path, number), digest)
        if self._finished is None or diagnostics is None:
            return None
        self.write(number, index, digest, self._finished[index], diagnostics)
        return diagnostics

    def write(
        self,
        number: int,
        index: tuple[Any, ...],
        digest: str,
        values: Array,
        diagnostics: Sequence[float] = (),
    ) -> None:
        record = self._record(self._partial, number)
        if not record.parent.is_dir():
            raise InputError(f"{self._partial}: is not there; do all workers see this folder?")
        record.unlink(missing_ok=True)
        with writing(self._name):
            self._array[index] = values
        fields = {
            "format": _RECORD_VERSION,
            "digest": digest,
            "findings": [*map(float, diagnostics)],
        }
        write_text(record, json.dumps(fields))

    def finish(self, like: Stack) -> Reordered:
        """Add `like`'s metadata, give the result its name, and open it."""
        zarr = require("zarr", "cluster", "Zarr")
        if self._level:
            attributes = zarrs.ome_attributes(like, self._axes, self._ranges())
            zarr.open_group(zarrs.local_store(self._partial), mode="a").attrs.put(attributes)
        else:
            self._array.array.attrs.put(zarrs.plain_attributes(like))
        old = Path(self._level, _RECORDS, "replaced")
        if self._path.exists():  # moved aside whole, so that no half-deleted array has its name
            shutil.rmtree(self._partial / old, ignore_errors=True)
            self._path.rename(self._partial / old)
        self._partial.rename(self._path)
        shutil.rmtree(self._path / old, ignore_errors=True)
        store = zarrs.local_store(self._path / self._level)
        return Reordered(zarr.open_array(store, mode="r"), self._order)

    def _record(self, folder: Path, number: int) -> Path:
        return folder / self._level / _RECORDS / f"{number}.json"

    def _create(self) -> Reordered:
        shutil.rmtree(self._partial, ignore_errors=True)
        self._record(self._partial, 0).parent.mkdir(parents=True)
        zarr = require("zarr", "cluster", "Zarr")
        place = zarrs.local_store(self._partial / self._level)
        return Reordered(zarr.create_array(place, fill_value=np.nan, **self._layout), self._order)

    def _open(self, folder: Path, mode: str) -> Reordered | None:
        """The array in `folder`, if it is laid out as this result is."""
        zarr = require("zarr", "cluster", "Zarr")
        if not (folder / self._level).is_dir():
            return None
        try:
            array = zarr.open_array(
                zarrs.local_store(folder / self._level), mode=mode, zarr_format=3
            )
        except (OSError, ValueError):
            return None
        *layout, names = self._layout.values()
        same = [array.shape, array.chunks, array.dtype] == layout
        return (
            Reordered(array, self._order)
            if same and array.metadata.dimension_names in (names, None)
            else None
        )

    def _ranges(self) -> list[tuple[float, float]]:
        """Each channel's least and greatest value in the central chunk."""
        array = self._array.array
        index = [
            slice(None) if axis in "CS" else slice(start := size // 2 // edge * edge, start + edge)
            for axis, size, edge in zip(self._axes, array.shape, array.chunks, strict=True)
        ]
        others = tuple(place for place, axis in enumerate(self._axes) if axis not in "CS")
        values = np.nan_to_num(array[tuple(index)], posinf=0, neginf=0)
        low, high = (np.ravel(pick(values, others)).tolist() for pick in (np.min, np.max))
        return list(zip(low, high, strict=True))


def _places(path: Path) -> tuple[Path, Path]:
    """Where a finished and an unfinished result go, if nothing else is there."""
    places = resolved(path), Path(f"{resolved(path)}.partial")
    for place in places:
        if not _may_replace(place):
            raise InputError(f"{place}: exists and is not an earlier result; move it away")
    return places


def _may_replace(place: Path) -> bool:
    """Whether nothing is there but a result of ours. Labels added to an OME-Zarr are not ours."""
    if not place.is_dir():
        return not place.exists()
    names = {entry.name for entry in place.iterdir()}
    if (place / zarrs.LEVEL / _RECORDS).is_dir():
        return all(name in (zarrs.LEVEL, "zarr.json") or name.startswith(".") for name in names)
    return not names or _RECORDS in names


def _diagnostics(record: Path, digest: str) -> list[float] | None:
    try:
        found = json.loads(record.read_text())
        is_same = (found["format"], found["digest"]) == (_RECORD_VERSION, digest)
        return [*map(float, found.get("findings", ()))] if is_same else None
    except (OSError, ValueError, KeyError, TypeError):
        return None


def _write_whole(path: Path, values: Array, like: Stack, _: str) -> None:
    chunks = tuple(min(size, _CHUNK) for size in values.shape)
    store = TileStore(path, like, chunks, values.dtype)
    store.write(0, (slice(None),) * values.ndim, "", values)
    store.finish(like)


ZARR = Format(
    "Zarr",
    (".zarr",),
    ("zarr", "cluster"),
    signature=zarrs.is_zarr,
    read=zarrs.read_zarr,
    write=_write_whole,
    holds=Holds.FLOATS | Holds.COMPLEX | Holds.VOXELS,
    can_hold=lambda path, like: not is_ome(path) or zarrs.ome_order(like.axes) is not None,
    check_place=_places,
)
