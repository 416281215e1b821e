"""What `deblur` and `denoise` share: options, and the run over their files."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from csrecover.cli.common import BAD_INPUT, INVERT, OUT, as_json, progress, tell

MODEL, _LARGE = "The model", "Large data"


def option(panel: str, text: str, *names: str, **more: Any) -> Any:
    return Option(*names, help=text, rich_help_panel=panel, **more)


Inputs = Annotated[
    list[str],
    Argument(
        help="Pictures, clips, stacks or arrays, such as TIFF, CZI, NIfTI, DICOM, FITS and Zarr; "
        "scan.h5:entry/data names a part."
    ),
]
Outputs = Annotated[Path, Option(*OUT, help="A file, or a folder for several inputs.")]
Truth = Annotated[Path | None, Option(help="The original to score against, or a folder of them.")]
AsFloat = Annotated[bool, Option("--float", help="Write a TIFF as unclipped float32.")]
Axes = Annotated[
    str | None,
    Option(help="What the file's axes are, if it does not say: TZYX, or row,column,time."),
]
Noise = Annotated[
    str | None,
    option(
        MODEL,
        "A standard deviation in the file's units, or a model that denoise --save-noise wrote. "
        "By default it is measured.",
    ),
]
Mask = Annotated[str | None, option(MODEL, "A file that is non-zero at the good pixels.")]
InvertMask = Annotated[bool, option(MODEL, "The mask is non-zero at the bad pixels.", *INVERT)]
Memory = Annotated[str | None, option(_LARGE, "The most that each process may use, such as 2GB.")]
Tile = Annotated[
    int | None, option(_LARGE, "A tile's edge in pixels. By default chosen from the memory.")
]
Workers = Annotated[int | None, option(_LARGE, "Start a local cluster of this many processes.")]
Scheduler = Annotated[str | None, option(_LARGE, "Join the Dask scheduler at this address.")]


def restore_and_print(kind: Any, arguments: Mapping[str, Any]) -> None:
    """Restore each input by a request of this `kind`, which a command's `arguments` make."""
    from csrecover.pipeline.batch import restore_files
    from csrecover.pipeline.cluster import connect
    from csrecover.pipeline.request import targets_of

    request, inputs = kind.among(arguments), arguments["inputs"]
    targets = dict(zip(inputs, targets_of(inputs, arguments["out"]), strict=True))
    request.check(targets)
    rows: dict[str, dict[str, Any]] = {}
    told: set[str] = set()
    with connect(arguments["workers"], arguments["scheduler"], tell) as client, progress() as show:
        for name, report, error, warnings in restore_files(request, targets, client, show):
            rows[name] = {"input": name, "output": None, "error": error}
            rows[name] |= (_as_row(report) if report else {}) | {"warnings": warnings}
            show(f"{len(rows)} of {len(inputs)} files done")
            for warning in warnings:
                if (line := f"warning: {request.blame(warning, name)}") not in told:
                    told.add(line)
                    tell(line)
            if error:
                tell(f"error: {error}")
            elif not arguments["json"]:
                print(report)
    if arguments["json"]:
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
