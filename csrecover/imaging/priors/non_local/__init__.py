"""The non-local prior: groups of similar blocks have a low rank."""

import itertools
from collections.abc import Sequence

from csrecover._checks import Array
from csrecover.imaging.priors.base import Denoiser, Effort, Prior
from csrecover.imaging.priors.non_local.passes import Filter, Pass
from csrecover.imaging.units import Units


def _turns(*filters: Filter) -> tuple[tuple[Pass, ...], ...]:
    return tuple((Pass("low rank", one, jointly=False),) for one in filters)


# Small blocks keep edges and large ones texture. Taking turns does as well as averaging them.
FILTERS = (Filter(8, 6, 16, 1.35), Filter(4, 4, 32, 1.05), Filter(6, 5, 32, 1.2))
# Sparse groups serve the first steps. The costly filters matter only at the end.
_QUICK = (Filter(8, 8, 16, 1.35), Filter(4, 4, 16, 1.1), Filter(6, 6, 16, 1.3))
_LAST = (FILTERS[0], _QUICK[1], FILTERS[2])
_LAST_ROUGH = (FILTERS[0], _QUICK[1], FILTERS[2]._replace(members=16, threshold=1.3))
# As in `denoise`, a Wiener pass follows, which starts again from the noisy stack. It keeps what
# moves from plane to plane, and gains several decibels on video.
STACK_PASSES = (
    Pass("low rank", Filter(4, 4, 16, 1.6, 4), jointly=False),
    Pass("wiener", Filter(4, 4, 32, 0.47, 2), feedback=1, jointly=False),
)


class NonLocal(Prior):
    name = "nonlocal"
    is_costly = True
    least_edge = 8  # of its largest blocks

    @classmethod
    def takes(cls, ndim: int) -> bool:
        return ndim in (2, 3)

    def denoiser(
        self, shape: tuple[int, ...], units: Units, origin: Sequence[int], effort: Effort
    ) -> Denoiser:
        from csrecover.imaging.priors.non_local.pyramid import pyramid

        return pyramid([_at_one_scale(shape, origin, effort) for _ in range(effort.scales)])


def _at_one_scale(shape: tuple[int, ...], origin: Sequence[int], effort: Effort) -> Denoiser:
    from csrecover.imaging.priors.non_local.driver import Driver

    driver = Driver(origin, effort.period)
    turns = enumerate(itertools.cycle(_turns_for(shape, effort)))

    def denoise(image: Array, deviation: float) -> Array:
        call, passes = next(turns)
        return driver.denoise(image, passes, deviation, call in effort.luma_only)

    return denoise


def _turns_for(shape: tuple[int, ...], effort: Effort) -> tuple[tuple[Pass, ...], ...]:
    """The passes of each call, which then repeat."""
    if len(shape) == 4 and shape[1] > 1:
        return (STACK_PASSES,)
    if effort.calls is None or len(shape) == 4:
        return _turns(*FILTERS)
    first = itertools.islice(itertools.cycle(_QUICK), effort.calls - len(_LAST))
    if effort.is_rough:  # a wider search would gain only hundredths of a decibel
        return _turns(*(one._replace(is_near=True) for one in (*first, *_LAST_ROUGH)))
    return _turns(*first, *_LAST)
