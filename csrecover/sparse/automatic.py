"""`method="auto"` for an operator: ADMM where its exact data step pays, and FISTA elsewhere."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from csrecover._checks import Array
from csrecover.operators.base import solves_exactly, spectrum
from csrecover.result import Reason
from csrecover.sparse import proximal
from csrecover.sparse.design import Extended
from csrecover.sparse.monitor import Monitor
from csrecover.sparse.preconditioned import Preconditioned, has_exact_step
from csrecover.sparse.problem import L1Problem, State


@dataclass(frozen=True)
class _Choice:
    """FISTA is slow if the support's columns nearly depend on each other. These are the signs."""

    spread: float = 1.5  # of A's squared singular values; a Gaussian A has 1 + m/n
    crowded: float = 0.4  # non-zero entries, as a share of the measurements
    settling: int = 20  # steps at the final μ, before which FISTA's support is larger than it stays


_CHOICE = _Choice()


class Automatic:
    """Solves on one operator. Once ADMM has been set up, a crowded start goes straight to it."""

    def __init__(self, problem: L1Problem) -> None:
        A = problem.A.inner if isinstance(problem.A, Extended) else problem.A
        self._may_be_exact = solves_exactly(problem.A)
        self._is_ill_conditioned = self._may_be_exact and spectrum(A).spread > _CHOICE.spread
        self._admm, self._is_checked = Preconditioned(None, is_exact=True), False
        self._steps = 0  # of FISTA

    def __call__(
        self, problem: L1Problem, mu: float, x0: Array | None, monitor: Monitor, continuation: bool
    ) -> tuple[State, Reason, int]:
        start, before = problem.state(x0), self._steps + self._admm.evaluations
        states = self._states(problem, start, mu, continuation)
        best, reason = monitor.follow(problem, mu, start, states)
        return best, reason, self._steps + self._admm.evaluations - before

    def _states(
        self, problem: L1Problem, state: State, mu: float, continuation: bool
    ) -> Iterator[tuple[State, bool]]:
        by_fista = proximal.by_stages(problem, state, mu, continuation, proximal.fista)
        unsettled = 0 if self._is_checked else _CHOICE.settling
        while not self._admm_pays(problem, state, is_settled=unsettled <= 0):
            state, is_final = next(by_fista)
            self._steps, unsettled = self._steps + 1, unsettled - is_final
            yield state, is_final
        yield from self._admm.states(problem, state, [mu])

    def _admm_pays(self, problem: L1Problem, state: State, is_settled: bool) -> bool:
        if not self._may_be_exact or not (self._is_ill_conditioned or is_settled):
            return False
        is_crowded = np.count_nonzero(state.x) > _CHOICE.crowded * problem.measured
        if not (self._is_ill_conditioned or is_crowded):
            return False
        if not self._is_checked:  # only now, since a stored factor has first to be diagonalised
            self._is_checked, self._may_be_exact = True, has_exact_step(problem)
        return self._may_be_exact
