"""The last check of a result against its data, in sums that add up over tiles."""

import math
import warnings
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from csrecover._checks import Array
from csrecover.imaging.layout import bridge_edges, fill_missing, laplacian, slopes, taper
from csrecover.imaging.psf.blind.sharpness import steepness
from csrecover.operators.blur import wrap_psf

MAY_RING, RINGS, RINGS_BADLY = -1.4, 0.7, 2.5  # of `Findings.ringing`
_LEAST_EDGE, _MOST_EDGE = 64, 512  # of the part of a tile that is checked
_WEIGHTS, _BIAS = [1.84, 1.6, 5.82, 0.8, -0.67, 4.9], 3.45  # of the logarithms of `signs`


class Findings(NamedTuple):
    pixels: float = 0
    distrusted: float = 0
    clipped: float = 0
    detail: float = 0  # the data's slopes, by which a tile's odds count
    odds: float = 0  # times `detail`
    first_odds: float = 0  # of a first result that was given up for a gentler one

    def plus(self, other: "Findings") -> "Findings":
        return Findings(*np.add(self, other).tolist())

    @property
    def ringing(self) -> float:
        """The log-odds that a gentler result is clearly better, as fitted on simulations."""
        return self.odds / self.detail if self.detail else -math.inf

    def warn(self, first_odds: float) -> None:
        if max(self.ringing, first_odds) > RINGS:  # what rang so clearly is not always cured
            cause = "a PSF that does not match the blur"
            cause += ", or large clipped lights" * (self.clipped > 0.02 * self.pixels)
            what = "rang, so it was restored more gently" if first_odds > MAY_RING else "rings"
            warnings.warn(
                f"the result {what}, and may be worse than the input; the likely cause is {cause}. "
                "Check the PSF's size and direction, or give a larger noise",
                stacklevel=4,
            )


def compare(x: Array, y: Array, psf: Array, psf_error: float) -> Findings:
    """The findings for a restored picture x and its data y, channels first."""
    if x.ndim != 3 or min(x.shape[1:]) < _LEAST_EDGE:
        return Findings()
    edge = max(_MOST_EDGE, 2 * max(psf.shape))
    middle = tuple(slice(max(n - edge, 0) // 2, (n + edge) // 2) for n in x.shape[1:])
    x, y = x[:, *middle], y[:, *middle]
    if np.isnan(y).mean() > 0.5:
        return Findings()
    x, y = x.mean(axis=0), fill_missing(y).mean(axis=0)
    if not (span := float(np.ptp(y))):
        return Findings()
    x, y = (((a - y.min()) / span).clip(-0.25, 1.25).astype(np.float32) for a in (x, y))
    odds = float(np.log(signs(x, y, psf, psf_error)) @ _WEIGHTS) + _BIAS
    detail = span * float(slopes(y[::4, ::4]).sum())
    return Findings(detail=detail, odds=detail * odds)


def signs(x: Array, y: Array, psf: Array, psf_error: float) -> list[float]:
    """Positive figures that tell rings and amplified noise from sharpening, in a range of 1.

    They are: how much rougher the calm parts have become; the share of the detail that stands out
    in the blur's troughs; how widely the change is spread, beside that of blurring once more; how
    much steeper the data's edges are than the PSF allows; the error allowed for already; and how
    much smoother than white noise the misfit is.
    """
    x_blurred, y_blurred = _blurred(np.array([x, y]), psf)
    x_soft, y_soft, again = (ndimage.gaussian_filter(a, 1, truncate=3) for a in (x, y, y_blurred))
    after, before = (float(np.median(slopes(a)[::2, ::2])) + 2e-4 for a in (x_soft, y_soft))
    spread = _spread(x_soft - y_soft) / _spread(y_soft - again)
    ridges, steep = _ridges(x, psf), max(steepness(y, psf), 0.01)
    down, across = np.minimum(np.array(psf.shape) // 2 + 1, np.array(y.shape) // 4)
    misfit = ((x_blurred - y) * (y < 0.97))[down:-down, across:-across]  # not at clipped lights
    smooth = ndimage.gaussian_filter(misfit, 1).std() / (misfit.std() + 1e-4)
    return [
        after / before,
        ridges + 0.01,
        spread,
        steep,
        psf_error + 0.01,
        min(max(smooth, 0.1), 1 / 3),
    ]


def _blurred(planes: Array, psf: Array) -> Array:
    rows, columns = planes.shape[1:]
    shape = tuple(
        fft.next_fast_len(n + k, True) for n, k in zip((rows, columns), psf.shape, strict=True)
    )
    spectra = fft.rfft2(bridge_edges(planes, shape)) * _transfer(psf, shape)
    return fft.irfft2(spectra, shape)[:, :rows, :columns]


def _ridges(x: Array, psf: Array) -> float:
    roughness, passed = laplacian(x.shape, (1.0, 1.0)), np.abs(_transfer(psf, x.shape))
    power = np.abs(fft.rfft2((x - x.mean()) * taper(x.shape))) ** 2 * roughness
    near = ndimage.uniform_filter(power, 5, mode="wrap").clip(1e-12)
    usual = np.exp(ndimage.uniform_filter(np.log(near), 21, mode="wrap"))
    lost = (roughness > 0.02) * (1 - passed) ** 2 / (roughness + 1e-9)
    excess = np.maximum(near - 1.5 * usual, 0) * (passed**2 < 0.02)
    return float((excess * lost).sum() / ((power * lost).sum() + 1e-6))


def _transfer(psf: Array, shape: tuple[int, ...]) -> Array:
    return fft.rfft2(wrap_psf(psf.astype(np.float32), shape))


def _spread(values: Array) -> float:
    return float((np.abs(values).mean() + 1e-6) / (np.sqrt(np.square(values).mean()) + 1e-6))
