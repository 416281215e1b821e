"""Motion-blur kernels of any shape, by coarse-to-fine alternation (Cho and Lee, 2009)."""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from csrecover._checks import Array
from csrecover.imaging.psf.blind.edges import QUICK, Pyramid, Scale
from csrecover.imaging.psf.blind.framing import extent, framed, point, pruned, recentred

_FIRST_COST, _LAST_COST = 1e-2, 1e-3  # the L0 weight of an edge pixel
HALF, QUARTER = 2, 4  # the levels of the picture at those sizes; each level is a factor of √2
_CUT, _FAINT, _SOFTNESS = 0.5, 0.02, 0.45  # at fine scales; see `Scale` and `pruned`


class SearchSettings(NamedTuple):
    """How a search goes at coarse scales, where it can be trapped. No one way suits all."""

    ridge: float  # spreads the kernel, and so leads away from no blur
    cut: float  # as in `Scale.refined`
    iterations: int  # at the coarsest scales, where they cost little
    avoid: bool  # as in `Scale`


USUAL, BOLD, FINE = (
    SearchSettings(0.3, 1.5, 14, True),
    SearchSettings(1.0, 1.5, 26, True),
    SearchSettings(0.1, 0.5, 12, False),
)


class ShakeSearch(NamedTuple):
    """A search for a kernel of up to `size` pixels. Its kernel is as at the scale reached."""

    size: int
    settings: SearchSettings
    psf: Array = ndimage.gaussian_filter(point(5), 0.4)
    level: float = math.inf


def advanced(pyramid: Pyramid, search: ShakeSearch, last: int) -> ShakeSearch:
    """The search carried on to the level `last`, which is `HALF` or coarser."""
    size, settings, psf, reached = search
    levels = range(max(math.ceil(2 * math.log2(size / 5)), HALF), HALF - 1, -1)
    costs = np.geomspace(_FIRST_COST, _LAST_COST, len(levels) + HALF + 1)
    for done, level in enumerate(levels):
        if not last <= level < reached:
            continue
        scale, psf = _next_scale(pyramid, psf, size, level, settings.avoid)
        count = settings.iterations if level >= QUARTER else scale.effort.iterations
        for cost in np.geomspace(costs[done], costs[done + 1], count).tolist():
            psf = recentred(
                pruned(scale.refined(psf, cost, settings.cut, settings.ridge, 12), 0.035)
            )
        search = search._replace(psf=psf, level=level)
    return search


def finish(pyramid: Pyramid, search: ShakeSearch) -> Array:
    """What a search found at half size, refined to the picture's own."""
    size, settings, psf, _ = search
    for level in (1, 0):
        scale, psf = _next_scale(pyramid, psf, size, level, settings.avoid)
        for cost in np.geomspace(1.3, 1, scale.effort.iterations).tolist():
            psf = scale.refined(psf, cost * 1.3**level * _LAST_COST, _CUT, 0.003, 20)
            psf = recentred(pruned(psf, _FAINT))
    return pruned(scale.refined(psf, _LAST_COST, _CUT, 0.003, 30, softness=_SOFTNESS), 0.01)


def enlarge(pyramid: Pyramid, search: ShakeSearch) -> Array:
    """As `finish`, but held to what was found: in noise, a free kernel shrinks to a spot."""
    size, settings, psf, _ = search
    for level in (1, 0):
        scale, psf = _next_scale(pyramid, psf, size, level, settings.avoid)
        psf = pruned(scale.refined(psf, 3 * _LAST_COST, USUAL.cut, 0.3, 12, anchor=psf), 0.035)
    return psf


def adapt(pyramid: Pyramid, psf: Array) -> Array:
    """The kernel of this part of a picture, from that of the whole and about the same centre."""
    size, centre, zoom = len(psf), np.array(ndimage.center_of_mass(psf)), 0.5
    psf = ndimage.gaussian_filter(psf, 0.35)
    for level, iterations in ((HALF, 8), (1, 4), (0, 4)):
        small = math.ceil(size / 2 ** (level / 2)) | 1
        psf, zoom = framed(psf, small, zoom, np.array(ndimage.center_of_mass(psf))), 2**0.5
        if not level:  # each part must put the scene in the same place
            psf = framed(
                psf, size, centre=np.array(ndimage.center_of_mass(psf)) + size // 2 - centre
            )
        scale = Scale(*pyramid[level], small)
        scale.effort = QUICK  # so near the answer, rough edges serve as well
        cut, ridge = (USUAL.cut, 0.1) if level else (_CUT, 0.003)
        for step in range(iterations):
            softness = _SOFTNESS * (level == 0 and step == iterations - 1)
            psf = scale.refined(psf, _LAST_COST * 1.5**level, cut, ridge, 20, softness=softness)
            psf = pruned(psf, _FAINT)
    return psf


def _next_scale(
    pyramid: Pyramid, psf: Array, size: int, level: int, avoid: bool
) -> tuple[Scale, Array]:
    """The picture at `level`, and the last level's kernel enlarged to it, with room to grow."""
    edge = min(math.ceil(size / 2 ** (level / 2)), 2 * extent(psf) + 6) | 1
    return Scale(*pyramid[level], edge, avoid), framed(psf, edge, 2**0.5)
