"""One picture held in memory, of which any part is restored on demand."""

import contextlib
import dataclasses
import shlex
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from csrecover._checks import Array
from csrecover._progress import Progress, part_of
from csrecover._warnings import collecting
from csrecover.errors import InputError, naming
from csrecover.imaging.deblurring.blur import BlurModel
from csrecover.imaging.deblurring.jobs import DeblurJob
from csrecover.imaging.deblurring.tiling import plan_tiles
from csrecover.imaging.frames import Frame
from csrecover.imaging.psf.blind.estimate import (
    PsfCandidate,
    as_candidates,
    candidates_in,
    find_psf,
)
from csrecover.imaging.psf.blind.inputs import as_region
from csrecover.imaging.psf.blind.views import window_of
from csrecover.io.names import split_variable
from csrecover.io.places import reads_other_files
from csrecover.io.screen import Screen
from csrecover.pipeline.deblur import DeblurRequest
from csrecover.pipeline.denoise import DenoiseRequest
from csrecover.pipeline.psfs import read_psf
from csrecover.pipeline.restoration import RestorationRequest, frames_of, read_input

REQUESTS: dict[str, type[RestorationRequest]] = {"deblur": DeblurRequest, "denoise": DenoiseRequest}
EDGE = 512  # pixels of a part, at most
_SEARCH_SHARE = 0.9  # of an estimate's progress, in case the candidates must be sought apart


@dataclass(frozen=True)
class Recipe:
    """A command, and its options of these names, or None for one that is not given."""

    task: str
    psf: str | None = None  # a shape, such as disk:4.2
    region: str | None = None
    candidate: int | None = None
    weight: float | None = None

    @property
    def _given(self) -> dict[str, Any]:
        options = dataclasses.asdict(self)
        return {key: value for key, value in options.items() if value and key != "task"}

    def request(self, **more: Any) -> RestorationRequest:
        return REQUESTS[self.task].of(**self._given, **more)

    def command(self, source: str, target: str) -> str:
        options = [word for key, value in self._given.items() for word in (f"--{key}", str(value))]
        source, target = ("./" * name.startswith("-") + name for name in (source, target))
        return shlex.join(["csrecover", self.task, source, *options, "-o", target])


class Estimate(NamedTuple):
    blur: BlurModel  # that the command would use
    candidates: list[PsfCandidate]
    warnings: list[str]


class _Planned(NamedTuple):
    recipe: Recipe
    job: Any
    warnings: list[str]


class OpenPicture:
    """`source` is the file to read, and `name` what the user calls it."""

    def __init__(self, source: str, name: str) -> None:
        self.source, self.name = source, name
        if reads_other_files(split_variable(source)[0]):
            raise InputError(f"{name}: it links to other files, which only the commands read")
        with collecting() as caught:
            self.stack = read_input(source, all_frames=True)
        self.warnings = [*map(str, caught)]
        sizes = zip(self.stack.axes, self.stack.values.shape, strict=True)
        is_flat = [axis for axis, size in sizes if size > 1 or axis in "YX"] in ([*"YX"], [*"YXS"])
        if not is_flat:
            quoted = shlex.quote(name)
            raise InputError(
                f"{name}: it is not one picture, but has shape {self.stack.values.shape}, with "
                f"axes {self.stack.axes}. Use `csrecover denoise {quoted} -o OUT.tif`, or "
                f"`csrecover deblur {quoted} --psf PSF -o OUT.tif`"
            )
        (self._frame,) = frames_of(self.stack, "YX")
        self.screen = Screen(self.stack)
        self._estimates: dict[str | None, Estimate] = {}
        self._planned: dict[str, _Planned] = {}

    @property
    def shape(self) -> tuple[int, ...]:
        return self._frame.shape

    def whole(self) -> Array:
        """As (row, column, channel)."""
        return np.asarray(self.stack.values).reshape(*self.shape, -1)

    def estimate(self, region: str | None, progress: Progress) -> Estimate:
        if region not in self._estimates:
            with naming(self.name):
                self._estimates[region] = _estimate(self._frame, region, progress)
        return self._estimates[region]

    def preview(
        self, recipe: Recipe, box: tuple[int, ...], is_draft: bool, progress: Progress
    ) -> tuple[Array, list[str], bool]:
        """A part as (channel, row, column), any warnings, and whether it is only a draft.

        A draft keeps the noise level and tone curve that were chosen for the last kernel.
        """
        if max(box[2:]) > EDGE:
            raise InputError(f"a preview has at most {EDGE} pixels each way")
        core = window_of(self.shape, box)
        planned = self._planned.get(recipe.task)
        is_draft &= bool(planned and planned.recipe != recipe and _can_draft(planned.job))
        with naming(self.name), collecting() as caught:
            if planned and is_draft:
                planned = _Planned(recipe, self._drafted(planned.job, recipe, progress), [])
            elif not planned or planned.recipe != recipe:
                planned = self._planned[recipe.task] = self._plan(recipe, progress)
            job, window = planned.job, core
            if len(job.tiling) == 1:
                window = window_of(self.shape, None)
            planes, diagnostics = job.restore(
                job.tiling.read(self._frame, window), window, progress
            )
            job.conclude(diagnostics)
        planes = planes if window is core else planes[:, *core]
        return planes, [*planned.warnings, *map(str, caught)], is_draft

    def _plan(self, recipe: Recipe, progress: Progress) -> _Planned:
        request = recipe.request(tile=EDGE)
        with collecting() as caught:
            if isinstance(request, DeblurRequest):
                request = dataclasses.replace(request, psf=self._blur(recipe, progress))
            (job,) = request.tiles(self.source, self.stack, 0, progress)[0].jobs
        return _Planned(recipe, job, [*map(str, caught)])

    def _drafted(self, job: DeblurJob, recipe: Recipe, progress: Progress) -> DeblurJob:
        blur = self._blur(recipe, progress)
        return dataclasses.replace(
            job,
            blur=blur,
            solver=dataclasses.replace(job.solver, weight=recipe.weight or 1.0),
            tiling=plan_tiles(self._frame, blur.psf, dataclasses.replace(job.options, tile=EDGE)),
            may_have_defects=False,
            discarded_odds=0,
            is_draft=True,
        )

    def _blur(self, recipe: Recipe, progress: Progress) -> BlurModel:
        if recipe.psf:
            return BlurModel.of(read_psf(recipe.psf), True)
        estimate = self.estimate(recipe.region, progress)
        if not recipe.candidate:
            return estimate.blur
        return BlurModel.among(estimate.candidates, recipe.candidate)


def _can_draft(job: Any) -> bool:
    return isinstance(job, DeblurJob) and not job.blur.is_absent


def _estimate(frame: Frame, region: str | None, progress: Progress) -> Estimate:
    box = None if region is None else as_region(region, "the box")
    with collecting() as caught:
        found = find_psf(frame, region=box, progress=part_of(progress, 0, _SEARCH_SHARE))
    candidates = as_candidates(found.ranking)
    if not candidates:  # the picture is plainly sharp, or its stars gave the PSF
        with contextlib.suppress(InputError):  # a blank or tiny one has none
            candidates = candidates_in(
                frame, None, box, "auto", part_of(progress, _SEARCH_SHARE, 1)
            )
    return Estimate(BlurModel.as_found(found), candidates, [*map(str, caught)])
