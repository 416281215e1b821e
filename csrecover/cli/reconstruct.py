"""`csrecover reconstruct`: an image from measurements by a matrix or a camera."""

import math
from typing import Annotated, Any

from typer import Argument, Option

from csrecover.cli import flags
from csrecover.cli.common import as_json, say
from csrecover.cli.running import chosen, run_one


@flags.taking(flags.Reconstruction, flags.Photons, flags.Complex)
def reconstruct(
    matrix: Annotated[
        str,
        Argument(
            help="The measurement matrix; data.mat:A names a variable. Or a camera: hadamard, "
            "hadamard:RATE, hadamard:PATTERNS or aperture:MASKS."
        ),
    ],
    measurements: Annotated[
        str, Argument(help="An array or picture file; with --block, one row per block.")
    ],
    output: flags.Output,
    shape: Annotated[
        str | None,
        Option(help="The image's rows and columns, as H,W. Masks and tables give their own."),
    ] = None,
    block: Annotated[
        str | None, Option(help="The matrix measures every block of this size: B or H,W.")
    ] = None,
    shift: Annotated[
        int | None, Option(help="The columns between an aperture's bands. By default 0, for video.")
    ] = None,
    bands: Annotated[
        int | None, Option(help="The bands under one mask. By default, as the widths imply.")
    ] = None,
    axis: Annotated[
        str | None,
        Option(help="What an aperture's planes are: time, band or depth. With --shift, band."),
    ] = None,
    noise: Annotated[str | None, flags.noise_of("the measurements' noise")] = None,
    mask: Annotated[
        str | None, Option(help="An array file that is non-zero at the good measurements.")
    ] = None,
    json: flags.Json = False,
    **options: Any,
) -> None:
    """Reconstruct an image from compressive measurements (compressed sensing).

    For a single-pixel camera, `hadamard` takes the whole table of readings, `hadamard:0.25` the
    lowest quarter of the patterns, and `hadamard:patterns.csv` a row i,j for each reading. For a
    snapshot camera, `aperture:masks.npy` takes masks as (frame or band, row, column).

    TIFF and array files keep the values. Other pictures are stretched from black to white.
    """
    from csrecover.pipeline.reconstruct import request_for

    kind, fields = request_for(
        matrix,
        shape=None if shape is None else flags.as_sizes(shape, "--shape"),
        block=flags.as_sizes(block, "--block") if block else None,
        shift=shift,
        bands=bands,
        axis=axis,
    )
    report = run_one(kind, measurements, output, noise=noise, mask=mask, **fields, **options)
    count, (low, high) = report.pop("measurements"), report["range"]
    error = report["held_out_error"]
    line = (
        f"{output}: {math.prod(report['shape']):,} values from {count:,} measurements, "
        f"{chosen(report)}, {'' if error is None else f'held-out error {error:.2%}, '}"
        f"range {low:.3g} to {high:.3g}, in {report['seconds']:.1f} s"
    )
    say(as_json(report) if json else line)
