"""The compact sources of a picture: peaks above the local sky, with their places and sizes."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from csrecover._checks import Array
from csrecover._threads import serial_blas
from csrecover.imaging.frames import Frame, Window
from csrecover.imaging.layout import fill_missing, robust_deviation

MOST_EDGE = 1536  # pixels of the frame that are searched; a field of that size has stars enough


@dataclass(frozen=True)
class _Detection:
    mesh: int = 32  # pixels: the sky is the median of cells this wide
    significance: float = 10  # a fainter source's shape is too noisy to judge
    most_peaks: int = 400  # the brightest
    reach: int = 24  # pixels from a peak within which a source must fall to half its height
    least_neighbours: float = 0.07  # of the peak, on average; a hot pixel's have less
    saturated_pixels: int = 4  # with so many at the top value, the sensor has clipped
    top: float = 0.995  # of the highest value: what counts as the top
    linear_range: float = 0.8  # of that level; stacking rounds off a clipped star's top
    lopsidedness: float = 30  # of the cubes above the sky over those below; edges give both


_DETECTION = _Detection()


class PointSource(NamedTuple):
    centre: Array  # (y, x), to a fraction of a pixel
    height: float
    widths: Array  # about the FWHM along its shorter axis and its longer, after slight smoothing


@dataclass(frozen=True, eq=False)
class StarField:
    light: Array  # the grey picture less its sky, with NaN where it is missing
    smooth: Array  # the same, filled in and slightly smoothed
    ceiling: float  # sources that reach this may be saturated

    @classmethod
    def of(
        cls, frame: Frame, window: Window | None = None, edge: int = MOST_EDGE
    ) -> "StarField | None":
        """The middle of a window or of the whole frame, or None if it has no good pixel."""
        window = window or tuple(slice(0, size) for size in frame.shape)
        spare = [max(span.stop - span.start - edge, 0) // 2 for span in window]
        middle = tuple(slice(s.start + n, s.stop - n) for s, n in zip(window, spare, strict=True))
        grey = np.asarray(frame.read(middle)).mean(axis=0)
        if np.isnan(grey).all():
            return None
        filled = fill_missing(grey[None])[0]
        sky = _local_sky(filled)
        top = np.ptp(filled) * _DETECTION.top + filled.min()
        is_clipped = np.count_nonzero(filled >= top) >= _DETECTION.saturated_pixels
        ceiling = _DETECTION.linear_range * (top - np.median(sky)) if is_clipped else np.inf
        return cls(grey - sky, ndimage.gaussian_filter(filled - sky, 1), float(ceiling))

    @property
    def is_lopsided(self) -> bool:
        """Whether its detail is bright on a smooth ground, as no ordinary photograph's is."""
        scaled = self.smooth / (np.abs(self.smooth).max() or 1)
        cubes = scaled * scaled * scaled
        return bool(cubes[cubes > 0].sum() > -_DETECTION.lopsidedness * cubes[cubes < 0].sum())

    def sources(self) -> tuple[list[PointSource], int]:
        """The compact, unsaturated sources from the brightest down, and how many are extended."""
        smooth = self.smooth
        noise = robust_deviation(smooth[np.isfinite(self.light)])
        is_peak = (smooth == ndimage.maximum_filter(smooth, 3)) & np.isfinite(self.light)
        peaks = np.argwhere(is_peak & (smooth > _DETECTION.significance * noise))
        peaks = peaks[np.argsort(-smooth[*peaks.T])]
        peaks = peaks[~self._are_hot(peaks)][: _DETECTION.most_peaks]
        found, extended, taken = [], 0, np.zeros(smooth.shape, bool)
        for peak in peaks:
            if taken[*peak]:
                continue
            corner = np.maximum(peak - _DETECTION.reach, 0)
            box = tuple(map(slice, corner, peak + _DETECTION.reach + 1))
            excess = smooth[box] - smooth[*peak] / 2
            labels = ndimage.label(excess > 0, np.ones((3, 3)))[0]
            core = labels == labels[*(peak - corner)]
            is_blended = taken[box][core].any()
            taken[box] |= core
            if is_blended or not self.light[box][core].max() < self.ceiling:
                continue
            if core[[0, -1]].any() or core[:, [0, -1]].any():
                extended += 1
                continue
            places, weights = np.argwhere(core) + corner, excess[core]
            spread = np.cov(places.T, aweights=weights, bias=True) + np.eye(2) / 12
            widths = 5 * np.sqrt(np.linalg.eigvalsh(spread))  # as for the top half of a Gaussian
            found.append(
                PointSource(weights @ places / weights.sum(), float(smooth[*peak]), widths)
            )
        return found, extended

    def _are_hot(self, peaks: Array) -> Array:
        light = np.pad(np.nan_to_num(self.light), 1, "edge")
        around = sum(light[*(peaks + step).T] for step in ((0, 1), (2, 1), (1, 0), (1, 2))) / 4
        return around < _DETECTION.least_neighbours * light[*(peaks + 1).T]


def is_mostly_points(frame: Frame) -> bool:
    field = StarField.of(frame)
    return field is not None and field.is_lopsided


@serial_blas()
def _local_sky(picture: Array) -> Array:
    """The medians of a mesh of cells, interpolated linearly."""
    counts = [max(size // _DETECTION.mesh, 1) for size in picture.shape]
    cells = [_medians(row, counts[1]) for row in np.array_split(picture, counts[0])]
    sky = np.pad(cells, 1, "reflect", reflect_type="odd")  # a slope goes on to the border
    for count, size in zip(counts, picture.shape, strict=True):
        places, knots = (np.arange(size) + 0.5) * count / size + 0.5, np.arange(count + 2)
        sky = sky.T @ np.array([np.interp(places, knots, knots == knot) for knot in knots])
    return sky


def _medians(band: Array, count: int) -> Array:
    """Of `count` cells side by side, of which the first may be a column wider than the rest."""
    width, wider = divmod(band.shape[1], count)
    first, rest = np.split(band.T, [wider * (width + 1)])
    groups = first.reshape(wider, (width + 1) * len(band)), rest.reshape(count - wider, -1)
    return np.concatenate(
        [
            (cells[:, cells.shape[1] // 2] + cells[:, ~(cells.shape[1] // 2)]) / 2
            for cells in map(np.sort, groups)
        ]
    )
