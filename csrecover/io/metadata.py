"""Image data with what a file says about it, in one form for all formats."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from csrecover._checks import Array
from csrecover.io.units import MICROMETRE, convert, unit_name


@dataclass(frozen=True, eq=False)
class Picture:
    """Grey (H, W) or colour (H, W, C) pixels in the file's own type, with what goes with them.

    Under 8 bits, values are spread over 0 to 255. Four channels are CMYK.
    """

    pixels: Array
    alpha: Array | None = None
    icc: bytes | None = None
    bits: int | None = None  # 1, 2 or 4, for a grey file of that depth
    dpi: tuple[float, float] | None = None  # across and down
    metric: bool = False  # whether a TIFF is to state them a centimetre
    exif: bytes | None = None

    @property
    def white(self) -> float:
        return white_of(self.pixels.dtype)

    @property
    def hidden(self) -> Array | None:
        """The fully transparent pixels, whose colours mean nothing. None if none or all are."""
        hidden = None if self.alpha is None else self.alpha == 0
        return hidden if hidden is not None and hidden.any() and not hidden.all() else None


def white_of(dtype: np.dtype[Any]) -> float:
    """The value of full brightness; 1 for floats."""
    return float(np.iinfo(dtype).max) if dtype.kind in "iu" else 1.0


def as_rgb(pixels: Array, white: float) -> Array:
    """CMYK as plain RGB, without a profile; other pixels as they are."""
    if pixels.shape[2:] != (4,):
        return pixels
    return (white - pixels[..., :3]) * (1 - pixels[..., 3:] / white)


@dataclass(frozen=True)
class Channel:
    name: str | None = None
    colour: int | None = None  # 0xRRGGBB
    ome: dict[str, str] = field(default_factory=dict)  # other attributes, such as wavelengths


@dataclass(frozen=True, eq=False)
class Stack:
    """`values` is a NumPy array, or a Zarr array that has not been loaded.

    `axes` has a letter for each axis, as in tifffile: X, Y and Z for space, S for a picture's
    colours, C for separate channels and T for time. `voxel` holds the steps along T, Z, Y and X
    that the file states, and `units` their units where those are known.
    """

    values: Any
    axes: str
    voxel: dict[str, float] = field(default_factory=dict)
    picture: Picture | None = None
    tiff: dict[str, Any] = field(default_factory=dict)  # arguments of tifffile.imwrite
    header: Any = None  # of a FITS image
    extension: tuple[Path, int] | None = None  # its place, in a FITS file with others
    units: dict[str, str] = field(default_factory=dict)
    origin: dict[str, float] = field(default_factory=dict)  # the first voxel's place, in voxels
    channels: Sequence[Channel] = ()
    name: str | None = None

    def length(self, axis: str) -> int:
        return self.values.shape[self.axes.index(axis)] if axis in self.axes else 1

    def lengths_in(self, unit: str | None = MICROMETRE) -> dict[str, float]:
        """The voxel's stated edges. One of an unknown unit stays as it is."""
        edges = [axis for axis in self.voxel if axis in "ZYX"]
        return {axis: convert(self.voxel[axis], self.units.get(axis), unit) for axis in edges}

    def with_steps(self, steps: Mapping[str, tuple[Any, Any]]) -> "Stack":
        """With these sizes and units, as a file spells them. Sizes that mean nothing are left."""
        voxel, units = dict(self.voxel), dict(self.units)
        for axis, (size, unit) in steps.items():
            try:
                size = abs(float(size))
            except (TypeError, ValueError):
                continue
            if axis in ("T", "Z", "Y", "X") and 0 < size < math.inf:
                voxel[axis] = size
                if name := unit_name(unit):
                    units[axis] = name
        if not units and set(voxel.values()) == {1}:  # how formats say "not calibrated"
            voxel = {}
        return dataclasses.replace(self, voxel=voxel, units=units)

    def with_channels(self, channels: Sequence[Channel]) -> "Stack":
        """With these channels, if there is one for each and they say anything."""
        useful = len(channels) == self.length("C") and any(one != Channel() for one in channels)
        return dataclasses.replace(self, channels=channels) if useful else self


def unlabelled(values: Any, **metadata: Any) -> Stack:
    """Values with no stated axes: a last axis of up to 4 is colour, and another third is depth."""
    if values.ndim == 3 and values.shape[-1] <= 4:
        return Stack(values, "YXS", **metadata)
    return Stack(values, "ZYX"[-values.ndim :].rjust(values.ndim, "Q"), **metadata)
