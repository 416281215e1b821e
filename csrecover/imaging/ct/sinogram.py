"""Preprocessing one slice's sinogram: flat-field correction, outliers, and checks."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from csrecover._checks import Array, as_array, check_finite
from csrecover._warnings import warn
from csrecover.errors import InputError
from csrecover.imaging.ct.ray_noise import expected_counts, photon_size
from csrecover.imaging.data.readings import clipped_sides


class RawSlice(NamedTuple):
    """One slice as the caller gave it."""

    values: Any
    flat: Any
    dark: Any
    mask: Any = None
    deviations: Any = None  # of the line integrals


class Rays(NamedTuple):
    """One slice's measurements, as (view, detector)."""

    integrals: Array  # NaN for a ray that is left out
    photons: Array | None  # expected in each ray, if the sinogram held counts
    given: Array  # true where the caller let a ray be read
    sides: Array | None  # of the rays that were clipped, as in `Readings`


@dataclass(frozen=True)
class _FlatField:
    beam_quantile: float = 0.9  # over the detector: the beam's level, short of any hot columns
    dead_share: float = 0.02  # of that level; a column with less is dead or in shadow
    least_usable: float = 0.5  # share of the rays; with fewer, these cannot be raw counts
    few_photons: float = 12  # where its neighbours have fewer, a ray with none is no fault
    around: int = 5  # views and columns that count as its neighbours


@dataclass(frozen=True)
class _Outliers:
    """Only gross outliers are left out, so that no true detail is."""

    least_views: int = 8  # with fewer, there is no majority to compare with
    deviations: float = 12  # times the typical deviation, of a view's total or of a ray
    signal_share: float = 0.5  # it must also be off by this share of the median total, or the peak
    missing_share: float = 0.3  # of its rays that a view may lack, beyond what the median view does
    wire_share: float = 1 / 8  # of the views; spikes in more are a thin, dense object
    around: int = 9  # views and columns, whose mean spike is the typical one there
    column_quantile: float = 0.85  # of a column's spikes; an edge may graze it in a few views
    column_factor: float = (
        4  # times the roughness of the columns beside it, from which one is faulty
    )
    column_share: float = 0.005  # of the mean ray; smaller spikes, or the noise's, count as this


@dataclass(frozen=True)
class _Air:
    """What the detector's ends, which should see only air, say of the sinogram."""

    end_parts: int = 100  # an end is one part in this many of the columns
    truncated_share: float = 0.1  # of the peak; with more at an end, the object passes beyond it
    view_quantile: float = 0.95  # an object may pass beyond it in only a few views
    noise_deviations: float = 2  # taken off that quantile, since noise alone raises it
    transmission_deviations: float = 0.5  # of the sinogram; ends so far above its mean are bright


_FLAT_FIELD, _OUTLIERS, _AIR = _FlatField(), _Outliers(), _Air()
_PEAK_QUANTILE = 0.99  # the sinogram's peak, short of any outliers
_LISTED_VIEWS = 10  # that a warning names, to keep it to a line


def line_integrals(raw: RawSlice, robust: bool = True) -> Rays:
    """−log((counts − dark) / (flat − dark)) if there is a flat field; NaN for the unusable."""
    values = as_array(raw.values, "sinogram", finite=False)
    given = np.ones(values.shape, bool) if raw.mask is None else np.asarray(raw.mask)
    if raw.deviations is not None:
        given = given & (raw.deviations < np.inf)
    if not given.any():
        raise InputError("no ray is good: each is masked, or has infinite noise")
    check_finite(np.where(given, values, 0), "sinogram")
    values = np.where(given, values, np.nan)
    integrals, photons = values, None
    sides = clipped_sides(values, given) if robust else None
    if raw.flat is not None:
        integrals, photons = _flat_field_corrected(values, raw.flat, raw.dark)
        if sides is not None:  # counts that reach the flat field's own have only met air
            sides = -sides * (values < _field(raw.flat, "flat", values.shape))
    return Rays(_without_outliers(integrals, given) if robust else integrals, photons, given, sides)


def _flat_field_corrected(values: Array, flat: Any, dark: Any) -> tuple[Array, Array | None]:
    given = ~np.isnan(values)
    dark = 0 if dark is None else _field(dark, "dark", values.shape)
    light, beam = values - dark, _field(flat, "flat", values.shape) - dark
    least_beam = _FLAT_FIELD.dead_share * np.quantile(beam, _FLAT_FIELD.beam_quantile)
    is_live = (beam > max(least_beam, 0)) & (light > 0).any(axis=0)
    beam = np.where(is_live, beam, beam.max() if is_live.any() else 1)
    counts = beam * interpolated(np.where(is_live, light.clip(0) / beam, np.nan))
    photon = photon_size(counts)
    is_dim = ndimage.uniform_filter(counts, _FLAT_FIELD.around) < _FLAT_FIELD.few_photons * photon
    is_good = is_live & ((light > 0) | is_dim) & given
    if (share := is_good[given].mean()) < _FLAT_FIELD.least_usable:
        raise InputError(
            f"counts and flat must lie above dark, but {1 - share:.0%} do not; "
            "with flat and dark, the sinogram must hold raw counts"
        )
    # Half a photon takes the bias out of the logarithm of a Poisson count (Anscombe, 1956).
    integrals = np.log(beam / np.where(is_good, counts + photon / 2, np.nan))
    photons = expected_counts(counts, beam, photon) / photon + 0.5 if photon else None
    return integrals, photons


def _without_outliers(sinogram: Array, given: Array) -> Array:
    """With NaN for the views and the single rays that are outliers."""
    is_seen = np.asarray(given.any(axis=1))
    if is_seen.sum() < _OUTLIERS.least_views:
        return sinogram
    filled, is_bad_view = interpolated(sinogram), ~is_seen
    is_bad_view[is_seen] = _outlier_views(filled[is_seen], (np.isnan(sinogram) & given)[is_seen])
    is_faulty = _faulty_columns(filled[~is_bad_view])
    filled = interpolated(np.where(is_faulty, np.nan, filled))
    is_outlier = _zingers(filled, is_bad_view) | is_bad_view[:, None] | is_faulty
    return np.where(is_outlier, np.nan, sinogram)


def _faulty_columns(sinogram: Array) -> Array:
    """The columns that are stuck, or whose response is off by more than a constant.

    A thin object near the axis also makes spikes, but it moves, and so shares them with others.
    """
    spikes = sinogram - ndimage.median_filter(sinogram, (1, 5), mode="nearest")
    spikes -= np.median(spikes, axis=0)
    bends = ndimage.convolve1d(sinogram, [0.5, -1, 0.5], axis=1, mode="nearest")
    bends -= np.median(bends, axis=0)
    spread, roughness = np.quantile(np.abs([spikes, bends]), _OUTLIERS.column_quantile, axis=1)
    beside = np.maximum(
        ndimage.maximum_filter(spread, footprint=[1, 0, 1], mode="mirror"),
        ndimage.maximum_filter(roughness, footprint=[1, 0, 0, 0, 1], mode="mirror"),
    )
    least = max(noise_level(sinogram), _OUTLIERS.column_share * np.abs(sinogram).mean())
    is_erratic = spread > _OUTLIERS.column_factor * np.maximum(beside, least)
    swing = np.ptp(sinogram, axis=0)
    between = ndimage.minimum_filter(swing, footprint=[1, 0, 0, 0, 0, 0, 1], mode="constant")
    return is_erratic | ((swing == 0) & (between > least))


def _outlier_views(sinogram: Array, missing: Array) -> Array:
    """The views unlike the others in their total or missing rays, as when a shutter sticks."""
    totals = sinogram.sum(axis=1)
    offsets = np.abs(totals - np.median(totals))
    limit = max(
        _OUTLIERS.signal_share * abs(np.median(totals)), _OUTLIERS.deviations * np.median(offsets)
    )
    lacking = missing.mean(axis=1)
    return (offsets > limit) | (lacking > _OUTLIERS.missing_share + np.median(lacking))


def _zingers(sinogram: Array, is_bad_view: Array) -> Array:
    """The single rays that are far from the median of themselves and their two neighbours."""
    spikes = np.abs(sinogram - ndimage.median_filter(sinogram, (1, 3), mode="nearest"))
    peak = np.quantile(np.abs(sinogram[~is_bad_view]), _PEAK_QUANTILE)
    limit = max(_OUTLIERS.signal_share * peak, _OUTLIERS.deviations * noise_level(sinogram))
    around = ndimage.uniform_filter(spikes, _OUTLIERS.around)  # higher where photons are few
    is_zinger = spikes > np.maximum(limit, _OUTLIERS.deviations * around)
    is_zinger[is_bad_view] = False
    if is_zinger.any(axis=1).sum() > _OUTLIERS.wire_share * len(sinogram):
        is_zinger[:] = False
    return is_zinger


def _field(frames: Any, name: str, shape: tuple[int, ...]) -> Array:
    """A flat or dark field for each ray: its own if there is a frame for each view, or the mean."""
    frames = np.atleast_2d(as_array(frames, name))
    return np.broadcast_to(frames if frames.shape == shape else frames.mean(axis=0), shape)


def interpolated(sinogram: Array) -> Array:
    """With the unknown values interpolated along the detector, and blank views as 0."""
    result, columns = sinogram.copy(), np.arange(sinogram.shape[1])
    for view in result:
        good = ~np.isnan(view)
        if not good.all():
            view[:] = np.interp(columns, columns[good], view[good]) if good.any() else 0
    return result


def _ends(sinogram: Array) -> Array:
    """What each view shows at the detector's two ends, which should be air: (end, view)."""
    width = max(sinogram.shape[1] // _AIR.end_parts, 1)
    return np.stack([sinogram[:, :width].mean(axis=1), sinogram[:, -width:].mean(axis=1)])


def noise_level(sinogram: Array) -> float:
    """The deviation of white noise with the same median second difference along the detector."""
    return float(np.median(np.abs(np.diff(sinogram, 2)))) / 1.65


def truncated_ends(sinogram: Array) -> tuple[bool, bool]:
    """Whether the object passes beyond each end of the detector, in all views or in some."""
    ends, allowance = _ends(sinogram), _AIR.noise_deviations * noise_level(sinogram)
    edges = np.maximum(ends.mean(axis=1), np.quantile(ends, _AIR.view_quantile, axis=1) - allowance)
    least = _AIR.truncated_share * np.quantile(sinogram, _PEAK_QUANTILE)
    return bool(edges[0] > least > 0), bool(edges[1] > least > 0)


def is_transmission(sinogram: Array) -> bool:
    """Whether these look like transmitted intensities: the object is darker than the air."""
    air = _ends(sinogram).mean(axis=1).min()
    margin = _AIR.transmission_deviations * sinogram.std()
    return bool(air > sinogram.mean() + margin and sinogram.mean() > 0)


def warn_of_flaws(sinogram: Array, missing: Array, given: Array, is_truncated: bool) -> None:
    is_lost = (missing | ~given).all(axis=1)
    if is_lost.any():
        numbers = ", ".join(map(str, np.flatnonzero(is_lost)[:_LISTED_VIEWS]))
        warn(
            f"{is_lost.sum()} of the views are left out, as blank or unlike the rest: {numbers}",
            stacklevel=2,
        )
    if missing[~is_lost].any():
        warn(
            f"{missing[~is_lost].sum():,} of the rays are left out, being no brighter than the "
            "dark field, in a faulty column, or outliers among their neighbours",
            stacklevel=2,
        )
    if is_transmission(sinogram):
        warn(
            "the sinogram is highest at the detector's ends, so it looks like transmitted light "
            "and not line integrals; give flat and dark, or take -log",
            stacklevel=2,
        )
    elif is_truncated:
        warn(
            "the sinogram does not fall to 0 at the detector's ends: the object is wider than the "
            "detector (truncated projections), or air has an offset. Shapes hold, but values may "
            "be off",
            stacklevel=2,
        )
