"""`csrecover reconstruct`: an image from a matrix and its measurements."""

import math
from typing import Annotated, Any

from typer import Argument, Option

from csrecover.cli import flags
from csrecover.cli.common import as_json, say
from csrecover.cli.running import chosen, run_one


@flags.taking(flags.Reconstruction, flags.Photons, flags.Complex)
def reconstruct(
    matrix: Annotated[str, Argument(help="The measurement matrix; data.mat:A names a variable.")],
    measurements: Annotated[str, Argument(help="An array file; with --block, one row per block.")],
    shape: Annotated[str, Option(help="The image's rows and columns, as H,W.")],
    output: flags.Output,
    block: Annotated[
        str | None, Option(help="The matrix measures every block of this size: B or H,W.")
    ] = None,
    noise: Annotated[str | None, flags.noise_of("the measurements' noise")] = None,
    mask: Annotated[
        str | None, Option(help="An array file that is non-zero at the good measurements.")
    ] = None,
    json: flags.Json = False,
    **options: Any,
) -> None:
    """Reconstruct an image from compressive measurements (compressed sensing).

    TIFF and array files keep the values. Other pictures are stretched from black to white.
    """
    from csrecover.pipeline.reconstruct import MatrixRequest

    sizes = flags.as_sizes(shape, "--shape")
    edges = flags.as_sizes(block, "--block") if block else None
    report = run_one(
        MatrixRequest,
        measurements,
        output,
        matrix=matrix,
        shape=sizes,
        block=edges,
        noise=noise,
        mask=mask,
        **options,
    )
    count, (low, high) = report.pop("measurements"), report["range"]
    error = report["held_out_error"]
    line = (
        f"{output}: {math.prod(report['shape']):,} values from {count:,} measurements, "
        f"{chosen(report)}, {'' if error is None else f'held-out error {error:.2%}, '}"
        f"range {low:.3g} to {high:.3g}, in {report['seconds']:.1f} s"
    )
    say(as_json(report) if json else line)
