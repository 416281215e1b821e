"""Zarr arrays and OME-Zarr images: reading them, and the metadata to write them with."""

import dataclasses
import re
from pathlib import Path
from typing import Any

import numpy as np

from csrecover._extras import require
from csrecover.errors import InputError
from csrecover.io.metadata import Channel, Stack, unlabelled
from csrecover.io.units import MICROMETRE

LEVEL = "0"  # the array's place in the OME-Zarr that we write
_TYPES = {"t": "time", "c": "channel", "z": "space", "y": "space", "x": "space"}
_RGB = [Channel("red", 0xFF0000), Channel("green", 0x00FF00), Channel("blue", 0x0000FF)]


def read_zarr(path: Path) -> Stack:
    if path.suffix == ".partial":
        raise InputError("it is an unfinished result; run its command again to finish it")
    if not any((path / name).exists() for name in ("zarr.json", ".zarray", ".zgroup")):
        raise InputError("it is a folder; name the files in it, or a Zarr array")
    zarr = require("zarr", "cluster", "Zarr")
    node = zarr.open(str(path.resolve()), mode="r")
    if isinstance(node, zarr.Array):
        return _plain(node)
    if (found := node.attrs.get("ome", node.attrs)).get("multiscales"):
        return _ome(node, found)
    members = ", ".join(sorted(node.keys()))
    raise InputError(f"it is a Zarr group; name one of its members: {members}")


def _labelled(array: Any, names: Any) -> Stack:
    letters = {"time": "t", "channel": "c"}
    names = [letters.get(str(name).lower(), str(name)).upper() for name in names or ()]
    axes = "".join(name if len(name) == 1 else "Q" for name in names)
    known = len(axes) == array.ndim and "X" in axes and "Y" in axes
    return Stack(array, axes) if known else unlabelled(array)


def _plain(array: Any) -> Stack:
    def attribute(key: str, kind: type) -> Any:  # other programs may use the name for their own
        return found if isinstance(found := array.attrs.get(key), kind) else kind()

    names = getattr(array.metadata, "dimension_names", None) or attribute("_ARRAY_DIMENSIONS", list)
    sizes, units = attribute("voxel_size", dict), attribute("voxel_unit", dict)
    stack = _labelled(array, names).with_steps({a: (sizes[a], units.get(a)) for a in sizes})
    return stack.with_channels([Channel(name) for name in attribute("channel_names", list)])


def _ome(group: Any, found: Any) -> Stack:
    pyramid = found["multiscales"][0]
    finest = pyramid["datasets"][0]
    axes = [{"name": a} if isinstance(a, str) else a for a in pyramid.get("axes", "tczyx")]
    names = [a["type"] if a.get("type") in ("time", "channel") else a["name"] for a in axes]
    stack = _labelled(group[finest["path"]], names)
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
    attributes = dict(getattr(like.values, "attrs", {}))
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
    pyramid = _stated({
        "name": like.name, "axes": [*map(_stated, entries)],
        "datasets": [{"path": LEVEL, "coordinateTransformations": steps}],
    })  # fmt: skip
    ome: dict[str, Any] = {"version": "0.5", "multiscales": [pyramid]}
    if channels := _RGB if like.length("S") == 3 else like.channels:
        shown = [
            _stated({
                "label": one.name, "color": f"{0xFFFFFF if one.colour is None else one.colour:06X}",
                "window": {"min": low, "max": high, "start": low, "end": high}, "active": True,
            })
            for one, (low, high) in zip(channels, ranges, strict=False)
        ]  # fmt: skip
        ome["omero"] = {"channels": shown}
    return {"ome": ome}


def _stated(entry: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in entry.items() if value is not None}
