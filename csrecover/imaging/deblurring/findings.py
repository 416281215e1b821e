"""The last check of a result against its data, in sums that add up over tiles."""

import math
import warnings
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from csrecover._checks import Array
from csrecover.imaging.layout import fill_missing, slopes

RINGS, RINGS_BADLY = 0.3, 1.2  # of `Findings.ringing`
_LEAST_EDGE, _MOST_EDGE = 64, 640  # of the part of a tile that is checked


class Findings(NamedTuple):
    pixels: float = 0
    distrusted: float = 0
    clipped: float = 0
    redone: float = 0  # with gentler settings
    outline: float = 0  # the result's coarse slopes
    outline_before: float = 0
    overshoot: float = 0  # beyond all that the data hold within the PSF's reach
    change: float = 0
    slope: float = 0
    slope_squared: float = 0
    slope_before: float = 0
    slope_squared_before: float = 0

    def plus(self, other: "Findings") -> "Findings":
        return Findings(*np.add(self, other).tolist())

    @property
    def ringing(self) -> float:
        """The log-odds that the result is worse than the data, as fitted on simulated photographs.

        Sharpening gathers an outline's slope into fewer pixels, and adds little to its sum. Rings
        and amplified noise add to the sum, spread it over more pixels, and overshoot.
        """
        if not all(self[4:]):
            return -math.inf
        spread = (
            self.slope
            / self.slope_before
            * math.sqrt(self.slope_squared_before / self.slope_squared)
        )
        return (
            0.7
            + 4.5 * math.log(self.outline / self.outline_before)
            + 1.9 * math.log(self.overshoot / self.change)
            + 5.75 * math.log(spread)
        )

    def warn(self, was_gentler: bool) -> None:
        if self.ringing > (RINGS - 1.3 if was_gentler else RINGS):
            cause = "a PSF that does not match the blur"
            cause += ", or large clipped lights" * (self.clipped > 0.02 * self.pixels)
            warnings.warn(
                f"the result rings{' even when restored more gently' * was_gentler}, and may be "
                f"worse than the input; the likely cause is {cause}. Check the PSF's size and "
                "direction, or give a larger noise",
                stacklevel=4,
            )


def compare(x: Array, y: Array, reach: int) -> Findings:
    """The sums for a restored picture x and its data y, channels first."""
    if x.ndim != 3 or min(x.shape[1:]) < _LEAST_EDGE:
        return Findings()
    middle = tuple(slice(max(n - _MOST_EDGE, 0) // 2, (n + _MOST_EDGE) // 2) for n in x.shape[1:])
    x, y = x[:, *middle], y[:, *middle]
    if np.isnan(y).mean() > 0.5:
        return Findings()
    y = fill_missing(y)
    low, span = y.min(), np.ptp(y) or 1
    x, y = (((a - low) / span).astype(np.float32).clip(-0.25, 1.25).mean(axis=0) for a in (x, y))
    within = x.clip(ndimage.minimum_filter(y, reach | 1), ndimage.maximum_filter(y, reach | 1))
    after, before = slopes(x), slopes(ndimage.gaussian_filter(y, 1))
    outlines = (slopes(ndimage.gaussian_filter(a, 2)) for a in (x, y))
    sums = [span * float(a.sum()) for a in (*outlines, abs(x - within), abs(x - y))]
    for part in (after, before):
        sums += [span * float(part.sum()), span**2 * float(np.square(part).sum())]
    return Findings(0, 0, 0, 0, *map(float, sums))
