"""The arguments and flags that several commands share, and the parsing of their text."""

import inspect
import math
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, TypeVar

from typer import Argument, Option

from csrecover.errors import InputError

Command = TypeVar("Command", bound=Callable[..., None])
MODEL, _LARGE = "The model", "Large data"
OUT, INVERT = ("--out", "--output", "-o"), ("--invert-mask", "--invert")


def taking(*groups: type) -> Callable[[Command], Command]:
    """Give a command each attribute of these classes as a flag, to arrive in its `**options`."""

    def extend(command: Command) -> Command:
        *own, _ = inspect.signature(command).parameters.values()
        more = [
            inspect.Parameter(name, own[-1].kind, default=getattr(group, name), annotation=kind)
            for group in groups
            for name, kind in inspect.get_annotations(group).items()
        ]
        command.__signature__ = inspect.Signature([*own, *more])  # type: ignore[attr-defined]
        return command

    return extend


def option(panel: str, text: str, *names: str, **more: Any) -> Any:
    return Option(*names, help=text, rich_help_panel=panel, **more)


def _limits(bounds: str | None) -> tuple[float | None, float | None] | None:
    if bounds is None:
        return None
    try:
        lower, upper = (
            None if part.strip().lower() in ("", "none") else float(part)
            for part in bounds.split(",")
        )
    except ValueError:
        raise InputError(
            f"--bounds must be LOWER,UPPER, such as -1,1 or 0, ; found {bounds!r}"
        ) from None
    return lower, upper


Bounds = Annotated[
    str | None,
    option(MODEL, "LOWER,UPPER; either may be empty, so 0, means x >= 0.", callback=_limits),
]
Json = Annotated[bool, Option("--json", help="Print the results as JSON.")]
Precondition = Annotated[
    bool,
    Option(
        "--precondition", help="Solve the Douglas–Rachford equation, which is better conditioned."
    ),
]
Strip = Annotated[
    bool, Option("--strip-metadata", help="Leave out EXIF, GPS, headers and descriptions.")
]
Output = Annotated[Path, Option(*OUT, help="A picture, TIFF, NIfTI, MRC or array file.")]
Inputs = Annotated[
    list[str],
    Argument(
        help="Pictures, clips, stacks or arrays, such as TIFF, CZI, NIfTI, DICOM, FITS and Zarr; "
        "scan.h5:entry/data names a part."
    ),
]
Outputs = Annotated[Path, Option(*OUT, help="A file, or a folder for several inputs.")]
Compare = Annotated[bool, Option("--compare", help="Also draw OUT_comparison.png.")]


class Restoration:
    """The fields of a `RestorationRequest`, and of its options."""

    compare: Compare = False
    truth: Annotated[
        Path | None, Option(help="The original to score against, or a folder of them.")
    ] = None
    as_float: Annotated[bool, Option("--float", help="Write a TIFF as unclipped float32.")] = False
    strip_metadata: Strip = False
    axes: Annotated[
        str | None,
        Option(help="What the file's axes are, if it does not say: TZYX, or row,column,time."),
    ] = None
    noise: Annotated[
        str | None,
        option(
            MODEL,
            "A standard deviation in the file's units, an image of them, or a model that denoise "
            "--save-noise wrote. By default it is measured.",
        ),
    ] = None
    mask: Annotated[str | None, option(MODEL, "A file that is non-zero at the good pixels.")] = None
    invert_mask: Annotated[
        bool, option(MODEL, "The mask is non-zero at the bad pixels.", *INVERT)
    ] = False
    memory: Annotated[
        str | None, option(_LARGE, "The most that each process may use, such as 2GB.")
    ] = None
    tile: Annotated[
        int | None, option(_LARGE, "A tile's edge in pixels. By default chosen from the memory.")
    ] = None


class Reconstruction:
    """The keywords of every reconstruction. Each command says what its noise is of."""

    prior: Annotated[str, Option(help="nonlocal, tv, wavelet, or sparse for points on black.")] = (
        "nonlocal"
    )
    weight: Annotated[float | None, Option(help="Strength of the prior; above 1 smooths more.")] = (
        None
    )
    bounds: Bounds = None
    robust: Annotated[
        bool, Option(help="Leave outliers out, and take clipped values as bounds.")
    ] = True


class Photons:
    noise_model: Annotated[
        str, Option(help="gaussian, or poisson for photon counts, which also means x >= 0.")
    ] = "gaussian"


class Complex:
    real: Annotated[
        bool, Option("--real", help="The image is real, though the data are complex.")
    ] = False


def noise_of(what: str, default: str = "estimated") -> Any:
    return Option(help=f"Standard deviation of {what}, or a file of them. Default: {default}.")


class Scan:
    slices: Annotated[
        str | None, Option(help="Only these slices, from 0: 120, or 100:140, or 0:2000:50.")
    ] = None
    compare: Compare = False


class Cluster:
    workers: Annotated[
        int | None, option(_LARGE, "Start a local cluster of this many processes.")
    ] = None
    scheduler: Annotated[str | None, option(_LARGE, "Join the Dask scheduler at this address.")] = (
        None
    )


def as_sizes(text: str, name: str) -> tuple[int, ...]:
    try:
        sizes = tuple(int(part) for part in text.lower().replace("x", ",").split(","))
        if min(sizes) > 0 and math.prod(sizes) < 2**40:
            return sizes
        raise ValueError
    except ValueError:
        raise InputError(f"{name} takes whole numbers such as 64,48; found {text!r}") from None


def as_numbers(text: str | None, rule: str) -> list[float] | None:
    try:
        return None if text is None else [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(f"{rule}; found {text!r}") from None
