"""One solver's run in an experiment, and its scores."""

import time
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from csrecover import metrics
from csrecover._checks import Array, as_choice
from csrecover.errors import ConvergenceWarning
from csrecover.result import Result
from csrecover.sparse.inputs import METHOD_NAMES
from csrecover.sparse.recovery import recover

SOLVERS = ("hsg-v", "hddm", "sgcs")
Report = Callable[[str], None]


def quiet(_: str) -> None:
    """A report that goes nowhere."""


@dataclass(frozen=True, eq=False)
class Trial:
    """An estimate, with the l1 solve behind it if there was one."""

    method: str
    estimate: Array
    seconds: float | None = None
    result: Result | None = None

    def scores(self, truth: Array, data_range: float | None = None) -> dict[str, Any]:
        channel_axis = -1 if truth.ndim == 3 else None
        return {
            "method": self.method,
            "iterations": self.result.nit if self.result else None,
            "seconds": self.seconds,
            "mse": metrics.mse(truth, self.estimate),
            "snr": metrics.snr(truth, self.estimate),
            "ssim": metrics.ssim(truth, self.estimate, data_range, channel_axis=channel_axis),
            "gap": self.result.gap if self.result else None,
            "success": self.result.success if self.result else True,
        }


def check_methods(methods: Iterable[str], also: Iterable[str] = ()) -> list[str]:
    names = (*METHOD_NAMES, *also)
    return list(dict.fromkeys(as_choice(method.strip(), "method", names) for method in methods))


def solve(
    A: Any, y: Array, mu: float, method: str, report: Report, **options: Any
) -> tuple[Result, float]:
    """A solve under the papers' stop, and its seconds without compiling."""
    count = 0

    def tick(_: Array) -> None:
        nonlocal count
        count += 1
        report(f"{method}: iteration {count}")

    report(f"{method}: starting")
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        recover(A, y, mu, method=method, **options | {"max_iter": 3})
    started = time.perf_counter()
    result = recover(A, y, mu, method=method, stop="objective", callback=tick, **options)
    return result, time.perf_counter() - started


def draw_convergence(axes: Any, trials: Iterable[Trial], field: str) -> None:
    from csrecover.experiments.plotting import legend, line

    for index, trial in enumerate(trial for trial in trials if trial.result):
        values = trial.result.history[field] if trial.result else ()
        axes.plot(np.maximum(values, 1e-16), label=trial.method.upper(), **line(index))
    axes.set(xlabel="iteration", ylabel="relative duality gap" if field == "gap" else field)
    if axes.get_lines():
        legend(axes)
        if axes.dataLim.y1 > 30 * axes.dataLim.y0:
            axes.set_yscale("log")
