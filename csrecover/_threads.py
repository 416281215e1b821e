"""Sharing work among the threads that the package may use."""

import contextlib
import contextvars
import functools
import itertools
import os
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from csrecover._checks import Array

_BLAS_LOCK = threading.Lock()

_LEAST_THREADED = 2**17  # values in an array; with no more, threads cost more than they save


def thread_count() -> int:
    """All cores, unless limited as for numba or OpenMP; Dask's workers set the latter."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limits = [os.environ.get(name, "") for name in ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS")]
    return max(min([cores or 1, *(int(limit) for limit in limits if limit.isdigit())]), 1)


def threads_for(values: int) -> int:
    """One thread for an array so small that starting more would cost more than it saves."""
    return thread_count() if values > _LEAST_THREADED else 1


@contextlib.contextmanager
def serial_blas() -> Iterator[None]:
    """For small products: BLAS's threads would go on spinning, against the loops that follow."""
    if not _BLAS_LOCK.acquire(blocking=False):  # another thread has set the limit, and will lift it
        yield
        return
    try:
        with _blas().limit(limits=1):
            yield
    finally:
        _BLAS_LOCK.release()


@functools.cache
def _blas() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


def run_all(loop: Callable[..., Any], tasks: Iterable[Sequence[Any]], threads: int) -> list[Any]:
    """`loop(*task)` for each task. It must release the GIL, as compiled loops and FFTs do."""
    if threads == 1:
        return [loop(*task) for task in tasks]
    # Python's threads, as numba's own are unsafe under fork or when called from several threads.
    with ThreadPoolExecutor(threads) as pool:
        # Each task keeps the caller's context, which says where its warnings go.
        jobs = [(contextvars.copy_context(), task) for task in tasks]
        return list(pool.map(lambda job: job[0].run(loop, *job[1]), jobs))


def by_rows(loop: Callable[..., None], planes: Array, *arguments: Any) -> None:
    """`loop(first, last, planes, *arguments)` over bands of the rows of (channel, row, column)."""
    threads = threads_for(planes.size)
    cuts = [planes.shape[1] * part // threads for part in range(threads + 1)]
    run_all(loop, [(*band, planes, *arguments) for band in itertools.pairwise(cuts)], threads)
