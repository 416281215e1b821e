"""`csrecover inpaint`: fill in a picture's missing pixels."""

from typing import Annotated

from typer import Argument, Option

from csrecover.cli.common import Json, as_json, progress
from csrecover.cli.reconstruct import Output, Prior, Weight
from csrecover.errors import InputError


def inpaint(
    image: Annotated[str, Argument(help="A picture, stack or array. NaN pixels are missing.")],
    output: Output,
    mask: Annotated[
        str | None, Option(help="A picture or array: white where a pixel is good, black where not.")
    ] = None,
    invert: Annotated[bool, Option("--invert", help="The mask is white on the holes.")] = False,
    prior: Prior = "nonlocal",
    noise: Annotated[float, Option(help="Deviation of the good pixels' noise; 0 keeps them.")] = 0,
    weight: Weight = None,
    json: Json = False,
) -> None:
    """Fill in missing pixels."""
    import numpy as np

    from csrecover.imaging import reconstruction
    from csrecover.io.arrays import split_variable
    from csrecover.io.atomic import protect
    from csrecover.io.stacks import check_writable, read_plain, read_stack, write_stack

    protect([output], [split_variable(name)[0] for name in (image, mask) if name])
    stack = read_stack(image)
    check_writable(output, stack)
    values = np.asarray(stack.values)
    good = np.isfinite(values)
    if mask:
        levels = read_plain(mask, prefer=("mask",))
        good = (levels > levels.max() / 2) != invert  # JPEG leaves black not quite black
    elif good.all():
        raise InputError(f"{image}: no pixel is NaN; say which are missing with --mask")
    channels = [axis for axis, letter in enumerate(stack.axes) if letter in "SC"]
    try:
        with progress() as show:
            filled = reconstruction.inpaint(
                values, good, prior=prior, noise=noise, weight=weight,
                channel_axis=channels[-1] if channels else None,
                callback=lambda done: show(f"inpainting: {done:.0%}"),
            )  # fmt: skip
    except InputError as error:
        raise InputError(f"{image}: {error}") from None
    if stack.tiff:  # ImageJ and OME metadata describe the file's own type
        if values.dtype.kind in "iu":
            filled = np.clip(filled.round(), np.iinfo(values.dtype).min, np.iinfo(values.dtype).max)
        filled = filled.astype(values.dtype)
    write_stack(output, filled, stack, "csrecover inpaint")
    missing = 1 - good.mean()
    report = {"output": output, "missing": missing}
    print(as_json(report) if json else f"{output}: filled in {missing:.1%} of the pixels")
