"""The noise's variance as a function of brightness, from its measurement in a few bins."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from csrecover._checks import Array


@dataclass(frozen=True)
class _CurveRule:
    least_range: float = 1.7  # of the variances; sampling error and texture make less
    # Photon noise follows a straight line.
    line_error: float = 0.17  # relative
    textured_bins: int = 5  # one bin in so many may lie above the line
    photon_range: float = 3  # of the variances, from which texture is unlikely to mimic a line
    least_variance: float = 0.25  # of the darkest bin's, down to which the line is followed
    # Any other curve is a camera's, which is smooth. What exceeds these limits is texture.
    least_flat_share: float = 0.25  # of the blocks: noise makes a floor on which so many lie
    most_peak: float = 2  # over the curve without its narrow peaks
    most_range: float = 6  # over the lower quartile
    # JPEG wipes weak noise from flat blocks, which exaggerates the curve. This power undoes that.
    flattening: float = 0.6


_RULE = _CurveRule()


def without_texture(levels: Array, variances: Array, flat_shares: list[float]) -> Array:
    """The variances, lowered at the brightnesses where few blocks are flat, or none."""
    if _RULE.photon_range * variances.min() < variances.max() and photon_line(levels, variances):
        return _without_peaks(variances)
    variances = variances * np.minimum(np.divide(flat_shares, _RULE.least_flat_share), 1)
    variances = np.minimum(
        _without_peaks(variances), _RULE.most_range * np.quantile(variances, 0.25)
    )
    return variances.mean() * (variances / variances.mean()) ** _RULE.flattening


def variance_curve(levels: Array, variances: Array) -> tuple[Array, Array]:
    """Knots of the relative variance, for levels from 0 to 1: a constant, a line, or as given."""
    levels, first = np.unique(levels, return_index=True)
    if len(levels) < 3 or variances.max() < _RULE.least_range * variances.min():
        return np.zeros(1), np.ones(1)
    variances = variances[first] / variances.mean()
    if not (line := photon_line(levels, variances)):
        return levels, _without_peaks(variances)
    # The line also holds in objects that are too small for a block.
    slope, offset = line
    ends = np.array([max((_RULE.least_variance * variances.min() - offset) / slope, 0), 1])
    return ends, slope * ends + offset


def _without_peaks(variances: Array) -> Array:
    opened = ndimage.grey_opening(np.pad(variances, 1, "edge"), 3, mode="nearest")[1:-1]
    return np.minimum(variances, _RULE.most_peak * opened)


def photon_line(levels: Array, variances: Array) -> tuple[float, float] | None:
    """The slope and offset of a rising line through the variances, if there is one."""
    terms = np.array([levels, np.ones_like(levels)]).T / variances[:, None]
    for _ in range(len(levels) // _RULE.textured_bins + 1):
        slope, offset = fit = np.linalg.lstsq(terms, np.ones(len(terms)))[0]
        if slope > 0 and np.std(terms @ fit) < _RULE.line_error:
            return slope, offset
        terms = np.delete(terms, np.argmin(terms @ fit), axis=0)
    return None
