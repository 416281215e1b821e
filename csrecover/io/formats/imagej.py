"""An ImageJ hyperstack's metadata, to and from a Stack."""

import dataclasses
import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from csrecover._checks import Array
from csrecover.io.guards import warn_of_calibration
from csrecover.io.metadata import Channel, Stack
from csrecover.io.units import symbol, unit_name

# These describe the old pixels, or are written anew from the Stack.
_REMADE = {"ImageJ", "images", "channels", "slices", "frames", "hyperstack", "min", "max", "Ranges"}
_REMADE |= {"spacing", "yunit", "zunit"}


def describe(
    path: Path, stack: Stack, found: dict[str, Any], resolution: tuple[float, float]
) -> Stack:
    unit = found.get("unit")
    if "cf" in found and (found["cf"], found.get("c0"), found.get("c1")) != (0, 0, 1):
        numbers = (f"{key}={found[key]}" for key in found if re.fullmatch(r"c[f\d]", key))
        warn_of_calibration(path, ", ".join(numbers))
    is_calibrated = unit_name(unit) and "Z" in stack.axes  # ImageJ leaves out a step of 1
    steps = {
        "T": (found.get("finterval"), found.get("tunit", "second")),
        "Z": (found.get("spacing", 1 if is_calibrated else None), found.get("zunit", unit)),
    }
    if min(resolution) > 0 and (unit or "spacing" in found):
        x, y = (f"{1 / density:.8g}" for density in resolution)  # a 32-bit fraction's precision
        steps |= {"Y": (y, found.get("yunit", unit)), "X": (x, unit)}
    kept = {key: value for key, value in found.items() if key not in _REMADE}
    stack = dataclasses.replace(stack, tiff=stack.tiff | {"imagej": True, "metadata": kept})
    return stack.with_steps(steps).with_channels(_channels(stack, found))


def _channels(stack: Stack, found: dict[str, Any]) -> list[Channel]:
    """A channel's name is a label that all its planes share, and its colour the top of its LUT."""
    count, labels = stack.length("C"), found.get("Labels", [])
    labels = [labels] if isinstance(labels, str) else labels
    tables = np.reshape(found.get("LUTs", []), (-1, 3, 256)).astype(np.uint8)
    return [
        Channel(
            labels[index] or None if len(set(labels[index::count])) == 1 else None,
            int.from_bytes(tables[index, :, -1].tobytes()) if len(tables) == count else None,
        )
        for index in range(count)
    ]


def holds(axes: str, values: Array) -> bool:
    if "S" in axes and (values.dtype != np.uint8 or values.shape[-1] not in (3, 4)):
        return False
    return values.dtype.char in "BHhf" and bool(re.fullmatch("T?Z?C?YXS?", axes))


def options(stack: Stack) -> dict[str, Any]:
    """Arguments of tifffile.imwrite."""
    found = dict(stack.tiff["metadata"]) if stack.tiff.get("imagej") else {}
    sizes = stack.lengths_in(unit := stack.units.get("X") or stack.units.get("Z"))
    if unit and unit != unit_name(found.get("unit")):
        found["unit"] = _spelt(unit)
    if "Z" in sizes:
        found["spacing"] = sizes["Z"]
    if "T" in stack.units and "finterval" not in found:
        found |= {"finterval": stack.voxel["T"], "tunit": _spelt(stack.units["T"])}
    channels = stack.channels
    if any(one.name for one in channels):
        repeats = math.prod(map(stack.length, "TZ"))
        found.setdefault("Labels", [one.name or "" for one in channels] * repeats)
    colours = [one.colour for one in channels if one.colour is not None]
    if colours and len(colours) == len(channels) > 1:
        ramps = [np.outer(list(rgb.to_bytes(3)), np.arange(256)) // 255 for rgb in colours]
        found.setdefault("LUTs", [ramp.astype(np.uint8) for ramp in ramps])
        found.setdefault("mode", "composite")
    # ImageJ's description is ASCII, with Java's escapes. Keys with a capital are stored elsewhere.
    for key, value in found.items():
        if key.islower() and isinstance(value, str):
            found[key] = "".join(c if " " <= c <= "~" else f"\\u{ord(c):04X}" for c in value)
    result: dict[str, Any] = {"imagej": True, "metadata": found}
    if "X" in sizes and "Y" in sizes:
        found.setdefault("unit", "pixel")
        result |= {"resolution": (1 / sizes["X"], 1 / sizes["Y"]), "resolutionunit": "NONE"}
    return result


def _spelt(unit: str) -> str:
    return {"inch": "inch", "second": "sec"}.get(unit, symbol(unit).replace("µ", "u"))
