"""The kernels that might have blurred a picture: shakes, light streaks, lines and lenses."""

import math
from dataclasses import dataclass
from operator import call
from typing import Any, NamedTuple

from csrecover._checks import Array
from csrecover._progress import Progress
from csrecover._threads import run_all, thread_count
from csrecover.imaging.psf.blind import framing, motion
from csrecover.imaging.psf.blind.defocus import fit_defocus
from csrecover.imaging.psf.blind.light_streaks import light_streak
from csrecover.imaging.psf.blind.parametric import fit_shapes
from csrecover.imaging.psf.blind.views import View


@dataclass(frozen=True)
class _Shakes:
    """The searches for a motion-blur kernel. Sizes are in pixels."""

    largest: int = 151
    picture_per_kernel: float = 3.6  # a larger kernel leaves too little of the picture to fit it
    sizes: tuple[int, int] = (71, 31)  # that are searched too, where the largest is above them
    # In choosing among the searches, by the evidence at half size: the weights of that at a quarter
    # size, and of a kernel's steepness and extent, since a soft or wide one can do great harm.
    quarter: float = 0.3
    steepness: float = 0.1
    extent: float = 0.0004
    kept: int = 2  # of the wide searches, beyond quarter size
    # The kernel is refined in the busiest part of the view: so many pixels, or kernels, across.
    least_part: int = 512
    part_per_kernel: int = 12


_SHAKES = _Shakes()


class Kernel(NamedTuple):
    psf: Array
    kind: str  # "shake", "light streak", or a shape as `--psf` takes it
    is_held: bool = False  # whether a shake was held to its coarse form, and not refined freely

    @property
    def family(self) -> str:
        return self.kind.partition(":")[0]


def candidates(view: View, size: int | None, blur: str, progress: Progress) -> list[Kernel]:
    """Those of at most `size` pixels, of the kind that `blur` names, or of all for "auto"."""
    size, searches = _searches(min(view.y.shape), size)
    may_move, may_be_soft = blur != "defocus", blur != "motion"
    searches, threads = searches * may_move, thread_count()
    tasks: list[tuple[Any, ...]] = [(fit_defocus, view, size) if may_be_soft else (list,)]
    tasks += [(_started, view, motion.ShakeSearch(*one)) for one in searches]
    lenses, *started = run_all(call, tasks, threads)
    progress(0.45)
    tasks = [(_at_half_size, view, search) for search in _promising(started)]
    *halves, shapes = run_all(
        call, [*tasks, (fit_shapes, view.y, size, may_move, may_be_soft)], threads
    )
    progress(0.7)
    found = [Kernel(psf, kind) for kind, psf in shapes.items()]
    found += [Kernel(lens.psf(), lens.name) for lens in lenses]
    if halves:
        _, best = max(halves, key=lambda scored: scored[0])
        part = view.busiest(
            max(_SHAKES.least_part, _SHAKES.part_per_kernel * 2 * framing.extent(best.psf))
        )
        start = part.pyramid, best
        tasks = [(light_streak, view.y, size)] * view.has_highlights
        tasks += [(motion.finish, *start), (view.prepare,), (motion.enlarge, *start)]
        *streaks, finished, _, enlarged = run_all(call, tasks, threads)
        found += [Kernel(framing.centred(finished), "shake")]
        found += [Kernel(framing.centred(enlarged), "shake", is_held=True)]
        found += [Kernel(psf, "light streak") for psf in streaks if psf is not None]
    progress(1.0)
    return found


def _searches(edge: int, size: int | None) -> tuple[int, list[tuple[int, motion.SearchSettings]]]:
    """The largest kernel, and the size and settings of each search, the longest first."""
    if size is not None:
        size = min(size, edge // 2) - 1 | 1
        return size, [(size, settings) for settings in (motion.BOLD, motion.USUAL, motion.FINE)]
    size = min(_SHAKES.largest, int(edge / _SHAKES.picture_per_kernel)) | 1
    middle, small = _SHAKES.sizes
    if size <= middle + 9:
        return size, [(size, motion.USUAL), (size // 2 | 1, motion.FINE)]
    wide = [(size, motion.BOLD), (size, motion.USUAL), (middle, motion.USUAL)]
    return size, [*wide, (middle, motion.FINE), (small, motion.FINE)]


def _started(view: View, search: motion.ShakeSearch) -> tuple[float, motion.ShakeSearch]:
    """A search as far as quarter size, with its score there. A small one may not have begun."""
    search = motion.advanced(view.pyramid, search, motion.QUARTER)
    if search.level != motion.QUARTER:
        return math.inf, search
    quarter = view.halved.halved
    return quarter.gain(search.psf) - _penalty(quarter, search.psf, 2), search


def _promising(started: list[tuple[float, motion.ShakeSearch]]) -> list[motion.ShakeSearch]:
    """The best of the wide searches, and the last, whose kernel is too small to be judged yet."""
    ranked = sorted(started[:-1], key=lambda scored: -scored[0])
    return [search for _, search in ranked[: _SHAKES.kept] + started[-1:]]


def _at_half_size(view: View, search: motion.ShakeSearch) -> tuple[float, motion.ShakeSearch]:
    search, half = motion.advanced(view.pyramid, search, motion.HALF), view.halved
    gain = half.gain(search.psf) + _SHAKES.quarter * half.halved.gain(framing.halved(search.psf))
    return gain - _penalty(half, search.psf, 1), search


def _penalty(view: View, psf: Array, zoom: int) -> float:
    """`zoom` brings the kernel to half size."""
    return _SHAKES.steepness * view.steepness(psf) + _SHAKES.extent * zoom * framing.extent(psf)
