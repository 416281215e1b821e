"""The one splitting loop, which joins any data term to any denoiser."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from csrecover._checks import Array
from csrecover._progress import Progress
from csrecover._threads import pointwise
from csrecover.imaging.data.term import DataTerm
from csrecover.imaging.priors import Denoiser


class SplittingStep(NamedTuple):
    level: float  # the deviation of the noise that the denoiser removes
    coupling: float  # the penalty parameter, which ties the data step to the denoiser's result


def as_steps(levels: Array, couplings: Array | list[float] | float) -> list[SplittingStep]:
    return [SplittingStep(float(a), float(b)) for a, b in np.broadcast(levels, couplings)]


def iterates(
    data: DataTerm, denoise: Denoiser, x: Array, steps: Iterable[SplittingStep], momentum: float
) -> Iterator[Array]:
    """Plug-and-play by half-quadratic splitting (Zhang et al., 2017).

    Data steps and denoising take turns, at falling noise levels. Each step is drawn only after the
    last estimate was yielded, so it may depend on that.
    """
    previous = x
    for level, coupling in steps:
        dtype = np.result_type(x, previous)
        ahead = pointwise(lambda new, old: new + momentum * (new - old), dtype, x, previous)
        # Each old array is let go before the denoiser, whose own make the peak of memory.
        previous, ahead = x, data.nearest(ahead, coupling)
        x = denoise(ahead, level)
        yield x


def plug_and_play(
    data: DataTerm,
    denoise: Denoiser,
    x: Array,
    steps: list[SplittingStep],
    momentum: float,
    progress: Progress,
) -> Array:
    """The last of the `iterates`."""
    for done, estimate in enumerate(iterates(data, denoise, x, steps, momentum), start=1):
        x = estimate
        progress(done / len(steps))
    return x
