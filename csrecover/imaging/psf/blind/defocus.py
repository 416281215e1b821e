"""Fitting defocus: the radius by a scan, and then the edge, the rim and the aperture's shape.

The right radius is a narrow peak of the evidence. It shows best in linear light, where lenses blur,
and at the scale where the disk is a few pixels wide, since finer detail is lost in the noise.
"""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from csrecover._checks import Array
from csrecover.imaging.psf import shapes
from csrecover.imaging.psf.blind.inputs import LEAST_EDGE
from csrecover.imaging.psf.blind.views import View


@dataclass(frozen=True)
class _RadiusScan:
    least_radius: float = 1.3  # pixels; a smaller disk is as good as a Gaussian
    most_radius: float = 30
    ratio: float = 1.07  # between neighbouring radii; a peak is about a tenth of its radius wide
    widest_at_scale: float = 6.0  # pixels of radius, above which the picture is halved
    overlap: float = 1.25  # a radius within this factor of that limit is tried at both scales
    edge: int = 256  # pixels, of the part that is looked at in each scale
    flank: int = 3  # radii on each side, against which a peak is measured
    peaks: int = 3  # that become candidates
    coarser_share: float = (
        0.6  # of the evidence at each halving, where fewer pixels mean more chance
    )
    # Nats a pixel that each departure from a plain disk must gain, or it would fit the scene.
    least_gain: float = 0.0015
    least_polygon_gain: float = 0.008  # a scene's own directions can pass for an aperture's sides
    softnesses: tuple[float, ...] = (0.08, 0.16)  # shares of the radius
    rings: tuple[float, ...] = (-0.6, -0.3, 0.3, 0.6)
    blades: tuple[int, ...] = (5, 6, 7)  # with more, an aperture is as good as round
    turns: int = 3  # that are tried between two corners


_SCAN = _RadiusScan()


class Lens(NamedTuple):
    """The arguments of `shapes.defocus`."""

    radius: float
    softness: float = 0
    ring: float = 0
    blades: int = 0
    angle: float = 0

    def psf(self, scale: float = 1) -> Array:
        return shapes.defocus(self.radius * scale, self.softness * scale, *self[2:])

    @property
    def name(self) -> str:
        """As `--psf` takes it."""
        count = max(place for place, number in enumerate(self, 1) if number)
        numbers = ",".join(f"{number:g}" for number in self[:count])
        return f"{'disk' if count == 1 else 'defocus'}:{numbers}"


def fit_defocus(view: View, largest: int) -> list[Lens]:
    """The lenses that explain the view best, no wider than `largest`, the likeliest first."""
    scales = _Scales(view)
    most = max(min(largest / 2, _SCAN.most_radius), 2 * _SCAN.least_radius)
    count = math.ceil(math.log(most / _SCAN.least_radius, _SCAN.ratio)) + 1
    radii = np.geomspace(_SCAN.least_radius, most, count)

    @functools.cache
    def gain(place: int, level: int) -> float:
        radius = _SCAN.least_radius * (radii[1] / radii[0]) ** place
        return scales.gain(Lens(radius), level, is_linear=True)

    def score(place: int, level: int) -> float:
        """A peak's height, and as much again as it stands above its higher flank."""
        own = gain(place, level)
        if own < max(gain(place - 1, level), gain(place + 1, level)):
            return -math.inf
        flank = max(gain(place + side * _SCAN.flank, level) for side in (-1, 1))
        return (2 * own - flank) * _SCAN.coarser_share**level

    def levels(radius: float) -> set[int]:
        return {scales.level(radius * _SCAN.overlap**power) for power in (-1, 1)}

    scores = np.array([max(score(at, own) for own in levels(radii[at])) for at in range(count)])
    scores[scores < ndimage.maximum_filter1d(scores, 2 * _SCAN.flank + 1)] = -math.inf
    best = [at for at in np.argsort(-scores)[: _SCAN.peaks] if math.isfinite(scores[at])]
    return [_refined(scales, float(radii[at]), is_first=at == best[0]) for at in best or ()] or [
        Lens(_SCAN.least_radius)
    ]


class _Scales:
    """The busiest part of a view at its own size, at half of it, and so on."""

    def __init__(self, view: View) -> None:
        views = [view]
        while min(views[-1].y.shape) >= 2 * LEAST_EDGE and len(views) < 4:
            views.append(views[-1].halved)
        self._views = [one.busiest(_SCAN.edge) for one in views]

    def level(self, radius: float) -> int:
        wanted = math.ceil(math.log2(radius / _SCAN.widest_at_scale))
        return min(max(wanted, 0), len(self._views) - 1)

    def gain(self, lens: Lens, level: int, is_linear: bool) -> float:
        view = self._views[level]
        return (view.linear if is_linear else view).gain(lens.psf(0.5**level))


def _refined(scales: _Scales, radius: float, is_first: bool) -> Lens:
    """One departure from the plain disk at a time, each kept if it is clearly likelier."""
    level, lens = scales.level(radius), Lens(round(radius, 2))
    is_linear = scales.gain(lens, level, True) > scales.gain(lens, level, False)
    gain = functools.cache(lambda lens: scales.gain(lens, level, is_linear))

    def resized(lens: Lens, *shares: float) -> Lens:
        for share in shares:
            radii = (round(lens.radius * (1 + sign * share), 2) for sign in (0, -1, 1))
            lens = max((lens._replace(radius=one) for one in radii), key=gain)
        return lens

    def improved(lens: Lens, others: list[Lens], least: float = _SCAN.least_gain) -> Lens:
        other = resized(max(others, key=gain), 0.02)
        return other if gain(other) > gain(lens) + least else lens

    lens = resized(lens, 0.03, 0.015)
    if not is_first or gain(lens) < 0:  # no rim or corner makes up for that
        return lens
    # Light at the rim moves the spectral zeros as a larger disk would.
    ringed = [Lens(round(lens.radius / (1 + 0.13 * ring), 2), ring=ring) for ring in _SCAN.rings]
    lens = improved(lens, ringed)
    soft = [lens._replace(softness=round(share * lens.radius, 2)) for share in _SCAN.softnesses]
    lens = improved(lens, soft)
    polygons = [
        lens._replace(blades=blades, angle=round(360 / blades * turn / _SCAN.turns))
        for blades in _SCAN.blades
        for turn in range(_SCAN.turns)
    ]
    return resized(improved(lens, polygons, _SCAN.least_polygon_gain), 0.007)
