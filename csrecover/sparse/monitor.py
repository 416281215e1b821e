"""The two stopping rules, and the record of a solve."""

import math
import time
from collections import deque
from collections.abc import Callable

from csrecover._checks import Array
from csrecover.result import Callback, Reason, asks_to_stop

_WINDOW = 10


class Plateau:
    """The papers' rule, steadied: the best objective fell by under `tol` a step over ten steps."""

    def __init__(self, tol: float, window: int = _WINDOW) -> None:
        self.fall = tol * window
        self.best: deque[float] = deque(maxlen=window + 1)

    def reached(self, objective: float) -> bool:
        best = self.best
        best.append(min(objective, best[-1]) if best else objective)
        return len(best) == best.maxlen and best[0] - best[-1] <= self.fall * best[0]


class Monitor:
    """Watches one solve at one μ."""

    def __init__(
        self, stop: str, tol: float, max_iter: int, callback: Callback | None = None
    ) -> None:
        self.stop, self.tol, self.max_iter, self.callback = stop, tol, max_iter, callback
        self.rows: list[tuple[float, float, float]] = []
        self.plateau = Plateau(tol)
        self.started = time.perf_counter()

    def record(
        self, objective: float, gap: float, x: Callable[[], Array], final_stage: bool = True
    ) -> Reason | None:
        """Note an iterate, and say if it ends the solve. Both figures are for the final μ."""
        if not math.isfinite(objective):
            return Reason.NOT_FINITE
        self.rows.append((objective, gap, time.perf_counter() - self.started))
        if self.callback and len(self.rows) > 1 and asks_to_stop(self.callback, x()):
            return Reason.CALLBACK
        # A gap within tol meets the objective rule too: no more than that is left to gain.
        if gap <= self.tol:
            return Reason.CONVERGED
        if self.stop == "objective" and final_stage and self.plateau.reached(objective):
            return Reason.CONVERGED
        return Reason.MAX_ITER if len(self.rows) > self.max_iter else None
