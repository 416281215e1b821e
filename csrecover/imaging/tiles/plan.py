"""The one loop over tiles, for arrays, Dask arrays and files."""

import dataclasses
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from csrecover._checks import Array
from csrecover._progress import Progress, part_of, silent
from csrecover.imaging.frames import Frame, Window
from csrecover.imaging.tiles.diagnostics import Diagnostics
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


@dataclass(frozen=True, eq=False)
class Tile:
    """All that a worker needs. Without `planes`, it reads them from the frame itself."""

    number: int
    job: Job | None
    frame: Frame
    core: Window
    planes: Array | None
    own: Array | None  # the input's values where they are to stay, and NaN elsewhere
    progress: Progress

    @property
    def index(self) -> tuple[Any, ...]:
        return self.frame.index(self.core)

    def loaded(self) -> "Tile":
        if self.job is None or self.planes is not None:
            return self
        return dataclasses.replace(self, planes=self.job.tiling.read(self.frame, self.core))

    def restore(self) -> tuple[Any, Diagnostics]:
        """The result's values at `index`, and their diagnostics."""
        if self.job is None or self.planes is None:
            return self.own, Diagnostics()
        planes, diagnostics = self.job.restore(self.planes, self.core, self.progress)
        values = self.frame.laid_out(planes)
        if self.own is not None:
            values = np.where(np.isnan(self.own), values, self.own)
        return values, diagnostics


@dataclass(frozen=True, eq=False)
class Plan:
    """The frames of one array, each with its job, or with None if it is to be copied."""

    frames: list[Frame]
    jobs: list[Job | None]
    tiling: Tiling
    hidden: Array | None = None  # transparent pixels, which keep their values

    def __len__(self) -> int:
        return len(self.frames) * len(self.tiling)

    @property
    def first_job(self) -> Any:
        return next(filter(None, self.jobs))

    def conclude(self, diagnostics: Mapping[int, Diagnostics]) -> tuple[Any, ...]:
        """Each frame's settings, from its tiles' diagnostics by number. A job may warn."""
        totals = [Diagnostics()] * len(self.frames)
        for number in sorted(diagnostics):
            which = number // len(self.tiling)
            totals[which] = totals[which].plus(diagnostics[number])
        return tuple(
            job.conclude(total) if job else None
            for job, total in zip(self.jobs, totals, strict=True)
        )

    def tiles(self, progress: Progress = silent, workers_read: bool = False) -> Iterator[Tile]:
        cores, values = self.tiling.cores(), self.frames[0].array
        for number in range(len(self)):
            which, place = divmod(number, len(cores))
            job, frame, core = self.jobs[which], self.frames[which], cores[place]
            planes: Any = None
            own: Any = None
            if job is None:
                own = np.asarray(values[frame.index(core)], frame.result_type)
            elif self.hidden is not None:
                own = values[core].astype(float)
                own[~self.hidden[core]] = np.nan
            if not workers_read:  # a worker is sent this tile only, not the whole array or mask
                planes = None if job is None else self.tiling.read(frame, core)
                empty = np.empty((0,) * values.ndim, values.dtype)
                frame = dataclasses.replace(frame, array=empty, mask=None, background=None)
            report = part_of(progress, number / len(self), (number + 1) / len(self))
            yield Tile(number, job, frame, core, planes, own, report)
