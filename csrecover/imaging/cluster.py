"""Spreading independent tasks over a Dask cluster, which also redoes those of a lost worker."""

import contextlib
import itertools
import logging
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from csrecover._checks import as_count
from csrecover._extras import require
from csrecover.errors import InputError


@contextlib.contextmanager
def connect(workers: int | None, scheduler: str | None) -> Iterator[Any]:
    """A client of new one-thread workers on loopback, or of the user's scheduler; else None."""
    if workers is None and scheduler is None:
        yield None
        return
    if workers is not None and scheduler is not None:
        raise InputError("give --workers or --scheduler, not both")
    distributed = require("distributed", "cluster", "a cluster")
    with contextlib.ExitStack() as stack:
        address = scheduler or stack.enter_context(
            distributed.LocalCluster(
                n_workers=as_count(workers, "workers"), threads_per_worker=1, memory_limit=0,
                host="127.0.0.1", dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard": False}, silence_logs=logging.CRITICAL,
            )
        )  # fmt: skip
        try:
            client = stack.enter_context(distributed.Client(address, timeout=10))
        except (OSError, ValueError) as error:
            raise InputError(f"no Dask scheduler answers at {scheduler}: {error}") from None
        yield client


def spread(
    client: Any, function: Callable[..., Any], tasks: Iterable[tuple[Any, ...]]
) -> Iterator[Any]:
    """The result of `function(*task)` for each task, as they finish. Few are held at once."""
    if client is None:
        yield from itertools.starmap(function, tasks)
        return
    from distributed import KilledWorker, as_completed

    futures = (client.submit(function, *task, pure=False) for task in tasks)
    running = as_completed(
        list(itertools.islice(futures, 2 * max(sum(client.nthreads().values()), 1)))
    )
    for future in running:
        try:
            result = future.result()
        except KilledWorker:
            raise InputError("workers keep dying on one task; try a smaller --memory") from None
        running.update(list(itertools.islice(futures, 1)))
        yield result
