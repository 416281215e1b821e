"""From a scan's slices to a file, in this process or on a cluster."""

import re
import time
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from statistics import median_high
from typing import Any, NamedTuple

import numpy as np

from csrecover._checks import Array
from csrecover._progress import Progress, part_of, silent
from csrecover._warnings import collecting, warn
from csrecover.errors import naming
from csrecover.imaging.reconstruction.slices import Slice, Slices
from csrecover.io.places import protect
from csrecover.pipeline.cluster import connect, spread
from csrecover.pipeline.reconstructions import Labels, check_output, write_image
from csrecover.pipeline.request import figure_path
from csrecover.plots.before_after import draw_pair


class Delivery(NamedTuple):
    """Where a scan's images go, and who computes them."""

    output: Path
    compare: bool
    workers: int | None
    scheduler: str | None

    @property
    def figure(self) -> Path | None:
        return figure_path(self.output) if self.compare else None

    def protect(self, inputs: Iterable[str | None]) -> None:
        protect(filter(None, (self.output, self.figure)), filter(None, inputs))


def deliver(
    source: str,
    slices: Slices,
    delivery: Delivery,
    progress: Progress,
    *,
    command: str,
    baseline: str,
    arrange: Callable[[Array], Array] = np.asarray,
    labels: Labels | None = None,
) -> dict[str, Any]:
    """Solve, write and report. `arrange` lays the images out as the file wants them."""
    labels = labels or Labels()
    shape = (
        arrange(np.broadcast_to(0, slices.whole_shape)).shape if labels.axes else slices.whole_shape
    )
    check_output(delivery.output, shape, labels)
    started = time.perf_counter()
    images, diagnostics, messages = _solve_all(source, slices, delivery, progress)
    seconds = time.perf_counter() - started
    _warn_once_of_each(source, messages, len(images))

    whole = images.reshape(slices.whole_shape)
    low, high = write_image(delivery.output, arrange(whole), f"csrecover {command}", labels)
    if delivery.figure:
        _draw_middle_slice(delivery.figure, source, slices, images, baseline)
    medians = {key: median_high(one[key] for one in diagnostics) for key in diagnostics[0]}
    return {
        "output": delivery.output,
        "shape": shape,
        "slices": len(images),
        **medians,
        "range": [low, high],
        "seconds": seconds,
        "comparison": delivery.figure,
    }


def _solve_all(
    source: str, slices: Slices, delivery: Delivery, progress: Progress
) -> tuple[Array, list[dict[str, float]], list[tuple[int, str]]]:
    """The slices' images, their diagnostics, and each warning with its slice's number."""
    count = slices.slices or 1
    images: Array = np.empty((count, *slices.shape), slices.dtype)
    diagnostics: list[dict[str, float]] = [{}] * count
    messages: list[tuple[int, str]] = []
    with connect(delivery.workers, delivery.scheduler, warn) as client:

        def tasks() -> Iterator[tuple[Any, ...]]:
            for number, task in enumerate(slices.tasks()):
                own = part_of(progress, number / count, (number + 1) / count)
                name = f"{source}, slice {number}" if count > 1 else source
                yield number, name, slices.solve, (*task, silent if client else own)

        for done, (number, result, warned) in enumerate(spread(client, _solve, tasks()), 1):
            images[number], diagnostics[number] = result
            messages += [(number, message) for message in warned]
            progress(done / count)
    return images, diagnostics, messages


def _warn_once_of_each(source: str, messages: list[tuple[int, str]], count: int) -> None:
    """Warnings that differ only in their numbers are given once, for their first slice."""
    kinds: dict[str, dict[int, str]] = {}
    for number, message in messages:
        kinds.setdefault(re.sub(r"[\d.,]+", "", message), {})[number] = message
    for kind in kinds.values():
        number, message = min(kind.items())
        where = f", slice {number}" + f" and {len(kind) - 1} more" * (len(kind) > 1)
        warn(f"{source}{where * (count > 1)}: {message}", stacklevel=3)


def _draw_middle_slice(
    path: Path, source: str, slices: Slices, images: Array, baseline: str
) -> None:
    """Draw it, or its middle frame, beside the direct reconstruction that `baseline` names."""
    middle = len(images) // 2
    with collecting():  # the solve has given them
        direct = slices.baseline(*slices.arguments(middle))
    where = f", slice {middle}" * (len(images) > 1)
    titles = [f"{Path(source).name}{where}, {baseline}", "reconstructed"]
    pair = [direct, images[middle]]
    draw_pair(path, [one[len(one) // 2] if one.ndim == 3 else one for one in pair], titles)


def _solve(
    number: int, name: str, solve: Callable[..., Slice], task: tuple[Any, ...]
) -> tuple[int, Slice, list[str]]:
    """A worker's warnings would stay with it, so they travel with the result."""
    with collecting() as caught, naming(name):
        result = solve(*task)
    return number, result, list(map(str, caught))
