"""Impulses: single pixels, such as hot ones, that stand out from all their neighbours in a plane.

Without a PSF, the shape is all that tells one from a star: a star lights its neighbours too. A lone
photon does not, but the noise of the brightest parts says how high a photon is.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from csrecover._checks import Array
from csrecover.imaging.layout import MAD_TO_DEVIATION, fill_missing, places_of, robust_deviation

_REACH = 2  # pixels, of the window about each candidate
_CENTRE, _SIDES, _AROUND = 12, [7, 11, 13, 17], [6, 7, 8, 11, 13, 16, 17, 18]  # places in it


class _Strictness(NamedTuple):
    screen: float  # a candidate's detail, over the mean detail nearby
    significance: float  # its height over the window's median, in the window's deviations
    least_lead: float  # that height, in the deviations of the whole image
    slack: float  # in the window's deviations, by which its sides may exceed a star's least spill
    passes: int  # a high impulse hides the lower ones near it


@dataclass(frozen=True)
class _Rule:
    rare: _Strictness = _Strictness(3.5, 6.0, 6.0, 0.0, 2)  # noise practically never reaches 6
    common: _Strictness = _Strictness(1.6, 2.0, 4.0, 1.5, 3)
    common_share: float = 0.004  # of the pixels that the strict test finds; texture has fewer
    crowded: float = 3e-4  # of the pixels; fewer impulses do not hide each other
    most_spill: float = 0.12  # of its height, at its sides; a star 1.2 pixels wide spills 0.15
    most_second: float = 0.5  # of its height, in its second highest neighbour: that is a thin line
    least_detail: float = 0.6  # of the least height; a spike's detail is 8/9 of its own
    screen_width: float = 2.5  # pixels
    least_edge: int = 8
    probes: int = 2**13  # pixels from which the test is chosen
    least_photons: float = 8  # its height; a lower one may be a photomultiplier's pulse,
    least_levels: float = 10  # or a step of a coarse quantisation
    bright_share: float = 0.1  # of the pixels, in which a photon's size is measured
    photon_share: float = 0.02  # of those; fewer spikes are not what the light is made of
    below_stars: float = 0.9  # the quantile of their detail, far above which it is no noise
    photon_rounds: int = 4
    stuck_share: float = 0.2  # of common impulses that have one value, as salt and pepper are


_RULE = _Rule()


@dataclass(frozen=True)
class Impulses:
    """The test for one image."""

    deviation: float  # the least that a window is taken to have
    least_height: float = 0.0
    strictness: _Strictness = _RULE.rare
    stuck_at: tuple[float, ...] = ()  # values that are impulses wherever they are not the rule

    @classmethod
    def of(cls, samples: list[Array]) -> Self | None:
        """From channels-first samples. A signal has none, since its spikes may be its subject."""
        if samples[0].ndim < 3 or min(min(one.shape[-2:]) for one in samples) < _RULE.least_edge:
            return None
        rng, count = np.random.default_rng(0), _RULE.probes // len(samples)
        windows = np.concatenate(
            [
                _windows(fill_missing(one), rng.integers(one.shape, size=(count, one.ndim)).T)
                for one in samples
            ]
        )
        values, ranked = windows[:, _CENTRE], np.sort(windows)
        heights = values - ranked[:, _CENTRE]
        test = cls(robust_deviation(heights))
        is_spike = test._are_spikes(windows)
        photon = _photon(values, heights, is_spike, ranked[:, _CENTRE : _CENTRE + 4].sum(axis=1))
        step = min(np.diff(np.unique(values)), default=0)
        least = float(max(_RULE.least_levels * step, _RULE.least_photons * photon))
        found = values[is_spike & (np.abs(heights) > least)]
        if found.size <= _RULE.common_share * len(values):
            return replace(test, least_height=least)
        levels, counts = np.unique(found, return_counts=True)
        stuck = tuple(levels[counts > _RULE.stuck_share * found.size].tolist())
        return cls(test.deviation, least, _RULE.common, stuck)

    def removed(self, image: Array) -> tuple[Array, Array]:
        """The image with each impulse replaced by its neighbours' median, and where they were."""
        values, found = fill_missing(image), np.zeros(image.shape, bool)
        for value in self.stuck_at:
            places = places_of(values == value)
            found[*places] = (_windows(values, places) == value).mean(axis=1) < 0.5
        if found.any():
            values = _mended(values, found)
        for _ in range(self.strictness.passes):
            if not (places := self._spikes(values)).size:
                break
            found[*places] = True
            values = _mended(values, found)
            if places.shape[1] < _RULE.crowded * values.size:
                break
        found &= ~np.isnan(image)
        return np.where(found, values, image) if found.any() else image, found

    def _spikes(self, values: Array) -> Array:
        from csrecover.imaging.kernels.separable import filtered, smoothed

        shifted = (values - values.flat[0]).astype(np.float32)
        detail = np.abs(shifted - filtered(shifted, [1 / 3] * 3, (-2, -1)))
        is_candidate = detail > _RULE.least_detail * self._least
        if np.count_nonzero(is_candidate) > _RULE.common_share * detail.size:
            is_candidate &= detail > self.strictness.screen * smoothed(detail, _RULE.screen_width)
        places = places_of(is_candidate)
        return places[:, self._are_spikes(_windows(values, places))]

    def _are_spikes(self, windows: Array) -> Array:
        _, significance, _, slack, _ = self.strictness
        windows = windows - np.sort(windows)[:, _CENTRE, None]
        windows *= np.sign(windows[:, _CENTRE, None])
        heights = windows[:, _CENTRE]
        spread = MAD_TO_DEVIATION * np.sort(np.abs(windows))[:, _CENTRE]
        is_high = heights > np.maximum(self._least, significance * spread)
        sides = np.sort(windows[:, _SIDES])[:, 1:3].mean(axis=1)
        is_alone = sides < _RULE.most_spill * heights + slack * spread
        is_no_line = np.sort(windows[:, _AROUND])[:, -2] < _RULE.most_second * heights
        return is_high & is_alone & is_no_line

    @property
    def _least(self) -> float:
        return max(self.least_height, self.strictness.least_lead * self.deviation)


def _photon(values: Array, heights: Array, is_spike: Array, brightness: Array) -> float:
    """The most that one can be: the variance of the brightest parts, over their light."""
    darkest = (values - is_spike * heights).min()
    is_bright = brightness >= np.quantile(brightness, 1 - _RULE.bright_share)
    values, heights, is_spike = values[is_bright], heights[is_bright], is_spike[is_bright]
    is_left_out = is_spike & (is_spike.mean() < _RULE.photon_share)
    squares = heights**2
    squares[~is_spike] = squares[~is_spike].clip(max=2 * np.quantile(squares, _RULE.below_stars))
    photon = np.inf
    for _ in range(_RULE.photon_rounds):  # a spike of many photons is no photon
        is_kept = ~is_left_out & (np.abs(heights) < _RULE.least_photons * photon)
        if not is_kept.any() or (light := values[is_kept].mean() - darkest) <= 0:
            return 0.0
        photon = squares[is_kept].mean() / light
    return float(photon)


def _windows(values: Array, places: Array) -> Array:
    """A row for each place."""
    sizes, steps = values.shape[-2:], np.arange(-_REACH, _REACH + 1)
    rows, columns = (
        n - 1 - np.abs(n - 1 - np.abs(at[:, None] + steps))  # mirrored at both ends
        for at, n in zip(places[-2:], sizes, strict=True)
    )
    windows = values[*places[:-2, :, None, None], rows[:, :, None], columns[:, None]]
    return windows.reshape(-1, len(steps) ** 2)


def _mended(values: Array, found: Array) -> Array:
    """Each found pixel as the median of its good neighbours, in which the sides count twice."""
    places, mended = places_of(found), values.copy()
    mended[*places] = np.nan
    windows = np.sort(_windows(mended, places)[:, _AROUND + _SIDES])
    count, rows = (~np.isnan(windows)).sum(axis=1), np.arange(len(windows))
    mended[*places] = (windows[rows, (count - 1) // 2] + windows[rows, count // 2]) / 2
    return fill_missing(mended)
