"""From a CT scan in a file to an image in another."""

import contextlib
import math
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from csrecover._missing import is_zarr
from csrecover._progress import Progress
from csrecover._warnings import warn
from csrecover.errors import InputError, naming
from csrecover.imaging.ct.sinogram_stack import as_sinogram_stack
from csrecover.imaging.reconstruction.options import as_options
from csrecover.io.arrays import array_format, loaded
from csrecover.io.axes import named_axes, picked
from csrecover.io.guards import TooLarge, reading
from csrecover.io.names import split_variable
from csrecover.io.scans.projections import (
    DARK,
    FLAT,
    PROJECTION_ORDER,
    VIEW,
    Angles,
    Frames,
    RawProjections,
)
from csrecover.io.scans.tomography import open_frames, open_projections, read_angles
from csrecover.io.stacks import read_mask
from csrecover.pipeline.noise_files import noise_from
from csrecover.pipeline.request import Plan
from csrecover.pipeline.scans import ScanRequest
from csrecover.pipeline.storage import Storage

_GEOMETRY = ("center", "size", "fan", "pixel", "detector_pixel", "rings")
_SINOGRAM_ORDER = ("slice", "view", "detector")


@dataclass(frozen=True, eq=False, kw_only=True)
class CtRequest(ScanRequest):
    """What the user says of a scan goes before what its file says."""

    angles: str | None
    radians: bool
    flat: str | None
    dark: str | None
    views_first: bool

    INPUTS: ClassVar = ("angles", "flat", "dark", "mask", "noise")

    def plan(self, name: str, target: Path, progress: Progress) -> Plan:
        geometry = {key: self.options[key] for key in _GEOMETRY}
        span = _as_span(self.angles) if self.angles else None
        prefer = ("counts", "projections") if self.flat else ("sinogram", "sino", "sino*")
        scan = open_projections(name, prefer)
        angles, is_hdf5 = scan.angles, array_format(split_variable(name)[0]) == "hdf5"
        if self.angles:
            angles = None if span else read_angles(self.angles)
        with naming(name):
            if angles is None and not span:
                raise InputError(f"{scan.no_angles}; give --angles, as a file or as START:STOP")
            views = Frames(scan.views.values, axes := _axes(scan.views, angles, self, is_hdf5))
            picks = picked(self.slices, _length(views, "slice"))
        sinogram, flat, dark = _rays(name, scan._replace(views=views), self, picks)
        noise = noise_from(self.noise)
        mask = read_mask(self.mask, False) if self.mask else None
        noise, mask = (_per_ray(name, one, views, picks, sinogram) for one in (noise, mask))
        given = {key: value for key, value in self.options.items() if key not in geometry}
        options = as_options(noise=noise, reads_noise_model=True, **given)
        view_axis = axes.index("view") if is_zarr(sinogram) else 0
        if angles is None:
            assert span
            angles = Angles(np.linspace(*span, sinogram.shape[view_axis], endpoint=False))
        degrees = np.degrees(angles.values) if self.radians or angles.are_radians else angles.values
        if scan.keys is not None and degrees.size == len(scan.keys):
            degrees = degrees.ravel()[scan.keys == VIEW]

        stated = dict(scan.geometry)
        if geometry["fan"] is not None or geometry["detector_pixel"] != 1:
            stated = {}  # the user's lengths may be in another unit
        with naming(name):
            stack = as_sinogram_stack(
                sinogram, degrees, flat=flat, dark=dark, view_axis=view_axis, mask=mask
            )
            task = stack.task(options, **geometry | stated)
        storage = Storage()
        if stated:  # so the size of the image's pixels is known
            to_axis, to_detector = stated["fan"]
            size = geometry["pixel"] or stated["detector_pixel"] * to_axis / to_detector
            storage = Storage(steps=dict.fromkeys("YX", (size, scan.length_unit)))
        return self.plan_slices(
            name, target, task, storage, command="ct", baseline="back-projected", views=degrees.size
        )


def _axes(views: Frames, angles: Angles | None, given: CtRequest, is_hdf5: bool) -> tuple[str, ...]:
    """As the user or the file names them, or in the only order that fits the number of angles."""
    shape = views.values.shape
    if given.axes:
        return tuple(named_axes(given.axes, shape, PROJECTION_ORDER, ("view", "detector")))
    if views.axes or (given.views_first and len(shape) == 3):
        return views.axes or PROJECTION_ORDER
    if len(shape) not in (2, 3):
        raise InputError(f"it has shape {shape}, but a scan has views, a detector and any slices")
    count = None if angles is None else angles.values.size
    fitting = [axis for axis, size in enumerate(shape) if size == count]
    if fitting == [len(shape) - 1]:  # as MATLAB's radon gives them
        if len(shape) == 2 or 1 in shape:
            others = ("slice", "detector") if shape[0] == 1 else ("detector", "slice")
            return (*others[: len(shape) - 1], "view")
        raise InputError(
            f"the last axis of shape {shape} holds the {count} views, but either of the others "
            "could be the detector; give --axes detector,slice,view or slice,detector,view"
        )
    if len(shape) == 2:
        return "view", "detector"
    if count is None and is_hdf5:  # a detector writes views first, and a program often slices
        raise InputError(
            f"either of the first two axes of shape {shape} could hold the views; give "
            "--axes view,slice,detector or slice,view,detector"
        )
    if fitting[:2] == [0, 1] and shape[0] > 1:
        warn(
            f"either of the first two axes of shape {shape} could hold the views; the second is "
            "taken. Give --axes view,slice,detector (or --views-first) if it is the first",
            stacklevel=2,
        )
    return PROJECTION_ORDER if 0 in fitting and 1 not in fitting else _SINOGRAM_ORDER


def _length(frames: Frames, axis: str) -> int:
    return dict(zip(frames.axes or (), frames.values.shape, strict=True)).get(axis, 1)


def _rays(
    source: str, scan: RawProjections, given: CtRequest, picks: list[int] | None
) -> tuple[Any, Any, Any]:
    """The views as (view, slice, detector), and the flat and dark fields, at the picked slices."""
    is_single = len(picks or ()) == 1
    sinogram = _read(source, scan.views, picks, is_single)
    own = [field and _read(source, field, picks, is_single) for field in (scan.flat, scan.dark)]
    if scan.keys is not None:
        own = [sinogram[scan.keys == key] if key in scan.keys else None for key in (FLAT, DARK)]
        sinogram = sinogram[scan.keys == VIEW]
    flat, dark = (
        _field(text, prefer, scan.views, picks, is_single) if text else found
        for text, prefer, found in (
            (given.flat, ("flat", "flats", "white", "data_white"), own[0]),
            (given.dark, ("dark", "darks", "data_dark"), own[1]),
        )
    )
    return sinogram, flat, dark if flat is not None or given.dark else None


def _read(name: str, frames: Frames, picks: list[int] | None, is_single: bool) -> Any:
    """In the order of `PROJECTION_ORDER`. Zarr is left to be read slice by slice, if it can be."""
    values, axes = frames.values, frames.axes
    assert axes is not None
    if picks is None and is_zarr(values) and axes in (PROJECTION_ORDER, _SINOGRAM_ORDER):
        return values
    has_slices = "slice" in axes
    with reading(split_variable(name)[0]):
        try:
            values = loaded(values, axes.index("slice"), picks) if has_slices else loaded(values)
        except TooLarge as error:
            raise InputError(f"{error}{'; --slices picks some' * has_slices}") from None
    values = values.transpose([axes.index(name) for name in PROJECTION_ORDER if name in axes])
    return values[..., 0, :] if is_single and has_slices else values


def _field(
    text: str, prefer: tuple[str, ...], views: Frames, picks: list[int] | None, is_single: bool
) -> Any:
    """A file's frames, or one level for every ray."""
    if not os.path.exists(text):
        with contextlib.suppress(ValueError):
            return float(text)
    field = open_frames(text, prefer)
    shape, own = field.values.shape, views.axes or ()
    frame = tuple(name for name in own if name != "view")
    sizes = tuple(_length(views, name) for name in frame)
    # Its axes are the scan's, with frames for views; or it is one frame; or frames come first.
    orders = [own] * (shape == views.values.shape) + [frame] * (shape == sizes)
    orders += [("view", *frame)] * (shape[1:] == sizes)
    if len(shape) == len(own):
        orders += [own] * all(
            n == _length(views, a) for a, n in zip(own, shape, strict=True) if a != "view"
        )
    if not orders:  # a column, a level for each, or what the solver will refuse
        with reading(split_variable(text)[0]):
            return loaded(field.values)
    if is_zarr(views.values) and picks is None and shape == views.values.shape:
        return field.values
    return _read(text, Frames(field.values, orders[0]), picks, is_single)


def _per_ray(name: str, values: Any, views: Frames, picks: list[int] | None, sinogram: Any) -> Any:
    """An array in the shape of the scan or of one view, laid out as the sinogram that was read."""
    if not np.ndim(values) or views.axes is None:
        return values
    whole, place = views.values.shape, views.axes.index("view")
    if values.shape == whole[:place] + whole[place + 1 :]:
        values = np.broadcast_to(np.expand_dims(values, place), whole)
    if values.shape != whole or is_zarr(sinogram):
        return values
    return _read(name, Frames(values, views.axes), picks, len(picks or ()) == 1)


def _as_span(text: str) -> tuple[float, float] | None:
    """START:STOP, or None for a file's name."""
    try:
        ends = [float(part) for part in text.replace(",", ":").split(":")]
    except ValueError:
        return None
    if os.path.exists(text):
        return None
    if len(ends) != 2 or ends[0] == ends[1] or not all(map(math.isfinite, ends)):
        raise InputError(f"--angles takes a file, or START:STOP such as 0:180; found {text!r}")
    return ends[0], ends[1]
