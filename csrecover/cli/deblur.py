"""`csrecover deblur`: restore blurred files."""

from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from csrecover.cli.common import BAD_INPUT, Json, as_json, progress, tell
from csrecover.errors import InputError

_MODEL, _PHOTONS, _LARGE = "The model", "Photon counts", "Large data"


def _option(panel: str, text: str, *names: str) -> Any:
    return Option(*names, help=text, rich_help_panel=panel)


def deblur(
    inputs: Annotated[
        list[str], Argument(help="Pictures, TIFF stacks, FITS, Zarr or array files.")
    ],
    psf: Annotated[str, Option(help="A file, gaussian:2, motion:15,30, disk:4 or box:9.")],
    out: Annotated[Path, Option("--out", "-o", help="A file, or a folder for several inputs.")],
    compare: Annotated[bool, Option("--compare", help="Also draw OUT_comparison.png.")] = False,
    truth: Annotated[
        Path | None, Option(help="The sharp original to score against, or a folder of them.")
    ] = None,
    as_float: Annotated[bool, Option("--float", help="Write a TIFF as unclipped float32.")] = False,
    json: Json = False,
    prior: Annotated[
        str | None,
        _option(_MODEL, "nonlocal, tv (quick) or wavelet. By default one that suits the data."),
    ] = None,
    noise: Annotated[
        float | None,
        _option(_MODEL, "Standard deviation, in the file's units. By default estimated."),
    ] = None,
    weight: Annotated[
        float | None, _option(_MODEL, "Multiplies the prior's strength: above 1 is smoother.")
    ] = None,
    boundary: Annotated[str, _option(_MODEL, "unknown, periodic or reflect.")] = "unknown",
    mask: Annotated[
        str | None, _option(_MODEL, "A file that is non-zero at the good pixels.")
    ] = None,
    invert_mask: Annotated[
        bool, _option(_MODEL, "The mask is non-zero at the bad pixels.", "--invert-mask")
    ] = False,
    linear: Annotated[
        bool, _option(_MODEL, "Undo the sRGB curve, and work in linear light.", "--linear")
    ] = False,
    spacing: Annotated[
        str | None, _option(_MODEL, "Voxel size as Z,Y,X. By default the file's.")
    ] = None,
    method: Annotated[str, _option(_MODEL, "The solver of the wavelet prior.")] = "auto",
    noise_model: Annotated[
        str, _option(_PHOTONS, "gaussian or poisson; with poisson, --noise is the read noise.")
    ] = "gaussian",
    background: Annotated[
        float, _option(_PHOTONS, "A constant level to leave out of the result.")
    ] = 0.0,
    gain: Annotated[
        float | None, _option(_PHOTONS, "The file's units in a photon. By default estimated.")
    ] = None,
    memory: Annotated[
        str | None, _option(_LARGE, "The most that each process may use, such as 2GB.")
    ] = None,
    tile: Annotated[
        int | None, _option(_LARGE, "A tile's edge in pixels. By default chosen from the memory.")
    ] = None,
    workers: Annotated[
        int | None, _option(_LARGE, "Start a local cluster of this many processes.")
    ] = None,
    scheduler: Annotated[
        str | None, _option(_LARGE, "Join the Dask scheduler at this address.")
    ] = None,
) -> None:
    """Restore blurred pictures or stacks, given the point spread function."""
    from csrecover._checks import as_choice, as_count
    from csrecover.cli.deblur_file import Request, attempt, check_request
    from csrecover.imaging.cluster import connect, spread
    from csrecover.imaging.restoration import BOUNDARIES
    from csrecover.imaging.tiles import as_bytes

    try:
        steps = None if spacing is None else [float(step) for step in spacing.split(",")]
    except ValueError:
        raise InputError(
            f"--spacing must be numbers such as 0.3,0.1,0.1; found {spacing!r}"
        ) from None
    request = Request(
        psf=psf, mask=mask, invert_mask=invert_mask, truth=truth, compare=compare, linear=linear,
        as_float=as_float, spacing=steps, boundary=as_choice(boundary, "boundary", BOUNDARIES),
        tile=None if tile is None else as_count(tile, "tile"),
        memory=None if memory is None else as_bytes(memory),
        model={
            "prior": prior, "noise": noise, "weight": weight, "noise_model": noise_model,
            "background": background, "gain": gain, "method": method,
        },
    )  # fmt: skip
    tasks = [
        (request, name, target) for name, target in zip(inputs, _targets(inputs, out), strict=True)
    ]
    check_request(request, inputs, [target for _, _, target in tasks])
    rows: list[dict[str, Any]] = []
    with connect(workers, scheduler) as client, progress() as show:
        if client is not None and len(inputs) > 1:  # a file is then one task, and otherwise a tile
            show(f"{len(inputs)} files")
            reports = spread(client, attempt, tasks)
        else:
            reports = (attempt(*task, client, show) for task in tasks)
        for row in reports:
            rows.append(row)
            show(f"{len(rows)} of {len(inputs)} files done")
            for warning in row["warnings"]:
                tell(f"warning: {row['input']}: {warning}")
            if row["error"]:
                tell(f"error: {row['error']}")
            elif not json:
                print(_describe(row))
    if json:
        print(as_json(sorted(rows, key=lambda row: inputs.index(row["input"]))))
    if any(row["error"] for row in rows):
        raise typer.Exit(BAD_INPUT)


def _targets(inputs: list[str], out: Path) -> list[Path]:
    from csrecover.io.arrays import split_variable
    from csrecover.io.stacks import SUFFIXES

    is_folder = out.is_dir() and out.suffix.lower() != ".zarr"
    if len(inputs) == 1 and out.suffix and not is_folder:
        return [out]
    if out.suffix.lower() in SUFFIXES and not is_folder:
        raise InputError(f"{out}: with {len(inputs)} inputs, -o must name a folder")
    targets = [out / split_variable(name)[0].name.removesuffix(".gz") for name in inputs]
    if len(set(targets)) < len(targets):
        twice = max(targets, key=targets.count)
        raise InputError(f"{twice}: two inputs have this name, so their results would collide")
    return targets


def _describe(row: dict[str, Any]) -> str:
    facts = [f"prior {row['prior']}"]
    facts += [
        f"{key} {row[key]:.3g}"
        for key in ("noise", "gain", "weight", "saturation")
        if row.get(key) is not None
    ]
    if row["tiles"] > 1 or row["reused"]:
        facts.append(
            f"{row['tiles']} tiles" + (f" ({row['reused']} already done)" if row["reused"] else "")
        )
    lines = [f"{row['input']} -> {row['output']}: {', '.join(facts)}, {row['seconds']:.1f} s"]
    if "psnr" in row:
        lines.append(
            f"  PSNR {row['input_psnr']:.2f} -> {row['psnr']:.2f} dB, "
            f"SSIM {row['input_ssim']:.3f} -> {row['ssim']:.3f}"
        )
    return "\n".join(lines)
