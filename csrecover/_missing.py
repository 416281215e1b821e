"""The ways in which arrays say that a value is missing."""

import base64
import contextlib
import math
import re
import struct
from typing import Any

import numpy as np

from csrecover._warnings import warn

LARGEST = 1e100  # a product of a few larger numbers would overflow
# A value is taken for a no-data marker if it is huge, and also stands far apart from the rest.
_HUGE = 1e12  # in the data's own units
_GAP = 1e6  # the least factor between such markers and the largest ordinary value


def is_lazy(array: Any) -> bool:
    return type(array).__module__.startswith("dask.")


def is_zarr(array: Any) -> bool:
    return type(array).__module__.startswith("zarr.")


def with_mask(value: Any) -> Any:
    """A NumPy masked array for a value that carries any kind of mask. Dask's is computed."""
    if type(value) is np.ndarray:
        return value
    if is_lazy(value):
        return value.compute()
    if isinstance(value, list | tuple):
        return np.ma.array(value) if any(map(np.ma.isMaskedArray, value)) else value
    if hasattr(value, "to_numpy") and hasattr(value, "iloc") and value.to_numpy().dtype == object:
        return value.to_numpy(float, na_value=np.nan)  # pandas' boolean and nullable columns
    if hasattr(value, "unmasked"):  # astropy's Masked
        return np.ma.array(np.asarray(value.unmasked), mask=value.mask)
    if hasattr(value, "uncertainty") and hasattr(value, "mask"):  # its NDData
        return np.ma.array(value.data, mask=False if value.mask is None else value.mask)
    if (nodata := no_data_of(value)) is not None:
        return np.ma.masked_equal(np.asarray(value), nodata)
    return value


def no_data_of(array: Any) -> float | None:
    """The number that stands for no data in a Zarr or xarray array."""
    attributes = getattr(array, "attrs", {})
    stated: list[Any] = [attributes.get(key) for key in ("_FillValue", "missing_value", "nodata")]
    # 0 is the default fill, 1 a mask's, and white a picture's background.
    if is_zarr(array) and array.fill_value not in (0, 1, 255 * (array.dtype == "u1")):
        stated.append(array.fill_value)
    for value in stated:
        if isinstance(value, str) and re.fullmatch(r"[\w+/]{11}=", value):  # as xarray writes it
            (value,) = struct.unpack("<d", base64.b64decode(value))
        with contextlib.suppress(TypeError, ValueError, IndexError):
            if math.isfinite(number := float(np.ravel(value)[0])):
                return number
    return None


def filled(values: Any, fill: float, nodata: float | None = None) -> Any:
    """Floats, with `fill` where masked, not finite or `nodata`. A Dask array stays lazy."""
    if is_lazy(values):
        return values.map_blocks(filled, fill, nodata, meta=np.empty((0,) * values.ndim))
    data = np.asarray(values)
    floats = data.astype(float, order="C")  # a picture's channels lie interleaved, which is slow
    if data.dtype.kind in "biu" and nodata is None and not np.ma.is_masked(values):
        return floats
    bad = np.ma.getmask(values) | ~np.isfinite(floats)
    if nodata is not None:
        with np.errstate(over="ignore"):
            bad |= data == nodata
    if data.dtype.kind == "f":
        bad |= _sentinels(np.where(bad, 0, np.abs(floats)))
    floats[bad] = fill
    return floats


def _sentinels(sizes: Any) -> Any:
    """Huge values far from all others, such as the -3.4e38 by which programs mean no data."""
    if not sizes.size or sizes.max() < _HUGE:
        return False
    huge = sizes >= _HUGE
    usual = sizes.max(where=~huge, initial=0)
    markers = huge if 0 < _GAP * usual < sizes[huge].min() else sizes > LARGEST
    if markers.any():
        warn(f"huge values ({sizes.max():.2g}) are taken for missing", stacklevel=1)
    return markers
