"""The last check of a result against its data, in sums that add up over tiles."""

import math
import warnings
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from csrecover._checks import Array
from csrecover.imaging.layout import fill_missing, slopes
from csrecover.imaging.psf.blind.sharpness import steepness

RINGS, RINGS_BADLY = 0.0, 1.2  # of `Findings.ringing`
_LEAST_EDGE, _MOST_EDGE = 64, 640  # of the part of a tile that is checked


class Findings(NamedTuple):
    pixels: float = 0
    distrusted: float = 0
    clipped: float = 0
    redone: float = 0  # with gentler settings
    outline: float = 0  # the result's coarse slopes
    outline_before: float = 0
    steepness: float = 0  # of the data's edges, over what the PSF allows; times outline_before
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
        and amplified noise add to the sum, and spread it over more pixels. And data with
        edges steeper than the PSF allows were not blurred by it.
        """
        if not all(self[4:]):
            return -math.inf
        spread = (
            self.slope
            / self.slope_before
            * math.sqrt(self.slope_squared_before / self.slope_squared)
        )
        ratios = self.outline / self.outline_before, spread, self.steepness / self.outline_before
        return float(np.log(ratios) @ [7.1, 4.4, 2.3]) - 3.5

    def warn(self, was_gentler: bool) -> None:
        if was_gentler or self.ringing > RINGS:  # what rang so badly is seldom cured
            cause = "a PSF that does not match the blur"
            cause += ", or large clipped lights" * (self.clipped > 0.02 * self.pixels)
            what = "rang, so it was restored more gently" if was_gentler else "rings"
            warnings.warn(
                f"the result {what}, and may be worse than the input; the likely cause is {cause}. "
                "Check the PSF's size and direction, or give a larger noise",
                stacklevel=4,
            )


def compare(x: Array, y: Array, psf: Array) -> Findings:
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
    after, before = slopes(x), slopes(ndimage.gaussian_filter(y, 1))
    outlines = (slopes(ndimage.gaussian_filter(a, 2)) for a in (x, y))
    sums = [span * float(a.sum()) for a in outlines]
    sums.append(sums[-1] * steepness(y, psf))
    for part in (after, before):
        sums += [span * float(part.sum()), span**2 * float(np.square(part).sum())]
    return Findings(0, 0, 0, 0, *map(float, sums))
