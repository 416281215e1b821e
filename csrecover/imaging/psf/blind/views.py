"""The parts of a picture in which a PSF is looked for."""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from csrecover._checks import Array
from csrecover._threads import computed_once
from csrecover.errors import InputError
from csrecover.imaging.defects import without_defects
from csrecover.imaging.frames import Frame, Window
from csrecover.imaging.layout import busiest_part, fill_missing, gradient_magnitude, intensity_range
from csrecover.imaging.psf import shapes
from csrecover.imaging.psf.blind import framing
from csrecover.imaging.psf.blind.edges import Pyramid
from csrecover.imaging.psf.blind.evidence import Evidence
from csrecover.imaging.psf.blind.inputs import LEAST_EDGE
from csrecover.imaging.psf.blind.sharpness import (
    Sharpness,
    noise_level,
    sharpness,
    steepness,
    strongest_steps,
)

VIEW_EDGE = 900  # pixels
_GAMMA = 2.2  # near enough to sRGB's curve
_OVERLAY_FILL = 6  # pixels of smoothing, so that what replaces a caption has no edges
_DIRECTIONS = 12
_OVERLAPPING = 2  # views; those of no larger an area overlap so much that it is screened as one
_FAINT = np.float32(1e-6)


@dataclass(frozen=True, eq=False)
class View:
    """A part of the picture in grey, from 0 to about 1."""

    y: Array
    unreliable: Array  # missing, or a saturated highlight
    interest: float
    sharpness: Sharpness
    has_highlights: bool
    black: float  # the level of y at which there is no light

    def gain(self, psf: Array, is_inexact: bool = True) -> float:
        """How much better than no blur this PSF explains the view, in nats a pixel."""
        return self.mean_of(self.gains(psf, is_inexact))

    def mean_of(self, blocks: Array) -> float:
        return float(np.average(blocks, weights=self.evidence.sizes))

    def gains(self, psf: Array, is_inexact: bool = True) -> Array:
        """The same in each block."""
        return self.evidence.unblurred - self.evidence.costs(psf, is_inexact)

    def steepness(self, psf: Array) -> float:
        return steepness(self._steps, psf)

    @computed_once
    def _steps(self) -> Array:
        return strongest_steps(self.y, self.noise_level)

    @computed_once
    def noise_level(self) -> float:
        return noise_level(self.y)

    @computed_once
    def halved(self) -> "View":
        y, unreliable = self.pyramid[2]
        return replace(self, y=y, unreliable=unreliable)

    @computed_once
    def pyramid(self) -> Pyramid:
        return Pyramid(self.y, self.unreliable)

    @computed_once
    def linear(self) -> "View":
        """In linear light, if these are a photograph's grey levels."""
        light = ((self.y - self.black) / (1 - self.black)).clip(0) ** _GAMMA
        return replace(self, y=light.astype(np.float32))

    def prepare(self) -> None:
        """Compute what all kernels' scores share, or threads would wait for it in turn."""
        for view in (self, self.halved, self.halved.halved):
            _ = view.evidence
        _ = self._steps, self.halved._steps, self.halved.regularity, self.halved.isotropy

    def busiest(self, edge: int) -> "View":
        """The part with the strongest edges."""
        if max(self.y.shape) <= edge:
            return self
        # The mask rides along as a channel, too faint to count as an edge.
        y, mask = busiest_part([np.stack([self.y, self.unreliable * _FAINT])], [edge, edge])
        return replace(self, y=y.astype(np.float32), unreliable=mask > 0)

    @computed_once
    def regularity(self) -> float:
        return self.evidence.regularity()

    @computed_once
    def isotropy(self) -> float:
        """The entropy of its edges' directions, less that of an even spread."""
        down, across = np.gradient(self.y)
        turns = np.arctan2(down, across) % np.pi
        energy = (
            np.histogram(turns, _DIRECTIONS, (0, np.pi), weights=down**2 + across**2)[0] + 1e-12
        )
        shares = energy / energy.sum()
        return float(-shares @ np.log(shares * _DIRECTIONS))

    @computed_once
    def evidence(self) -> Evidence:
        return Evidence(self.y, self.unreliable)

    @classmethod
    def of(cls, area: "Area", window: Window) -> "View | None":
        """None if it is blank or tiny."""
        planes = np.asarray(area.frame.read(window))
        if min(planes.shape[1:]) < LEAST_EDGE or np.isnan(planes).mean() > 0.9:
            return None
        given = _grey(planes)
        if not np.nanmax(given) > np.nanmin(given):
            return None
        grey, blank = area.screened(window, given)
        low, span = intensity_range(given[~np.isnan(given)])

        def as_shares(values: Array) -> Array:
            return ((fill_missing(values)[0] - low) / span).astype(np.float32)

        # A drawing on a plain ground is sharp by its outline, which passes for a margin's.
        y = outlined = as_shares(grey)
        if blank.any():
            outlined = as_shares(np.where(blank, given, grey))
        top, unreliable = np.nanmax(planes), np.isnan(given[0])
        # Clipped white paper hides no light, and its text is all that there is to go by.
        highlights = (planes >= top - 0.02 * span).any(axis=0)
        has_highlights = bool(
            np.count_nonzero(planes == top) >= 16
            and highlights.mean() < 0.15
            and np.median(outlined[::4, ::4]) < 0.65
        )
        unreliable |= highlights & has_highlights
        sharp, overlay = sharpness(outlined, unreliable)
        if overlay.any():
            y = fill_missing(np.where(overlay, np.nan, y)[None])[0]
            y = np.where(overlay, ndimage.gaussian_filter(y, _OVERLAY_FILL), y)
        unreliable |= blank | overlay
        gradients = (
            gradient_magnitude(framing.shrunk(y, 4)) * (framing.shrunk(unreliable, 4) < 0.1)[1:, 1:]
        )
        return cls(
            y,
            unreliable,
            span * float(gradients.mean()),
            sharp,
            has_highlights,
            min(-low / span, 0),
        )


@dataclass(frozen=True, eq=False)
class Area:
    """The window of a frame in which views of up to `edge` pixels are taken."""

    frame: Frame
    window: Window
    edge: int = VIEW_EDGE

    def screened(self, window: Window, grey: Array) -> tuple[Array, Array]:
        """A view's grey levels without their defects, and where its margin is."""
        if math.prod(span.stop - span.start for span in self.window) > _OVERLAPPING * self.edge**2:
            return _screened(grey)
        own = zip(window, self.window, strict=True)
        inside = tuple(slice(span.start - at.start, span.stop - at.start) for span, at in own)
        grey, blank = self._screened
        return grey[:, *inside], blank[inside]

    @computed_once
    def _screened(self) -> tuple[Array, Array]:
        return _screened(_grey(np.asarray(self.frame.read(self.window))))


def _screened(grey: Array) -> tuple[Array, Array]:
    return without_defects(grey, shapes.gaussian(2))[:2]


def _grey(planes: Array) -> Array:
    weights = [0.299, 0.587, 0.114] if len(planes) == 3 else [1 / len(planes)] * len(planes)
    return np.einsum("i,i...", weights, planes)[None]


def window_of(shape: tuple[int, ...], region: tuple[int, ...] | None) -> Window:
    left, top, width, height = region or (0, 0, shape[1], shape[0])
    if left + width > shape[1] or top + height > shape[0]:
        raise InputError(
            f"region {left},{top},{width},{height} (left, top, width, height) is not inside the "
            f"picture, which is {shape[1]} by {shape[0]}"
        )
    return slice(top, top + height), slice(left, left + width)


def spread(window: Window, edge: int) -> list[Window]:
    """Up to nine windows of `edge`, spread over a larger one."""
    spans = []
    for span in window:
        spare = max(span.stop - span.start - edge, 0)
        count = min(math.ceil(spare / edge + 0.7), 3)
        starts = span.start + (
            np.linspace(0, spare, count, dtype=int) if count > 1 else np.array([spare // 2])
        )
        spans.append([slice(start, min(start + edge, span.stop)) for start in starts.tolist()])
    return list(itertools.product(*spans))
