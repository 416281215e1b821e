"""The one way from file to file: plan, solve here or on a cluster, store, and finish."""

import dataclasses
import hashlib
import os
import re
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from csrecover import __version__
from csrecover._checks import Array
from csrecover._progress import Progress, part_of, silent
from csrecover._warnings import collecting, warn
from csrecover.errors import InputError, naming
from csrecover.imaging.task import Part
from csrecover.imaging.tiles.diagnostics import Diagnostics
from csrecover.imaging.tiles.task import Tile, Tiles
from csrecover.io.tile_store import TileStore
from csrecover.pipeline.cluster import spread
from csrecover.pipeline.request import Outcome, Plan, Request


class Attempt(NamedTuple):
    input: str
    report: Any
    error: str | None
    warnings: list[str]


def run_file(request: Request, name: str, target: Path, client: Any, progress: Progress) -> Any:
    """The report of one file, whose request has been checked. `client` is Dask's, or None."""
    plan = request.plan(name, target, progress)
    started, progress = time.perf_counter(), part_of(progress, plan.done, 1)
    if isinstance(plan.task, Tiles) and target.suffix.lower() == ".zarr":
        result, diagnostics, reused = _into_zarr(plan, target, client, progress)
    else:
        result, diagnostics, reused = *_into_memory(plan, client, progress), 0
    conclusion = plan.task.conclude(diagnostics)
    return plan.finish(Outcome(result, conclusion, time.perf_counter() - started, reused))


def run_files(
    request: Request,
    targets: Mapping[str, Path],
    client: Any,
    show: Callable[[str], None],
    progress: Progress = silent,
) -> Iterator[Attempt]:
    """Each file as it ends, so that a bad one does not stop the rest.

    A cluster's workers get whole files, or the parts of the only file.
    """
    if client is None or len(targets) == 1:
        attempt = partial(_attempt, request, client=client, show=show, progress=progress)
        return (attempt(name, target) for name, target in targets.items())
    show(f"{len(targets)} files")
    return spread(client, _attempt, [(request, *pair, Path.cwd()) for pair in targets.items()])


def _attempt(
    request: Request,
    name: str,
    target: Path,
    folder: Path | None = None,
    *,
    client: Any = None,
    show: Callable[[str], None] = lambda _: None,
    progress: Progress = silent,
) -> Attempt:
    """Names are relative to `folder`, for a worker that runs elsewhere."""

    def as_given(message: object) -> str:
        return str(message).removeprefix(f"{folder}{os.sep}" if folder else "")

    def report_progress(done: float) -> None:
        show(f"{name}: {done:.0%}")
        progress(done)

    work = request, name, target
    if folder:
        work = request.within(folder), str(folder / name), folder / target
    report = error = None
    with collecting() as caught:
        try:
            show(f"{name}: choosing settings")
            report = run_file(*work, client, report_progress)
            report = dataclasses.replace(report, input=name, output=str(target))
        except (InputError, OSError, MemoryError) as cause:
            error = request.blame(as_given(cause) or "out of memory; try --memory", name, target)
    return Attempt(name, report, error, [*dict.fromkeys(as_given(one) for one in caught)])


def _into_memory(plan: Plan, client: Any, progress: Progress) -> tuple[Any, list[Any]]:
    """The result, and each part's diagnostics."""
    task, storage, clipped = plan.task, plan.storage, np.zeros(2, int)
    result: Any = np.empty(task.shape, task.dtype if storage.dtype is None else storage.dtype)
    diagnostics = [None] * len(task)
    for number, (index, values, found) in _solved(plan, task.parts(), _solve, client, progress):
        values, count = storage.fitted(values)
        diagnostics[number], clipped = found, clipped + count
        if task.shape:
            result[index] = values
        else:
            result = values
    storage.warn_of_clipping(clipped, result.size if clipped.any() else 1)
    return result, diagnostics


def _into_zarr(
    plan: Plan, target: Path, client: Any, progress: Progress
) -> tuple[Any, list[Any], int]:
    """The same, and how many tiles were there already."""
    task, storage = plan.task, plan.storage
    assert isinstance(task, Tiles) and storage.like and storage.dtype is not None
    store = TileStore(target, storage.like, task.chunks, storage.dtype)
    is_stored = not isinstance(storage.like.values, np.ndarray) and task.frames[0].mask is None
    tiles = task.parts(workers_read=is_stored)
    done = sorted(_solved(plan, tiles, partial(_store, store), client, progress))
    reused = sum(was_there for _, (_, was_there) in done)
    return store.finish(storage.like), [found for _, (found, _) in done], reused


def _solved(
    plan: Plan, parts: Iterable[Part], function: Callable[..., Any], client: Any, progress: Progress
) -> Iterator[tuple[int, Any]]:
    """Each part's number with `function(part, progress)`, as they finish."""
    task, heard = plan.task, []
    calls = (
        (function, p, _name(plan, p.number), silent if client else task.share_of(p, progress))
        for p in parts
    )
    for done, (number, result, warnings) in enumerate(spread(client, _work_on, calls), 1):
        heard += [(number, warning) for warning in warnings]
        progress(done / len(task))
        yield number, result
    _warn_once_of_each(plan, heard)


def _name(plan: Plan, number: int) -> str:
    return plan.source and ", ".join(filter(None, (plan.source, plan.task.name_of(number))))


def _work_on(
    function: Callable[..., Any], part: Part, name: str, progress: Progress
) -> tuple[int, Any, list[Warning]]:
    """A worker's warnings would stay with it, so they travel with the result."""
    with collecting() as caught, naming(name):
        return part.number, function(part, progress), caught


def _warn_once_of_each(plan: Plan, heard: list[tuple[int, Warning]]) -> None:
    """Warnings that differ only in their numbers are given once, for their first part."""
    kinds: dict[str, dict[int, Warning]] = {}
    for number, warning in heard:
        kinds.setdefault(re.sub(r"[\d.,]+", "", str(warning)), {}).setdefault(number, warning)
    for kind in kinds.values():
        name, more = _name(plan, first := min(kind)), f" and {len(kind) - 1} more" * (len(kind) > 1)
        warn(f"{name}{more}: {kind[first]}" if name else kind[first])


def _solve(part: Part, progress: Progress) -> tuple[Any, Array, Any]:
    return part.index, *part.solve(progress)


def _store(store: TileStore, tile: Tile, progress: Progress) -> tuple[Diagnostics, bool]:
    """Put a tile in the store, and say whether it was there already."""
    tile = tile.loaded()
    digest = _digest(tile)
    if (kept := store.reuse(tile.number, tile.index, digest)) is not None:
        return Diagnostics(*kept), True
    values, diagnostics = tile.solve(progress)
    store.write(tile.number, tile.index, digest, values, diagnostics)
    return diagnostics, False


def _digest(tile: Tile) -> str:
    digest = hashlib.sha256()
    parts: list[Any] = [tile.planes, tile.own]
    parts += [] if tile.hidden is None else [tile.hidden]
    if tile.job:
        parts += [__version__, tile.job.tiling, tile.index, *tile.job.fingerprint()]
    for part in parts:
        is_array = isinstance(part, np.ndarray)
        digest.update(np.ascontiguousarray(part).data if is_array else repr(part).encode())
    return digest.hexdigest()
