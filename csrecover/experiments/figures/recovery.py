"""Figures and tables on sparse recovery and the deblurring experiment."""

import csv
from pathlib import Path
from typing import Any

import numpy as np

from csrecover._checks import Array
from csrecover._warnings import ignoring
from csrecover.errors import ConvergenceWarning
from csrecover.experiments import deblurring, signal
from csrecover.experiments.trials import SOLVERS, Trial
from csrecover.io.sample_pictures import CLASSICS, bundled, find_picture
from csrecover.io.stacks import read_image
from csrecover.io.tables import write_table
from csrecover.operators import Operator, Wavelet
from csrecover.plots.style import figure, legend, line, show_picture
from csrecover.sparse.recovery import recover

# Measured by benchmarks/gap_against_time.py, since the package never imports its peers.
GAP_TIMES = Path(__file__).parents[1] / "tables" / "gap_against_time.csv"
# Halilu et al. (2021): iterations / SNR, under a blur and noise that they do not state.
_PRINTED = {
    "hddm": {
        "lena": "26 / 24.41",
        "house": "23 / 27.66",
        "barbara": "28 / 19.64",
        "pepper": "26 / 22.84",
    },
    "sgcs": {
        "lena": "270 / 24.14",
        "house": "228 / 27.50",
        "barbara": "257 / 19.68",
        "pepper": "296 / 22.80",
    },
}
_LUMA = [0.299, 0.587, 0.114]  # of red, green and blue, as in ITU-R BT.601
_RECOVERED = 1e-3  # relative error within which basis pursuit counts as exact
_MOST_PRODUCTS = 4000  # that `gap_against_products` shows


def signal_recovery(out: Path, quick: bool) -> None:
    problem = signal.spikes(512, 128, 16) if quick else signal.spikes()
    signal.draw(out / "signal_recovery.png", problem, signal.run(problem))


def _restore(path: Path, quick: bool) -> tuple[deblurring.Scene, list[Trial]]:
    truth = deblurring.grey_levels(read_image(path))
    truth = truth @ _LUMA if truth.ndim == 3 else truth
    scene = deblurring.degrade(truth[::8, ::8] if quick else truth)
    return scene, deblurring.run(scene, SOLVERS)


def deblurring_grid(out: Path, quick: bool) -> None:
    names = ("camera", "astronaut", "coffee", "chelsea")
    with figure(out / "deblurring_grid.png", 9, 7.9, dpi=120) as canvas:
        for row, name in zip(canvas.subplots(4, 5), names, strict=True):
            panels = deblurring.panels(*_restore(bundled(name), quick), name)
            for axes, (pixels, title) in zip(row, panels, strict=True):
                show_picture(axes, pixels, title)


def four_pictures(out: Path, quick: bool) -> None:
    """The deconvolution experiment on the classic pictures, beside the paper's figures."""
    rows = []
    for path in (find_picture(name).path for name in CLASSICS):
        scene, trials = _restore(path, quick)
        for trial in (Trial("blurred", scene.blurred), *trials):
            scores = trial.scores(scene.truth, 255)
            shown = {
                key: scores[key] for key in ("method", "iterations", "mse", "snr", "ssim", "gap")
            }
            printed = _PRINTED.get(trial.method, {}).get(path.stem)
            rows.append({"picture": path.stem} | shown | {"paper: iterations / snr": printed})
    write_table(out / "four_pictures.md", rows)


def donoho_tanner() -> tuple[Array, Array]:
    """δ = m/n and ρ = k/m along the weak phase transition of basis pursuit, for signed spikes."""
    from scipy.stats import norm

    z = np.linspace(1e-3, 4, 400)
    density, tail = norm.pdf(z), norm.sf(z)
    return 2 * density / (z + 2 * (density - z * tail)), 1 - z * tail / density


def phase_transition(out: Path, quick: bool) -> None:
    """How often basis pursuit recovers simulated spikes, beside the Donoho–Tanner curve."""
    n, cells, trials = (40, 4, 1) if quick else (200, 16, 8)
    centres = (np.arange(cells) + 0.5) / cells
    rng, share = np.random.default_rng(0), np.zeros((cells, cells))
    for row, column, _ in np.ndindex(cells, cells, trials):
        m = round(float(centres[column]) * n)
        k = max(round(float(centres[row]) * m), 1)
        A, x = rng.normal(size=(m, n)), np.r_[rng.choice([-1.0, 1.0], k), np.zeros(n - k)]
        with ignoring(ConvergenceWarning):
            found = recover(A, A @ x, noise=0, tol=_RECOVERED).x
        is_exact = np.linalg.norm(found - x) <= _RECOVERED * np.linalg.norm(x)
        share[row, column] += is_exact / trials
    with figure(out / "phase_transition.png", 4.8, 4) as canvas:
        axes = canvas.subplots()
        mesh = axes.pcolormesh(centres, centres, share, cmap="gray", vmin=-0.8, vmax=1)
        axes.plot(*donoho_tanner(), label="Donoho–Tanner", **line(0))
        axes.set(xlabel="measurements m/n", ylabel="spikes k/m", title=f"Basis pursuit, n = {n}")
        canvas.colorbar(mesh, label="share recovered exactly").ax.set_ylim(0, 1)
        legend(axes, loc="lower right")


class _Counted(Operator):
    """Counts products with an operator or its adjoint. An exact data step costs what two do."""

    def __init__(self, inner: Operator) -> None:
        super().__init__(inner.in_shape, inner.out_shape)
        self._inner, self.products = inner, 0

    def _forward(self, x: Array) -> Array:
        self.products += 1
        return self._inner.forward(x)

    def _adjoint(self, y: Array) -> Array:
        self.products += 1
        return self._inner.adjoint(y)

    def _solve_damped(self, y: Array, damping: float) -> Array:
        self.products += 1
        return self._inner.solve_damped(y, damping)

    def _norm_bound(self) -> float:
        return self._inner.norm_bound()


def _gaps(inner: Operator, y: Array, most: int, **options: Any) -> tuple[list[int], Array]:
    """The products that each iteration of a solve has taken, and the least gap until then."""
    A, products = _Counted(inner), [0]

    def count(_: Array) -> None:
        products.append(A.products)
        if A.products >= most:
            raise StopIteration

    with ignoring(ConvergenceWarning):
        result = recover(A, y, deblurring.MU, continuation=False, callback=count, **options)
    return products, np.minimum.accumulate(result.history["gap"])


def gap_against_products(out: Path, quick: bool) -> None:
    """The deblurring experiment, solved in the papers' form and preconditioned."""
    truth = deblurring.grey_levels(read_image(bundled("camera")))
    scene = deblurring.degrade(truth[::8, ::8] if quick else truth)
    A, most = scene.blur @ Wavelet(scene.truth.shape).inverse, 100 if quick else _MOST_PRODUCTS
    with figure(out / "gap_against_products.png", 7, 3.8) as canvas:
        axes = canvas.subplots()
        for is_preconditioned, form, dashes in [
            (False, "papers' form", ":"),
            (True, "preconditioned", "-"),
        ]:
            for index, name in enumerate(SOLVERS, 1):
                curve = _gaps(A, scene.blurred, most, method=name, precondition=is_preconditioned)
                look = line(index) | {
                    "linestyle": dashes,
                    "marker": " os^"[index],
                    "markevery": 0.2,
                }
                axes.semilogy(*curve, label=f"{name.upper()}, {form}", markersize=4, **look)
        axes.semilogy(*_gaps(A, scene.blurred, most), label="auto (ADMM)", **line(0))
        axes.set(
            xlabel="products with A or its adjoint", ylabel="least relative duality gap so far"
        )
        axes.set(xlim=(0, most), ylim=(1e-6, 2), title="Deblurring camera.png in a Haar basis")
        legend(axes, loc="center left", bbox_to_anchor=(1, 0.5))


def gap_against_time(out: Path, quick: bool) -> None:
    rows = list(csv.DictReader(GAP_TIMES.read_text(encoding="utf-8").splitlines()))
    with figure(out / "gap_against_time.png", 6.5, 3.6) as canvas:
        axes = canvas.subplots()
        for index, name in enumerate(dict.fromkeys(row["solver"] for row in rows)):
            points = [
                (float(r["ms"]), max(float(r["gap"]), 1e-12)) for r in rows if r["solver"] == name
            ]
            axes.loglog(
                *np.transpose(points), label=name, marker="os^Dv"[index], ms=4, **line(index)
            )
        axes.set(
            xlabel="milliseconds", ylabel="relative duality gap", title="1024 × 4096, 128 spikes"
        )
        legend(axes, loc="center left", bbox_to_anchor=(1, 0.5))
