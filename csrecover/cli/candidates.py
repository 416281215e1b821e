"""`csrecover candidates`: a sheet of the kernels that might have blurred a picture."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from csrecover.cli import flags
from csrecover.cli.common import as_json, say
from csrecover.cli.running import run_one


def candidates(
    image: Annotated[str, Argument(help="A blurred picture.")],
    output: Annotated[Path, Option(*flags.OUT, help="The sheet, a PNG.")],
    blur: Annotated[str, Option(help="motion or defocus, to show only that kind.")] = "auto",
    psf_size: Annotated[
        int | None, Option(help="The largest width that a kernel may have, in pixels.")
    ] = None,
    region: Annotated[
        str | None, Option(help="Where to look: LEFT,TOP,WIDTH,HEIGHT in pixels.")
    ] = None,
    json: flags.Json = False,
) -> None:
    """Compare the kernels that might have blurred a picture, on a sheet of restored crops.

    Each crop is labelled with the --psf that restores the whole picture in the same way.
      csrecover candidates photo.jpg -o sheet.png
    """
    from csrecover.pipeline.candidates import CandidatesRequest

    rows = run_one(
        CandidatesRequest, image, output, "comparing", blur=blur, psf_size=psf_size, region=region
    )
    lines = (
        f"  {rank}. --psf {row['psf']}{' (doubtful)' * (not row['safe'])}"
        for rank, row in enumerate(rows, 1)
    )
    say(as_json(rows) if json else "\n".join([f"{output}: the best first", *lines]))
