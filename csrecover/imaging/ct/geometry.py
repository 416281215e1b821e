"""The geometry of a parallel-beam or fan-beam scan, and its filtered back-projection (FBP)."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import fft

from csrecover._checks import Array, as_count, as_number
from csrecover.errors import InputError
from csrecover.operators import Radon
from csrecover.operators.radon import as_fan


@dataclass(frozen=True)
class _Coverage:
    """Which gaps between views count as scanned, and which scans as half acquisitions."""

    widest_gap: float = 2.5  # times the median gap between views, so one view may be missing
    widest_angle: float = 45  # degrees; views further apart are too sparse to stand for a turn
    repeat_share: float = 0.2  # of the widest gap; views that are closer count as one
    most_overlap: float = 0.5  # the short side of the detector over the long one


_COVERAGE = _Coverage()
_FINEST_PIXEL = 1 / 8  # of the rays' spacing; a finer pixel suggests lengths in different units
_MOST_SIZE = 2**15  # pixels across; such an image takes 8 GiB
_ROUNDING = 1e-9  # pixels; keeps a pixel that lies exactly on a disk's rim inside it


class Geometry(NamedTuple):
    angles: Array
    detectors: int
    center: float
    fan: tuple[float, float] | None
    pixel: float
    detector_pixel: float
    size: int  # of the image that the caller gets

    @property
    def ray_spacing(self) -> float:
        """The distance between neighbouring rays, at the axis of rotation."""
        return self.detector_pixel * (self.fan[0] / self.fan[1] if self.fan else 1)

    @property
    def radius(self) -> float:
        """The radius of the disk that the detector sweeps, in pixels."""
        reach = max(self.center, self.detectors - 1 - self.center) * self.ray_spacing
        return reach / (math.hypot(1, reach / self.fan[0]) if self.fan else 1) / self.pixel

    @property
    def widest_gap(self) -> float:
        """The widest gap between the directions of two views, in degrees."""
        return float(self._gaps.max())

    @property
    def usual_gap(self) -> float:
        """The mean gap, without those between views that nearly repeat each other."""
        return 180 / np.count_nonzero(self._gaps > _COVERAGE.repeat_share * self.widest_gap)

    @property
    def _gaps(self) -> Array:
        return _gaps_after(np.sort(self.angles % 180), 180)

    @property
    def turn(self) -> float:
        """How many degrees of the circle the views cover."""
        turns = np.sort(self.angles % 360)
        return float(_gaps_after(turns, 360)[covered(turns)].sum())

    @property
    def is_whole_turn(self) -> bool:
        return bool(covered(np.sort(self.angles % 360)).all())

    @property
    def overlapping_end(self) -> int | None:
        """In a half acquisition, the end of the detector that is near the axis: 0 or 1."""
        sides = [self.center, self.detectors - 1 - self.center]
        is_half = self.is_whole_turn and min(sides) < _COVERAGE.most_overlap * max(sides)
        return int(np.argmin(sides)) if is_half else None

    def within(self, size: int, radius: float) -> Array:
        """True within `radius` pixels of the axis, on a square grid."""
        steps = np.arange(size) - size // 2
        return np.hypot(steps[:, None], steps) <= radius + _ROUNDING

    def radon(self, size: int) -> Radon:
        return Radon(
            size,
            self.angles,
            self.detectors,
            center=self.center,
            fan=self.fan,
            pixel=self.pixel,
            detector_pixel=self.detector_pixel,
        )

    def binned(self, factor: int) -> "Geometry":
        """With the detector binned by `factor`, from its first column."""
        return self._replace(
            detectors=self.detectors // factor,
            center=max((self.center - (factor - 1) / 2) / factor, 0),
            detector_pixel=self.detector_pixel * factor,
        )

    def filtered_back_projection(self, sinogram: Array) -> Array:
        """FBP (Kak and Slaney, 1988), for views spread evenly over a half or a whole turn."""
        if self.overlapping_end is not None:
            return self._widened(sinogram)
        across = (np.arange(self.detectors) - self.center) * self.ray_spacing
        source = self.fan[0] if self.fan else math.inf
        filtered = _ramp_filtered(sinogram / np.hypot(1, across / source)) / self.ray_spacing
        x = (np.arange(self.size) - self.size // 2) * self.pixel
        y, image = -x[:, None], np.zeros((self.size, self.size))
        for view, turn in zip(filtered, np.radians(self.angles), strict=True):
            cos, sin = math.cos(turn), math.sin(turn)
            depth = 1 + (y * cos - x * sin) / source
            image += np.interp((x * cos + y * sin) / depth, across, view, 0, 0) / depth**2
        return image * self.within(self.size, self.radius) * np.pi / len(filtered)

    def _widened(self, sinogram: Array) -> Array:
        """FBP of a half acquisition, whose two sides fade into each other (Wang, 2002)."""
        across = np.arange(self.detectors) - self.center
        short, long = sorted([-across[0], across[-1]])
        towards = 1 if self.overlapping_end == 0 else -1
        weights = 1 + np.sin(np.pi / 2 * np.clip(towards * across / max(short, 1), -1, 1))
        extra = [math.ceil(long - short), 0][::towards]
        whole = self._replace(detectors=self.detectors + sum(extra), center=self.center + extra[0])
        return whole.filtered_back_projection(np.pad(sinogram * weights, [(0, 0), extra]))


def binned_columns(values: Array, factor: int) -> Array:
    """The means of so many detector columns, from the first."""
    columns = values.shape[-1] // factor
    return values[..., : columns * factor].reshape(*values.shape[:-1], columns, factor).mean(-1)


def _gaps_after(turns: Array, period: float) -> Array:
    """From each of these sorted angles to the next, round the circle."""
    return np.diff(turns, append=turns[0] + period)


def covered(turns: Array) -> Array:
    """For sorted angles from 0 to 360°, whether the gap after each is an ordinary one."""
    gaps = _gaps_after(turns, 360)
    return gaps < min(_COVERAGE.widest_gap * np.median(gaps[gaps > 0]), _COVERAGE.widest_angle)


def as_geometry(
    angles: Array, detectors: int, size: Any, fan: Any, pixel: Any, detector_pixel: Any
) -> Geometry:
    """The caller's geometry, checked and with its defaults. Its centre is yet to be set."""
    geometry = Geometry(
        angles,
        detectors,
        center=0,
        fan=None if fan is None else as_fan(fan),
        pixel=1,
        detector_pixel=as_number(detector_pixel, "detector_pixel", positive=True),
        size=detectors,
    )
    spacing = geometry.ray_spacing
    pixel = spacing if pixel is None else as_number(pixel, "pixel", positive=True)
    size = max(round(detectors * spacing / pixel), 1) if size is None else as_count(size, "size")
    if not _FINEST_PIXEL <= pixel / spacing <= detectors / 2:
        raise InputError(
            f"pixel is {pixel:g} but the rays are {spacing:g} apart at the axis; "
            "give pixel, detector_pixel and fan in one unit"
        )
    if size > _MOST_SIZE:
        raise InputError(f"the image would be {size:,} pixels across; the limit is {_MOST_SIZE:,}")
    return geometry._replace(pixel=pixel, size=size)


def _ramp_filtered(sinogram: Array) -> Array:
    """Each view convolved with the band-limited ramp filter, for rays a unit apart."""
    detectors = sinogram.shape[1]
    length = fft.next_fast_len(2 * detectors, real=True)
    lags = np.minimum(np.arange(length), length - np.arange(length))
    ramp = np.where(lags == 0, 0.25, -(lags % 2) / (np.pi * lags.clip(1)) ** 2)
    return fft.irfft(fft.rfft(sinogram, length) * fft.rfft(ramp), length)[:, :detectors]
