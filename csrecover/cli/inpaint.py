"""`csrecover inpaint`: fill in a picture's missing pixels."""

from typing import Annotated, Any

from typer import Argument, Option

from csrecover import __version__
from csrecover.cli.common import INVERT, Json, as_json, progress
from csrecover.cli.reconstruct import Output, Prior, Weight
from csrecover.errors import InputError


def inpaint(
    image: Annotated[str, Argument(help="A picture, stack or array. NaN pixels are missing.")],
    output: Output,
    mask: Annotated[
        str | None, Option(help="A picture or array: white where a pixel is good, black where not.")
    ] = None,
    invert: Annotated[bool, Option(*INVERT, help="The mask is white on the holes.")] = False,
    prior: Prior = "nonlocal",
    noise: Annotated[float, Option(help="Deviation of the good pixels' noise; 0 keeps them.")] = 0,
    weight: Weight = None,
    json: Json = False,
) -> None:
    """Fill in missing pixels."""
    import numpy as np

    from csrecover.imaging import reconstruction
    from csrecover.io.atomic import protect
    from csrecover.io.formats import images
    from csrecover.io.masks import read_mask
    from csrecover.io.stacks import cast, check_writable, output_type, read_stack, write_stack

    protect([output], filter(None, (image, mask)))
    stack = read_stack(image)
    check_writable(output, stack)
    values = np.asarray(stack.values)
    channels = [axis for axis, letter in enumerate(stack.axes) if letter in "SC"]
    channel_axis = channels[-1] if channels else None

    def over_channels(plane: Any) -> Any:
        space = tuple(size for axis, size in enumerate(values.shape) if axis != channel_axis)
        if plane.shape not in (values.shape, space):
            raise InputError(f"{mask}: has shape {plane.shape}, but {image} has {values.shape}")
        return plane if plane.ndim == values.ndim else np.expand_dims(plane, channels[-1])

    good = np.isfinite(values)
    if mask:
        good &= over_channels(read_mask(mask, invert, soft=images.SUFFIXES))
    elif good.all():
        raise InputError(f"{image}: no pixel is NaN; say which are missing with --mask")
    # The colour under a transparent pixel must not run into the holes beside it.
    hidden = stack.picture and stack.picture.hidden
    unused = np.zeros_like(good) if hidden is None else good & over_channels(hidden)
    try:
        with progress() as show:
            filled = reconstruction.inpaint(
                values, good & ~unused, prior=prior, noise=noise, weight=weight,
                channel_axis=channel_axis, callback=lambda done: show(f"inpainting: {done:.0%}"),
            )  # fmt: skip
    except InputError as error:
        raise InputError(f"{image}: {error}") from None
    filled[unused] = values[unused]
    if output.suffix.lower() in images.SUFFIXES:
        filled = cast(filled, output_type(output, stack))
    write_stack(output, filled, stack, f"Inpainted by csrecover {__version__}, prior {prior}")
    missing = 1 - good.mean()
    report = {"output": output, "missing": missing}
    print(as_json(report) if json else f"{output}: filled in {missing:.1%} of the pixels")
