"""`csrecover reconstruct`: an image from a matrix and its measurements."""

import math
import time
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from csrecover.cli.common import OUT, Json, as_json, progress, say
from csrecover.errors import InputError

Output = Annotated[Path, Option(*OUT, help="A picture, TIFF or array file.")]
Prior = Annotated[str, Option(help="nonlocal, tv or wavelet.")]
Weight = Annotated[float | None, Option(help="Strength of the prior; above 1 smooths more.")]


def reconstruct(
    matrix: Annotated[str, Argument(help="An array file; data.mat:A names a variable.")],
    measurements: Annotated[str, Argument(help="An array file; with --block, a row a block.")],
    shape: Annotated[str, Option(help="The image's rows and columns, as H,W.")],
    output: Output,
    block: Annotated[
        str | None, Option(help="The matrix measures every block of this size: B or H,W.")
    ] = None,
    prior: Prior = "nonlocal",
    noise: Annotated[
        float | None, Option(help="Deviation of the measurements' noise. Default: from the data.")
    ] = None,
    weight: Weight = None,
    json: Json = False,
) -> None:
    """Reconstruct an image from compressive measurements.

    TIFF and array files keep the values. Other pictures are stretched from black to white.
    """
    import numpy as np

    from csrecover.imaging import reconstruction
    from csrecover.io.arrays import ARRAY_SUFFIXES, read_array, read_dense
    from csrecover.io.formats.images import INTEGER_SUFFIXES
    from csrecover.io.metadata import Picture, unlabelled
    from csrecover.io.outputs import check_writable
    from csrecover.io.places import protect
    from csrecover.io.stacks import write_stack
    from csrecover.operators import Blockwise

    sizes = _sizes(shape, "--shape")
    protect([output], [matrix, measurements])
    check_writable(output, unlabelled(np.broadcast_to(0.0, sizes)))
    read_matrix = read_dense if block else read_array
    A = read_matrix(matrix, prefer=("a", "phi", "matrix"))
    y = read_dense(measurements, prefer=("y", "b", "measurements"))
    started = time.perf_counter()
    try:
        if block:
            A = Blockwise(A, sizes[:2], _sizes(block, "--block"))
            if y.shape == A.out_shape[::-1] != A.out_shape:
                y = y.T  # a column a block
        with progress() as show:
            x = reconstruction.reconstruct(
                A, y, shape=sizes, prior=prior, noise=noise, weight=weight,
                callback=lambda done: show(f"reconstructing: {done:.0%}"),
            )  # fmt: skip
    except InputError as error:
        raise InputError(f"{matrix} with {measurements}: {error}") from None
    seconds = time.perf_counter() - started

    suffix = output.suffix.lower()
    if np.iscomplexobj(x) and suffix not in ARRAY_SUFFIXES:
        x = np.abs(x)
    low, high = np.quantile(x.real, [0.001, 0.999])
    like = unlabelled(x)
    if suffix in INTEGER_SUFFIXES:
        low = min(low, 0)
        x = (x - low) * (255 / (high - low or 1))
        like = unlabelled(x, picture=Picture(np.zeros(x.shape, np.uint8)))
    check_writable(output, like)
    write_stack(output, x, like, "csrecover reconstruct")
    if json:
        say(as_json({"output": output, "shape": x.shape, "range": [low, high], "seconds": seconds}))
    else:
        say(
            f"{output}: {x.size:,} values from {y.size:,} measurements, "
            f"range {low:.3g} to {high:.3g}, in {seconds:.1f} s"
        )


def _sizes(text: str, name: str) -> tuple[int, ...]:
    try:
        sizes = tuple(int(part) for part in text.lower().replace("x", ",").split(","))
        if min(sizes) > 0 and math.prod(sizes) < 2**40:
            return sizes
        raise ValueError
    except ValueError:
        raise InputError(f"{name} takes whole numbers such as 64,48; found {text!r}") from None
