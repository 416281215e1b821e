"""The non-local prior's denoiser, which plug-and-play calls again and again."""

from collections.abc import Container, Sequence

import numpy as np

from csrecover._checks import Array
from csrecover._threads import by_rows
from csrecover.imaging.kernels import chroma
from csrecover.imaging.layout import principal_colours
from csrecover.imaging.priors.non_local.blocks import Groups, as_volume, from_volume, workspace
from csrecover.imaging.priors.non_local.filters import Filter

# Small blocks keep edges and large ones texture. Taking turns does as well as averaging them.
FILTERS = (Filter(8, 6, 16, 1.35), Filter(4, 4, 32, 1.05), Filter(6, 5, 32, 1.2))
STACK_FILTERS = (Filter(4, 4, 16, 1.35, 4), Filter(4, 4, 32, 1.05, 2), Filter(4, 4, 32, 1.2, 3))


class BlockMatching:
    """A denoiser of pictures or stacks, with their channels first.

    The `filters` take turns, and each matches afresh once in `period` of its turns. `origin` is
    the array's place in a larger image, whose pieces then all start their groups on one grid.
    In the calls numbered in `guided`, the colours of an RGB picture only follow its brightness.
    """

    def __init__(
        self,
        period: int,
        origin: Sequence[int] = (0, 0),
        filters: Sequence[Filter] = (),
        guided: Container[int] = (),
    ) -> None:
        self._period, self._origin = period, np.array(origin)
        self._filters, self._guided = filters, guided
        self._calls: list[Filter] = []
        self._groups: dict[Filter, Groups] = {}

    def __call__(self, image: Array, deviation: float) -> Array:
        volume = as_volume(image)
        channels, planes, _, columns = volume.shape
        is_guided = (channels, planes) == (3, 1) and len(self._calls) in self._guided
        colours = principal_colours(volume) if channels > 1 else np.ones((1, 1), np.float32)
        mixed = workspace((1 if is_guided else channels, *volume.shape[1:]))
        rows = np.ascontiguousarray(volume).reshape(channels, -1, columns)
        by_rows(
            chroma.mix,
            rows,
            colours[: len(mixed)],
            mixed.reshape(*mixed.shape[:1], rows.shape[1], -1),
        )
        denoised = self._next_groups(mixed).shrink(mixed, deviation)
        denoised, result = (
            denoised.reshape(len(mixed), -1, columns),
            np.empty_like(rows, np.float32),
        )
        if is_guided:
            by_rows(chroma.follow, rows, denoised[0], colours, deviation**2, result)
        else:
            by_rows(chroma.mix, denoised, np.ascontiguousarray(colours.T), result)
        return from_volume(result.reshape(volume.shape), image.shape)

    def _next_groups(self, volume: Array) -> Groups:
        filters = self._filters or (FILTERS if volume.shape[1] == 1 else STACK_FILTERS)
        chosen = filters[len(self._calls) % len(filters)]
        turn = self._calls.count(chosen)
        self._calls.append(chosen)
        if turn % self._period == 0:
            # A new grid each time averages its pattern away.
            shifts = turn // self._period * (chosen.stride // 2 | 1) - self._origin
            self._groups[chosen] = Groups(volume[:1], chosen, shifts)
        return self._groups[chosen]
