"""`csrecover experiment recover-signal`: spikes from Gaussian measurements."""

import dataclasses
from pathlib import Path
from typing import Annotated

from typer import Option

from csrecover.cli import flags
from csrecover.cli.common import as_json, progress
from csrecover.cli.experiments import common
from csrecover.io.atomic import write_text


def recover_signal(
    out: common.Out = Path("out"),
    n: Annotated[int, Option("--n", "-n", help="Length of the signal.")] = 4096,
    m: Annotated[int | None, Option("--m", "-m", help="Measurements; by default n/4.")] = None,
    spikes: Annotated[int | None, Option(help="Non-zero entries; by default n/32.")] = None,
    noise: Annotated[float, Option(help="Standard deviation of the noise.")] = 1e-4,
    mu: Annotated[
        float | None, Option(help="Weight of the l1 term; by default 0.005 max|Aᵀy|.")
    ] = None,
    continuation: common.Continuation = True,
    debias: Annotated[bool, Option(help="Refit the spikes found by least squares.")] = False,
    methods: common.Methods = "hsg-v,hddm,sgcs",
    max_iter: common.MaxIter = None,
    seed: common.Seed = 0,
    json: flags.Json = False,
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
        common.print_scores(f"signal (n = {n}, m = {m}, mu = {problem.mu:.3g})", rows)
    common.finish(rows, out, json)
