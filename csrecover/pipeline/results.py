"""Restoring a plan's tiles, here or on a cluster, into memory or into Zarr."""

import hashlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from csrecover import __version__
from csrecover._checks import Array
from csrecover._progress import Progress, silent
from csrecover._threads import pointwise
from csrecover.imaging.tiles.diagnostics import Diagnostics
from csrecover.imaging.tiles.plan import Plan, Tile
from csrecover.io.levels import cast
from csrecover.io.metadata import Stack
from csrecover.io.tile_store import Reordered, TileStore
from csrecover.pipeline.cluster import spread

_BRIGHTNESS_TOLERANCE = 0.005  # of white: a change of the mean that nobody sees


def into_memory(
    plan: Plan,
    stack: Stack,
    dtype: np.dtype[Any],
    keep_brightness: bool,
    client: Any,
    progress: Progress,
) -> tuple[Array, dict[int, Diagnostics], int]:
    """The result, each tile's diagnostics, and how many values were too bright for `dtype`."""
    result, white, clipped = np.empty(stack.values.shape, dtype), stack.white, 0
    keep_brightness &= stack.nodata is None and not any(job and job.is_linear for job in plan.jobs)
    diagnostics = {}
    for number, index, values, found in _run(plan, _restore, client, progress, workers_read=False):
        diagnostics[number] = found
        if dtype.kind in "iu":
            clipped += int(np.count_nonzero(values > white + 0.5))
            if keep_brightness and stack.picture and len(plan) == 1:
                seen = np.ones(values.shape[:2], bool) if plan.hidden is None else ~plan.hidden
                values[seen] += _clipping_compensation(values[seen], stack.values[seen], white)
        result[index] = pointwise(lambda part: cast(part, dtype), dtype, values[None])[0]
    return result, diagnostics, clipped


def into_zarr(
    plan: Plan, stack: Stack, target: Path, dtype: np.dtype[Any], client: Any, progress: Progress
) -> tuple[Reordered, dict[int, Diagnostics], int]:
    """The result, each tile's diagnostics, and how many tiles were there already."""
    first, values = plan.frames[0], stack.values
    edges = dict(zip(first.axes, plan.tiling.edges, strict=True)) | {a: 1 for a, _ in first.fixed}
    chunks = tuple(edges.get(axis, size) for axis, size in enumerate(values.shape))
    store = TileStore(target, stack, chunks, dtype)
    workers_read = not isinstance(values, np.ndarray) and first.mask is None
    done = list(_run(plan, _store, client, progress, store, workers_read=workers_read))
    diagnostics = {number: found for number, found, _ in done}
    return store.finish(stack), diagnostics, sum(reused for *_, reused in done)


def _run(
    plan: Plan,
    function: Callable[..., Any],
    client: Any,
    progress: Progress,
    *extra: Any,
    workers_read: bool,
) -> Iterator[Any]:
    tiles = plan.tiles(silent if client else progress, workers_read)
    for done, result in enumerate(spread(client, function, ((t, *extra) for t in tiles)), 1):
        progress(done / len(plan))
        yield result


def _restore(tile: Tile) -> tuple[int, Any, Array, Diagnostics]:
    return tile.number, tile.index, *tile.restore()


def _store(tile: Tile, store: TileStore) -> tuple[int, Diagnostics, bool]:
    """Put a tile in the store, and say whether it was there already."""
    tile = tile.loaded()
    digest = _digest(tile)
    if (kept := store.reuse(tile.number, tile.index, digest)) is not None:
        return tile.number, Diagnostics(*kept), True
    values, diagnostics = tile.restore()
    store.write(tile.number, tile.index, digest, values, diagnostics)
    return tile.number, diagnostics, False


def _digest(tile: Tile) -> str:
    digest = hashlib.sha256()
    parts: list[Any] = [tile.planes, tile.own]
    if tile.job:
        parts += [__version__, tile.job.tiling, tile.index, *tile.job.fingerprint()]
    for part in parts:
        is_array = isinstance(part, np.ndarray)
        digest.update(np.ascontiguousarray(part).data if is_array else repr(part).encode())
    return digest.hexdigest()


def _clipping_compensation(values: Array, original: Array, white: float) -> Array:
    """The shift of each channel that makes its clipped mean about the original's.

    Only hard-edged graphics, whose overshoot is all cut off on one side, move that far.
    """
    shift, mean = np.zeros(values.shape[1:]), original.mean(axis=0)
    for _ in range(30):
        loss = mean - (values + shift).clip(0, white).mean(axis=0)
        excess = loss - np.clip(loss, -_BRIGHTNESS_TOLERANCE * white, _BRIGHTNESS_TOLERANCE * white)
        if not excess.any():
            break
        shift += excess
    return shift
