"""One slice's line integrals, from the caller's values or from raw counts."""

import warnings
from typing import Any

import numpy as np

from csrecover._checks import Array, as_array
from csrecover.errors import InputError

_EDGE_SHARE = 0.1  # of the peak; more at the detector's end, and the object passes beyond it


def line_integrals(values: Any, flat: Any, dark: Any) -> Array:
    """−log((counts − dark) / (flat − dark)) if there is a flat field; NaN where that is unknown."""
    values = as_array(values, "sinogram")
    if flat is None:
        return values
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


def warn_of_flaws(sinogram: Array, missing: float) -> None:
    if missing:
        warnings.warn(
            f"{missing:.2%} of the rays are left out, as their counts or their flat field "
            "are not above the dark field",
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
