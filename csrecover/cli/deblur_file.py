"""The work of `csrecover deblur` on one file, in a form that a worker can be sent."""

import os
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from csrecover.cli import deblur_report as report
from csrecover.cli.deblur_plan import make_plan
from csrecover.cli.deblur_request import Request, figure_path
from csrecover.cli.deblur_tiles import into_memory, into_zarr
from csrecover.errors import InputError
from csrecover.imaging.data_term import Progress
from csrecover.io.stacks import check_writable, output_type, read_stack, write_stack


def attempt(
    request: Request,
    name: str,
    target: Path,
    folder: Path | None = None,
    *,
    client: Any = None,
    show: Callable[[str], None] = lambda _: None,
) -> dict[str, Any]:
    """Restore one file and report on it. Bad input is reported, so that other files go on.

    Names are relative to `folder`, for a worker that runs elsewhere.
    """

    def as_given(message: object) -> str:
        return str(message).removeprefix(f"{folder}{os.sep}" if folder else "")

    row: dict[str, Any] = {"input": name, "output": str(target), "error": None}
    work = (
        (request.within(folder), str(folder / name), folder / target)
        if folder
        else (request, name, target)
    )
    with warnings.catch_warnings(record=True) as caught:
        try:
            show(f"{name}: choosing settings")
            row |= _restore(*work, client, lambda done: show(f"{name}: {done:.0%}"))
        except (InputError, OSError, MemoryError) as error:
            cause = as_given(error) or "out of memory; try --memory"
            row |= {"output": None, "error": request.blame(cause, name, target)}
    return row | {"warnings": list(dict.fromkeys(as_given(warning.message) for warning in caught))}


def _restore(
    request: Request, name: str, target: Path, client: Any, progress: Progress
) -> dict[str, Any]:
    start = time.perf_counter()
    stack = read_stack(name, prefer=("blurred", "image", "data"))
    check_writable(target, stack)
    truth_path = request.truth_of(name)
    truth = None if truth_path is None else report.read_truth(truth_path, stack)
    dtype, to_zarr = output_type(target, stack, request.as_float), target.suffix.lower() == ".zarr"
    held = stack.values.nbytes if isinstance(stack.values, np.ndarray) else 0
    plan = make_plan(request, stack, held + (not to_zarr) * stack.values.size * dtype.itemsize)
    frames = [report.settings_of(job) if job else None for job in plan.jobs]

    result: Any
    if to_zarr:
        result, reused = into_zarr(plan, target, dtype, client, progress)
    else:
        result, clipped = into_memory(plan, dtype, request.keeps_brightness, client, progress)
        if clipped and (not stack.picture or request.model["noise_model"].lower() == "poisson"):
            warnings.warn(
                f"{clipped} values were clipped to fit {dtype}; --float keeps them", stacklevel=1
            )
        write_stack(target, result, plan.stack, report.history(request, frames))
        reused = 0

    row = next(filter(None, frames)) | {
        "shape": result.shape, "frames": frames, "tiles": plan.tiles, "reused": reused,
        "seconds": time.perf_counter() - start,
    }  # fmt: skip
    if truth is not None:
        row |= report.scores(truth, stack, result)
    if request.compare:
        shown = next(frame for frame, job in zip(plan.frames, plan.jobs, strict=True) if job)
        report.draw(figure_path(target), Path(name).name, shown, result, stack.picture)
    return row
