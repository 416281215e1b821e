"""Timing and tables for the benchmarks of the solvers."""

import time
from collections.abc import Callable
from typing import Any

from csrecover.io.tables import format_table


def best_time(call: Callable[[], object], repeats: int = 5) -> float:
    """The least of several runs, after a warm-up."""
    time.sleep(0.2)  # lets the last library's BLAS threads stop spinning
    times = []
    for _ in range(repeats + 1):
        started = time.perf_counter()
        call()
        times.append(time.perf_counter() - started)
    return min(times[1:])


def show(rows: list[dict[str, Any]]) -> None:
    print(format_table(rows, "markdown"), flush=True)
