"""A Zarr result written tile by tile, which an interrupted run can take up again.

Until it is whole it is named OUT.partial. docs/large-data.md gives the format of its records.
"""

import json
import shutil
from pathlib import Path
from typing import Any

import numpy as np

from csrecover._checks import Array
from csrecover._extras import require
from csrecover.errors import InputError
from csrecover.io.atomic import write_text
from csrecover.io.stacks import Stack

FORMAT = 1
_RECORDS = ".csrecover"


class TileStore:
    """Each tile is one chunk, so that workers never write to the same file."""

    def __init__(self, path: Path, like: Stack, chunks: tuple[int, ...], dtype: Any) -> None:
        self._path = path.resolve()
        self._partial = self._path.with_name(f"{path.name}.partial")
        for place in (self._path, self._partial):
            is_ours = (place / _RECORDS).exists()
            if place.exists() and not is_ours and (place.is_file() or any(place.iterdir())):
                raise InputError(f"{place}: exists and is not an earlier result; move it away")
        layout = (like.values.shape, chunks, np.dtype(dtype))
        self._finished = _open(self._path, "r", layout)
        self._array = _open(self._partial, "r+", layout)
        if self._array is None:
            shutil.rmtree(self._partial, ignore_errors=True)
            (self._partial / _RECORDS).mkdir(parents=True)
            voxel = {"voxel_size": like.voxel} if like.voxel else {}
            self._array = require("zarr", "cluster", "Zarr").create_array(
                str(self._partial), shape=layout[0], chunks=chunks, dtype=dtype, fill_value=np.nan,
                dimension_names=None if "Q" in like.axes else list(like.axes.lower()),
                attributes=dict(getattr(like.values, "attrs", {})) | voxel,
            )  # fmt: skip

    def reuse(self, number: int, index: tuple[Any, ...], digest: str) -> bool:
        """Whether an earlier run made this tile from the same input and settings."""
        if _recorded(self._partial, number) == digest:
            return True
        if self._finished is not None and _recorded(self._path, number) == digest:
            self.write(number, index, digest, self._finished[index])
            return True
        return False

    def write(self, number: int, index: tuple[Any, ...], digest: str, values: Array) -> None:
        record = self._partial / _RECORDS / f"{number}.json"
        record.unlink(missing_ok=True)
        self._array[index] = values
        write_text(record, json.dumps({"format": FORMAT, "digest": digest}))

    def finish(self) -> None:
        old = self._partial / _RECORDS / "replaced"
        if self._path.exists():  # moved aside whole, so that no half-deleted array has its name
            shutil.rmtree(old, ignore_errors=True)
            self._path.rename(old)
        self._partial.rename(self._path)
        shutil.rmtree(self._path / _RECORDS / old.name, ignore_errors=True)


def _open(path: Path, mode: str, layout: tuple[Any, ...]) -> Any:
    """The array at `path`, if it has this shape, these chunks and this type."""
    zarr = require("zarr", "cluster", "Zarr")
    if not (path / "zarr.json").exists():
        return None
    array = zarr.open_array(str(path), mode=mode)
    return array if (array.shape, array.chunks, array.dtype) == layout else None


def _recorded(folder: Path, number: int) -> str | None:
    try:
        record = json.loads((folder / _RECORDS / f"{number}.json").read_text())
        return record["digest"] if record["format"] == FORMAT else None
    except (OSError, ValueError, KeyError):
        return None
