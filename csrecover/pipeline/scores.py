"""Scoring a result against the original, tile by tile, so that it fits the memory."""

import dataclasses
import itertools
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from csrecover import metrics
from csrecover._checks import Array
from csrecover.errors import InputError
from csrecover.imaging.frames import Window
from csrecover.imaging.tiles.task import Tiles
from csrecover.io.metadata import Stack
from csrecover.io.stacks import read_stack

_REACH = 5  # of SSIM's window


def read_truth(path: Path, stack: Stack) -> Stack:
    is_complex, prefer = stack.values.dtype.kind == "c", ("sharp", "clean", "truth")
    truth = read_stack(path, prefer=prefer, allow_complex=is_complex, all_frames="T" in stack.axes)
    if is_complex:
        truth = dataclasses.replace(truth, values=np.asarray(truth.values, complex))
    if truth.values.shape != stack.values.shape:
        raise InputError(
            f"its shape is {stack.values.shape} but that of {path} is {truth.values.shape}"
        )
    return truth


def scores(truth: Stack, stack: Stack, task: Tiles, result: Any) -> dict[str, Any]:
    """PSNR is over the pixels that the original and the input both have."""
    gain = stack.white / truth.white if truth.picture and stack.picture else 1.0

    def pieces(*sources: tuple[Any, float | None]) -> Iterator[tuple[list[Array], Window]]:
        for frame, core in itertools.product(task.frames, task.tiling.cores()):
            window = tuple(slice(max(s.start - _REACH, 0), s.stop + _REACH) for s in core)
            inner = tuple(
                slice(s.start - w.start, s.stop - w.start)
                for s, w in zip(core, window, strict=True)
            )
            frames = (dataclasses.replace(frame, array=a, nodata=n, mask=None) for a, n in sources)
            sharp, *others = (one.read(window) for one in frames)
            yield [gain * sharp, *others], (slice(None), *inner)

    original, span = (truth.values, truth.nodata), gain * truth.white
    if truth.values.dtype.kind != "u" or truth.values.dtype.itemsize > 2:
        ends = [(np.fmin.reduce(x, None), np.fmax.reduce(x, None)) for (x,), _ in pieces(original)]
        span = float(np.fmax.reduce(ends, None) - np.fmin.reduce(ends, None)) or 1.0
    errors, likeness, pixels, windows = np.zeros(2), np.zeros(2), 0, 0
    for (sharp, *both), core in pieces(original, (stack.values, stack.nodata), (result, None)):
        known = ~np.isnan(sharp + both[0])
        pixels += int(known[core].sum())
        errors += [np.square(x - sharp)[core][known[core]].sum() for x in both]
        sizes = zip(sharp.shape[1:], task.tiling.shape, strict=True)
        if count := math.prod(max(n - 2 * _REACH, int(n == whole)) for n, whole in sizes):
            sharp, *both = (np.where(known, x, 0) for x in (sharp, *both))
            likeness += [count * metrics.ssim(sharp, x, span, channel_axis=0) for x in both]
            windows += count
    with np.errstate(divide="ignore", invalid="ignore"):
        before, after = (10 * np.log10(span**2 * pixels / errors)).tolist()
        input_ssim, ssim = (likeness / windows).tolist()
    return {
        "isnr": after - before,
        "input_psnr": before,
        "psnr": after,
        "input_ssim": input_ssim,
        "ssim": ssim,
    }
