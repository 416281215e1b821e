"""From a blurred picture to a sheet of its candidate kernels."""

import shlex
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from csrecover._checks import Array, as_count
from csrecover._progress import Progress, part_of
from csrecover._warnings import collecting
from csrecover.errors import InputError, naming
from csrecover.imaging.deblurring import deblur
from csrecover.imaging.layout import busiest_part, fill_missing
from csrecover.imaging.psf.blind.estimate import candidates_in
from csrecover.imaging.psf.blind.inputs import as_region
from csrecover.imaging.psf.blind.views import window_of
from csrecover.imaging.task import Slice, Slices
from csrecover.pipeline.deblur import default_linear, only_picture
from csrecover.pipeline.psfs import is_named, write_psf
from csrecover.pipeline.request import Outcome, Plan, Request
from csrecover.pipeline.restoration import read_input
from csrecover.plots.before_after import draw_sheet

_CROP = 360  # pixels: enough to judge by, and quick to restore
_MOST_CANDIDATES = 9
_SEARCH_SHARE = 0.6  # of the time


@dataclass(frozen=True, eq=False, kw_only=True)
class CandidatesRequest(Request):
    """The target is the sheet. Kernels without a name are written beside it."""

    blur: str = "auto"
    psf_size: int | None = None
    region: str | None = None

    def outputs(self, name: str, target: Path) -> list[Path | None]:
        if target.suffix.lower() != ".png":
            raise InputError(f"{target}: the sheet's name must end in .png")
        return [target, *_kernel_files(target)]

    def plan(self, name: str, target: Path, progress: Progress) -> Plan:
        size = None if self.psf_size is None else as_count(self.psf_size, "--psf-size", least=3)
        box = None if self.region is None else as_region(self.region, "--region")
        stack = read_input(name)
        with naming(name):
            frame = only_picture(stack)
            found = candidates_in(frame, size, box, self.blur, part_of(progress, 0, _SEARCH_SHARE))
        found = found[:_MOST_CANDIDATES]
        planes = fill_missing(busiest_part([frame.read(window_of(frame.shape, box))], [_CROP] * 2))
        crop = planes[0] if len(planes) == 1 else np.moveaxis(planes, 0, -1)
        crop = crop.astype(stack.values.dtype)  # its type says what white is
        task = Slices(
            solver=_restore,
            arguments=lambda rank: (crop, found[rank].psf, default_linear(stack)),
            shape=(len(found), *crop.shape),
            depth=1,
        )

        def finish(outcome: Outcome) -> list[dict[str, Any]]:
            rows, panels = [], []
            for rank, (one, file) in enumerate(zip(found, _kernel_files(target), strict=False)):
                psf = one.kind if is_named(one.kind) else str(file)
                if psf != one.kind:
                    write_psf(file, one.psf)
                kind = one.kind.partition(":")[0]
                verdict = "likely to help" if one.is_safe else "doubtful"
                title = f"{rank + 1}. {kind}, {verdict}\n--psf {shlex.quote(psf)}"
                panels.append((title, outcome.result[rank], one.psf))
                rows.append({"kind": one.kind, "psf": psf, "score": one.score, "safe": one.is_safe})
            is_levels = stack.picture is not None and stack.white == 255
            draw_sheet(target, crop, panels, 255 if is_levels else float(crop.max()) or 1)
            return rows

        return Plan(task, finish, done=_SEARCH_SHARE)


def _kernel_files(sheet: Path) -> list[Path]:
    return [sheet.with_stem(f"{sheet.stem}_psf{rank + 1}") for rank in range(_MOST_CANDIDATES)]


def _restore(crop: Array, psf: Array, linear: bool | str, progress: Progress) -> Slice:
    with collecting():  # the sheet shows any ringing
        return Slice(deblur(crop, psf, linear=linear, callback=progress), {})
