"""Running a command's request with its progress shown, and printing what a batch reports."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from csrecover.cli.common import BAD_INPUT, as_json, progress, tell

if TYPE_CHECKING:
    from csrecover.pipeline.request import Request


def run_one(
    kind: type["Request"],
    name: str,
    target: Path,
    doing: str = "reconstructing",
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    **options: Any,
) -> Any:
    """The report of one file, under a request of this `kind` with these `options`."""
    from csrecover.pipeline.cluster import connect
    from csrecover.pipeline.runner import run_file

    request = kind.of(**options)
    request.check({name: target})
    with connect(workers, scheduler, tell) as client, progress() as show:
        show(doing)
        return run_file(request, name, target, client, lambda done: show(f"{doing}: {done:.0%}"))


def chosen(report: dict[str, Any]) -> str:
    """What a reconstruction's report says of the data."""
    words = ["photon counts"] * (report["noise_model"] == "poisson")
    words.append(f"noise {report['noise']:.3g}")
    words += [f"{100 * report[key]:.2g}% {key}" for key in ("outliers", "clipped") if report[key]]
    return ", ".join(words)


def run_and_print(
    kind: type["Request"],
    inputs: list[str],
    out: Path,
    json: bool,
    *,
    workers: int | None,
    scheduler: str | None,
    **options: Any,
) -> None:
    """Print each file's report or error as it comes."""
    from csrecover.pipeline.cluster import connect
    from csrecover.pipeline.request import targets_of
    from csrecover.pipeline.runner import run_files

    request = kind.of(**options)
    targets = dict(zip(inputs, targets_of(inputs, out), strict=True))
    request.check(targets)
    rows: dict[str, dict[str, Any]] = {}
    told: set[str] = set()
    with connect(workers, scheduler, tell) as client, progress() as show:
        for name, report, error, warnings in run_files(request, targets, client, show):
            rows[name] = {"input": name, "output": None, "error": error}
            rows[name] |= (_as_row(report) if report else {}) | {"warnings": warnings}
            show(f"{len(rows)} of {len(inputs)} files done")
            for warning in warnings:
                if (line := f"warning: {request.blame(warning, name)}") not in told:
                    told.add(line)
                    tell(line)
            if error:
                tell(f"error: {error}")
            elif not json:
                print(report)
    if json:
        print(as_json([rows[name] for name in inputs]))
    if any(row["error"] for row in rows.values()):
        raise typer.Exit(BAD_INPUT)


def _as_row(report: Any) -> dict[str, Any]:
    stated = {key: value for key, value in vars(report).items() if value is not None}
    frames = [one and _plain(one) for one in report.frames]
    return _plain(report.settings) | stated | {"frames": frames}


def _plain(settings: Any) -> dict[str, Any]:
    """The settings, with a PSF or a noise model only described."""
    values = dict(vars(settings))
    if "psf" in values:
        return {"psf_shape": values.pop("psf").shape} | values
    model = values.pop("model")
    return values | {"correlated": not model.is_white, "varies_with_brightness": model.varies}
