"""How many threads the imaging code may use."""

import os


def thread_count() -> int:
    """All cores, unless limited as for numba or OpenMP; Dask's workers set the latter."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limits = [os.environ.get(name, "") for name in ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS")]
    return max(min([cores or 1, *(int(limit) for limit in limits if limit.isdigit())]), 1)
