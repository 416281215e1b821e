"""`csrecover denoise`: remove the noise from files."""

from pathlib import Path
from typing import Annotated

from typer import Option

from csrecover.cli.common import Json, Strip
from csrecover.cli.options import Compare
from csrecover.cli.restoration import (
    MODEL,
    AsFloat,
    Axes,
    Inputs,
    InvertMask,
    Mask,
    Memory,
    Noise,
    Outputs,
    Scheduler,
    Tile,
    Truth,
    Workers,
    restore_and_print,
)


def denoise(
    inputs: Inputs,
    out: Outputs,
    compare: Compare = False,
    truth: Truth = None,
    as_float: AsFloat = False,
    strip_metadata: Strip = False,
    axes: Axes = None,
    json: Json = False,
    noise: Noise = None,
    save_noise: Annotated[
        Path | None,
        Option(
            help="Write the noise model to this .json file or folder, for --noise to read.",
            rich_help_panel=MODEL,
        ),
    ] = None,
    weight: Annotated[
        float | None,
        Option(help="Multiplies the noise: below 1 keeps more texture.", rich_help_panel=MODEL),
    ] = None,
    mask: Mask = None,
    invert_mask: InvertMask = False,
    memory: Memory = None,
    tile: Tile = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Remove the noise from pictures, stacks, time series or signals.

    The noise is measured from each file, so there is nothing to set:
      csrecover denoise photo.jpg -o clean.png --compare
      csrecover denoise cells.ome.tif -o clean.ome.tif

    To measure it once, and use that for many frames from the same camera:
      csrecover denoise wall.png -o clean.png --save-noise camera.json
      csrecover denoise frames/*.png --noise camera.json -o clean/
    """
    arguments = dict(locals())
    from csrecover.pipeline.denoise import DenoiseRequest

    restore_and_print(DenoiseRequest, arguments)
