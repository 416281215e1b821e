"""`csrecover deblur`: restore blurred files."""

from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from csrecover.cli.common import BAD_INPUT, INVERT, OUT, Json, as_json, progress, tell

_MODEL, _PHOTONS, _LARGE = "The model", "Photon counts", "Large data"


def _option(panel: str, text: str, *names: str) -> Any:
    return Option(*names, help=text, rich_help_panel=panel)


def deblur(
    inputs: Annotated[
        list[str],
        Argument(
            help="Pictures, TIFF stacks, FITS, Zarr or arrays; mef.fits:SCI names an extension."
        ),
    ],
    psf: Annotated[
        str,
        Option(
            help="The blur: a file, gaussian:SIGMA, gaussian:SZ,SY,SX, motion:LENGTH,ANGLE, "
            "disk:RADIUS or box:SIZE. Sizes are in pixels; a Gaussian's is its standard deviation, "
            "which is FWHM / 2.355."
        ),
    ],
    out: Annotated[Path, Option(*OUT, help="A file, or a folder for several inputs.")],
    compare: Annotated[bool, Option("--compare", help="Also draw OUT_comparison.png.")] = False,
    truth: Annotated[
        Path | None, Option(help="The sharp original to score against, or a folder of them.")
    ] = None,
    as_float: Annotated[bool, Option("--float", help="Write a TIFF as unclipped float32.")] = False,
    json: Json = False,
    prepare_psf: Annotated[
        bool,
        _option(
            _MODEL,
            "The PSF is a raw bead or star: subtract its background and noise, and centre it.",
            "--prepare-psf",
        ),
    ] = False,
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
        bool, _option(_MODEL, "The mask is non-zero at the bad pixels.", *INVERT)
    ] = False,
    linear: Annotated[
        bool | None,
        _option(
            _MODEL,
            "Undo the sRGB curve first, as a lens's blur needs. By default, if that rings less.",
            "--linear/--no-linear",
        ),
    ] = None,
    spacing: Annotated[
        str | None, _option(_MODEL, "Voxel size Z,Y,X in micrometres, or as ratios such as 3,1,1.")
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
    """Restore blurred pictures or stacks, given the point spread function.

    A photograph shaken by 15 pixels at 30 degrees, and several out of focus:
      csrecover deblur photo.jpg --psf motion:15,30 -o sharp.jpg --compare
      csrecover deblur shots/*.png --psf disk:4 -o restored/

    A stack, under a Gaussian with a sigma of 2 voxels in depth and 1 across:
      csrecover deblur cells.ome.tif --psf gaussian:2,1,1 -o sharp.ome.zarr

    Photon counts, with a measured star and a mask of the bad pixels:
      csrecover deblur mef.fits:SCI --psf star.fits --prepare-psf \\
        --noise-model poisson --mask mef.fits:DQ --invert-mask -o sharp.fits
    """
    from csrecover._checks import as_choice, as_count
    from csrecover.cli.deblur_file import attempt
    from csrecover.cli.deblur_report import describe
    from csrecover.cli.deblur_request import Request, as_steps, check_request, targets_of
    from csrecover.imaging.cluster import connect, spread
    from csrecover.imaging.restoration import BOUNDARIES
    from csrecover.imaging.tiles import as_bytes

    request = Request(
        psf=psf, prepare_psf=prepare_psf, mask=mask, invert_mask=invert_mask, truth=truth,
        compare=compare, linear=linear, as_float=as_float,
        spacing=None if spacing is None else as_steps(spacing),
        boundary=as_choice(boundary, "boundary", BOUNDARIES),
        tile=None if tile is None else as_count(tile, "tile"),
        memory=None if memory is None else as_bytes(memory),
        model={
            "prior": prior, "noise": noise, "weight": weight, "noise_model": noise_model,
            "background": background, "gain": gain, "method": method,
        },
    )  # fmt: skip
    targets = dict(zip(inputs, targets_of(inputs, out), strict=True))
    check_request(request, targets)
    rows: list[dict[str, Any]] = []
    told: set[str] = set()
    with connect(workers, scheduler, tell) as client, progress() as show:
        if client is not None and len(inputs) > 1:  # a file is then one task, and otherwise a tile
            show(f"{len(inputs)} files")
            folder = Path.cwd() if scheduler else None
            reports = spread(
                client, attempt, [(request, *pair, folder) for pair in targets.items()]
            )
        else:
            reports = (
                attempt(request, *pair, client=client, show=show) for pair in targets.items()
            )
        for row in reports:
            rows.append(row)
            show(f"{len(rows)} of {len(inputs)} files done")
            for warning in row["warnings"]:
                if (line := f"warning: {request.blame(warning, row['input'])}") not in told:
                    told.add(line)
                    tell(line)
            if row["error"]:
                tell(f"error: {row['error']}")
            elif not json:
                print(describe(row))
    if json:
        by_input = {row["input"]: row for row in rows}
        print(as_json([by_input[name] for name in inputs]))
    if any(row["error"] for row in rows):
        raise typer.Exit(BAD_INPUT)
