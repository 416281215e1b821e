"""Data Exchange, the layout in HDF5 of the Advanced Photon Source and TomoPy."""

from typing import Any

from csrecover.errors import InputError
from csrecover.io.arrays import loaded
from csrecover.io.formats.hdf5 import follow, opened, text_of
from csrecover.io.scans.projections import PROJECTION_ORDER, Angles, Frames, RawProjections

_NAMES = {"theta": "view", "y": "slice", "x": "detector"}


def read_data_exchange(file: Any) -> RawProjections | None:
    """None if the file has another layout."""
    views, flat, dark, theta = (
        follow(file, f"exchange/{name}") for name in ("data", "data_white", "data_dark", "theta")
    )
    if views is None:
        return None
    if views.ndim != 3:
        raise InputError(f"exchange/data has shape {views.shape}, but projections have three axes")
    angles = None
    if theta is not None:
        angles = Angles.stated(loaded(theta), text_of(theta.attrs.get("units", "")))
    return RawProjections(_frames(views), angles, flat and _frames(flat), dark and _frames(dark))


def _frames(dataset: Any) -> Frames:
    stated = text_of(dataset.attrs.get("axes", "")).split(":")
    axes = tuple(_NAMES.get(name.partition("_")[0], "") for name in stated)
    is_whole = sorted(axes) == sorted(PROJECTION_ORDER) and dataset.ndim == 3
    return Frames(opened(dataset), axes if is_whole else PROJECTION_ORDER[-dataset.ndim :])
