"""Outliers among measurements: those that an image cannot explain, or that their neighbours belie.

A prior resists the pattern that a spike would draw in the image, so the spike stays in the
residual. True detail may stand out too, as a large Fourier or wavelet coefficient does. So suspects
are left out only if the measurements that are held out are then predicted much better.
"""

import copy
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage
from scipy.spatial import KDTree

from csrecover._checks import Array
from csrecover._warnings import warn
from csrecover.imaging.data.measurements import Measurements
from csrecover.imaging.data.readings import Readings
from csrecover.imaging.reconstruction.initial import refitted_residual
from csrecover.imaging.reconstruction.noise_level import typical_size
from csrecover.imaging.reconstruction.start import Start


@dataclass(frozen=True)
class _Residuals:
    """Which rows are suspects."""

    least_rows: int = 100  # with fewer, there is no majority to compare with
    excess: float = 9  # times the median size; Gaussian noise passes it once in a billion
    reach: int = 6  # rows to each side that count as neighbours
    neighbour_rank: int = 3  # a burst has fewer rows than this among them; more are true detail
    over_neighbours: float = 3  # times the size of that rank
    of_largest: float = 0.15  # of the largest size; a lesser one may be its echo, and waits a round
    least_share: float = 0.2  # of the residual's energy; outliers with less do no harm
    raster: int = 5  # readings whose median predicts the middle one
    over_surroundings: float = 0.5  # its distance from the 8 around it, over their own range


@dataclass(frozen=True)
class _Proof:
    """Shares of the typical error in the held-out rows, once the suspects are left out."""

    rounds: int = 8  # large outliers hide smaller ones, which the next round finds
    promising: float = 0.97  # of the last round's, for there to be another
    proven: float = 0.87  # of the first; true detail has given no less than 0.93
    acquitted: float = 7  # a suspect that is predicted to within so many such errors is taken back
    least_share: float = (
        0.25  # of the energy of all errors; with less, the rest are just their tail
    )


@dataclass(frozen=True)
class _Impulses:
    """A pixel is compared with the nearest good ones, however far they are."""

    neighbours: int = 12
    spared: int = 1  # of them, at each end, which may be impulses too
    over_spread: float = 1  # its distance from the rest, over their own range
    over_usual: float = 2  # and over the median of that range, which is about 2.3 deviations
    over_noise: float = 5  # and over its own deviation, if that is given
    least_height: float = 0.15  # of the image's range; texture has lower points of its own


_RESIDUALS, _PROOF, _IMPULSES = _Residuals(), _Proof(), _Impulses()


def without_outliers(begun: Start | float, begin: Callable[..., Start | float]) -> Readings | None:
    """The readings less their outliers, or None if they have none. `begin` is a `start_of`."""
    if not isinstance(begun, Start) or not (found := _suspects(begun)).any():
        return None
    first = begun.problem.data
    if (rows := first.validation_rows()) is None:
        return None
    readings, judges = first.readings, first.among_readings(np.broadcast_to(rows, first.y.shape))

    def run(own: Readings) -> Start | float:
        (data := copy.copy(first)).read(own)
        return begin(data, data.among_rows(judges).all(axis=0))

    def error(of: Start | float) -> float:
        if not isinstance(of, Start):
            return 0.0
        return typical_size(of.residual[of.problem.data.among_rows(judges)]) * of.problem.y_unit

    proven, share = None, 1.0
    for _ in range(_PROOF.rounds):
        is_judge = (judges & found).any()
        judges = judges & ~found.any(axis=0)  # a suspect does its harm only if it is fitted
        before = error(run(readings) if is_judge or begun.held_out is None else begun)
        after = run(readings := readings.times(~found))
        if not isinstance(after, Start):
            return readings
        if not error(after) < _PROOF.promising * before:
            break
        begun, share = after, share * error(after) / before
        if share < _PROOF.proven:
            proven = _acquitting(first.readings, after, error(after)) or proven
        if not (found := _suspects(after, has_outliers=proven is not None)).any():
            break
    return proven


def _acquitting(given: Readings, begun: Start, error: float) -> Readings | None:
    """Without those suspects that the estimate does not predict. The rest only lay near them."""
    data = begun.problem.data
    misses = np.abs(given.values - data.expected(begun.problem.units.to_caller(begun.initial.x)))
    misses = misses if given.weights is None else misses * given.weights
    guilty = ~data.readings.good & (misses >= _PROOF.acquitted * error)
    fitted = data.among_rows(misses)[:, slice(None) if begun.held_out is None else ~begun.held_out]
    own, rest = (np.square(one / misses.max()).sum() for one in (misses[guilty], fitted))
    return given.times(~guilty) if own > _PROOF.least_share * (own + rest) else None


def _suspects(begun: Start, has_outliers: bool = False) -> Array:
    """The readings that stand out of the residual when they are fitted, or else of their grid."""
    problem, initial, held_out, residual = begun
    data, found = problem.data, _standing_out(residual, held_out, has_outliers)
    if held_out is not None and found[:, held_out].any():  # some rows are just hard to predict
        noise = (initial.noise or 0) / problem.y_unit
        found = _standing_out(refitted_residual(problem, initial.x, noise), None, has_outliers)
    # Where a row sees only a few pixels, the image gives way to a spike and the residual is small.
    found = data.among_readings(found)
    return (
        found | _alone(data, has_outliers)
        if len(data.grid) > 1 and data.y.dtype.kind != "c"
        else found
    )


def _alone(data: Measurements, has_outliers: bool) -> Array:
    """The readings that stand out along their row of the grid, and from all that surround them."""
    smooth = [ndimage.median_filter(row, _RESIDUALS.raster, mode="nearest") for row in data.y]
    # A slope has no such detail, so the usual step from one reading to the next is added.
    detail = np.abs(data.y - smooth) + np.median(np.abs(np.diff(data.y)))
    found = data.among_readings(_standing_out(detail, None, has_outliers))
    if has_outliers or not found.any():  # then those that surround one may be outliers too
        return found
    values = np.where(data.readings.good, data.readings.values, np.nan).reshape(-1, *data.grid[-2:])
    windows = sliding_window_view(
        np.pad(values, ((0,), (1,), (1,)), constant_values=np.nan), (3, 3), (1, 2)
    )
    around = windows[found.reshape(values.shape)].reshape(-1, 9)
    own, around[:, 4] = around[:, 4].copy(), np.nan
    low, high = np.fmin.reduce(around, axis=1), np.fmax.reduce(around, axis=1)
    found[found] = np.maximum(own - high, low - own) > _RESIDUALS.over_surroundings * (high - low)
    return found


def _standing_out(residual: Array, held_out: Array | None, has_outliers: bool) -> Array:
    """Where a residual, as (channel, row), holds outliers that would harm the image."""
    sizes, none = np.abs(residual), np.zeros(residual.shape, bool)
    if sizes.shape[1] < _RESIDUALS.least_rows or not sizes.any():
        return none
    sizes = sizes / sizes.max()
    # A fit follows its own rows more closely than those that were held out.
    for rows in (slice(None),) if held_out is None else (held_out, ~held_out):
        own = sizes[:, rows]
        sizes[:, rows] = own / (np.median(own[own > 0]) if own.any() else 1)
    least = _RESIDUALS.least_share * np.square(sizes).sum() * (not has_outliers)
    found = sizes > _RESIDUALS.excess
    if np.square(sizes[found]).sum() < least:
        return none
    channels, rows = np.nonzero(found)
    steps = np.r_[-_RESIDUALS.reach : 0, 1 : _RESIDUALS.reach + 1]
    around = np.sort(sizes[channels[:, None], (rows[:, None] + steps) % sizes.shape[1]])
    found[found] = sizes[found] > _RESIDUALS.over_neighbours * around[:, -_RESIDUALS.neighbour_rank]
    found &= sizes > _RESIDUALS.of_largest * sizes[found].max(initial=0)
    return found if np.square(sizes[found]).sum() >= least else none


def warn_of_outliers(count: Any, total: Any, what: str) -> None:
    if count:
        warn(
            f"{count:,} of the {total:,} {what} are left out as outliers (spikes), far from what "
            "the others imply; robust=False (--no-robust) keeps them",
            stacklevel=3,
        )


def impulses(planes: Array, deviations: Array) -> Array:
    """Where a pixel lies far outside the values of its nearest neighbours that are not NaN."""
    found, rule = np.zeros(planes.shape, bool), _IMPULSES
    for plane, noise, own in zip(planes, deviations, found, strict=True):
        good = ~np.isnan(plane)
        places, values = np.argwhere(good), plane[good]
        if len(values) < _RESIDUALS.least_rows:
            continue
        near = KDTree(places).query(places, rule.neighbours + 1)[1][:, 1:]
        low, high = np.sort(values[near])[:, [rule.spared, ~rule.spared]].T
        least = max(
            rule.least_height * np.ptp(np.quantile(high, [0.01, 0.99])),
            rule.over_usual * np.median(high - low),
        )
        beyond = np.maximum(values - high, low - values)
        limit = np.maximum(rule.over_spread * (high - low), rule.over_noise * noise[good])
        own[good] = (beyond > np.maximum(limit, least)) & (least > 0)
    return found
