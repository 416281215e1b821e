"""The kernels that might have blurred a picture: shakes, light streaks, lines and lenses."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from csrecover._checks import Array
from csrecover._threads import run_all, thread_count
from csrecover.imaging.data_term import Progress
from csrecover.imaging.psf.blind import kernels, motion
from csrecover.imaging.psf.blind.defocus import fit_defocus
from csrecover.imaging.psf.blind.light_streaks import light_streak
from csrecover.imaging.psf.blind.parametric import fit_shapes
from csrecover.imaging.psf.blind.views import View

FAMILIES = {
    "motion": ("shake", "light streak", "motion"),
    "defocus": ("disk", "defocus", "gaussian"),
}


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
    searches = searches * (blur != "defocus")
    tasks: list[tuple[Any, ...]] = [(fit_shapes, view.y, size)]
    tasks += [(fit_defocus, view, size) if blur != "motion" else (list,)]
    tasks += [(motion.search, view.y, view.unreliable, *search) for search in searches]
    shapes, lenses, *halves = run_all(_call, tasks, thread_count())
    progress(0.6)
    found = [Kernel(psf, kind) for kind, psf in shapes.items()]
    found += [Kernel(lens.psf(), lens.name) for lens in lenses]
    if halves:
        best = int(np.argmax([_search_score(view.halved, psf) for psf in halves]))
        start = view.y, view.unreliable, *searches[best], halves[best]
        tasks = [(motion.finish, *start), (motion.enlarge, *start)]
        tasks += [(light_streak, view.y, size)] * view.has_highlights
        finished, enlarged, *streaks = run_all(_call, tasks, thread_count())
        found += [Kernel(kernels.centred(finished), "shake")]
        found += [Kernel(kernels.centred(enlarged), "shake", is_held=True)]
        found += [Kernel(psf, "light streak") for psf in streaks if psf is not None]
    progress(1.0)
    return [one for one in found if blur not in FAMILIES or one.family in FAMILIES[blur]]


def _call(function: Any, *arguments: Any) -> Any:
    return function(*arguments)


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


def _search_score(half: View, psf: Array) -> float:
    gain = half.gain(psf) + _SHAKES.quarter * half.halved.gain(kernels.halved(psf))
    return gain - _SHAKES.steepness * half.steepness(psf) - _SHAKES.extent * kernels.extent(psf)
