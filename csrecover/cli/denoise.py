"""`csrecover denoise`: remove the noise from files."""

from pathlib import Path
from typing import Annotated, Any

from csrecover.cli import flags
from csrecover.cli.flags import MODEL, option
from csrecover.cli.running import run_and_print


class _Flags:
    save_noise: Annotated[
        Path | None,
        option(MODEL, "Write the noise model to this .json file or folder, for --noise to read."),
    ] = None
    weight: Annotated[
        float | None, option(MODEL, "Multiplies the noise: below 1 keeps more texture.")
    ] = None
    noise_model: Annotated[
        str,
        option(
            MODEL,
            "gaussian or poisson; auto measures how the noise grows with the light. With poisson, "
            "--noise is the read noise.",
        ),
    ] = "auto"
    bounds: flags.Bounds = None
    robust: Annotated[
        bool, option(MODEL, "Leave out hot pixels and other impulses.", "--robust/--no-robust")
    ] = True


@flags.taking(_Flags, flags.Restoration, flags.Cluster)
def denoise(
    inputs: flags.Inputs,
    out: flags.Outputs,
    json: flags.Json = False,
    **options: Any,
) -> None:
    """Remove the noise from pictures, stacks, time series or signals.

    The noise is measured from each file, so there is nothing to set:
      csrecover denoise photo.jpg -o clean.png --compare
      csrecover denoise cells.ome.tif -o clean.ome.tif

    To measure it once, and use that for many frames from the same camera:
      csrecover denoise wall.png -o clean.png --save-noise camera.json
      csrecover denoise frames/*.png --noise camera.json -o clean/
    """
    from csrecover.pipeline.denoise import DenoiseRequest

    run_and_print(DenoiseRequest, inputs, out, json, **options)
