"""Running a job over a NumPy array at once, or over a Dask array lazily."""

import functools
import logging
from collections.abc import Callable
from typing import Any

import numpy as np

from csrecover._checks import Array
from csrecover._missing import is_lazy
from csrecover._progress import Progress
from csrecover.imaging.frames import Frame
from csrecover.imaging.tiles.diagnostics import Diagnostics
from csrecover.imaging.tiles.plan import Job, Plan, Tile
from csrecover.imaging.tiles.samples import find_samples, read_samples
from csrecover.imaging.tiles.tiling import Tiling


def restore_array(
    frame: Frame, tiling: Tiling, make_job: Callable[[list[Array]], Job], progress: Progress
) -> tuple[Any, Any]:
    """The result and its settings. `make_job` chooses those from samples of the frame."""
    if is_lazy(frame.array):
        import dask

        return _lazily(Plan([frame], [dask.delayed(make_job)(read_samples(frame, tiling))], tiling))
    plan = Plan([frame], [make_job(find_samples(frame, tiling))], tiling)
    result, diagnostics = np.empty(frame.array.shape, frame.result_type), {}
    for tile in plan.tiles(progress):
        result[tile.index], diagnostics[tile.number] = tile.restore()
    (settings,) = plan.conclude(diagnostics)
    logging.getLogger("csrecover").info("restored %d tile(s) with %s", len(tiling), settings)
    return result, settings


def _lazily(plan: Plan) -> tuple[Any, Any]:
    import dask
    import dask.array as da

    (frame,), blocks, diagnostics = plan.frames, np.empty(len(plan), object), []
    for tile in plan.tiles():
        values, found = dask.delayed(_restore_and_warn, nout=2)(tile)
        shape = np.broadcast_to(0, frame.array.shape)[tile.index].shape
        blocks[tile.number] = da.from_delayed(values, shape, frame.result_type)
        diagnostics.append(found)
    result = da.block(frame.transposed(blocks.reshape(1, *plan.tiling.counts)).tolist())
    total = dask.delayed(functools.reduce)(Diagnostics.plus, diagnostics)
    return result, dask.delayed(_conclude)(plan.jobs[0], total)


def _conclude(job: Job, diagnostics: Diagnostics) -> Any:
    return job.conclude(diagnostics)


def _restore_and_warn(tile: Tile) -> tuple[Any, Diagnostics]:
    """Nobody need compute the whole of a lazy result, so each tile speaks for itself."""
    values, diagnostics = tile.restore()
    if tile.job:
        tile.job.conclude(diagnostics)
    return values, diagnostics
