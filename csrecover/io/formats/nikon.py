"""Nikon's ND2, by the nd2 package. Each position of the stage is a series."""

from typing import Any

from csrecover._checks import require
from csrecover.io.formats.base import Format, Source, begins
from csrecover.io.guards import check_size
from csrecover.io.metadata import Channel, Stack, squeezed, with_stated_steps
from csrecover.io.variables import series_number


def _read(source: Source) -> Stack:
    path, part = source.path, source.part
    nd2 = require("nd2", "microscopy", "a Nikon ND2 file")
    with nd2.ND2File(path) as file:
        sizes = dict(file.sizes)
        position = series_number(path, part, sizes.get("P", 1))
        shape = [*(sizes | {"P": 1} if "P" in sizes else sizes).values()]
        check_size(shape, file.dtype.itemsize)
        # A copy, since the library maps the file, and unmaps it on closing.
        values = file.asarray(position if "P" in sizes else None).reshape(shape).copy()
        described = file.metadata.channels or []
        steps: dict[str, tuple[Any, Any]] = {"T": (_period(file.experiment), "ms")}
        if described:
            volume = described[0].volume
            stated = zip("XYZ", volume.axesCalibration, volume.axesCalibrated, strict=True)
            steps |= {axis: (size, "µm") for axis, size, is_known in stated if is_known}
    stack = with_stated_steps(squeezed(path, values, "".join(sizes)), steps)
    return stack.with_channels([_channel(one.channel) for one in described])


def _period(loops: list[Any]) -> float | None:
    """The mean time between frames, as it was measured, or else as it was planned."""
    for loop in loops:
        if loop.type in ("TimeLoop", "NETimeLoop"):
            timing = getattr(loop.parameters, "periods", [loop.parameters])[0]
            return timing.periodDiff.avg or timing.periodMs
    return None


def _channel(channel: Any) -> Channel:
    light = {
        "ExcitationWavelength": channel.excitationLambdaNm,
        "EmissionWavelength": channel.emissionLambdaNm,
    }
    colour = channel.color.r << 16 | channel.color.g << 8 | channel.color.b
    return Channel(channel.name, colour, {key: f"{nm:g}" for key, nm in light.items() if nm})


ND2 = Format(
    "ND2", signature=begins(rb"\xda\xce\xbe\x0a"), description="an image in ND2", read=_read
)
