"""The task of restoring the frames of an array tile by tile, with one set of settings each."""

import dataclasses
import functools
import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from csrecover._checks import Array
from csrecover._missing import is_lazy
from csrecover._progress import Progress
from csrecover.errors import InputError
from csrecover.imaging.frames import Frame, Window
from csrecover.imaging.task import Part, Task
from csrecover.imaging.tiles.diagnostics import Diagnostics
from csrecover.imaging.tiles.samples import find_samples, read_samples, with_good_pixels
from csrecover.imaging.tiles.tiling import Tiling


class Job(Protocol):
    """The settings chosen for one image, and how they are applied."""

    @property
    def tiling(self) -> Tiling: ...

    @property
    def is_linear(self) -> bool:
        """Whether it works in linear light."""

    def restore(self, tile: Array, core: Window, progress: Progress) -> tuple[Array, Diagnostics]:
        """The restored core of a tile that `tiling.read` gave."""

    def conclude(self, diagnostics: Diagnostics) -> Any:
        """The settings that were used, after a warning if the result may be poor."""

    def fingerprint(self) -> list[Any]:
        """Arrays and plain values that are the same for two jobs only if their results are."""


JobMaker = Callable[[list[Array]], Job]  # chooses the settings from a frame's samples


@dataclass(frozen=True, eq=False)
class Tile(Part):
    job: Job | None
    frame: Frame
    core: Window
    planes: Array | None  # without them, the worker reads the frame itself
    own: Array | None  # the input's values, if any of them may have to stay
    hidden: Array | None  # the pixels that keep them

    def loaded(self) -> "Tile":
        if self.job is None or self.planes is not None:
            return self
        return dataclasses.replace(self, planes=self.job.tiling.read(self.frame, self.core))

    def solve(self, progress: Progress) -> tuple[Any, Diagnostics]:
        if self.job is None or self.planes is None:
            return self.own, Diagnostics()
        planes, diagnostics = self.job.restore(self.planes, self.core, progress)
        values = self.frame.laid_out(planes)
        if self.hidden is not None and self.own is not None:
            values = values.astype(float)
            values[self.hidden] = self.own[self.hidden]
        return values, diagnostics

    def solve_alone(self) -> tuple[Array, Diagnostics]:
        values, diagnostics = super().solve_alone()
        if self.job:
            self.job.conclude(diagnostics)
        elif self.planes is not None and not np.isnan(self.planes[: self.frame.channels]).all():
            with_good_pixels([])  # says that the samples missed them
        return values, diagnostics


class Tiles(Task):
    """Each frame gets a job from its maker, or None if it has no good pixel and is to be copied.

    `hidden` marks transparent pixels, which keep their values.
    """

    def __init__(
        self,
        frames: Sequence[Frame],
        makers: Sequence[JobMaker],
        tiling: Tiling,
        hidden: Array | None = None,
    ) -> None:
        self.frames, self.tiling, self.hidden = frames, tiling, hidden
        array = frames[0].array
        self.shape, self.dtype, self.is_lazy = array.shape, frames[0].result_type, is_lazy(array)
        self.jobs = [self._job(*pair) for pair in zip(frames, makers, strict=True)]
        if all(job is None for job in self.jobs):
            raise InputError("image has no good pixel: each is NaN, transparent or masked")

    def _job(self, frame: Frame, make: JobMaker) -> Any:
        if not self.is_lazy:
            return make(samples) if (samples := find_samples(frame, self.tiling)) else None
        import dask

        lazily = dask.delayed(functools.partial(_unless_blank, make) if self.frames[1:] else make)
        return lazily(read_samples(frame, self.tiling))

    def __len__(self) -> int:
        return len(self.frames) * len(self.tiling)

    @property
    def chunks(self) -> tuple[int, ...]:
        """The shape of a whole tile in the array."""
        first = self.frames[0]
        edges = dict(zip(first.axes, self.tiling.edges, strict=True)) | {
            a: 1 for a, _ in first.fixed
        }
        return tuple(edges.get(axis, size) for axis, size in enumerate(self.shape))

    def parts(self, workers_read: bool = False) -> Iterator[Tile]:
        cores = self.tiling.cores()
        for which, (frame, job) in enumerate(zip(self.frames, self.jobs, strict=True)):
            # A worker is sent its tile only, and not the whole array or mask.
            empty = np.empty((0,) * frame.array.ndim, frame.array.dtype)
            bare = dataclasses.replace(frame, array=empty, mask=None, layers={})
            sent = frame if workers_read else bare
            may_be_copied = job is None or (self.is_lazy and len(self.frames) > 1)
            for number, core in enumerate(cores, which * len(cores)):
                index, hidden = (
                    frame.index(core),
                    None if self.hidden is None else self.hidden[core],
                )
                keeps_values = may_be_copied or hidden is not None
                own = frame.array[index].astype(self.dtype) if keeps_values else None
                planes = None if workers_read or job is None else self.tiling.read(frame, core)
                yield Tile(number, index, job, sent, core, planes, own, hidden)

    def conclude(self, diagnostics: Sequence[Diagnostics]) -> tuple[Any, ...]:
        """Each frame's settings, or None for one that was copied."""
        return _settings(self.jobs, diagnostics)

    def restored(self, progress: Progress) -> tuple[Any, Any]:
        """The result, and the settings of the first frame that has any."""
        result, diagnostics = self.compute(progress)
        if self.is_lazy:
            import dask

            return result, dask.delayed(_first)(dask.delayed(_settings)(self.jobs, diagnostics))
        settings = _first(self.conclude(diagnostics))
        logging.getLogger("csrecover").info("restored %d tile(s) with %s", len(self), settings)
        return result, settings


def _unless_blank(make: JobMaker, samples: list[Array]) -> Job | None:
    return None if all(np.isnan(sample).all() for sample in samples) else make(samples)


def _settings(jobs: Sequence[Job | None], diagnostics: Sequence[Diagnostics]) -> tuple[Any, ...]:
    each, settings = len(diagnostics) // len(jobs), []
    for number, job in enumerate(jobs):
        total = functools.reduce(Diagnostics.plus, diagnostics[number * each :][:each])
        settings.append(job.conclude(total) if job else None)
    return tuple(settings)


def _first(settings: Sequence[Any]) -> Any:
    return next(filter(None, settings), None)
