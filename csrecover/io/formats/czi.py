"""Zeiss's CZI, by czifile. Each scene is a series, and a mosaic's tiles are put in place."""

from typing import Any
from xml.etree import ElementTree

import numpy as np

from csrecover._checks import Array, require
from csrecover._warnings import collecting
from csrecover.errors import InputError
from csrecover.io.formats.base import Format, Source, begins
from csrecover.io.guards import check_size
from csrecover.io.metadata import Channel, Stack, squeezed, with_stated_steps
from csrecover.io.variables import series_number


def _read(source: Source) -> Stack:
    path, part = source.path, source.part
    czifile = require("czifile", "microscopy", "a Zeiss CZI file")
    with collecting(), czifile.CziFile(str(path), multifile=False) as file:
        # The blocks that are stored at another size are the levels of a pyramid.
        blocks = [b for b in file.filtered_subblock_directory if b.stored_shape == b.shape]
        if any(block.compression not in czifile.czifile.DECOMPRESS for block in blocks):
            raise InputError("czifile cannot decode its compression; save it uncompressed")
        if any(block.file_part for block in blocks):
            raise InputError("it is one of several files of an image; save them as one")
        axes, scenes = file.axes, dict[int, list[Any]]()
        for block in blocks:
            scenes.setdefault(block.start[axes.index("S")] if "S" in axes else 0, []).append(block)
        values = _assembled(scenes[sorted(scenes)[series_number(path, part, len(scenes))]])
        description = ElementTree.fromstring(file.metadata() or "<none/>")
    stack = squeezed(path, values[..., :3], axes.replace("S", "Q").replace("0", "S"))
    steps = {
        one.get("Id", ""): (f"{1e6 * float(one.findtext('Value') or 0):.9g}", "µm")
        for one in description.iterfind(".//Scaling/Items/Distance")
    }
    dimensions = description.find(".//Information/Image/Dimensions")
    if dimensions is None:
        return with_stated_steps(stack, steps)
    steps["T"] = _time_step(dimensions), "s"
    channels = [*map(_channel, dimensions.iterfind("Channels/Channel"))]
    return with_stated_steps(stack, steps).with_channels(channels)


def _assembled(blocks: list[Any]) -> Array:
    """Not by `asarray`, which makes one canvas of all scenes and passes over errors."""
    starts = np.array([block.start for block in blocks])
    starts -= starts.min(axis=0)
    ends = starts + [block.shape for block in blocks]
    dtype = np.result_type(*{np.dtype(block.dtype).base for block in blocks})
    check_size(ends.max(axis=0).tolist(), dtype.itemsize)
    values = np.zeros(ends.max(axis=0), dtype)
    for block, start, end in zip(blocks, starts, ends, strict=True):
        values[*map(slice, start, end)] = block.data_segment().data()
    return values


def _time_step(dimensions: ElementTree.Element) -> Any:
    times = np.array(dimensions.findtext("T/Positions/List/Offsets", "").split(), float)
    stated = dimensions.findtext("T/Positions/Interval/Increment")
    return round(np.median(np.diff(times)), 6) if len(times) > 1 else stated


def _channel(element: ElementTree.Element) -> Channel:
    colour = element.findtext("Color", "").removeprefix("#")[-6:]
    keys = "ExcitationWavelength", "EmissionWavelength"
    light = {key: text for key in keys if float(text := element.findtext(key) or "0") > 0}
    return Channel(element.get("Name"), int(colour, 16) if colour else None, light)


CZI = Format("CZI", signature=begins(rb"ZISRAWFILE"), description="an image in CZI", read=_read)
