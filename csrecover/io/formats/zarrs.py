"""Zarr arrays and OME-Zarr images: reading them, and the metadata to write them with."""

import contextlib
import dataclasses
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from csrecover._checks import require
from csrecover._missing import no_data_of
from csrecover.errors import InputError
from csrecover.io.formats.base import Source
from csrecover.io.guards import check_size, warn_about, warn_of_calibration
from csrecover.io.metadata import Channel, Stack, labelled
from csrecover.io.units import MICROMETRE

LEVEL = "0"  # the array's place in the OME-Zarr that we write
_TYPES = {"t": "time", "c": "channel", "z": "space", "y": "space", "x": "space"}
_RGB = [Channel("red", 0xFF0000), Channel("green", 0x00FF00), Channel("blue", 0x0000FF)]
_KINDS = {  # by an axis's name
    "T": "t|.*times?|frames?|dates?",
    "C": "c|ch|chan(nel)?s?|bands?|wave.*|lambda|freq.*|energy",
    "S": "s|rgba?",
    "Z": "z|depth|slices?|planes?",
    "Y": "y|rows?|lat(itude)?",
    "X": "x|cols?|columns?|lon(gitude)?",
}


class Stored:
    """A Zarr array that names the chunk that cannot be read."""

    def __init__(self, path: Path, array: Any) -> None:
        self._path, self._array = path, array
        self.shape, self.dtype, self.ndim = array.shape, array.dtype, array.ndim
        self.size = array.size

    def __getitem__(self, index: Any) -> Any:
        try:
            return self._array[index]
        except MemoryError:
            raise
        except Exception as error:  # each codec has errors of its own
            key = next((key for key, place in self.chunks() if not self._reads(place)), "")
            raise InputError(f"{self._path}: its chunk {key} is truncated or damaged") from error

    def __array__(self, *_: Any, **__: Any) -> Any:
        check_size(self.shape, self.dtype.itemsize)
        return self[...]

    def chunks(self) -> Iterator[tuple[str, tuple[slice, ...]]]:
        """The name and the place of each of its files."""
        array = self._array
        edges = array.shards or array.chunks
        for cell in np.ndindex(*(-(-n // edge) for n, edge in zip(self.shape, edges, strict=True))):
            key = f"{array.path}/{array.metadata.encode_chunk_key(cell)}".lstrip("/")
            yield key, tuple(slice(k * n, (k + 1) * n) for k, n in zip(cell, edges, strict=True))

    def _reads(self, place: tuple[slice, ...]) -> bool:
        with contextlib.suppress(Exception):
            return self._array[place] is not None
        return False


def is_store(folder: Path) -> bool:
    return any((folder / name).exists() for name in ("zarr.json", ".zarray", ".zgroup"))


def is_zarr(source: Source) -> bool:
    return source.path.is_dir() and (is_store(source.path) or source.path.suffix == ".partial")


def read_zarr(source: Source) -> Stack:
    path = source.path
    if path.suffix == ".partial":
        raise InputError("it is an unfinished result; run its command again to finish it")
    zarr = require("zarr", "cluster", "Zarr")
    node = zarr.open(local_store(path), mode="r")
    if isinstance(node, zarr.Array):
        return _plain(path, node)
    if (found := node.attrs.get("ome", node.attrs)).get("multiscales"):
        return _ome(path, node, found)
    members = ", ".join(sorted(node.keys()))
    raise InputError(f"it is a Zarr group; name one of its members: {members}")


def local_store(path: Path) -> Any:
    """Given a name, Zarr would take one with "::" for a URL."""
    return require("zarr.storage", "cluster", "Zarr").LocalStore(path.resolve())


def _kind(name: object, stated: object = None) -> str:
    """The letter for an axis of this name and OME type."""
    found = next((a for a, words in _KINDS.items() if re.fullmatch(words, str(name).lower())), "?")
    if stated == "space":
        return found if found in "ZYX" else "*"
    return found if stated is None else {"time": "T", "channel": "C"}.get(str(stated), "Q")


def _labelled(path: Path, array: Any, kinds: str) -> Stack:
    values, attributes = Stored(path, array), array.attrs
    if absent := [key for key, _ in values.chunks() if not (path / key).exists()]:
        warn_about(
            path,
            f"{len(absent)} of its chunks, {absent[0]} first, are not stored and read as "
            f"{array.fill_value or 0}; unless they were blank, it is incomplete",
        )
    if (stated := (attributes.get("scale_factor", 1), attributes.get("add_offset", 0))) != (1, 0):
        warn_of_calibration(path, "scale_factor {}, add_offset {}".format(*stated))
    kinds = kinds if len(kinds) == array.ndim else "?" * array.ndim
    return labelled(path, values, kinds, nodata=no_data_of(array), attributes=dict(attributes))


def _plain(path: Path, array: Any) -> Stack:
    def attribute(key: str, kind: type) -> Any:  # other programs may use the name for their own
        return found if isinstance(found := array.attrs.get(key), kind) else kind()

    names = getattr(array.metadata, "dimension_names", None) or attribute("_ARRAY_DIMENSIONS", list)
    sizes, units = attribute("voxel_size", dict), attribute("voxel_unit", dict)
    stack = _labelled(path, array, "".join(map(_kind, names)))
    if len(names) == array.ndim and all(isinstance(name, str) for name in names):
        stack = dataclasses.replace(stack, axis_names=tuple(names))
    stack = stack.with_steps({a: (sizes[a], units.get(a)) for a in sizes})
    return stack.with_channels([Channel(name) for name in attribute("channel_names", list)])


def _ome(path: Path, group: Any, found: Any) -> Stack:
    pyramid = found["multiscales"][0]
    finest = pyramid["datasets"][0]
    axes = [{"name": a} if isinstance(a, str) else a for a in pyramid.get("axes", "tczyx")]
    kinds = "".join(_kind(axis.get("name"), axis.get("type")) for axis in axes)
    stack = _labelled(path, group[finest["path"]], kinds)
    scale, shift = np.ones(len(axes)), np.zeros(len(axes))
    for owner in (finest, pyramid):
        for step in owner.get("coordinateTransformations") or ():
            scale = scale * step.get("scale", 1)
            shift = shift * step.get("scale", 1) + step.get("translation", 0)
    steps = zip(stack.axes, scale, shift, axes, strict=False)
    stated = [(axis, size, start, entry.get("unit")) for axis, size, start, entry in steps if size]
    origin = {axis: float(start / size) for axis, size, start, _ in stated if start}
    stack = dataclasses.replace(stack, origin=origin, name=pyramid.get("name"))
    # An axis with no size of its own has a scale of 1 and no unit.
    some_unit = any(unit for *_, unit in stated)
    stack = stack.with_steps(
        {
            a: (size, unit)
            for a, size, _, unit in stated
            if unit or size != 1 or not (some_unit or a == "T")
        }
    )
    channels = (found.get("omero") or {}).get("channels", ())
    return stack.with_channels(
        [Channel(one.get("label"), _rgb(one.get("color"))) for one in channels]
    )


def _rgb(text: object) -> int | None:
    found = re.fullmatch("#?([0-9a-fA-F]{6})", str(text))
    return int(found[1], 16) if found else None


def plain_attributes(like: Stack) -> dict[str, Any]:
    attributes = dict(like.attributes)
    if like.voxel:
        attributes["voxel_size"] = like.voxel | like.lengths_in()
        attributes["voxel_unit"] = {a: u if a == "T" else MICROMETRE for a, u in like.units.items()}
    if any(one.name for one in like.channels):
        attributes["channel_names"] = [one.name for one in like.channels]
    return attributes


def ome_order(axes: str) -> list[int] | None:
    """The axes in OME-Zarr's order: time, at most one other, then space. None if they don't fit."""
    others = [axis for axis in axes if axis not in "TZYX"]
    if len(others) > 1 or not {"Y", "X"} <= set(axes) or len(set(axes)) < len(axes):
        return None
    return [axes.index(axis) for axis in ("T", *others, *"ZYX") if axis in axes]


def ome_name(axis: str) -> str:
    return "c" if axis == "S" else axis.lower()


def ome_attributes(like: Stack, axes: str, ranges: list[tuple[float, float]]) -> dict[str, Any]:
    """OME-Zarr 0.5 for one array with `axes`. Viewers first show each channel over its range."""
    entries = [
        {"name": ome_name(a), "type": _TYPES.get(ome_name(a)), "unit": like.units.get(a)}
        for a in axes
    ]
    scale = [like.voxel.get(axis, 1.0) for axis in axes]
    steps = [{"type": "scale", "scale": scale}]
    if like.origin:
        shift = [
            float(f"{like.origin.get(a, 0) * s:.12g}") for a, s in zip(axes, scale, strict=True)
        ]
        steps.append({"type": "translation", "translation": shift})
    pyramid = _stated(
        {
            "name": like.name,
            "axes": [*map(_stated, entries)],
            "datasets": [{"path": LEVEL, "coordinateTransformations": steps}],
        }
    )
    ome: dict[str, Any] = {"version": "0.5", "multiscales": [pyramid]}
    if channels := _RGB if like.length("S") == 3 else like.channels:
        displays = [
            _stated(
                {
                    "label": one.name,
                    "color": f"{0xFFFFFF if one.colour is None else one.colour:06X}",
                    "window": {"min": low, "max": high, "start": low, "end": high},
                    "active": True,
                }
            )
            for one, (low, high) in zip(channels, ranges, strict=False)
        ]
        ome["omero"] = {"channels": displays}
    return {"ome": ome}


def _stated(entry: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in entry.items() if value is not None}
