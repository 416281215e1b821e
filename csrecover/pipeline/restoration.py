"""From one file to its restoration, whether by deconvolution or denoising."""

import dataclasses
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from csrecover._checks import Array
from csrecover._progress import Progress, silent
from csrecover._warnings import collecting, warn
from csrecover.io.axes import with_axes
from csrecover.io.formats.images import INTEGER_SUFFIXES, TIFF_SUFFIXES
from csrecover.io.metadata import Stack
from csrecover.io.outputs import carries_position, check_writable, stripped
from csrecover.io.stacks import output_type, read_stack, write_stack
from csrecover.pipeline.cluster import connect
from csrecover.pipeline.report import source_name
from csrecover.pipeline.request import Request, figure_path, targets_of
from csrecover.pipeline.results import into_memory, into_zarr
from csrecover.pipeline.scores import read_truth, scores
from csrecover.plots import before_after

IMAGE_NAMES = ("blurred", "noisy", "image", "data")  # among a file's variables


def restore_one(kind: type[Request], arguments: Mapping[str, Any]) -> Any:
    """The report of a call to `deblur_file` or `denoise_file`, which has these `arguments`."""
    options, name = arguments["options"], str(arguments["source"])
    if unknown := set(options) - {option.name for option in dataclasses.fields(kind.OPTIONS)}:
        raise TypeError(f"got an unexpected keyword argument {min(unknown)!r}")
    request = kind.among({**arguments, **options})
    (target,) = targets_of([name], Path(arguments["target"]))
    request.check({name: target})
    caught: list[Warning] = []
    try:
        with (
            connect(arguments["workers"], arguments["scheduler"], warn) as client,
            collecting() as caught,
        ):
            report = restore_file(request, name, target, client, arguments["callback"] or silent)
    finally:
        for warning in caught:
            warn(warning, stacklevel=3)
    return dataclasses.replace(report, warnings=tuple(map(str, caught)))


def restore_file(request: Request, name: str, target: Path, client: Any, progress: Progress) -> Any:
    start = time.perf_counter()
    stack, truth = _read(request, name, target)
    dtype, to_zarr = output_type(target, stack, request.as_float), target.suffix.lower() == ".zarr"
    held: float = sum(
        one.values.nbytes for one in (stack, truth) if one and isinstance(one.values, np.ndarray)
    )
    held += request.compare * before_after.BYTES
    held += (not to_zarr) * stack.values.size * dtype.itemsize
    plan, stack, progress = request.plan(name, stack, held, progress)

    result: Any
    if to_zarr:
        result, diagnostics, reused = into_zarr(plan, stack, target, dtype, client, progress)
        frames = plan.conclude(diagnostics)
    else:
        result, diagnostics, clipped = into_memory(
            plan, stack, dtype, request.keeps_brightness, client, progress
        )
        frames, reused = plan.conclude(diagnostics), 0
        if clipped and (not stack.picture or request.is_photometric):
            warn(f"{clipped} values were clipped to fit {dtype}; --float keeps them", stacklevel=1)
        _write(request, target, result, stack, frames)

    seconds = time.perf_counter() - start
    scored = {} if truth is None else scores(truth, stack, plan, result)
    if request.compare:
        shown, settings = next(pair for pair in zip(plan.frames, frames, strict=True) if pair[1])
        beside = request.shown_beside(settings)
        before_after.draw(
            figure_path(target), Path(name).name, shown, result, stack.picture, beside
        )
    facts = result.shape, frames, len(plan), reused, seconds
    return request.REPORT(name, str(target), *facts, gps=carries_position(target, stack), **scored)


def _read(request: Request, name: str, target: Path) -> tuple[Stack, Stack | None]:
    """The input and its truth, once the target is known to be able to hold the result."""
    all_frames = target.suffix.lower() not in INTEGER_SUFFIXES
    stack = read_stack(
        name, prefer=IMAGE_NAMES, allow_complex=request.READS_COMPLEX, all_frames=all_frames
    )
    stack = with_axes(stack, request.axes) if request.axes else stack
    stack = stripped(stack) if request.strip_metadata else stack
    check_writable(target, stack, request.as_float)
    truth_path = request.truth_of(name)
    return stack, None if truth_path is None else read_truth(truth_path, stack)


def _write(
    request: Request, target: Path, result: Array, stack: Stack, frames: Sequence[Any]
) -> None:
    if stack.nodata is not None and stack.tiff and target.suffix.lower() in TIFF_SUFFIXES:
        result[stack.values == stack.nodata] = stack.nodata  # as its tag still says
    history = request.history(frames)
    if request.mask is not None:
        history.append(f"mask {source_name(request.mask)}" + ", inverted" * request.invert_mask)
    write_stack(target, result, stack, "\n".join(history))
