"""The commands behind scripts/deblur.py, recover_signal.py and make_figures.py."""

import dataclasses
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from csrecover.cli.common import NOT_CONVERGED, OUT, Json, as_json, print_table, progress, run, tell
from csrecover.errors import InputError
from csrecover.io.atomic import protect, write_text

Out = Annotated[Path, Option(*OUT, help="Folder for the results.")]
Seed = Annotated[int, Option(help="Seed of the random numbers.")]
Methods = Annotated[str, Option(help="Method names, separated by commas.")]
MaxIter = Annotated[int | None, Option(help="Most iterations of a solver.")]
Continuation = Annotated[bool, Option(help="Lower mu in stages.")]

_COLUMNS = {
    "iterations": "d",
    "seconds": ".2f",
    "mse": ".4g",
    "snr": ".2f",
    "ssim": ".3f",
    "gap": ".1e",
}


def deblur(
    pictures: Annotated[
        list[str] | None, Argument(help="Sharp originals; by default the four classics.")
    ] = None,
    out: Out = Path("out"),
    blur: Annotated[
        str | None,
        Option(help="A PSF file, gaussian:2, motion:15,30, disk:4 or box:9. Default: 1/(1+i²+j²)."),
    ] = None,
    noise: Annotated[
        float, Option(help="Standard deviation, in levels of 0 to 255.", show_default="√2")
    ] = 2**0.5,
    mu: Annotated[float, Option(help="Weight of the l1 term.")] = 0.15,
    continuation: Continuation = False,
    wavelet: Annotated[str, Option(help="Wavelet family, such as haar, db4 or sym8.")] = "haar",
    levels: Annotated[int, Option(help="Levels of the wavelet transform.")] = 3,
    methods: Methods = "hsg-v,hddm,sgcs,tv,nonlocal",
    max_iter: MaxIter = None,
    seed: Seed = 0,
    json: Json = False,
) -> None:
    """Blur sharp pictures, add noise, and restore them with each method.

    To restore a file that is already blurred, use: csrecover deblur FILE --psf PSF -o OUT
    """
    import numpy as np

    from csrecover.experiments import deblurring
    from csrecover.experiments.trials import Trial, check_methods
    from csrecover.io.images import Picture, read_image, write_image
    from csrecover.io.psfs import read_psf
    from csrecover.io.samples import CLASSICS, find_picture

    chosen = check_methods(methods.split(","), also=deblurring.PRIORS)
    psf = None if blur is None else read_psf(blur)
    samples = [find_picture(name) for name in pictures or CLASSICS]
    paths = list({sample.path.resolve(): sample.path for sample in samples}.values())
    if len({path.stem for path in paths}) < len(paths):
        raise InputError("two pictures have the same name, so their results would collide")
    endings = ["blurred", "comparison", *chosen]
    protect([out / f"{path.stem}_{ending}.png" for path in paths for ending in endings], paths)
    for note in dict.fromkeys(sample.note for sample in samples if sample.note):
        tell(note)

    rows: list[dict[str, Any]] = []
    for path in paths:
        picture, name = read_image(path), path.stem
        scene = deblurring.degrade(deblurring.grey_levels(picture), psf, noise, seed)
        with progress() as show:
            trials = deblurring.run(
                scene, chosen, lambda line, name=name: show(f"{name}: {line}"),  # type: ignore[misc]
                mu=mu, wavelet=wavelet, levels=levels, continuation=continuation, max_iter=max_iter,
            )  # fmt: skip
        shown = [Trial("blurred", scene.blurred), *trials]
        like = (
            picture if picture.pixels.shape == scene.truth.shape else Picture(np.zeros(1, np.uint8))
        )
        for trial in shown:
            write_image(
                out / f"{name}_{trial.method}.png", trial.estimate * (like.white / 255), like
            )
        deblurring.draw(out / f"{name}_comparison.png", scene, trials, name)
        scores = [{"image": name} | trial.scores(scene.truth, 255) for trial in shown]
        rows += scores[1:]
        write_text(out / "results.json", as_json(rows))
        if not json:
            _print_scores(f"{name} ({' x '.join(map(str, scene.truth.shape))})", scores)
    _finish(
        rows,
        out,
        json,
        "To restore a file that is already blurred: csrecover deblur FILE --psf PSF -o OUT",
    )


def recover_signal(
    out: Out = Path("out"),
    n: Annotated[int, Option("--n", "-n", help="Length of the signal.")] = 4096,
    m: Annotated[int | None, Option("--m", "-m", help="Measurements; by default n/4.")] = None,
    spikes: Annotated[int | None, Option(help="Non-zero entries; by default n/32.")] = None,
    noise: Annotated[float, Option(help="Standard deviation of the noise.")] = 1e-4,
    mu: Annotated[
        float | None, Option(help="Weight of the l1 term; by default 0.005 max|Aᵀy|.")
    ] = None,
    continuation: Continuation = True,
    debias: Annotated[bool, Option(help="Refit the spikes found by least squares.")] = False,
    methods: Methods = "hsg-v,hddm,sgcs",
    max_iter: MaxIter = None,
    seed: Seed = 0,
    json: Json = False,
) -> None:
    """Recover a sparse signal from Gaussian measurements with each method."""
    from csrecover.experiments import signal

    m = max(n // 4, 1) if m is None else m
    problem = signal.spikes(n, m, max(n // 32, 1) if spikes is None else spikes, noise, seed)
    problem = problem if mu is None else dataclasses.replace(problem, mu=mu)
    with progress() as show:
        trials = signal.run(
            problem,
            methods.split(","),
            show,
            continuation=continuation,
            debias=debias,
            max_iter=max_iter,
        )
    rows = [trial.scores(problem.truth) for trial in trials]
    signal.draw(out / "signal.png", problem, trials)
    write_text(out / "results.json", as_json(rows))
    if not json:
        _print_scores(f"signal (n = {n}, m = {m}, mu = {problem.mu:.3g})", rows)
    _finish(rows, out, json)


def make_figures(
    out: Out = Path("figures"),
    only: Annotated[
        list[str] | None, Option(help="Make just these, by name; separate with commas.")
    ] = None,
    quick: Annotated[bool, Option(help="Smaller problems and fewer trials.")] = False,
    json: Json = False,
) -> None:
    """Rebuild every figure and table, from fixed seeds."""
    from csrecover._checks import as_choice
    from csrecover.experiments.figures import MAKERS

    asked = ",".join(only).split(",") if only else MAKERS
    names = [as_choice(name.strip(), "figure", MAKERS) for name in asked]
    with progress() as show:
        for index, name in enumerate(names, 1):
            show(f"{name} ({index} of {len(names)})")
            MAKERS[name](out, quick)
    print(as_json({"out": out, "made": names}) if json else f"Wrote {', '.join(names)} to {out}")


def _print_scores(title: str, rows: list[dict[str, Any]]) -> None:
    cells = [
        [row["method"] + ("" if row["success"] else " (not converged)")]
        + ["" if row[key] is None else format(row[key], spec) for key, spec in _COLUMNS.items()]
        for row in rows
    ]
    print_table(title, ["method", "iterations", "seconds", "MSE", "SNR (dB)", "SSIM", "gap"], cells)


def _finish(rows: list[dict[str, Any]], out: Path, json: bool, hint: str = "") -> None:
    print(as_json(rows) if json else f"The results are in {out}\n{hint}".strip())
    if not all(row["success"] for row in rows):
        raise typer.Exit(NOT_CONVERGED)


if __name__ == "__main__":  # for an installed package, which has no scripts/
    run(deblur, recover_signal, make_figures, about="The papers' experiments.")
