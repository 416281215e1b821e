"""One image inside an array that may be too large to load."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from csrecover._checks import as_array, channel_axis_of, spatial_axes
from csrecover._missing import filled, is_lazy, is_zarr, no_data_of, with_mask
from csrecover.errors import InputError

Window = tuple[slice, ...]


class Layer(Protocol):
    """A value for each pixel of a frame, such as its background or its noise."""

    def under(self, frame: "Frame", window: Window) -> Any:
        """Its values in a window, which broadcast to those of `Frame.read`."""


@dataclass(frozen=True, eq=False)
class Frame:
    """Windows on a NumPy, Zarr or Dask array: channels first, and NaN where a pixel is missing.

    Windows have the spatial `axes` in the order given. `fixed` gives the index along each axis that
    is neither space nor channels, such as time. `mask` has the array's shape, or the frame's.
    """

    array: Any
    axes: tuple[int, ...]
    channel_axis: int | None = None
    mask: Any = None
    fixed: tuple[tuple[int, int], ...] = ()
    nodata: float | None = None
    layers: Mapping[str, Layer] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.mask is not None and self.mask.shape not in (self.array.shape, self.shape):
            raise InputError(
                f"mask has shape {self.mask.shape} but the image has {self.array.shape}"
            )

    @classmethod
    def of(cls, array: Any, ndim: int | None, channel_axis: int | None, mask: Any) -> "Frame":
        """All of an array. `ndim` is the number of its spatial axes, if a PSF tells it."""
        if not array.ndim:
            raise InputError("image must be an array, found a single number")
        channel_axis = channel_axis_of(array.shape, channel_axis, ndim)
        axes = spatial_axes(array.shape, channel_axis)
        if ndim not in (None, len(axes)):
            raise InputError(
                f"psf has {ndim} axes but the image has shape {array.shape}; "
                "the PSF needs one axis for each of the image's, channel_axis apart"
            )
        return cls(array, axes, channel_axis, mask, nodata=no_data_of(array))

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.array.shape[axis] for axis in self.axes)

    @property
    def channels(self) -> int:
        colours = 1 if self.channel_axis is None else self.array.shape[self.channel_axis]
        return 2 * colours if self.is_complex else colours

    @property
    def is_complex(self) -> bool:
        """If so, its real parts and then its imaginary parts are read as channels."""
        return self.array.dtype.kind == "c"

    @property
    def result_type(self) -> type:
        return complex if self.is_complex else float

    def index(self, window: Window) -> tuple[Any, ...]:
        """Where a window lies in the array."""
        places: dict[int, Any] = dict(zip(self.axes, window, strict=True)) | dict(self.fixed)
        return tuple(places.get(axis, slice(None)) for axis in range(self.array.ndim))

    def read(self, window: Window) -> Any:
        """The window in float64; still lazy if the array is Dask's."""
        values = self._channels_first(self.array[self.index(window)])
        parts = (values.real, values.imag) if self.is_complex else (values,)
        planes = [self._masked(filled(part, np.nan, self.nodata), window) for part in parts]
        if not self.is_complex:
            return planes[0]
        return np.concatenate([np.where(np.isnan(sum(planes)), np.nan, part) for part in planes])

    def read_all(self) -> Any:
        return self.read((slice(None),) * len(self.axes))

    def read_layers(self, window: Window) -> Any:
        """As `read`, and then each layer for each channel."""
        planes = self.read(window)
        if not self.layers:
            return planes
        base = np.zeros_like(planes)
        more = [base + layer.under(self, window) for layer in self.layers.values()]
        return np.concatenate([planes, *more])

    def _masked(self, planes: Any, window: Window) -> Any:
        if self.mask is None:
            return planes
        is_spatial = self.mask.shape != self.array.shape
        mask = (
            self.mask[window] if is_spatial else self._channels_first(self.mask[self.index(window)])
        )
        return np.where(filled(mask, 0) != 0, planes, np.nan)

    def laid_out(self, planes: Any) -> Any:
        """The inverse of `read`: the planes as the array holds them."""
        half = len(planes) // 2
        return self.transposed(planes[:half] + 1j * planes[half:] if self.is_complex else planes)

    def transposed(self, planes: Any) -> Any:
        """Planes with their axes back where the array has them."""
        values = planes[0] if self.channel_axis is None else planes
        return values.transpose(np.argsort(self._order).tolist())

    def _channels_first(self, values: Any) -> Any:
        values = values.transpose(np.argsort(np.argsort(self._order)).tolist())
        return values[None] if self.channel_axis is None else values

    @property
    def _order(self) -> tuple[int, ...]:
        return self.axes if self.channel_axis is None else (self.channel_axis, *self.axes)


def frames_in(
    array: Any, axes: tuple[int, ...], channel_axis: int | None, mask: Any, nodata: float | None
) -> list[Frame]:
    """A frame over these `axes` and the channels, for each place along the array's other axes.

    Besides the masks of a frame, one may span some of those others, but not the channels.
    """
    others = [axis for axis in range(array.ndim) if axis not in (*axes, channel_axis)]
    sizes = tuple(array.shape[axis] for axis in others)
    extra = 0 if mask is None or mask.shape == array.shape else mask.ndim - len(axes)
    is_spanning = extra > 0 and mask.shape[:extra] == sizes[-extra:]
    frames = []
    for place in np.ndindex(sizes):
        own = mask[place[-extra:]] if is_spanning else mask
        fixed = tuple(zip(others, place, strict=True))
        frames.append(Frame(array, axes, channel_axis, own, fixed, nodata))
    return frames


def as_image_and_mask(image: Any, mask: Any, *, allow_complex: bool = False) -> tuple[Any, Any]:
    """Both as by `as_sliceable`. The mask is lazy only if the image is."""
    array = as_sliceable(image, "image", allow_complex=allow_complex)
    mask = None if mask is None else as_sliceable(mask, "mask")
    return array, mask.compute() if is_lazy(mask) and not is_lazy(array) else mask


def _holds_integers(value: Any) -> bool:
    """Whether it is a container of 8 or 16 bits, such as a Pillow image or an xarray."""
    is_array = hasattr(value, "__array__") or hasattr(value, "__array_interface__")
    return is_array and np.asarray(value).dtype in (np.uint8, np.uint16)


def as_sliceable(value: Any, name: str, *, allow_complex: bool = False) -> Any:
    """An array of numbers with its mask, neither loaded nor copied if it is one already."""
    is_stored = is_lazy(value) or is_zarr(value)
    value = value if is_stored else with_mask(value)
    if not is_stored and not isinstance(value, np.ndarray) and _holds_integers(value):
        value = np.asarray(value)  # their type says what white is
    kinds = "biufc" if allow_complex else "biuf"
    if (is_stored or isinstance(value, np.ndarray)) and value.dtype.kind in kinds and value.size:
        return value if is_stored or np.ma.is_masked(value) else np.asarray(value)
    return as_array(value, name, allow_complex=allow_complex, finite=False)
