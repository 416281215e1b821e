"""The papers' deconvolution experiment: blur a sharp picture, add noise, and restore it.

The l1 solvers look for sparse wavelet coefficients. `deblur`'s own priors run beside them.
"""

import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from csrecover import metrics
from csrecover._checks import Array, as_count, as_number
from csrecover.experiments.trials import SOLVERS, Status, Trial, check_methods, quiet, solve
from csrecover.io.metadata import Picture, as_rgb
from csrecover.monotone.methods import METHODS
from csrecover.operators import Blur, Operator, Wavelet
from csrecover.plots.style import figure, legend, line, show_picture

PRIORS = ("tv", "nonlocal")
MU = 0.15  # in grey levels of 0 to 255
_TINY = 1e-300  # floor of an energy, which keeps the SNR of a black or exact picture finite
_WARM_UP_EDGE = 48  # pixels of an untimed restoration, which keeps compiling out of the times


def classic_psf(size: int = 9) -> Array:
    """The experiment's PSF, proportional to 1/(1 + i² + j²)."""
    squares = (np.arange(size) - size // 2) ** 2
    psf = 1 / (1 + np.add.outer(squares, squares))
    return psf / psf.sum()


def grey_levels(picture: Picture) -> Array:
    """The pixels from 0 to 255, the scale of the experiment's noise and μ."""
    return as_rgb(picture.pixels.astype(float), picture.white) * (255 / picture.white)


@dataclass(frozen=True, eq=False)
class Scene:
    """A sharp picture, its blurred and noisy copy, and the blur."""

    truth: Array
    blurred: Array
    blur: Blur

    @property
    def channel_axis(self) -> int | None:
        return -1 if self.truth.ndim == 3 else None


def degrade(truth: Array, psf: Array | None = None, noise: float = 2**0.5, seed: int = 0) -> Scene:
    """Blur periodically, and add white noise whose standard deviation is `noise` grey levels."""
    psf = classic_psf() if psf is None else psf
    blur = Blur(psf, truth.shape, channel_axis=-1 if truth.ndim == 3 else None)
    rng = np.random.default_rng(as_count(seed, "seed", least=0))
    return Scene(truth, blur @ truth + rng.normal(0, as_number(noise, "noise"), truth.shape), blur)


def run(
    scene: Scene,
    methods: Iterable[str] = SOLVERS + PRIORS,
    report: Status = quiet,
    *,
    mu: float = MU,
    wavelet: str = "haar",
    levels: int = 3,
    continuation: bool = False,
    max_iter: int | None = None,
    precondition: bool = False,
) -> list[Trial]:
    """Restore the scene by each method: one of `recover`'s, or a prior of `deblur`.

    The papers' rule stops the solvers. With `precondition` they go on to the minimiser.
    """
    basis = Wavelet(scene.truth.shape, wavelet, levels, channel_axis=scene.channel_axis).inverse
    A, trials = scene.blur @ basis, []
    snr = _snr_of_coefficients(scene.truth, basis)
    options: dict[str, Any] = {"continuation": continuation, "max_iter": max_iter}
    options["stop"] = "gap" if precondition else "objective"
    for method in check_methods(methods, also=PRIORS):
        if method in PRIORS:
            report(method)
            trials.append(_with_prior(scene, method))
            continue
        snrs: list[float] = []

        def watch(x: Array, snrs: list[float] = snrs) -> None:
            snrs.append(snr(x))

        options["precondition"] = precondition and method in METHODS
        result, seconds = solve(A, scene.blurred, mu, method, report, watch, **options)
        trials.append(Trial(method, basis @ result.x, seconds, result, snrs))
    return trials


def _snr_of_coefficients(truth: Array, basis: Operator) -> Callable[[Array], float]:
    """A function that scores an iterate. In an orthonormal basis it needs no transform."""
    is_orthonormal = basis.shape[0] == basis.shape[1] and basis.orthonormal_rows
    target = basis.H @ truth if is_orthonormal else None
    energy = max(np.square(truth).sum(), _TINY)

    def snr(x: Array) -> float:
        error = x - target if target is not None else basis @ x - truth
        return 10 * np.log10(energy / max(np.square(error).sum(), _TINY))

    return snr


def _with_prior(scene: Scene, prior: str) -> Trial:
    from csrecover.imaging.deblurring import deblur

    def restore(image: Array) -> Array:
        return deblur(
            image, scene.blur.psf, prior=prior, boundary="periodic", channel_axis=scene.channel_axis
        )

    restore(scene.blurred[:_WARM_UP_EDGE, :_WARM_UP_EDGE])
    started = time.perf_counter()
    estimate = restore(scene.blurred)
    return Trial(prior, estimate, time.perf_counter() - started)


def panels(scene: Scene, trials: list[Trial], name: str) -> list[tuple[Array, str]]:
    """The original, the blurred picture and each restoration, with their titles."""
    shown = [Trial("blurred", scene.blurred), *trials]
    scored = [
        (t.estimate, f"{t.title}: {metrics.snr(scene.truth, t.estimate):.2f} dB") for t in shown
    ]
    return [(scene.truth, name), *scored]


def draw(path: Path, scene: Scene, trials: list[Trial], name: str) -> None:
    """The pictures, above each solver's SNR and objective by iteration."""
    pictures = panels(scene, trials, name)
    columns = len(pictures) if len(pictures) <= 5 else 4
    rows = -(-len(pictures) // columns)
    with figure(path, 11, rows * (11 / columns + 0.2) + 2.8) as canvas:
        top, bottom = canvas.subfigures(2, height_ratios=[rows * (11 / columns + 0.2), 2.8])
        for index, (pixels, title) in enumerate(pictures, 1):
            show_picture(top.add_subplot(rows, columns, index), pixels, title)
        _draw_convergence(bottom, scene, trials)


def _draw_convergence(canvas: Any, scene: Scene, trials: list[Trial]) -> None:
    """Each curve ends in a dot at the answer: the best iterate, after one shrinkage step."""
    quality, excess = canvas.subplots(1, 2)
    solves = [(trial, trial.result) for trial in trials if trial.result]
    least = min((min(r.fun, r.history["objective"].min()) for _, r in solves), default=0)
    for index, (trial, result) in enumerate(solves):
        final = metrics.snr(scene.truth, trial.estimate)
        objectives = np.r_[result.history["objective"][1 : len(trial.snrs) + 1], result.fun]
        steps = [*range(1, len(trial.snrs) + 1), result.nit]
        style = line(index) | {"marker": "o", "markersize": 4, "markevery": [-1]}
        quality.plot(steps, [*trial.snrs, final], label=f"{trial.title}: {final:.2f} dB", **style)
        excess.plot(steps, 100 * (objectives - least) / (least or 1), **style)
    quality.set(xlabel="iteration", ylabel="SNR, dB")
    excess.set(xlabel="iteration", ylabel="objective over the least, %")
    excess.set_yscale("symlog", linthresh=0.01, linscale=0.5)
    excess.set_ylim(bottom=-0.005)
    if solves:
        legend(quality, loc="lower right")
        low, high = quality.dataLim.intervaly
        start = min(metrics.snr(scene.truth, scene.blurred), high)
        low = max(low, start - 1)  # a wild first step would flatten the rest
        quality.set_ylim(low - 0.1, high + 0.3)
