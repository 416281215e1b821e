"""A CT scan from a file or folder of any format."""

from pathlib import Path
from typing import Any

import numpy as np

from csrecover.errors import InputError
from csrecover.io.arrays import loaded, open_variable, variables_of
from csrecover.io.formats import zarrs
from csrecover.io.formats.base import Source
from csrecover.io.formats.hdf5 import HDF5, open_hdf5
from csrecover.io.formats.mrc import MRC, mapped_values, tilt_angles
from csrecover.io.registry import format_of, opening
from csrecover.io.scans.data_exchange import read_data_exchange
from csrecover.io.scans.folders import read_fields, read_folder
from csrecover.io.scans.nexus import read_nexus
from csrecover.io.scans.projections import CONE_BEAM, Angles, Frames, RawProjections
from csrecover.io.stacks import read_stack
from csrecover.io.units import unit_name
from csrecover.io.variables import Variables, chosen, usual

_ANGLES = ("angles", "theta", "theta_deg", "angle*", "theta*", "rotation_angle")
# The parameters of the Helsinki Tomography Toolbox, in whose structs its open scans come.
_HELTOMO = ("distancesourceorigin", "distancesourcedetector", "pixelsizepost")
_HELTOMO_UNIT = "mm"


def open_projections(name: str, prefer: tuple[str, ...]) -> RawProjections:
    """Among several variables, one in `prefer` is taken."""
    with opening(name) as source:
        path = source.path
        if path.is_dir() and not zarrs.is_store(path):
            return read_folder(path)
        format = format_of(source)
        if format is MRC:
            values = mapped_values(source)
            views = Frames(values) if values.ndim == 3 else Frames(values, None)
            angles = None if (tilts := tilt_angles(path)) is None else Angles(tilts)
            return RawProjections(views, angles, no_angles="it has no .tlt file")
        if format is HDF5 and source.part is None:
            file = open_hdf5(path)
            if scan := read_data_exchange(file) or read_nexus(path, file):
                return scan
        if format.variables:
            return _from_variables(path, source.part, prefer)
    return RawProjections(open_frames(name, prefer))


def open_frames(name: str, prefer: tuple[str, ...]) -> Frames:
    with opening(name) as source:
        if source.path.is_dir() and not zarrs.is_store(source.path):
            return read_fields(source.path)
        if format_of(source).variables:
            return Frames(_dense(open_variable(source, prefer)), None)
    stack = read_stack(name)
    if stack.picture and stack.values.ndim == 3:
        raise InputError(f"{name}: is a colour picture; a scan has one value for each ray")
    return Frames(stack.values, None)


def read_angles(name: str) -> Angles:
    with opening(name) as source:
        variables = variables_of(source)
        key = chosen(variables, source.part, _ANGLES, source.path)
        return Angles.stated(_dense(loaded(variables[key].open())), variables[key].unit, key)


def _dense(values: Any) -> Any:
    return loaded(values).toarray() if hasattr(values, "toarray") else values


def _from_variables(path: Path, part: str | None, prefer: tuple[str, ...]) -> RawProjections:
    variables = variables_of(Source(path))
    if part and part not in variables:  # another name of a dataset
        variables = {**variables, **variables_of(Source(path, part))}
    name = chosen(variables, part, prefer, path)
    views, angles = Frames(_dense(variables[name].open()), None), None
    vectors = {
        key: one
        for key, one in variables.items()
        if key != name and 1 < max(one.shape, default=0) == np.prod(one.shape) in views.values.shape
    }
    if key := usual(vectors, _ANGLES):
        angles = Angles.stated(loaded(vectors[key].open()), vectors[key].unit, key)
    geometry = _fan_beam(variables, views.values.shape)
    unit = unit_name(_HELTOMO_UNIT) if geometry else None
    return RawProjections(views, angles, geometry=geometry, length_unit=unit)


def _fan_beam(variables: Variables, shape: tuple[int, ...]) -> dict[str, Any]:
    keys = [usual(variables, (name,)) for name in _HELTOMO]
    if None in keys:
        return {}
    if sum(size > 1 for size in shape) > 2:
        raise InputError(CONE_BEAM)
    axis, detector, pixel = (float(loaded(variables[key or ""].open()).item()) for key in keys)
    return {"fan": (axis, detector), "detector_pixel": pixel}
