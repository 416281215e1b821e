"""What lies under an image and is no part of its scene: the sky, or haze."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import ndimage

from csrecover._checks import Array
from csrecover._missing import is_lazy
from csrecover.imaging.frames import Frame, Window
from csrecover.imaging.layout import fill_missing, robust_deviation
from csrecover.imaging.psf.stars.sources import is_mostly_points


@dataclass(frozen=True)
class _SkyFit:
    """A polynomial through the empty parts of a frame. Deviations are of the smoothed noise."""

    pixels: int = 2**16  # taken evenly from the frame
    box: int = 5  # of those are averaged along each axis, so that faint objects stand out
    clip: float = 2.0  # deviations above the fit, from which a pixel holds an object
    rounds: int = 25
    empty: float = 2.5  # deviations from the fit, within which a pixel is empty
    most_correlation: float = 3  # that deviation, over what white noise would leave
    open_sky: float = 0.9  # of the pixels around one must be empty; gaps between objects are not
    least_empty: float = 0.3  # of the frame; with less there is no sky to be seen
    curved_empty: float = 0.5  # with less, a curved fit could follow a galaxy or a nebula
    # Noise alone leaves these shares of the pixels so many deviations under the sky, and no deeper.
    low_shares: tuple[float, ...] = (0, 0.023, 0.16)
    low_depths: tuple[float, ...] = (5, 2.2, 1.1)
    deepening: float = 3  # of the darkest spot, since blur and that margin hide most of its depth
    curved_lead: float = 0.1  # of the frame: what a curved fit must empty beyond a plane


@dataclass(frozen=True)
class _Opening:
    """Haze is what remains when everything narrower than a box is cut off."""

    least_width: int = 15  # pixels
    psf_widths: float = 4  # the box is at least so many FWHM wide, or it would cut into points
    smoothing: float = 1 / 3  # of the box: the Gaussian that rounds off its corners
    pixels: int = 2**20  # in the middle of the frame, where solid objects are looked for
    most_edges: float = 0.3  # what rounding changes, over all that is left: real haze has under 0.2


@dataclass(frozen=True)
class _EmptyGround:
    quantiles: tuple[float, ...] = (0.023, 0.5, 0.999)  # in pure noise, the first two are 2σ apart
    lag: int = 3  # pixels, beyond which interpolation and stacking leave noise uncorrelated
    spread: float = 5  # deviations between those two at most, with faint wings and a sloping sky
    lit: float = 0.15  # of the objects' height, from which a pixel belongs to one
    most_lit: float = 0.2  # of the frame


_SKY, _OPENING, _GROUND = _SkyFit(), _Opening(), _EmptyGround()


@dataclass(frozen=True, eq=False)
class Sky:
    coefficients: Array  # (channel, term)
    degree: int
    kind = "sky"

    def under(self, frame: Frame, window: Window) -> Any:
        return self.within(frame.shape, window)

    def within(self, shape: tuple[int, ...], window: Window) -> Array:
        return self.at(shape, _places(shape, window))

    def at(self, shape: tuple[int, ...], places: Sequence[Array]) -> Array:
        """Its values at these indices along each axis of a frame of this shape."""
        terms = _terms(shape, places, self.degree)
        return np.array([sum(map(np.multiply, row, terms)) for row in self.coefficients])


@dataclass(frozen=True, eq=False)
class Haze:
    widths: tuple[int, ...]
    kind = "haze"

    def under(self, frame: Frame, window: Window) -> Any:
        wider, inner = [], []
        for span, size, width in zip(window, frame.shape, self.widths, strict=True):
            start, stop, _ = span.indices(size)
            first = max(start - 3 * width, 0)  # the reach of the opening and both Gaussians
            wider.append(slice(first, stop + 3 * width))
            inner.append(slice(start - first, stop - first))
        planes, opened = frame.read(tuple(wider)), partial(_opened, widths=self.widths)
        if is_lazy(planes):
            return planes.rechunk(-1).map_blocks(opened, meta=np.empty(0))[:, *inner]
        return opened(planes)[:, *inner]


def _opened(planes: Array, widths: tuple[int, ...]) -> Array:
    return _stages(planes, widths)[-1]


def _stages(planes: Array, widths: tuple[int, ...]) -> tuple[Array, Array, Array]:
    """The planes with less noise, their grey opening, and that with its corners rounded off."""
    axes = tuple(range(1, planes.ndim))
    smooth = ndimage.gaussian_filter(fill_missing(planes), 1, axes=axes)
    lowest = ndimage.grey_opening(smooth, (1, *widths))
    deviations = np.multiply(widths, _OPENING.smoothing)
    return smooth, lowest, ndimage.gaussian_filter(lowest, deviations, axes=axes)


def _has_solid_objects(frame: Frame, widths: tuple[int, ...]) -> bool:
    """Whether the opening has sharp edges, as a planet's has. Haze has none."""
    half = round(_OPENING.pixels ** (1 / len(widths))) // 2
    middle = tuple(slice(max(n // 2 - half, 0), n // 2 + half) for n in frame.shape)
    smooth, lowest, haze = _stages(np.asarray(frame.read(middle)), widths)
    return bool(np.std(lowest - haze) > _OPENING.most_edges * np.std(smooth - haze))


def estimated_background(frame: Frame, psf: Array) -> Sky | Haze:
    """The sky if enough of the frame is empty, or if it shows stars or solid objects; else haze."""
    window = (slice(None, None, _step(frame.shape)),) * len(frame.shape)
    sky, empty = _best_sky(frame.shape, [np.asarray(frame.read(window))], [window])
    if empty > _SKY.least_empty or (len(frame.shape) == 2 and is_mostly_points(frame)):
        return sky
    is_bright = psf > psf.max() / 2
    fwhm = [np.ptp(places) + 1 for places in np.nonzero(is_bright)]
    widths = tuple(max(_OPENING.least_width, int(_OPENING.psf_widths * n) | 1) for n in fwhm)
    return sky if _has_solid_objects(frame, widths) else Haze(widths)


def sky_under(samples: list[Array], windows: list[Window], shape: tuple[int, ...]) -> Sky:
    """A sky that is nowhere above these samples of a picture."""
    step = _step((len(samples) * samples[0].shape[1], samples[0].shape[2]))
    sparser = [tuple(slice(span.start, span.stop, step) for span in one) for one in windows]
    sky, _ = _best_sky(shape, [sample[:, ::step, ::step] for sample in samples], sparser)
    dips = np.zeros(len(samples[0]))
    for sample, window in zip(samples, windows, strict=True):
        light = fill_missing(sample - sky.within(shape, window))
        for channel, plane in enumerate(light):
            smooth = ndimage.uniform_filter(plane, _SKY.box)
            noise = _noise(smooth, np.ones(plane.shape, bool), _SKY.box)
            depths = -np.quantile(smooth, _SKY.low_shares) - np.multiply(_SKY.low_depths, noise)
            dips[channel] = max(dips[channel], _SKY.deepening * depths[0], *depths)
    sky.coefficients[:, 0] -= dips
    return sky


def _step(shape: tuple[int, ...]) -> int:
    """The stride that leaves few enough pixels for a fit."""
    return math.ceil((math.prod(shape) / _SKY.pixels) ** (1 / len(shape)))


def _best_sky(
    shape: tuple[int, ...], parts: list[Array], windows: list[Window]
) -> tuple[Sky, float]:
    """A plane or a curved sky through parts of a frame, and the share that it leaves empty."""
    fits = []
    for degree in (1, 2):
        terms = np.concatenate([_terms(shape, _places(shape, one), degree) for one in windows], 1)
        coefficients, empty = _fit_sky(np.concatenate(parts, 1), list(terms))
        fits.append((Sky(coefficients, degree), empty))
    plane, curved = fits
    return curved if curved[1] > max(_SKY.curved_empty, plane[1] + _SKY.curved_lead) else plane


def _places(shape: tuple[int, ...], window: Window) -> list[Array]:
    return [np.arange(size)[span] for size, span in zip(shape, window, strict=True)]


def _terms(shape: tuple[int, ...], places: Sequence[Array], degree: int) -> list[Array]:
    """The monomials of the coordinates, which run from −1 to 1 over the frame. The first is 1."""
    axes = np.ix_(*(2 * at / max(n - 1, 1) - 1 for n, at in zip(shape, places, strict=True)))
    ones = np.broadcast_to(1.0, [axis.size for axis in axes])
    factors = itertools.combinations_with_replacement((ones, *axes), degree)
    return [np.broadcast_to(math.prod(some), ones.shape) for some in factors]


def _fit_sky(planes: Array, terms: list[Array]) -> tuple[Array, float]:
    """Each channel's coefficients, and the share of the pixels that the fit leaves empty."""
    rows, shares = np.zeros((len(planes), len(terms))), []
    for row, plane, filled in zip(rows, planes, fill_missing(planes), strict=True):
        if not (known := np.isfinite(plane)).any():
            continue
        smooth = ndimage.uniform_filter(filled, _SKY.box)
        # Dense detail passes for noise a box apart, and correlated noise hides between neighbours.
        finest = _noise(filled, known, 1) / _SKY.box ** (plane.ndim / 2)
        noise = min(_noise(smooth, known, _SKY.box), _SKY.most_correlation * finest)
        design = np.stack([ndimage.uniform_filter(term, _SKY.box)[known] for term in terms], 1)
        values, kept = smooth[known], np.ones(len(design), bool)
        for _ in range(_SKY.rounds):
            some = design[kept]
            row[:] = np.linalg.lstsq(some.T @ some, some.T @ values[kept], rcond=None)[0]
            excess = values - design @ row
            kept = excess <= _SKY.clip * noise
        is_empty = np.ones(plane.shape)
        is_empty[known] = np.abs(excess) <= _SKY.empty * noise
        is_open = ndimage.uniform_filter(is_empty, _OPENING.least_width) > _SKY.open_sky
        shares.append(is_open[known].mean())
    return rows, float(np.mean(shares)) if shares else 1.0


def _noise(plane: Array, known: Array, lag: int) -> float:
    """From second differences `lag` apart, in the darker half, where objects add least to them."""
    before, after = (np.roll(plane, shift, -1) for shift in (lag, -lag))
    level = (before + plane + after)[known]
    bends = (before - 2 * plane + after)[known][level <= np.median(level)]
    rounding = 1e-9 * np.abs(plane).max()
    return float(robust_deviation(bends) / math.sqrt(6) + rounding)


def glows_on_empty_ground(planes: Array) -> bool:
    """Whether half of a picture is flat but for noise, and a small part holds bright objects.

    So it is with the night sky and with fluorescence, but with no scene that reflects light.
    """
    if planes.ndim != 3 or min(planes.shape[1:]) < _OPENING.least_width:
        return False
    step = _step(planes.shape[1:])
    grey = planes[:, ::step, ::step].mean(axis=0)
    if not (known := np.isfinite(grey)).any():
        return False
    low, middle, high = np.quantile(grey[known], _GROUND.quantiles)
    spread = _GROUND.spread * _noise(fill_missing(grey[None])[0], known, -(-_GROUND.lag // step))
    is_lit = grey[known] > middle + _GROUND.lit * (high - middle)
    is_sparse = 0 < middle - low < spread < (high - middle) / 2 and is_lit.mean() < _GROUND.most_lit
    return is_sparse and shows_bright_detail(planes)


def shows_bright_detail(planes: Array) -> bool:
    """Whether it is a picture whose detail is all brighter than its surroundings."""
    return planes.ndim == 3 and is_mostly_points(Frame(planes, (1, 2), 0))
