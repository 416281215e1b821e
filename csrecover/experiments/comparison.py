"""Any methods over any problems: a table, and Dolan–Moré performance profiles."""

import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from csrecover._checks import Array, as_choice
from csrecover._warnings import ignoring
from csrecover.errors import ConvergenceWarning, InputError
from csrecover.experiments.problems import Problem
from csrecover.experiments.trials import WARM_UP
from csrecover.io.tables import format_table, write_table
from csrecover.monotone import root
from csrecover.plots.style import figure, legend, line

MEASURES = ("iterations", "evaluations", "seconds")
_LEAST_SECONDS = 1e-9  # a cost of zero would give no ratio
_EVALUATIONS_AN_ITERATION = 5  # allowed to df-sane, which has no limit on its iterations


@dataclass(frozen=True)
class Comparison:
    """The outcome of ``compare``: a table of runs, and their performance profiles.

    The profiles are those of Dolan and Moré [1]_.

    Attributes
    ----------
    methods : list of str
        The methods' labels.
    rows : list of dict
        A row for each problem and, within it, each method. The keys are ``problem``, ``method``,
        ``success``, ``iterations``, ``evaluations``, ``seconds`` and ``residual``.

    References
    ----------
    .. [1] E. Dolan and J. Moré, "Benchmarking optimization software with performance profiles",
       2002.

    Examples
    --------
    >>> import csrecover as cs
    >>> comparison = cs.compare(["hddm", "sg"], [cs.problems.halilu(3, 10)])
    >>> taus, shares = comparison.profile("iterations")
    >>> float(shares["hddm"][-1])
    1.0
    """

    methods: list[str]
    rows: list[dict[str, Any]]

    def table(self, style: str = "markdown") -> str:
        """Format the rows as a table.

        Parameters
        ----------
        style : {"markdown", "csv", "latex"}, default "markdown"
            The table's format.

        Returns
        -------
        str
            The table.
        """
        return format_table(self.rows, style)

    def save(self, path: str | Path) -> None:
        """Write the rows to a file.

        Parameters
        ----------
        path : str or Path
            The file, whose suffix chooses the format: ``.csv``, ``.md`` or ``.tex``.
        """
        write_table(path, self.rows)

    def profile(self, measure: str = "evaluations") -> tuple[Array, dict[str, Array]]:
        """Compute the Dolan–Moré performance profiles.

        Parameters
        ----------
        measure : {"evaluations", "iterations", "seconds"}, default "evaluations"
            The cost to compare. A failed run counts as infinitely dear.

        Returns
        -------
        taus : ndarray
            The factors τ, from 1 upwards, at which a profile steps.
        shares : dict of str to ndarray
            For each method, the share of the problems that it solved within τ times the least cost
            of any method.
        """
        measure = as_choice(measure, "measure", MEASURES)
        least = _LEAST_SECONDS if measure == "seconds" else 1
        costs = np.array([max(r[measure], least) if r["success"] else np.inf for r in self.rows])
        costs = costs.reshape(-1, len(self.methods))
        best = costs.min(axis=1, keepdims=True)
        ratios = costs / np.where(np.isfinite(best), best, 1)
        taus = np.unique(np.r_[1, ratios[np.isfinite(ratios)]])
        shares = (ratios[:, :, None] <= taus).mean(axis=0)
        return taus, dict(zip(self.methods, shares, strict=True))

    def plot(self, path: str | Path) -> None:
        """Draw the performance profiles by iterations, evaluations and time.

        Parameters
        ----------
        path : str or Path
            The figure's file, whose suffix chooses the format, such as ``.png`` or ``.pdf``.
        """
        with figure(Path(path), 10, 3.2) as canvas:
            for axes, measure in zip(canvas.subplots(1, 3, sharey=True), MEASURES, strict=True):
                taus, shares = self.profile(measure)
                taus = np.r_[taus, 1.5 * taus[-1]]
                for index, (name, share) in enumerate(shares.items()):
                    axes.step(
                        taus, np.r_[share, share[-1]], where="post", label=name, **line(index)
                    )
                axes.set_xscale("log", base=2)
                axes.set(xlabel="within this factor of the best", title=measure, ylim=(0, 1.02))
            canvas.get_axes()[0].set_ylabel("share of problems solved")
            legend(axes, loc="center left", bbox_to_anchor=(1, 0.5))


def compare(methods: Any, problems: Iterable[Problem], *, max_iter: int = 1000) -> Comparison:
    """Benchmark solvers of monotone equations, by running each method on each problem.

    Parameters
    ----------
    methods : sequence or mapping
        Names or objects that ``root`` takes as its method, or a mapping from labels to them.
        ``"df-sane"`` and ``"krylov"`` are SciPy's solvers, for problems without a constraint.
    problems : iterable of Problem
        The test problems, such as ``problems.collection("halilu")``.
    max_iter : int, default 1000
        The most iterations of one run.

    Returns
    -------
    Comparison
        The table of runs, which can draw performance profiles [1]_. A run that fails is recorded
        there without a warning. Times leave out compiling.

    Raises
    ------
    InputError
        If there is no method or no problem, or one of SciPy's solvers meets a constraint.

    References
    ----------
    .. [1] E. Dolan and J. Moré, "Benchmarking optimization software with performance profiles",
       2002.

    Examples
    --------
    >>> import csrecover as cs
    >>> comparison = cs.compare(["hddm", "sg"], [cs.problems.halilu(3, 10)])
    >>> [row["success"] for row in comparison.rows]
    [True, True]
    """
    if not isinstance(methods, Mapping):
        listed = [methods] if isinstance(methods, str) else list(methods)
        names = [m if isinstance(m, str) else type(m).__name__ for m in listed]
        labels = [f"{n} ({i + 1})" if names.count(n) > 1 else n for i, n in enumerate(names)]
        methods = dict(zip(labels, listed, strict=True))
    problems = list(problems)
    if not methods or not problems:
        raise InputError("compare needs at least one method and one problem")
    with ignoring(ConvergenceWarning):
        for method in methods.values():
            _run(method, problems[0], WARM_UP)
        rows = [
            {"problem": problem.name, "method": label} | _run(method, problem, max_iter)
            for problem in problems
            for label, method in methods.items()
        ]
    return Comparison(list(methods), rows)


def _run(method: Any, problem: Problem, max_iter: int) -> dict[str, Any]:
    started = time.perf_counter()
    if method not in ("df-sane", "krylov"):
        result = root(
            problem.F,
            problem.x0,
            method=method,
            constraint=problem.constraint,
            tol=problem.tol,
            max_iter=max_iter,
        )
    elif problem.constraint is None:
        result = _by_scipy(problem, method, max_iter)
    else:
        raise InputError(f"{method} takes no constraint, but {problem.name} has one")
    return {
        "success": bool(result.success),
        "iterations": int(result.nit),
        "evaluations": int(result.nfev),
        "seconds": time.perf_counter() - started,
        "residual": float(np.hypot.reduce(result.fun, axis=None)),
    }


def _by_scipy(problem: Problem, method: str, max_iter: int) -> Any:
    from scipy import optimize

    options: dict[str, Any] = {"fatol": problem.tol}
    if method == "krylov":
        options |= {"maxiter": max_iter, "tol_norm": np.linalg.norm}
    else:
        options |= {"ftol": 0, "maxfev": _EVALUATIONS_AN_ITERATION * max_iter}
    calls = 0

    def counted(x: Array) -> Array:
        nonlocal calls
        calls += 1
        return problem.F(x)

    with np.errstate(all="ignore"):
        try:
            result = optimize.root(counted, problem.x0, method=method, options=options)
        except (ValueError, OverflowError):  # krylov's way to give up
            result = optimize.OptimizeResult(success=False, nit=0, fun=problem.F(problem.x0))
    result.nfev = calls
    return result
