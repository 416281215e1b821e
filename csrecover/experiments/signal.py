"""The sparse-signal experiment of Yu et al. (2013)."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from csrecover import metrics
from csrecover._checks import Array, as_count, as_number
from csrecover.errors import InputError
from csrecover.experiments.trials import SOLVERS, Status, Trial, check_methods, quiet, solve
from csrecover.operators import Gaussian
from csrecover.plots.style import figure

_MU_SHARE = 0.005  # of ‖Aᵀy‖∞, as in the demonstration of GPSR (Figueiredo et al., 2007)


@dataclass(frozen=True, eq=False)
class Spikes:
    """A simulated compressed sensing problem, with its true signal and its μ."""

    A: Gaussian
    y: Array
    truth: Array
    mu: float


def spikes(
    n: int = 4096, m: int = 1024, count: int = 128, noise: float = 1e-4, seed: int = 0
) -> Spikes:
    """`count` spikes of ±1, seen through m orthonormal Gaussian rows, with μ = 0.005‖Aᵀy‖∞."""
    if as_count(count, "spikes") > as_count(n, "n"):
        raise InputError(f"spikes must be at most n = {n}, found {count}")
    A = Gaussian(m, n, seed, orthonormal=True)
    rng = np.random.default_rng(seed)
    truth = np.zeros(n)
    truth[rng.choice(n, count, replace=False)] = rng.choice([-1.0, 1.0], count)
    y = A @ truth + as_number(noise, "noise") * rng.standard_normal(m)
    return Spikes(A, y, truth, _MU_SHARE * float(np.abs(A.H @ y).max()))


def run(
    problem: Spikes, methods: Iterable[str] = SOLVERS, report: Status = quiet, **options: Any
) -> list[Trial]:
    """Each method's solve of the problem. `options` go to `recover`."""
    trials = []
    for method in check_methods(methods):
        result, seconds = solve(problem.A, problem.y, problem.mu, method, report, **options)
        trials.append(Trial(method, result.x, seconds, result))
    return trials


def draw(path: Path, problem: Spikes, trials: list[Trial]) -> None:
    """The signal, its measurements, and each method's recovery."""
    with figure(path, 7, 1.25 * (2 + len(trials))) as canvas:
        original, measured, *rest = canvas.subplots(2 + len(trials))
        count = np.count_nonzero(problem.truth)
        original.plot(problem.truth, "k", linewidth=0.5)
        original.set_title(f"Signal: n = {problem.truth.size}, {count} spikes")
        measured.plot(problem.y, "k", linewidth=0.5)
        measured.set_title(f"Measurements: m = {problem.y.size}")
        for axes, trial in zip(rest, trials, strict=True):
            error = metrics.mse(problem.truth, trial.estimate)
            steps = trial.result.nit if trial.result else 0
            axes.plot(trial.estimate, "k", linewidth=0.5)
            axes.set_title(f"{trial.method.upper()}: MSE {error:.2e} after {steps} iterations")
