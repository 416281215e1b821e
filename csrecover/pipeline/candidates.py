"""From a blurred picture to a sheet of its candidate kernels."""

import shlex
from pathlib import Path
from typing import Any

import numpy as np

from csrecover._checks import Array, as_count
from csrecover._progress import Progress, part_of
from csrecover._warnings import collecting
from csrecover.errors import InputError, naming
from csrecover.imaging.deblurring import deblur
from csrecover.imaging.layout import busiest_part
from csrecover.imaging.psf.blind.inputs import as_picture, as_region
from csrecover.imaging.psf.blind.ranking import candidates_in
from csrecover.imaging.psf.blind.views import window_of
from csrecover.io.places import protect
from csrecover.io.stacks import read_stack
from csrecover.pipeline.deblur_plan import default_linear
from csrecover.pipeline.psfs import is_named, write_psf
from csrecover.plots.candidates import draw_sheet

_CROP = 360  # pixels: enough to judge by, and quick to restore
_MOST_CANDIDATES = 9
_SEARCH_SHARE = 0.6  # of the time


def candidates_file(
    source: str, sheet: Path, blur: str, size: int | None, region: str | None, progress: Progress
) -> list[dict[str, Any]]:
    """The work of `csrecover candidates`. Kernels without a name are written beside the sheet."""
    if sheet.suffix.lower() != ".png":
        raise InputError(f"{sheet}: the sheet's name must end in .png")
    files = [sheet.with_stem(f"{sheet.stem}_psf{rank + 1}") for rank in range(_MOST_CANDIDATES)]
    protect([sheet, *files], [source])
    size = None if size is None else as_count(size, "--psf-size", least=3)
    box = None if region is None else as_region(region, "--region")
    stack = read_stack(source)
    with naming(source):
        frame = as_picture(np.asarray(stack.values), None, None)
        found = candidates_in(frame, size, box, blur, part_of(progress, 0, _SEARCH_SHARE))
    planes = busiest_part([frame.read(window_of(frame.shape, box))], [_CROP, _CROP])
    crop = planes[0] if len(planes) == 1 else np.moveaxis(planes, 0, -1)
    crop = crop.astype(stack.values.dtype)  # its type says what white is

    rows: list[dict[str, Any]] = []
    panels: list[tuple[str, Array, Array]] = []
    for rank, (one, file) in enumerate(zip(found, files, strict=False), 1):
        psf = one.kind if is_named(one.kind) else str(file)
        if psf != one.kind:
            write_psf(file, one.psf)
        with collecting():  # the sheet shows any ringing
            image = deblur(crop, one.psf, linear=default_linear(stack))
        verdict = "likely to help" if one.is_safe else "doubtful"
        title = f"{rank}. {one.kind.partition(':')[0]}, {verdict}\n--psf {shlex.quote(psf)}"
        panels.append((title, image, one.psf))
        rows.append({"kind": one.kind, "psf": psf, "score": one.score, "safe": one.is_safe})
        progress(_SEARCH_SHARE + (1 - _SEARCH_SHARE) * rank / len(found))
    is_levels = stack.picture is not None and stack.white == 255
    draw_sheet(sheet, crop, panels, 255 if is_levels else float(np.nanmax(crop)) or 1)
    return rows
