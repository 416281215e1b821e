"""One slice's line integrals, from the caller's values or from raw counts."""

import warnings
from typing import Any

import numpy as np
from scipy import ndimage

from csrecover._checks import Array, as_array
from csrecover.errors import InputError

_EDGE_SHARE = 0.1  # of the peak; more at the detector's end, and the object passes beyond it


def line_integrals(values: Any, flat: Any, dark: Any) -> Array:
    """−log((counts − dark) / (flat − dark)) if there is a flat field; NaN for the unusable."""
    values = as_array(values, "sinogram")
    return _screened(values if flat is None else _from_counts(values, flat, dark))


def _from_counts(values: Array, flat: Any, dark: Any) -> Array:
    dark = 0 if dark is None else _mean_frame(dark, "dark")
    light, beam = values - dark, _mean_frame(flat, "flat") - dark
    is_good = (light > 0) & (beam > 0.02 * np.quantile(beam, 0.9)) & (beam > 0)
    if is_good.mean() < 0.5:
        raise InputError(
            f"counts and flat must lie above dark, but {1 - is_good.mean():.0%} do not; "
            "with flat and dark, the sinogram must hold raw counts"
        )
    with np.errstate(all="ignore"):
        return np.where(is_good, np.log(beam / light), np.nan)


def _screened(sinogram: Array) -> Array:
    """Without views that are unlike all others, as when a shutter sticks, or lone wild rays."""
    whole, views = bridged(sinogram), len(sinogram)
    if views < 8:
        return sinogram
    totals = whole.sum(axis=1)
    offsets = np.abs(totals - np.median(totals))
    is_odd = offsets > max(0.5 * abs(np.median(totals)), 12 * np.median(offsets))
    is_odd |= np.isnan(sinogram).mean(axis=1) > 0.3 + np.median(np.isnan(sinogram).mean(axis=1))
    spikes = np.abs(whole - ndimage.median_filter(whole, (1, 3), mode="nearest"))
    is_wild = spikes > max(0.5 * np.quantile(np.abs(whole[~is_odd]), 0.99), 12 * roughness(whole))
    is_wild[is_odd] = False
    if is_wild.any(axis=1).sum() > views / 8:  # a wire shows in most views
        is_wild[:] = False
    return np.where(is_wild | is_odd[:, None], np.nan, sinogram)


def _mean_frame(frames: Any, name: str) -> Array:
    return np.atleast_2d(as_array(frames, name)).mean(axis=0)


def bridged(sinogram: Array) -> Array:
    """With the unknown values interpolated along the detector."""
    result, columns = sinogram.copy(), np.arange(sinogram.shape[1])
    for view in result:
        good = ~np.isnan(view)
        if not good.all():
            view[:] = np.interp(columns, columns[good], view[good]) if good.any() else 0
    return result


def ends(sinogram: Array) -> Array:
    """What each view shows at the detector's two ends, which should be air: (end, view)."""
    width = max(sinogram.shape[1] // 100, 1)
    return np.stack([sinogram[:, :width].mean(axis=1), sinogram[:, -width:].mean(axis=1)])


def roughness(sinogram: Array) -> float:
    """The deviation of white noise that would be as rough along the detector."""
    return float(np.median(np.abs(np.diff(sinogram, 2)))) / 1.65


def is_truncated(sinogram: Array) -> bool:
    noise = roughness(sinogram)
    edge = max(ends(sinogram).mean(axis=1).max(), np.quantile(ends(sinogram), 0.95) - 2 * noise)
    return bool(edge > _EDGE_SHARE * np.quantile(sinogram, 0.99) > 0)


def is_transmission(sinogram: Array) -> bool:
    """Whether the object is darker than the air beside it."""
    air = ends(sinogram).mean(axis=1).min()
    return bool(air > sinogram.mean() + 0.5 * sinogram.std() and sinogram.mean() > 0)


def warn_of_flaws(sinogram: Array, missing: Array) -> None:
    is_lost = missing.all(axis=1)
    if is_lost.any():
        numbers = ", ".join(map(str, np.flatnonzero(is_lost)[:10]))
        warnings.warn(
            f"{is_lost.sum()} of the views are left out, as blank or unlike the rest: {numbers}",
            stacklevel=2,
        )
    if missing[~is_lost].any():
        warnings.warn(
            f"{missing[~is_lost].sum():,} of the rays are left out, being no brighter than the "
            "dark field or far from their neighbours",
            stacklevel=2,
        )
    if is_transmission(sinogram):
        warnings.warn(
            "the sinogram is highest at the detector's ends, so it looks like transmitted light "
            "and not line integrals; give flat and dark, or take -log",
            stacklevel=2,
        )
    elif is_truncated(sinogram):
        warnings.warn(
            "the sinogram does not fall to 0 at the detector's ends: the object is wider than the "
            "detector, or air has an offset. Shapes hold, but values may be off",
            stacklevel=2,
        )
