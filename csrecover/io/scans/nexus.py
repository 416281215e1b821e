"""Tomography in NeXus: a detector's frames, with an image key and a rotation angle for each."""

import contextlib
import json
import math
import posixpath
from pathlib import Path
from typing import Any

import numpy as np

from csrecover._checks import Array
from csrecover.errors import InputError
from csrecover.io.arrays import loaded
from csrecover.io.formats.hdf5 import MissingFile, follow, opened, text_of, walk
from csrecover.io.guards import warn_about
from csrecover.io.scans.projections import CONE_BEAM, VIEW, Angles, Frames, RawProjections
from csrecover.io.units import MICROMETRE, convert, unit_name

_MOST_DIVERGENCE = 1.0  # degrees from the central ray; a synchrotron's beam has a hundredth of it


def read_nexus(path: Path, file: Any) -> RawProjections | None:
    """None if no detector in the file has image keys."""
    groups = {name: item for name, item in walk(file) if not hasattr(item, "shape")}
    missing, detectors = [], []
    for name, group in groups.items():
        try:
            if "image_key" in group and getattr(data := follow(group, "data"), "ndim", 0) == 3:
                detectors.append((name, data))
        except MissingFile as error:
            missing.append(error)
    if not detectors:
        if missing:
            raise missing[-1]
        return None
    name, data = max(detectors, key=lambda pair: pair[1].size)
    entry = name.partition("/")[0]
    groups = {key: group for key, group in groups.items() if key.partition("/")[0] == entry}
    if others := {other for _, other in detectors if other != data}:
        warn_about(path, f"of its {len(others) + 1} scans, only the largest is read: {name}")
    _refuse_cone_beam(groups, data.shape)
    keys = loaded(follow(groups[name], "image_key")).ravel()
    if "image_key_control" in groups[name]:  # it marks the frames that only check the alignment
        keys = loaded(follow(groups[name], "image_key_control")).ravel()
    if len(keys) != len(data):
        raise InputError(f"it is unfinished: it has {len(data)} frames but {len(keys)} image keys")
    angles, lack = _measured_angles(groups, data)
    if not angles and (angles := _planned_angles(groups.get(f"{entry}/diamond_scan"), keys)):
        warn_about(path, f"{lack}, so the angles are those that the scan was planned with")
    return RawProjections(Frames(opened(data)), angles, keys=keys, no_angles=lack)


def _measured_angles(groups: dict[str, Any], data: Any) -> tuple[Angles | None, str]:
    """NXtomo's rotation_angle, or the first axis of a plot of the frames; or else why not."""
    places = [(group, "rotation_angle") for group in groups.values()]
    for group in groups.values():
        with contextlib.suppress(MissingFile):
            if "axes" in group.attrs and follow(group, "data") == data:
                places.append((group, text_of(group.attrs["axes"])))
    lack = "it holds no rotation_angle"
    for group, name in places:
        try:
            angles = follow(group, name)
        except MissingFile as error:
            lack = f"for its angles {error}"
            continue
        if getattr(angles, "shape", None) == data.shape[:1]:
            unit = text_of(angles.attrs.get("units", ""))
            if not unit_name(unit):  # which would be of length or time
                return Angles.stated(loaded(angles), unit), ""
    return None, lack


def _planned_angles(scan: Any, keys: Array) -> Angles | None:
    """From the steps of the rotation stage, as Diamond Light Source records them."""
    try:
        plan = json.loads(text_of(scan["scan_models"][()]))[1][0]
        (turn,) = (one for one in plan.get("models", [plan]) if one["start"] != one["stop"])
        is_rotation = any(word in turn["name"].lower() for word in ("theta", "rot"))
        count = turn.get("points") or round((turn["stop"] - turn["start"]) / turn["step"]) + 1
    except (TypeError, LookupError, ValueError):
        return None
    if not is_rotation or count != np.count_nonzero(keys == VIEW):
        return None
    return Angles(np.linspace(turn["start"], turn["stop"], count))


def _refuse_cone_beam(groups: dict[str, Any], shape: tuple[int, ...]) -> None:
    def length(kind: str, field: str) -> float:
        for name, group in groups.items():
            kinds = text_of(group.attrs.get("NX_class", "")), f"NX{posixpath.basename(name)}"
            if kind in kinds and (item := group.get(field)) is not None and item.size:
                unit = unit_name(text_of(item.attrs.get("units", "")))
                return abs(convert(float(np.mean(item[()])), unit, MICROMETRE)) if unit else 0
        return 0

    source, pixel = length("NXsource", "distance"), length("NXdetector", "x_pixel_size")
    reach = math.atan2(max(shape[1:]) * pixel / 2, source + length("NXdetector", "distance"))
    if source and math.degrees(reach) > _MOST_DIVERGENCE:
        raise InputError(CONE_BEAM)
