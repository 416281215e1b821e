"""`csrecover inpaint`: fill in a picture's missing pixels."""

from typing import Annotated, Any

from typer import Argument, Option

from csrecover.cli import flags
from csrecover.cli.common import as_json, say
from csrecover.cli.running import chosen, run_one


class _Flags:
    mask: Annotated[
        str | None, Option(help="A picture or array: white where a pixel is good, black where not.")
    ] = None
    invert_mask: Annotated[bool, Option(*flags.INVERT, help="The mask is white on the holes.")] = (
        False
    )
    noise: Annotated[
        str, flags.noise_of("the good pixels' noise, auto", "0, which keeps them as they are")
    ] = 0  # type: ignore[assignment]  # as released; it arrives as text
    strip_metadata: flags.Strip = False


@flags.taking(_Flags, flags.Reconstruction, flags.Photons)
def inpaint(
    image: Annotated[str, Argument(help="A picture, stack or array. NaN pixels are missing.")],
    output: flags.Output,
    json: flags.Json = False,
    **options: Any,
) -> None:
    """Fill in missing pixels (inpainting)."""
    from csrecover.io.outputs import GPS_NOTICE
    from csrecover.pipeline.inpaint import InpaintRequest

    report = run_one(InpaintRequest, image, output, "inpainting", **options)
    line = f"{output}: filled in {report['missing']:.1%} of the pixels"
    line += f", {chosen(report)}" * bool(report["noise"] or report["outliers"])
    say(as_json(report) if json else line + f"\n  {GPS_NOTICE}" * report["gps"])
