"""`csrecover denoise`: remove the noise from files."""

from pathlib import Path
from typing import Annotated

from csrecover.cli import flags
from csrecover.cli.flags import MODEL, option
from csrecover.cli.running import run_and_print


def denoise(
    inputs: flags.Inputs,
    out: flags.Outputs,
    compare: flags.Compare = False,
    truth: flags.Truth = None,
    as_float: flags.AsFloat = False,
    strip_metadata: flags.Strip = False,
    axes: flags.Axes = None,
    json: flags.Json = False,
    noise: flags.Noise = None,
    save_noise: Annotated[
        Path | None,
        option(MODEL, "Write the noise model to this .json file or folder, for --noise to read."),
    ] = None,
    weight: Annotated[
        float | None, option(MODEL, "Multiplies the noise: below 1 keeps more texture.")
    ] = None,
    mask: flags.Mask = None,
    invert_mask: flags.InvertMask = False,
    memory: flags.Memory = None,
    tile: flags.Tile = None,
    workers: flags.Workers = None,
    scheduler: flags.Scheduler = None,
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

    request = DenoiseRequest.of(
        compare=compare,
        truth=truth,
        as_float=as_float,
        strip_metadata=strip_metadata,
        axes=axes,
        noise=noise,
        save_noise=save_noise,
        weight=weight,
        mask=mask,
        invert_mask=invert_mask,
        memory=memory,
        tile=tile,
    )
    run_and_print(request, inputs, out, workers=workers, scheduler=scheduler, json=json)
