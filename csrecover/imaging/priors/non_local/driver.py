"""The one driver of the non-local denoiser, for `denoise` and for the prior."""

from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np

from csrecover._checks import Array
from csrecover._progress import Progress, silent
from csrecover._threads import by_rows
from csrecover.imaging.kernels import chroma
from csrecover.imaging.layout import principal_colours
from csrecover.imaging.priors.non_local.blocks import (
    SPARE,
    Groups,
    as_volume,
    from_volume,
    in_workspace,
    workspace,
)
from csrecover.imaging.priors.non_local.cosine import shrink_cosines
from csrecover.imaging.priors.non_local.passes import Pass


class Driver:
    """Runs passes over one array, once or again and again.

    `origin` is the array's place in a larger image, whose pieces then all start their groups on one
    grid. A pass matches its blocks afresh once in `period` of its turns. `by_place` is a volume of
    one channel: the noise's variance at each pixel, over that which the passes are told.
    """

    def __init__(
        self, origin: Sequence[int] = (0, 0), period: int = 1, by_place: Array | None = None
    ) -> None:
        self._origin, self._period, self._by_place = np.array(origin), period, by_place
        self._turns: Counter[Pass] = Counter()
        self._groups: dict[Pass, Groups] = {}

    def run(
        self,
        noisy: Array,
        passes: Sequence[Pass],
        deviations: Callable[[Pass], Array],
        *,
        first_leads: bool,
        is_known: Array | int = 1,
        progress: Progress = silent,
    ) -> Array:
        """A `workspace` of uncorrelated channels denoised, without its spare columns.

        Between the passes lies the iterative regularisation of WNNM (Gu et al., 2014). If the first
        channel leads, as brightness does, blocks are matched on it alone.
        """
        x = y = noisy[..., :-SPARE]
        for number, one in enumerate(passes):
            own = deviations(one)
            unit = float(own.max())
            scales = (own / unit).astype(np.float32).reshape(-1, 1, 1, 1)
            is_even = bool((scales == 1).all())
            if number or not is_even:
                work = in_workspace(x + np.float32(one.feedback) * is_known * (y - x), scales)
            else:
                work = noisy
            pilot = in_workspace(x, scales) if one.kind == "wiener" else None
            x = self._apply(one, number, work, pilot, unit, first_leads)
            if not is_even:
                x *= scales
            progress((number + 1) / len(passes))
        return x

    def denoise(
        self, image: Array, passes: Sequence[Pass], deviation: float, luma_only: bool = False
    ) -> Array:
        """A picture or stack, with its channels first, without white noise.

        With `luma_only`, the colours of an RGB picture only follow its brightness.
        """
        volume = as_volume(image)
        channels, planes, _, columns = volume.shape
        luma_only = luma_only and (channels, planes) == (3, 1)
        colours = principal_colours(volume) if channels > 1 else np.ones((1, 1), np.float32)
        mixed = workspace((1 if luma_only else channels, *volume.shape[1:]))
        rows = np.ascontiguousarray(volume).reshape(channels, -1, columns)
        by_rows(
            chroma.mix, rows, colours[: len(mixed)], mixed.reshape(len(mixed), len(rows[0]), -1)
        )
        denoised = self.run(mixed, passes, lambda _: np.array([deviation]), first_leads=True)
        denoised = denoised.reshape(len(mixed), -1, columns)
        result = np.empty_like(rows, np.float32)
        if luma_only:
            by_rows(chroma.follow, rows, denoised[0], colours, deviation**2, result)
        else:
            by_rows(chroma.mix, denoised, np.ascontiguousarray(colours.T), result)
        return from_volume(result.reshape(volume.shape), image.shape)

    def _apply(
        self,
        one: Pass,
        number: int,
        work: Array,
        pilot: Array | None,
        deviation: float,
        first_leads: bool,
    ) -> Array:
        matchings, age = divmod(self._turns[one], self._period)
        self._turns[one] += 1
        # A new grid each time averages its pattern away.
        shifts = (number + matchings) * (one.filter.stride // 2 | 1) - self._origin
        if one.kind == "cosine":
            return shrink_cosines(work, one.filter.stride, one.filter.threshold * deviation, shifts)
        guide = work if pilot is None else pilot
        groups = self._groups.pop(one, None) or Groups(
            guide[:1] if first_leads else guide, one.filter, shifts, self._by_place
        )
        if age + 1 < self._period:
            self._groups[one] = groups
        return groups.shrink(work, deviation, one.jointly or not first_leads, pilot)
