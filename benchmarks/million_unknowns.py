"""cs.root with a million unknowns: memory in vectors, and the share of time outside F."""

import sys
import time
import tracemalloc

from common import show

import csrecover as cs
from csrecover.monotone.methods import METHODS


def measure(method: str, n: int = 1_000_000) -> dict:
    problem, inside = cs.problems.halilu(3, n), []

    def F(x):
        started = time.perf_counter()
        value = problem.F(x)
        inside.append(time.perf_counter() - started)
        return value

    cs.root(problem.F, problem.x0[:10], method=method)
    tracemalloc.start()
    started = time.perf_counter()
    result = cs.root(F, problem.x0, method=method, constraint=problem.constraint)
    seconds, peak = time.perf_counter() - started, tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return {
        "method": method,
        "iterations": result.nit,
        "seconds": round(seconds, 2),
        "vectors": round(peak / (8 * n)),
        "outside F": f"{1 - sum(inside) / seconds:.0%}",
    }


if __name__ == "__main__":
    show([measure(method) for method in sys.argv[1:] or ("auto", *METHODS)])
