"""Options that the commands which reconstruct an image share."""

import math
from pathlib import Path
from typing import Annotated

from typer import Option

from csrecover.cli.common import OUT
from csrecover.errors import InputError

Output = Annotated[Path, Option(*OUT, help="A picture, TIFF, NIfTI, MRC or array file.")]
Prior = Annotated[str, Option(help="nonlocal, tv or wavelet.")]
Weight = Annotated[float | None, Option(help="Strength of the prior; above 1 smooths more.")]
Compare = Annotated[bool, Option("--compare", help="Also draw OUT_comparison.png.")]
Workers = Annotated[int | None, Option(help="Spread the slices over this many new processes.")]
Slices = Annotated[
    str | None, Option(help="Only these slices, from 0: 120, or 100:140, or 0:2000:50.")
]
Scheduler = Annotated[
    str | None, Option(help="Spread them over the Dask scheduler at this address.")
]


def as_sizes(text: str, name: str) -> tuple[int, ...]:
    try:
        sizes = tuple(int(part) for part in text.lower().replace("x", ",").split(","))
        if min(sizes) > 0 and math.prod(sizes) < 2**40:
            return sizes
        raise ValueError
    except ValueError:
        raise InputError(f"{name} takes whole numbers such as 64,48; found {text!r}") from None
