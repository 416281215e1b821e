"""Measure gap against time on the signal problem, for scripts/make_figures.py to draw."""

import warnings
from functools import partial

import celer
import pylops
import skglm
from common import best_time
from l1_solvers import gap, make, peer
from sklearn import linear_model

import csrecover as cs
from csrecover.experiments.figures.recovery import GAP_TIMES
from csrecover.io.tables import write_table

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    A, y, mus = make("paper")
    mu, tols = mus[0], [1e-2, 1e-3, 1e-4, 1e-6, 1e-8, 1e-10]
    fista = partial(
        pylops.optimization.sparsity.fista, pylops.MatrixMult(A), y, eps=2 * mu, alpha=1, tol=0
    )
    solvers = {
        "csrecover": (lambda steps: cs.recover(A, y, mu, tol=1e-12, max_iter=steps).x, range(1, 8)),
        "celer": (lambda tol: peer(celer, A, y, mus, tol)[0], tols),
        "skglm": (lambda tol: peer(skglm, A, y, mus, tol / 1000)[0], tols),
        "scikit-learn": (lambda tol: peer(linear_model, A, y, mus, tol)[0], tols),
        "PyLops FISTA": (lambda steps: fista(niter=steps)[0], [50, 100, 200, 400, 700]),
    }
    rows = [
        {
            "solver": name,
            "ms": round(1e3 * best_time(partial(solve, s), 2), 2),
            "gap": float(f"{gap(A, y, mu, solve(s)):.3g}"),
        }
        for name, (solve, settings) in solvers.items()
        for s in settings
    ]
    write_table(GAP_TIMES, rows)
