"""One solver's run in an experiment, and its scores."""

import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from csrecover import metrics
from csrecover._checks import Array, as_choice
from csrecover._warnings import ignoring
from csrecover.errors import ConvergenceWarning
from csrecover.result import Result
from csrecover.sparse.inputs import METHOD_NAMES
from csrecover.sparse.recovery import recover

SOLVERS = ("hsg-v", "hddm", "sgcs")
WARM_UP = 3  # iterations of an untimed solve, which keeps compiling out of the times
Status = Callable[[str], None]  # is given a line that says what is running


def quiet(_: str) -> None:
    """A report that goes nowhere."""


@dataclass(frozen=True, eq=False)
class Trial:
    """An estimate, with the l1 solve behind it if there was one."""

    method: str
    estimate: Array
    seconds: float | None = None
    result: Result | None = None
    snrs: Sequence[float] = ()  # of each iterate

    @property
    def title(self) -> str:
        return {"nonlocal": "Non-local", "blurred": "Blurred"}.get(self.method, self.method.upper())

    def scores(self, truth: Array, data_range: float | None = None) -> dict[str, Any]:
        """The trial's row of results.json."""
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
    """The distinct names, each one of `recover`'s methods or of `also`."""
    names = (*METHOD_NAMES, *also)
    return list(dict.fromkeys(as_choice(method.strip(), "method", names) for method in methods))


def solve(
    A: Any,
    y: Array,
    mu: float,
    method: str,
    report: Status,
    watch: Callable[[Array], object] = lambda _: None,
    **options: Any,
) -> tuple[Result, float]:
    """A solve, by default under the papers' stop, and its seconds without compiling or `watch`."""
    options.setdefault("stop", "objective")
    count, aside = 0, 0.0

    def tick(x: Array) -> None:
        nonlocal count, aside
        count, aside = count + 1, aside - time.perf_counter()
        report(f"{method}: iteration {count}")
        watch(x)
        aside += time.perf_counter()

    report(f"{method}: starting")
    with ignoring(ConvergenceWarning):
        brief: dict[str, Any] = options | {"max_iter": WARM_UP}
        recover(A, y, mu, method=method, **brief)
    started = time.perf_counter()
    result = recover(A, y, mu, method=method, callback=tick, **options)
    return result, time.perf_counter() - started - aside
