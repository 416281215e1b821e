"""Leica's LIF, by liffile."""

import numpy as np

from csrecover._checks import require
from csrecover.errors import InputError
from csrecover.io.formats.base import Format, Source, begins
from csrecover.io.guards import check_size
from csrecover.io.metadata import Channel, Stack, squeezed, with_stated_steps
from csrecover.io.variables import series_number

_COLOURS = {"Red": 0xFF0000, "Green": 0xFF00, "Blue": 0xFF, "Gray": 0xFFFFFF}
_COLOURS |= {"Cyan": 0xFFFF, "Magenta": 0xFF00FF, "Yellow": 0xFFFF00}
_UNITS = {"T": (1, "s")} | dict.fromkeys("ZYX", (1e6, "µm"))  # from seconds and metres
_WAVELENGTHS = {"λ": "EmissionWavelength", "Λ": "ExcitationWavelength"}


def _read(source: Source) -> Stack:
    path, part = source.path, source.part
    liffile = require("liffile", "microscopy", "a Leica LIF file")
    with liffile.LifFile(path) as file:
        ends = (block.offset + block.size for block in file.memory_blocks.values())
        stated = {
            one.get("MemoryBlockID")
            for one in file.xml_element.iter("Memory")
            if int(one.get("Size", 0))
        }
        if max(ends, default=0) > path.stat().st_size or stated - file.memory_blocks.keys():
            raise InputError("it is truncated: some of its images are missing")
        image = file.images[series_number(path, part, len(file.images))]
        if image.is_flim:
            raise InputError("this series holds FLIM photon counts; export its images from LAS X")
        check_size(image.shape, image.dtype.itemsize)
        values, places = image.asarray(), image.coords
        axes = "".join(name if len(name) == 1 else "Q" for name in image.dims)
        tables = [one.get("LUTName", "") for one in image.xml_element.iter("ChannelDescription")]
    channels = [Channel(colour=_COLOURS.get(table)) for table in tables]
    sweep = next((axis for axis in axes if axis in _WAVELENGTHS), None)
    if sweep and "C" not in axes:
        axes, lengths = axes.replace(sweep, "C"), [f"{1e9 * one:.5g}" for one in places[sweep]]
        channels = [Channel(f"{one} nm", ome={_WAVELENGTHS[sweep]: one}) for one in lengths]
    steps = {
        axis: (f"{scale * np.diff(places[axis]).mean():.9g}", unit)
        for axis, (scale, unit) in _UNITS.items()
        if len(places.get(axis, ())) > 1
    }
    stack = squeezed(path, values, axes, name=image.name)
    return with_stated_steps(stack, steps).with_channels(channels)


LIF = Format(
    "LIF", signature=begins(rb"\x70\0\0\0.{4}\x2a"), description="an image in LIF", read=_read
)
