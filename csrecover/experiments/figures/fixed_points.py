"""Figures and tables on the fixed-point methods."""

import itertools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from csrecover._checks import Array
from csrecover._warnings import ignoring
from csrecover.errors import ConvergenceWarning
from csrecover.fixedpoint import fused_lasso, sparse_root
from csrecover.io.tables import write_table
from csrecover.plots.style import figure, legend, line


def fssm_table(out: Path, quick: bool) -> None:
    """Mean iterations to a relative change of 1e-3, for each step size."""
    rows = []
    sizes = [(20, 50)] if quick else [(20, 50), (50, 100), (100, 200)]
    for (m, n), density in itertools.product(sizes, (0.1, 0.5)):
        counts: dict[float, list[int]] = {step: [] for step in (0.1, 0.3, 0.5, 0.7, 0.9)}
        for seed in range(1 if quick else 10):
            B, b, x0 = _fused_lasso_problem(m, n, density, seed)
            for step, taken in counts.items():
                taken.append(fused_lasso(B, b, step=step, x0=x0).nit)
        means = {f"a = {step}": round(np.mean(taken)) for step, taken in counts.items()}
        rows.append({"size": f"{m} x {n}", "non-zeros": f"{density:.0%}"} | means)
    write_table(out / "fssm_table.md", rows)


def _fused_lasso_problem(m: int, n: int, density: float, seed: int) -> tuple[Array, Array, Array]:
    """A sparse random B, noisy measurements of a sparse signal, and a random start."""
    rng = np.random.default_rng(seed)
    B = rng.uniform(-10, 10, (m, n)) * (rng.random((m, n)) < density)
    truth = np.zeros(n)
    truth[rng.choice(n, n // 10, replace=False)] = rng.normal(size=n // 10)
    b = B @ truth
    b += np.linalg.norm(b) * rng.normal(size=m)
    return B, b, rng.uniform(-1, 1, n)


def _systems(n: int) -> dict[str, tuple[Callable[[Array], Array], Any]]:
    """Systems of the kinds in Kimiaei and Rahpeymaii (2012), each as F and its Jacobian."""

    def banded(*bands: float) -> Array:
        return sum(value * np.eye(n, k=k - len(bands) // 2) for k, value in enumerate(bands))  # type: ignore[return-value]

    three, five, mean = banded(-1, 4, -1), banded(-1, -1, 6, -1, -1), np.eye(n) - 2 / n
    ramp = np.arange(1, n + 1) / 10
    return {
        "tridiagonal": (lambda x: three @ x - 1, three),
        "five-diagonal": (lambda x: five @ x - 1, five),
        "ln(1 + x) − x/n": (lambda x: np.log1p(x) - x / n, lambda x: np.diag(1 / (1 + x) - 1 / n)),
        "exp(x) − 1": (np.expm1, lambda x: np.diag(np.exp(x))),
        "(i/10)(exp(x) − 1)": (lambda x: ramp * np.expm1(x), lambda x: np.diag(ramp * np.exp(x))),
        "x − (2/n)Σx − 1": (lambda x: mean @ x - 1, mean),
    }


def shrinkage(out: Path, quick: bool) -> None:
    n, rows = 10 if quick else 100, []
    with figure(out / "shrinkage.png", 9, 5) as canvas:
        for axes, (name, (F, jac)) in zip(
            canvas.subplots(2, 3).flat, _systems(n).items(), strict=True
        ):
            for index, method in enumerate(("fp1", "fp2", "ds")):
                with ignoring(ConvergenceWarning):
                    result = sparse_root(F, jac, np.linspace(0.1, 1, n), 0.01, method=method)
                distance = np.maximum(result.history["optimality"], 1e-10)
                axes.loglog(
                    np.arange(1, result.nit + 2), distance, label=method.upper(), **line(index)
                )
                rows.append(
                    {
                        "F": name,
                        "method": method,
                        "iterations": result.nit,
                        "success": result.success,
                        "objective": result.fun,
                    }
                )
            axes.set(title=name, xlabel="iterate", ylabel="optimality")
        legend(axes)
    write_table(out / "shrinkage.md", rows)
