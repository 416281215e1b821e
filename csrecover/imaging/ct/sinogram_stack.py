"""The arguments of a CT reconstruction, checked and split into slices."""

from typing import Any, NamedTuple

import numpy as np

from csrecover._checks import Array, as_array, as_choice, as_number
from csrecover._missing import is_lazy
from csrecover._warnings import warn
from csrecover.errors import InputError
from csrecover.imaging.ct.center import fitted_geometry
from csrecover.imaging.ct.geometry import Geometry, as_geometry
from csrecover.imaging.ct.sinogram import RawSlice, interpolated, line_integrals
from csrecover.imaging.ct.solver import Limits, solve_sinogram
from csrecover.imaging.frames import as_sliceable
from csrecover.imaging.reconstruction.options import ReconstructionOptions, as_good
from csrecover.imaging.reconstruction.settings import Reconstructions

_CENTER_SLICES = 8  # summed to find the centre of rotation, so that a large stack is not all read
_LEAST_COLUMNS = 4  # of the detector; finding the centre works on quarters of it
_RADIAN_TURN = 2 * np.pi + 1e-3  # with slack for rounding; angles within it look like radians


class SinogramStack(NamedTuple):
    """The sinograms of one or more slices, with their angles and their flat and dark fields."""

    sinogram: Any
    fields: tuple[Any, Any]  # flat and dark, as (frame, slice, detector) or ray by ray
    angles: Array
    slice_axis: int | None
    mask: Array | None = None
    deviations: Array | None = None
    views: Array | None = None  # true for those that `angles` has, if the mask hides some wholly

    @property
    def slices(self) -> int | None:
        return None if self.slice_axis is None else self.sinogram.shape[self.slice_axis]

    def part(self, number: int) -> RawSlice:
        index: Any = ... if self.slice_axis is None else (*[slice(None)] * self.slice_axis, number)
        whole = self.sinogram.shape
        flat, dark = (
            None if field is None else field[index if field.shape == whole else np.s_[:, number]]
            for field in self.fields
        )
        known = (None if one is None else one[index] for one in (self.mask, self.deviations))
        raw = RawSlice(self.sinogram[index], flat, dark, *known)
        if self.views is None:
            return raw
        shape = raw.values.shape
        return RawSlice(*(one[self.views] if np.shape(one) == shape else one for one in raw))

    def sample_slices(self) -> list[RawSlice]:
        """A few slices, spread evenly through the stack."""
        count = self.slices or 1
        numbers = (np.arange(_CENTER_SLICES) + 0.5) * count / _CENTER_SLICES
        return [self.part(number) for number in np.unique(numbers.astype(int)).tolist()]

    def _per_ray(self, values: Array, name: str) -> Array:
        """From the shape of the sinogram, of one slice's, or of the detector."""
        shape, axis = self.sinogram.shape, self.slice_axis
        if axis is not None and values.ndim == 2:
            values = np.expand_dims(values, axis)
        try:
            return np.broadcast_to(values, shape)
        except ValueError:
            found = values.shape
            raise InputError(f"{name} has shape {found} but the sinogram has {shape}") from None

    def task(
        self,
        options: ReconstructionOptions,
        *,
        center: Any,
        size: Any,
        fan: Any,
        pixel: Any,
        detector_pixel: Any,
        rings: Any,
    ) -> Reconstructions:
        """Check the geometry, find the centre of rotation, and lay out the slices."""
        options.refuse_brightness("a line integral")
        if options.counts_photons and self.fields[0] is None:
            raise InputError(
                'noise_model="poisson" is for raw counts, which need flat: the counts with the '
                "beam on and no object"
            )
        if options.deviations is not None:
            self = self._replace(deviations=self._per_ray(options.deviations, "noise"))
            options = options._replace(deviations=None)
        if options.noise_model == "auto":
            options = options._replace(
                noise_model="gaussian" if self.fields[0] is None else "poisson"
            )
        detectors, lazy = self.sinogram.shape[-1], is_lazy(self.sinogram)
        center = _as_center(center, detectors)
        geometry = as_geometry(self.angles, detectors, size, fan, pixel, detector_pixel)
        removes_rings = _as_rings(rings)
        fitting = (geometry, center, self.sample_slices(), size is not None)
        fitted: Any
        # Only a whole turn can be a half acquisition, whose image's size the data decide.
        if lazy and (size is not None or not geometry.is_whole_turn):
            import dask

            fitted = dask.delayed(fitted_geometry)(*fitting)
        else:
            geometry = fitted = fitted_geometry(*fitting)
        shape = (geometry.size, geometry.size)
        limits = _as_bounds(options.bounds, shape)
        return Reconstructions(
            options=options,
            solver=solve_sinogram,
            baseline=_filtered_back_projection,
            arguments=lambda number: (self.part(number), fitted, removes_rings, limits, options),
            shape=shape if self.slices is None else (self.slices, *shape),
            depth=int(self.slices is not None),
            is_lazy=lazy,
        )


def as_sinogram_stack(
    sinogram: Any, angles: Any, *, flat: Any, dark: Any, view_axis: int | None, mask: Any = None
) -> SinogramStack:
    hidden = np.ma.getmaskarray(sinogram) if np.ma.is_masked(sinogram) else None
    sinogram = sinogram if hidden is None else sinogram.data
    sinogram, angles = as_sliceable(sinogram, "sinogram"), as_array(angles, "angles")
    shape = sinogram.shape
    _check_views(shape, angles)
    if dark is not None and flat is None:
        raise InputError("dark needs flat too: the counts with the beam on and no object")
    slice_axis = _slice_axis(shape, angles.size, view_axis)
    frame = (1 if slice_axis is None else shape[slice_axis], shape[-1])
    flat = _as_field(flat, "flat", frame, shape)
    dark = _as_field(dark, "dark", frame, shape)
    stack = SinogramStack(sinogram, (flat, dark), angles.ravel(), slice_axis)
    good = None if mask is None else stack._per_ray(as_good(mask), "mask")
    if hidden is not None:
        good = ~hidden if good is None else good & ~hidden
    if good is None:
        return stack
    views = np.asarray(good.any(axis=(-1,) if slice_axis is None else (slice_axis, -1)))
    if not views.any():
        raise InputError("mask is all false; it must be true where a ray is good")
    return stack._replace(
        mask=good, angles=stack.angles[views], views=None if views.all() else views
    )


def _check_views(shape: tuple[int, ...], angles: Array) -> None:
    views = angles.size
    if views not in (*angles.shape, 1):
        raise InputError(f"angles must be a list, in degrees; found shape {angles.shape}")
    if len(shape) not in (2, 3) or views not in shape[:-1] or shape[-1] < _LEAST_COLUMNS:
        hint = ". Transpose it" * (shape[1:] == (views,))
        raise InputError(
            f"sinogram has shape {shape} and there are {views} angles; it must be (view, "
            "detector), (slice, view, detector) or (view, slice, detector), "
            f"with {_LEAST_COLUMNS} columns or more{hint}"
        )
    if views > 1 and np.abs(angles).max() <= _RADIAN_TURN:
        warn(
            f"angles reach only {np.abs(angles).max():.3g}, so they look like radians, "
            "but are taken as degrees; convert them with numpy.degrees (--radians)",
            stacklevel=4,
        )


def _slice_axis(shape: tuple[int, ...], views: int, view_axis: int | None) -> int | None:
    """The one of the first two axes that does not hold the views; None for a single sinogram."""
    fitting = [axis for axis, size in enumerate(shape[:-1]) if size == views]
    if view_axis is not None and view_axis not in fitting:
        raise InputError(f"axis {view_axis} of shape {shape} does not hold the {views} views")
    if view_axis is None and len(fitting) == 2 and views > 1:
        warn(
            f"either of the first two axes of shape {shape} could hold the views; the second is "
            "taken. Give view_axis if it is the first",
            stacklevel=4,
        )
    view_axis = fitting[-1] if view_axis is None else view_axis
    return None if len(shape) == 2 else 1 - view_axis


def _as_center(center: Any, detectors: int) -> float | str | None:
    if center is None:
        return None
    if isinstance(center, str):
        return as_choice(center, "center", ["auto"])
    column = as_number(center, "center")
    if column > detectors - 1:
        raise InputError(f"center must be a column from 0 to {detectors - 1}; found {column}")
    return column


def _as_rings(rings: Any) -> bool:
    """Whether stripes are looked for."""
    if rings is None or isinstance(rings, bool | np.bool_):
        return bool(rings)
    return as_choice(rings, "rings", ["auto", "off"]) == "auto"


def _as_bounds(bounds: Any, shape: tuple[int, int]) -> Limits:
    lower, upper = map(np.asarray, bounds or (-np.inf, np.inf))
    if not {lower.shape, upper.shape} <= {(), shape}:
        raise InputError(f"bounds must be numbers, or have the image's shape {shape}")
    return lower, upper


def _as_field(values: Any, name: str, frame: tuple[int, int], shape: tuple[int, ...]) -> Any:
    """A flat or dark field as (frame, slice, detector), or else in the sinogram's own `shape`."""
    if values is None:
        return None
    values = as_sliceable(values, name)
    found, ndim = values.shape, len(shape)
    if found == shape and ndim == 3:
        return values
    if len(found) < 3:
        values = as_array(values, name)
        values = values[:, None] if len(found) == ndim == 2 else values.reshape(1, *found)
        values = values.reshape(values.shape[0], *[1] * (3 - values.ndim), *values.shape[1:])
        if all(size in (1, wanted) for size, wanted in zip(values.shape[1:], frame, strict=True)):
            values = np.broadcast_to(values, (len(values), *frame))
    if values.shape[1:] != frame:
        wanted = frame[3 - ndim :]
        raise InputError(
            f"{name} must be a number, a frame of shape {wanted}, or such frames along a first "
            f"axis; found shape {found}"
        )
    return values


def _filtered_back_projection(raw: RawSlice, geometry: Geometry, *_: Any) -> Array:
    return geometry.filtered_back_projection(interpolated(line_integrals(raw).integrals))
