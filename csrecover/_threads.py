"""Sharing work among the threads that the package may use."""

import collections
import contextlib
import contextvars
import functools
import itertools
import os
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, Generic, TypeVar

import numpy as np

from csrecover._checks import Array

Value = TypeVar("Value")
_BLAS_LOCK = threading.Lock()

_MOST_THREADS = 256  # they are started only as they are needed
_PART, _MOST_PARTS = 2**18, 12  # values in a part, at least; and parts for a thread
_LEAST_THREADED = 2**17  # values in an array; with no more, threads cost more than they save


def thread_count() -> int:
    """All cores, unless limited as for numba or OpenMP; Dask's workers set the latter."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limits = [os.environ.get(name, "") for name in ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS")]
    return max(min([cores or 1, *(int(limit) for limit in limits if limit.isdigit())]), 1)


def threads_for(values: int) -> int:
    """One thread for an array so small that starting more would cost more than it saves."""
    return thread_count() if values > _LEAST_THREADED else 1


def parts_for(values: int) -> int:
    """A large array has more parts than threads, so that a slow thread holds up no other."""
    threads = threads_for(values)
    return threads * min(max(values // (threads * _PART), 1), _MOST_PARTS) if threads > 1 else 1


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


class computed_once(Generic[Value]):
    """A cached property that threads share. Python's own locks all objects at once, or none."""

    def __init__(self, compute: Callable[[Any], Value]) -> None:
        self._compute, self.__doc__ = compute, compute.__doc__

    def __get__(self, owner: Any, _: Any = None) -> Value:
        if owner is None:
            return self  # type: ignore[return-value]
        name, known = self._compute.__name__, vars(owner)
        with known.setdefault(f"_lock_of_{name}", threading.Lock()):
            if name not in known:
                known[name] = self._compute(owner)
        return known[name]


class _Crew:
    """Threads that lend a hand while a core is idle. Work within work then starts no more.

    They are Python's, as numba's own are unsafe under fork or when called from several threads.
    """

    def __init__(self) -> None:
        self._pool = ThreadPoolExecutor(_MOST_THREADS, "csrecover")
        self._lock, self._busy = threading.Lock(), 0

    def hire(self, work: Callable[[], None], wanted: int) -> list[Future[None]]:
        with self._lock:
            count = max(min(wanted, thread_count() - 1 - self._busy), 0)
            self._busy += count
        # Each keeps the caller's context, which says where its warnings go.
        return [
            self._pool.submit(contextvars.copy_context().run, self._do, work) for _ in range(count)
        ]

    def wait_for(self, hands: list[Future[None]]) -> None:
        self._count(-1)  # this thread's core is free meanwhile
        try:
            for hand in hands:
                hand.exception()
        finally:
            self._count(1)

    def _do(self, work: Callable[[], None]) -> None:
        try:
            work()
        finally:
            self._count(-1)

    def _count(self, change: int) -> None:
        with self._lock:
            self._busy += change


_crew = functools.cache(_Crew)
if hasattr(os, "register_at_fork"):  # a child has none of its parent's threads
    os.register_at_fork(after_in_child=_crew.cache_clear)


def run_all(
    loop: Callable[..., Any],
    tasks: Iterable[Sequence[Any]],
    threads: int,
    from_both_ends: bool = False,
) -> list[Any]:
    """`loop(*task)` for each task. It must release the GIL, as compiled loops and FFTs do.

    Parts of an array are best taken `from_both_ends`: each thread then finds its own in its cache.
    """
    waiting = collections.deque(enumerate(tasks))
    results: list[Any] = [None] * len(waiting)

    def work(take: Callable[[], Any]) -> None:
        try:
            while (taken := _next_of(take)) is not None:
                results[taken[0]] = loop(*taken[1])
        finally:
            waiting.clear()  # after an error, no other task is begun

    wanted = min(threads, len(waiting)) - 1
    theirs = functools.partial(work, waiting.pop if from_both_ends else waiting.popleft)
    hands = _crew().hire(theirs, wanted) if wanted > 0 else []
    try:
        work(waiting.popleft)
    finally:
        if hands:
            _crew().wait_for(hands)
    for hand in hands:
        hand.result()
    return results


def _next_of(take: Callable[[], Any]) -> Any:
    try:
        return take()
    except IndexError:
        return None


def pointwise(function: Callable[..., Array], dtype: Any, *planes: Array) -> Array:
    """`function(*planes)` as `dtype`, by parts of their second axis, which stay in the cache."""
    result = np.empty(planes[0].shape, dtype)

    def part(first: int, last: int, _: Array) -> None:
        result[:, first:last] = function(*(one[:, first:last] for one in planes))

    by_rows(part, result)
    return result


def by_rows(loop: Callable[..., None], planes: Array, *arguments: Any) -> None:
    """`loop(first, last, planes, *arguments)` over bands of the rows of (channel, row, column)."""
    threads, parts = threads_for(planes.size), parts_for(planes.size)
    cuts = [planes.shape[1] * part // parts for part in range(parts + 1)]
    tasks = [(*band, planes, *arguments) for band in itertools.pairwise(cuts)]
    run_all(loop, tasks, threads, from_both_ends=True)
