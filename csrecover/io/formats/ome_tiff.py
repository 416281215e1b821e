"""OME-TIFF's metadata, to and from a Stack."""

import dataclasses
from typing import Any
from xml.etree import ElementTree

from csrecover.io.metadata import Channel, Stack
from csrecover.io.names import printable
from csrecover.io.units import symbol

_STEPS = {"T": "TimeIncrement"} | {axis: f"PhysicalSize{axis}" for axis in "ZYX"}
_NO_UNIT = "reference frame"  # without it, a length would be in micrometres


def describe(stack: Stack, xml: str, series: int) -> Stack:
    images = ElementTree.fromstring(xml).findall("{*}Image")
    if series >= len(images) or (pixels := images[series].find("{*}Pixels")) is None:
        return stack
    image = images[series]
    kept = {
        key: text
        for key in ("AcquisitionDate", "Description")
        if (text := image.findtext(f"{{*}}{key}"))
    }
    steps = {
        axis: (pixels.get(key), pixels.get(f"{key}Unit", "s" if axis == "T" else "µm"))
        for axis, key in _STEPS.items()
    }
    channels = [_channel(dict(element.attrib)) for element in pixels.findall("{*}Channel")]
    stack = dataclasses.replace(
        stack, name=image.get("Name"), tiff=stack.tiff | {"ome": True, "metadata": kept}
    )
    return stack.with_steps(steps).with_channels(channels)


def _channel(attributes: dict[str, str]) -> Channel:
    name, colour = attributes.pop("Name", None), attributes.pop("Color", "")
    rgb = int(colour) >> 8 & 0xFFFFFF if colour.removeprefix("-").isdecimal() else None
    layout = ("ID", "SamplesPerPixel")
    return Channel(name, rgb, {key: attributes[key] for key in attributes if key not in layout})


def metadata(stack: Stack) -> dict[str, Any]:
    """What tifffile makes the XML from."""
    found = dict(stack.tiff["metadata"]) if stack.tiff.get("ome") else {}
    if notes := stack.tiff.get("metadata", {}).get("Info"):  # ImageJ's, which XML must not choke on
        found["Description"] = printable(notes.replace("\r\n", "\n"))
    if stack.name:
        found["Name"] = printable(stack.name)
    for axis, size in stack.voxel.items():
        if (unit := stack.units.get(axis)) or axis != "T":
            found |= {_STEPS[axis]: size, f"{_STEPS[axis]}Unit": symbol(unit) if unit else _NO_UNIT}
    if stack.channels:
        found["Channel"] = [
            one.ome | {"Name": one.name, "Color": _signed_rgba(one.colour)}
            for one in stack.channels
        ]
    return found


def _signed_rgba(colour: int | None) -> int | None:
    return None if colour is None else int.from_bytes(colour.to_bytes(3) + b"\xff", signed=True)
