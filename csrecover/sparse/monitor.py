"""The two stopping rules, the test for stalling, and the record of a solve."""

import itertools
import math
import time
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from csrecover._checks import Array
from csrecover.result import Callback, Reason, asks_to_stop
from csrecover.sparse.problem import L1Problem, State

_WINDOW = 10  # iterations; over a single one, the relative change is small by chance
_TIGHTENING = 3  # an estimated gap must fall by this factor between certifications


class Plateau:
    """The papers' rule, steadied: the best objective fell by under `tol` a step over ten steps."""

    def __init__(self, tol: float, window: int = _WINDOW) -> None:
        self.fall = tol * window
        self.best: deque[float] = deque(maxlen=window + 1)

    def reached(self, objective: float) -> bool:
        best = self.best
        best.append(min(objective, best[-1]) if best else objective)
        return len(best) == best.maxlen and best[0] - best[-1] <= self.fall * best[0]


@dataclass(frozen=True)
class StallRule:
    """What counts as progress: a lower objective, or a smaller gap than any before."""

    objective_fall: float = 1e-12  # share of the objective; a smaller fall may be rounding
    gap_share: float = 0.7  # of the least gap so far, which a new gap must be under
    allows_equal: bool = False  # whether a gap of exactly that share counts too
    patience: int = 12  # iterations in a row that may pass without progress


class StallTest:
    """The test for stalling that the solvers for stored matrices share."""

    def __init__(self, rule: StallRule | None = None) -> None:
        self.rule = rule or StallRule()
        self.idle = 0  # iterations since the last progress
        self._least_objective = self._least_gap = math.inf

    def note(self, objective: float, gap: float, excused: bool = False) -> None:
        """Take in an iterate. An `excused` one counts as progress, whatever its figures."""
        rule, goal = self.rule, self.rule.gap_share * self._least_gap
        is_lower = objective < self._least_objective * (1 - rule.objective_fall)
        is_narrower = gap <= goal if rule.allows_equal else gap < goal
        self.idle = 0 if excused or is_lower or is_narrower else self.idle + 1
        self._least_objective = min(self._least_objective, objective)
        self._least_gap = min(self._least_gap, gap)

    @property
    def stalled(self) -> bool:
        return self.idle > self.rule.patience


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

    def follow(
        self, problem: L1Problem, mu: float, start: State, states: Iterator[tuple[State, bool]]
    ) -> tuple[State, Reason]:
        """Record states, each with whether its stage is the final one. It returns the best."""
        best, lowest, goal = start, math.inf, self.tol
        for state, is_final in itertools.chain([(start, False)], states):
            objective, gap = problem.objective(state, mu), problem.gap(state, mu, certified=False)
            if gap <= goal and not problem.has_cheap_gap(mu):
                gap, goal = problem.gap(state, mu), goal / _TIGHTENING
            elif gap <= self.tol and gap > goal:
                gap = math.nextafter(self.tol, 1)  # an estimate that has already proved too hopeful
            if objective < lowest or gap <= self.tol:
                best, lowest = state, objective
            if reason := self.record(objective, gap, state.x.view, is_final):
                return best, reason
        return best, Reason.STALLED
