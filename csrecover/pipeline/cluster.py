"""Spreading independent tasks over a Dask cluster, which also redoes those of a lost worker."""

import contextlib
import itertools
import logging
import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from typing import Any

from csrecover._checks import as_count, require
from csrecover.errors import InputError

_PATIENCE = 2.0  # seconds between looks at whether there are workers


@contextlib.contextmanager
def connect(
    workers: int | None, scheduler: str | None, tell: Callable[[str], None] = lambda _: None
) -> Iterator[Any]:
    """A client of new one-thread workers on loopback, or of the user's scheduler; else None.

    `tell` is given a line whenever that scheduler is found to have no workers.
    """
    if workers is None and scheduler is None:
        yield None
        return
    if workers is not None and scheduler is not None:
        raise InputError("give --workers or --scheduler, not both")
    distributed = require("distributed", "cluster", "a cluster")
    import dask

    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)  # `spread` reports a loss
    with contextlib.ExitStack() as stack:
        # Tiles are large, and sent one at a time on purpose.
        stack.enter_context(
            dask.config.set({"distributed.admin.large-graph-warning-threshold": "1TB"})
        )
        if scheduler is None:
            count = as_count(workers, "workers")
            with _children_deaf_to_ctrl_c():
                cluster = distributed.LocalCluster(
                    n_workers=count,
                    threads_per_worker=1,
                    memory_limit=0,
                    host="127.0.0.1",
                    dashboard_address="127.0.0.1:0",
                    scheduler_kwargs={"dashboard": False},
                    silence_logs=logging.CRITICAL,
                )
                stack.enter_context(cluster)
            yield stack.enter_context(distributed.Client(cluster))
            return
        try:
            client = stack.enter_context(distributed.Client(scheduler, timeout=10))
        except (OSError, ValueError) as error:
            raise InputError(f"no Dask scheduler answers at {scheduler}: {error}") from None
        closing = threading.Event()
        stack.callback(closing.set)
        threading.Thread(
            target=_watch, args=(client, scheduler, tell, closing), daemon=True
        ).start()
        yield client


@contextlib.contextmanager
def _children_deaf_to_ctrl_c() -> Iterator[None]:
    """Threads and processes started here inherit a blocked SIGINT; we close them in good order."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    from multiprocessing import resource_tracker

    resource_tracker.ensure_running()  # starting it later would unblock the signal
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _watch(
    client: Any, address: str, tell: Callable[[str], None], closing: threading.Event
) -> None:
    had_workers = True
    with contextlib.suppress(Exception):  # a lost scheduler is reported by `spread`
        while not closing.is_set():
            has_workers = bool(client.nthreads())
            if had_workers and not has_workers:
                tell(f"the scheduler has no workers; waiting for one (dask worker {address})")
            had_workers = has_workers
            closing.wait(_PATIENCE)


def spread(
    client: Any, function: Callable[..., Any], tasks: Iterable[tuple[Any, ...]]
) -> Iterator[Any]:
    """The result of `function(*task)` for each task, as they finish. Few are held at once."""
    if client is None:
        yield from itertools.starmap(function, tasks)
        return
    from distributed import KilledWorker, as_completed

    futures = (client.submit(function, *task, pure=False) for task in tasks)
    running = as_completed()

    def top_up() -> None:  # workers may come and go
        room = 2 * max(sum(client.nthreads().values()), 1) - running.count()
        running.update(list(itertools.islice(futures, max(room, 0))))

    top_up()
    for future in running:
        try:
            result = future.result()
        except KilledWorker:
            raise InputError("workers keep dying on one task; try a smaller --memory") from None
        except CancelledError:
            raise InputError("the scheduler was lost, or has cancelled the work") from None
        top_up()
        yield result
