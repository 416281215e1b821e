"""One image inside an array that may be too large to load."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from csrecover._checks import as_array, spatial_axes
from csrecover.errors import InputError

Window = tuple[slice, ...]


@dataclass(frozen=True, eq=False)
class Frame:
    """Windows on a NumPy, Zarr or Dask array: channels first, and NaN where a pixel is missing.

    `fixed` gives the index along each axis that is neither space nor channels, such as time.
    `mask` has the array's shape, or that of its spatial axes.
    """

    array: Any
    axes: tuple[int, ...]
    channel_axis: int | None = None
    mask: Any = None
    fixed: tuple[tuple[int, int], ...] = ()

    def __post_init__(self) -> None:
        if self.mask is not None and self.mask.shape not in (self.array.shape, self.shape):
            raise InputError(
                f"mask has shape {self.mask.shape} but the image has {self.array.shape}"
            )

    @classmethod
    def of(cls, array: Any, ndim: int, channel_axis: int | None, mask: Any) -> "Frame":
        """All of an array with `ndim` spatial axes. A spare last axis of up to 4 is colour."""
        if channel_axis is None and (array.ndim, ndim) == (3, 2) and array.shape[-1] <= 4:
            channel_axis = -1
        axes = spatial_axes(array.shape, channel_axis)
        if len(axes) != ndim:
            raise InputError(
                f"psf has {ndim} axes but the image has shape {array.shape}; "
                "the PSF needs one axis for each of the image's, channel_axis apart"
            )
        return cls(array, axes, None if channel_axis is None else channel_axis % array.ndim, mask)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.array.shape[axis] for axis in self.axes)

    @property
    def channels(self) -> int:
        return 1 if self.channel_axis is None else self.array.shape[self.channel_axis]

    def index(self, window: Window) -> tuple[Any, ...]:
        """Where a window lies in the array."""
        places: dict[int, Any] = dict(zip(self.axes, window, strict=True)) | dict(self.fixed)
        return tuple(places.get(axis, slice(None)) for axis in range(self.array.ndim))

    def read(self, window: Window) -> Any:
        """The window in float64; still lazy if the array is Dask's."""
        planes = self._channels_first(self.array[self.index(window)]).astype(float)
        good = np.isfinite(planes)
        if self.mask is not None and self.mask.shape == self.shape:
            good = good & (self.mask[window] != 0)
        elif self.mask is not None:
            good = good & (self._channels_first(self.mask[self.index(window)]) != 0)
        return np.where(good, planes, np.nan)

    def laid_out(self, planes: Any) -> Any:
        """Planes with their channels back where the array has them."""
        return (
            planes[0] if self.channel_axis is None else np.moveaxis(planes, 0, self._channel_place)
        )

    def _channels_first(self, values: Any) -> Any:
        return (
            values[None]
            if self.channel_axis is None
            else np.moveaxis(values, self._channel_place, 0)
        )

    @property
    def _channel_place(self) -> int:
        return sum(axis < (self.channel_axis or 0) for axis in self.axes)


def is_lazy(array: Any) -> bool:
    return type(array).__module__.startswith("dask.")


def as_sliceable(value: Any, name: str) -> Any:
    """An array of real numbers, neither loaded nor copied if it is one already."""
    if isinstance(value, np.ma.MaskedArray):
        return np.ma.filled(value.astype(float), np.nan if name == "image" else 0)
    kept = (
        is_lazy(value)
        or isinstance(value, np.ndarray)
        or type(value).__module__.startswith("zarr.")
    )
    if kept and value.dtype.kind in "biuf" and value.size:
        return np.asarray(value) if isinstance(value, np.ndarray) else value
    return as_array(value, name, finite=False)
