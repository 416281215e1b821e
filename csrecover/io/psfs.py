"""A PSF as the command line gives it: a file, or a name such as gaussian:2."""

from pathlib import Path

import numpy as np

from csrecover._checks import Array
from csrecover.errors import InputError
from csrecover.imaging import psf as shapes
from csrecover.io.stacks import read_plain
from csrecover.operators.blur import as_psf

_FORMS = "gaussian:SIGMA, motion:LENGTH,ANGLE, disk:RADIUS or box:SIZE"


def read_psf(text: str, ndim: int = 2) -> Array:
    """A PSF of sum 1. A Gaussian or box with one size has `ndim` axes; it may give one an axis."""
    name, _, sizes = text.lower().partition(":")
    if name in ("gaussian", "motion", "disk", "box") and not Path(text).is_file():
        return _named(text, name, sizes, ndim)
    if sizes and not Path(text).exists() and "." not in name and name.isalpha() and len(name) > 1:
        raise InputError(f"unknown PSF {text!r}; give a file, {_FORMS}")
    kernel = read_plain(text, prefer=("psf", "kernel"))
    if kernel.ndim > ndim:
        kernel = kernel.reshape(-1) if ndim == 1 else np.squeeze(kernel)
    try:
        return as_psf(kernel)
    except InputError as error:
        raise InputError(f"{text}: {error}") from None


def _named(text: str, name: str, sizes: str, ndim: int) -> Array:
    try:
        numbers = [float(size) for size in sizes.split(",")]
    except ValueError:
        numbers = []
    match name, numbers:
        case "gaussian" | "box", [first, *rest]:
            return getattr(shapes, name)(numbers if rest else first, ndim)
        case ("motion", [_] | [_, _]) | ("disk", [_]):
            return getattr(shapes, name)(*numbers)
    raise InputError(f"the PSF {text!r} is not of the form {_FORMS}")
