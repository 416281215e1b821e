"""Image data with what a file says about it, in one form for all formats."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from csrecover._checks import Array, channel_axis_of
from csrecover.errors import InputError
from csrecover.io.guards import warn_about
from csrecover.io.names import printable
from csrecover.io.units import MICROMETRE, convert, unit_name


@dataclass(frozen=True, eq=False)
class Picture:
    """Grey (H, W) or colour (H, W, C) pixels in the file's own type, with what goes with them.

    Under 8 bits, values are spread over 0 to 255. Four channels are CMYK. `colour` says how the
    numbers are to be shown where no profile does, as PNG's chunks would.
    """

    pixels: Array
    alpha: Array | None = None
    icc: bytes | None = None
    bits: int | None = None  # of a file whose depth is not its type's
    dpi: tuple[float, float] | None = None  # across and down
    metric: bool = False  # whether a TIFF is to state them per centimetre
    exif: bytes | None = None
    colour: Mapping[bytes, bytes] = field(default_factory=dict)

    @property
    def white(self) -> float:
        return white_of(self.pixels.dtype, self.bits)

    @property
    def hidden(self) -> Array | None:
        """The fully transparent pixels, whose colours mean nothing. None if none or all are."""
        hidden = None if self.alpha is None else self.alpha == 0
        return hidden if hidden is not None and hidden.any() and not hidden.all() else None


def white_of(dtype: np.dtype[Any], bits: int | None = None) -> float:
    """The value of full brightness; 1 for floats."""
    if dtype.kind not in "iu":
        return 1.0
    return float(2**bits - 1 if bits and bits > 8 else np.iinfo(dtype).max)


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
    attributes: dict[str, Any] = field(default_factory=dict)  # of a Zarr array
    axis_names: tuple[str, ...] = ()  # likewise
    nodata: float | None = None  # the value that stands for a missing one
    placement: dict[str, Any] = field(default_factory=dict)  # in space, for NIfTI and MRC results

    @property
    def white(self) -> float:
        return self.picture.white if self.picture else white_of(self.values.dtype)

    @property
    def hidden(self) -> Array | None:
        return self.picture.hidden if self.picture else None

    def with_pixels(self, values: Any, alpha: Array | None) -> "Stack":
        picture = self.picture and dataclasses.replace(self.picture, pixels=values, alpha=alpha)
        return dataclasses.replace(self, values=values, picture=picture)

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
        channels = [dataclasses.replace(c, name=c.name and printable(c.name)) for c in channels]
        return dataclasses.replace(self, channels=channels) if useful else self


def unlabelled(values: Any, **metadata: Any) -> Stack:
    """Values with no stated axes: any colours are as in every array, and a third axis is depth."""
    colour = "S" * (channel_axis_of(values.shape) is not None)
    ndim = values.ndim - len(colour)
    return Stack(values, "ZYX"[-ndim:].rjust(ndim, "Q") + colour, **metadata)


def labelled(path: Path, values: Any, stated: str, **metadata: Any) -> Stack:
    """Values with a letter for each axis, as in `Stack`, or * for space, or ? for no stated kind.

    Those two become what is lacking of X, Y and Z, from the last axis on.
    """
    if values.ndim < 2 or (set(stated) == {"?"}):
        return unlabelled(values, **metadata)
    axes = [a if a in "*?" or a not in stated[:place] else "Q" for place, a in enumerate(stated)]
    for letter, kinds in (("X", "*?"), ("Y", "*?"), ("Z", "*")):
        free = [p for kind in kinds for p in reversed(range(len(axes))) if axes[p] == kind]
        if free and letter not in axes:
            axes[free[0]] = letter
    if {"X", "Y"} <= set(axes):
        return Stack(values, "".join(axes).replace("*", "Q").replace("?", "Q"), **metadata)
    if values.ndim > 2:
        raise InputError("fewer than two of its axes are of space, so it holds no images")
    if set(axes) & set("TC"):
        warn_about(path, "one axis is of time or wavelength, and a 2-D PSF blurs across it")
    return unlabelled(values, **metadata)


def squeezed(path: Path, values: Any, axes: str, **metadata: Any) -> Stack:
    """Without the axes of length 1. One that is not among TCZYXS holds separate images."""
    kept = [(a, n) for a, n in zip(axes, values.shape, strict=True) if n > 1 or a in "YX"]
    values = values.reshape([n for _, n in kept]).astype(values.dtype.newbyteorder("="), copy=False)
    letters = "".join(a if a in "TCZYXS" else "Q" for a, _ in kept)
    return labelled(path, values, letters, **metadata)


def with_stated_steps(stack: Stack, steps: dict[str, tuple[Any, Any]]) -> Stack:
    """Instruments also state steps along axes that the image does not have."""
    return stack.with_steps({axis: step for axis, step in steps.items() if axis in stack.axes})
