"""A PSF given as a file, or by a name such as gaussian:2."""

import math
import warnings
from pathlib import Path

import numpy as np

from csrecover._checks import Array
from csrecover.errors import InputError
from csrecover.imaging.psf import shapes
from csrecover.imaging.psf.measured import displacement, pedestal, prepare_psf
from csrecover.io.formats.fits import sky_steps
from csrecover.io.metadata import Stack
from csrecover.io.stacks import read_grey
from csrecover.operators.blur import as_psf

_FORMS = "gaussian:SIGMA, motion:LENGTH,ANGLE, disk:RADIUS or box:SIZE"


def is_named(text: str) -> bool:
    name = text.lower().partition(":")[0]
    return name in ("gaussian", "motion", "disk", "box") and not Path(text).is_file()


def read_psf(
    text: str | Array, ndim: int = 2, *, prepare: bool = False, data: Stack | None = None
) -> Array:
    """A PSF of sum 1. A Gaussian or box with one size has `ndim` axes; it may give one an axis.

    A file is prepared as a measured bead or star if asked. Otherwise it is checked as one, and
    either way its grid is compared with that of `data`.
    """
    if not isinstance(text, str):
        return as_psf(prepare_psf(text) if prepare else text)
    name, _, sizes = text.lower().partition(":")
    if is_named(text):
        if prepare:
            raise InputError(f"--prepare-psf is for a measured PSF in a file, not for {text}")
        return _named(text, name, sizes, ndim)
    if sizes and not Path(text).exists() and name.isalpha() and len(name) > 1:
        raise InputError(f"unknown PSF {text!r}; give a file, {_FORMS}")
    source = read_grey(text, prefer=("psf", "kernel"))
    kernel = source.values
    if kernel.ndim > ndim:
        kernel = kernel.reshape(-1) if ndim == 1 else np.squeeze(kernel)
    try:
        kernel = as_psf(prepare_psf(kernel) if prepare else kernel)
    except InputError as error:
        raise InputError(f"{text}: {error}") from None
    doubts = [] if prepare else _doubts(kernel)
    if data is not None:
        doubts += _other_grid(source, data, "ZYX"[-kernel.ndim :])
    for doubt in doubts:
        warnings.warn(f"{text}: {doubt}", stacklevel=2)
    return kernel


def _doubts(kernel: Array) -> list[str]:
    doubts = []
    if share := pedestal(kernel):
        doubts.append(
            f"this PSF sits on a level background that is {share:.0%} of its sum, which will "
            "spoil the result; subtract it, or give csrecover deblur --prepare-psf"
        )
    if offset := displacement(kernel):
        doubts.append(
            f"this PSF lies ({', '.join(f'{step:g}' for step in offset)}) pixels off its centre, "
            "which will shift the result; centre it, or give csrecover deblur --prepare-psf"
        )
    return doubts


def _other_grid(psf: Stack, data: Stack, axes: str) -> list[str]:
    if psf.header is not None and data.header is not None:
        own, wanted, unit = sky_steps(psf.header), sky_steps(data.header), " arcseconds"
    elif bool(psf.units.get("X")) == bool(data.units.get("X")):
        own, wanted, unit = psf.lengths_in(), data.lengths_in(), " µm" * ("X" in psf.units)
    else:
        return []
    stated = [axis for axis in axes if axis in own and axis in wanted]
    if all(math.isclose(own[axis], wanted[axis], rel_tol=0.05) for axis in stated):
        return []
    ours, theirs = (", ".join(f"{sizes[axis]:.4g}" for axis in stated) for sizes in (own, wanted))
    return [
        f"this PSF's steps along {', '.join(stated)} are {ours}{unit} but the data's are {theirs}; "
        "it is used as it is, so resample it to the data's grid"
    ]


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
