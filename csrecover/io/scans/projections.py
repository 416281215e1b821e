"""A CT scan as a file gives it, before any of its rays is read."""

import re
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

from csrecover._checks import Array

PROJECTION_ORDER = ("view", "slice", "detector")
VIEW, FLAT, DARK = 0, 1, 2  # NeXus's image keys
_RADIANS = re.compile("(?i)rad(ians?)?$")
CONE_BEAM = "it is a cone-beam scan, which is not modelled; only parallel and fan beams are"


class Frames(NamedTuple):
    """An array that may be read in part, and the names of its axes if the file gives them."""

    values: Any
    axes: tuple[str, ...] | None = PROJECTION_ORDER


class Angles(NamedTuple):
    values: Array
    are_radians: bool = False

    @classmethod
    def stated(cls, values: Array, unit: str, name: str = "") -> "Angles":
        """Radians are told by the unit, or by a name such as anglesRad."""
        return cls(values, unit.lower().startswith("rad") or bool(_RADIANS.search(name)))


class RawProjections(NamedTuple):
    views: Frames
    angles: Angles | None = None  # of the views, or of all frames if there are keys
    flat: Frames | None = None
    dark: Frames | None = None
    keys: Array | None = None  # of each frame, where the flats and darks lie among the views
    geometry: Mapping[str, Any] = MappingProxyType({})  # arguments of `ct.reconstruct`
    length_unit: str | None = None  # of that geometry
    no_angles: str = "it holds no angles"
