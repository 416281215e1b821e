"""Restoring a plan's tiles, here or on a cluster, into memory or into Zarr."""

import dataclasses
import hashlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from csrecover import __version__
from csrecover._checks import Array
from csrecover.cli.deblur_plan import Plan
from csrecover.imaging.cluster import spread
from csrecover.imaging.data_term import Progress, part_of, silent
from csrecover.imaging.frames import Frame, Window
from csrecover.imaging.jobs import Job
from csrecover.io.images import white_of
from csrecover.io.stacks import cast
from csrecover.io.tile_store import Reordered, TileStore


@dataclass(frozen=True, eq=False)
class _Tile:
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

    def loaded(self) -> "_Tile":
        if self.job is None or self.planes is not None:
            return self
        return dataclasses.replace(self, planes=self.job.tiling.read(self.frame, self.core))

    def restore(self) -> Any:
        if self.job is None or self.planes is None:
            return self.own
        values = self.frame.laid_out(self.job.restore(self.planes, self.core, self.progress))
        return values if self.own is None else np.where(np.isnan(self.own), values, self.own)

    def digest(self) -> str:
        digest, arrays = hashlib.sha256(), [self.planes, self.own]
        if job := self.job:
            # Estimates are rounded, since their last digits may depend on the number of threads.
            settings = [
                f"{item:.5g}" if isinstance(item, float) else item
                for item in dataclasses.astuple(job.settings)
            ]
            digest.update(
                repr((__version__, settings, job.tiling, job.psf.shape, self.index)).encode()
            )
            arrays.insert(0, job.psf)
        for array in arrays:
            if array is not None:
                digest.update(np.ascontiguousarray(array).data)
        return digest.hexdigest()


def into_memory(
    plan: Plan, dtype: np.dtype[Any], keep_brightness: bool, client: Any, progress: Progress
) -> tuple[Array, int]:
    """The result, and how many of its values were too bright for `dtype`."""
    result, white, clipped = np.empty(plan.stack.values.shape, dtype), white_of(dtype), 0
    keep_brightness &= not any(job and job.is_linear for job in plan.jobs)
    for index, values in _run(plan, _restore, client, progress, workers_read=False):
        if dtype.kind in "iu":
            clipped += int(np.count_nonzero(values > white + 0.5))
            if keep_brightness and plan.stack.picture and plan.tiles == 1:
                seen = np.ones(values.shape[:2], bool) if plan.hidden is None else ~plan.hidden
                values[seen] += _allowance_for_clipping(
                    values[seen], plan.stack.values[seen], white
                )
        result[index] = cast(values, dtype)
    return result, clipped


def into_zarr(
    plan: Plan, target: Path, dtype: np.dtype[Any], client: Any, progress: Progress
) -> tuple[Reordered, int]:
    """The result, and how many of its tiles were there already."""
    first, values = plan.frames[0], plan.stack.values
    edges = dict(zip(first.axes, plan.tiling.edges, strict=True)) | {a: 1 for a, _ in first.fixed}
    chunks = tuple(edges.get(axis, size) for axis, size in enumerate(values.shape))
    store = TileStore(target, plan.stack, chunks, dtype)
    workers_read = not isinstance(values, np.ndarray) and first.mask is None
    reused = sum(_run(plan, _store, client, progress, store, workers_read=workers_read))
    return store.finish(plan.stack), reused


def _run(
    plan: Plan, function: Callable[..., Any], client: Any, progress: Progress, *extra: Any,
    workers_read: bool,
) -> Iterator[Any]:  # fmt: skip
    tiles = _tiles(plan, silent if client else progress, workers_read)
    for done, result in enumerate(spread(client, function, ((t, *extra) for t in tiles)), 1):
        progress(done / plan.tiles)
        yield result


def _tiles(plan: Plan, progress: Progress, workers_read: bool) -> Iterator[_Tile]:
    cores, values = plan.tiling.cores(), plan.stack.values
    for number in range(plan.tiles):
        which, place = divmod(number, len(cores))
        job, frame, core = plan.jobs[which], plan.frames[which], cores[place]
        planes = own = None
        if job is None:
            own = np.asarray(values[frame.index(core)], float)
        elif plan.hidden is not None:
            own = values[core].astype(float)
            own[~plan.hidden[core]] = np.nan
        if not workers_read:  # a worker is sent this tile only, not the whole array or mask
            planes = plan.tiling.read(frame, core) if job else None
            frame = dataclasses.replace(frame, array=np.empty((0,) * values.ndim), mask=None)
        report = part_of(progress, number / plan.tiles, (number + 1) / plan.tiles)
        yield _Tile(number, job, frame, core, planes, own, report)


def _restore(tile: _Tile) -> tuple[Any, Array]:
    return tile.index, tile.restore()


def _store(tile: _Tile, store: TileStore) -> bool:
    """Put a tile in the store, and say whether it was there already."""
    tile = tile.loaded()
    digest = tile.digest()
    if store.reuse(tile.number, tile.index, digest):
        return True
    store.write(tile.number, tile.index, digest, tile.restore())
    return False


def _allowance_for_clipping(values: Array, original: Array, white: float) -> Array:
    """The shift of each channel that makes its clipped mean the original's, to 0.5 % of white.

    Only hard-edged graphics, whose overshoot is all cut off on one side, move that far.
    """
    shift, mean = np.zeros(values.shape[1:]), original.mean(axis=0)
    for _ in range(30):
        loss = mean - (values + shift).clip(0, white).mean(axis=0)
        excess = loss - np.clip(loss, -0.005 * white, 0.005 * white)
        if not excess.any():
            break
        shift += excess
    return shift
