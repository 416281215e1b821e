"""`csrecover inpaint`: fill in a picture's missing pixels."""

from typing import Annotated

from typer import Argument, Option

from csrecover.cli import flags
from csrecover.cli.common import as_json, say
from csrecover.cli.running import run_one


def inpaint(
    image: Annotated[str, Argument(help="A picture, stack or array. NaN pixels are missing.")],
    output: flags.Output,
    mask: Annotated[
        str | None, Option(help="A picture or array: white where a pixel is good, black where not.")
    ] = None,
    invert: Annotated[bool, Option(*flags.INVERT, help="The mask is white on the holes.")] = False,
    prior: flags.Prior = "nonlocal",
    noise: Annotated[
        float, Option(help="Standard deviation of the good pixels' noise; 0 keeps them.")
    ] = 0,
    weight: flags.Weight = None,
    strip_metadata: flags.Strip = False,
    json: flags.Json = False,
) -> None:
    """Fill in missing pixels (inpainting)."""
    from csrecover.io.outputs import GPS_NOTICE
    from csrecover.pipeline.inpaint import InpaintRequest

    request = InpaintRequest(
        mask=mask,
        invert_mask=invert,
        strip_metadata=strip_metadata,
        prior=prior,
        noise=noise,
        weight=weight,
    )
    report = run_one(request, image, output, "inpainting")
    line = f"{output}: filled in {report['missing']:.1%} of the pixels"
    say(as_json(report) if json else line + f"\n  {GPS_NOTICE}" * report["gps"])
