"""A PSF given as a file, or by a name such as gaussian:2."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from csrecover._checks import Array
from csrecover._warnings import warn
from csrecover.errors import InputError, naming
from csrecover.imaging import psf as shapes
from csrecover.imaging.deblurring.blur import BlurModel
from csrecover.imaging.psf.measured import displacement, pedestal, prepare_psf, resampled
from csrecover.io.formats.base import Holds
from csrecover.io.formats.fits import sky_steps
from csrecover.io.metadata import Picture, Stack, unlabelled
from csrecover.io.outputs import check_writable
from csrecover.io.registry import holds_of
from csrecover.io.stacks import read_grey, write_stack
from csrecover.io.units import MICROMETRE, convert, unit_name
from csrecover.operators.blur import as_psf

_MICROSCOPES = ("microscope", "confocal")
_OPTICS = ("na", "wavelength", "immersion", "sample", "depth", "excitation", "pinhole")
_FORMS = (
    "gaussian:SIGMA, motion:LENGTH,ANGLE, disk:RADIUS, "
    "defocus:RADIUS,SOFTNESS,RING,BLADES,ANGLE, box:SIZE, moffat:FWHM,BETA, "
    "microscope:NA,WAVELENGTH or confocal:NA,WAVELENGTH"
)
_HOLD_FIELDS = (".npy", ".npz", ".tif", ".tiff", ".fits")
SAME_STEP = 0.05  # two pixel sizes within this share of each other count as the same


def is_named(text: str) -> bool:
    name = text.lower().partition(":")[0]
    return name in (*shapes.__all__, *_MICROSCOPES) and not Path(text).is_file()


def is_microscope(psf: object) -> bool:
    return isinstance(psf, str) and is_named(psf) and psf.lower().startswith(_MICROSCOPES)


def read_psf(
    text: str | Array,
    ndim: int = 2,
    *,
    prepare: bool = False,
    data: Stack | None = None,
    channel: int = 0,
) -> Array:
    """A PSF of sum 1, or a field of them. A Gaussian or box with one size has `ndim` axes.

    A file is prepared as a measured bead or star if asked. Otherwise it is checked as one, and
    either way it is brought to the grid of `data`. A microscope, or a PSF with a channel for each
    dye, is that of its `channel`.
    """
    if not isinstance(text, str):
        text = _of_channel(unlabelled(text), data, channel).values
        return BlurModel.of(prepare_psf(text) if prepare else text, ndim == 2).values
    name, _, sizes = text.lower().partition(":")
    if is_named(text):
        if prepare:
            raise InputError(f"--prepare-psf is for a measured PSF in a file, not for {text}")
        if name in _MICROSCOPES:
            return _microscope(text, data, ndim, channel)
        return _named(text, name, sizes, ndim)
    if sizes and not Path(text).exists() and name.isalpha() and len(name) > 1:
        raise InputError(f"unknown PSF {text!r}; give a file, {_FORMS}")
    source = read_grey(text, prefer=("psf", "kernel"))
    with naming(text):
        source = _of_channel(source, data, channel)
    kernel = source.values
    if source.picture and source.picture.alpha is not None:  # drawn on a transparent layer
        kernel = (kernel if np.ptp(kernel) else 1) * (source.picture.alpha / source.white)
    with naming(text):
        # Unlabelled kernels of up to 4 columns are read as colours.
        is_grid = kernel.ndim == 4 and source.axes.startswith(("Q", "ZYXS"))
        if is_grid and ndim == 2 and np.squeeze(kernel).ndim > 2:
            return BlurModel.of(kernel, True).values
        if kernel.ndim > ndim:
            kernel = kernel.reshape(-1) if ndim == 1 else np.squeeze(kernel)
        kernel = as_psf(prepare_psf(kernel) if prepare else kernel)
        faults = [] if prepare else _faults(kernel)
        if data is not None:
            kernel, notes = _on_grid(kernel, source, data)
            faults += notes
    for fault in faults:
        warn(f"{text}: {fault}", stacklevel=2)
    return kernel


def _of_channel(psf: Stack, data: Stack | None, channel: int) -> Stack:
    """One channel of a PSF that says it has several, or that has the very axes of the data."""
    wanted = 1 if data is None else data.length("C")
    if "C" in psf.axes:
        axis, axes = psf.axes.index("C"), psf.axes
    elif data is not None and wanted > 1 and psf.values.ndim == data.values.ndim:
        axis, axes = data.axes.index("C"), data.axes
        if psf.values.shape[axis] != wanted or "Z" in psf.units or {*axes} - {*"CZYX"}:
            return psf
    else:
        return psf
    count = psf.values.shape[axis]
    if data is not None and count not in (1, wanted):
        raise InputError(
            f"this PSF has {count} channels but the image has {wanted}; give one PSF for all, or "
            "one with a channel for each"
        )
    values = np.take(psf.values, channel % count, axis)
    return replace(psf, values=values, axes=axes.replace("C", ""), channels=())


def holds_fields(path: Path) -> bool:
    return path.suffix.lower() in _HOLD_FIELDS and not path.stem.lower().endswith(".ome")


def check_psf_name(path: Path) -> None:
    check_writable(path, unlabelled(np.ones((5, 5))))
    if not holds_of(path) & (Holds.FLOATS | Holds.SIXTEEN_BITS) or path.suffix.lower() == ".zarr":
        raise InputError(f"{path}: this format would spoil a PSF; use .png, .tif, .npy or .fits")


def write_psf(path: Path, psf: Array) -> None:
    like = Stack(psf, "QQYX" if psf.ndim == 4 else "ZYX"[-psf.ndim :])
    check_writable(path, like)
    if path.suffix.lower() == ".png":
        psf = np.rint(psf.clip(0) * (65535 / psf.max())).astype(np.uint16)
        like = Stack(psf, "YX", picture=Picture(psf))
    write_stack(path, psf, like, "A PSF, written by csrecover")


def _faults(kernel: Array) -> list[str]:
    faults = []
    if share := pedestal(kernel):
        faults.append(
            f"this PSF sits on a level background that is {share:.0%} of its sum, which will "
            "spoil the result; subtract it, or give csrecover deblur --prepare-psf"
        )
    if offset := displacement(kernel):
        faults.append(
            f"this PSF lies ({', '.join(f'{step:g}' for step in offset)}) pixels off its centre, "
            "which will shift the result; centre it, or give csrecover deblur --prepare-psf"
        )
    return faults


def _on_grid(kernel: Array, psf: Stack, data: Stack) -> tuple[Array, list[str]]:
    """The kernel on the data's grid, where both files state theirs, and a note if it was not."""
    own, wanted, unit = psf.lengths_in(), data.lengths_in(), " µm" * ("X" in psf.units)
    if psf.header is not None:
        own, unit = sky_steps(psf.header), " arcseconds"
        wanted = {} if data.header is None else sky_steps(data.header)
        finer = psf.header.get("DET_SAMP", psf.header.get("OVERSAMP"))
        if not (own and wanted) and isinstance(finer, int | float) and finer > 0:
            own, wanted, unit = dict.fromkeys("YX", 1 / finer), dict.fromkeys("YX", 1.0), " pixels"
    elif bool(psf.units.get("X")) != bool(data.units.get("X")):
        return kernel, []
    axes = "ZYX"[-kernel.ndim :]
    stated = [axis for axis in axes if own.get(axis) and wanted.get(axis)]
    if all(math.isclose(own[axis], wanted[axis], rel_tol=SAME_STEP) for axis in stated):
        return kernel, []
    ours, theirs = (", ".join(f"{sizes[axis]:.4g}" for axis in stated) for sizes in (own, wanted))
    note = (
        f"this PSF's steps along {', '.join(stated)} are {ours}{unit} but the data's are {theirs}, "
        "so it was resampled"
    )
    return resampled(kernel, [wanted[a] / own[a] if a in stated else 1 for a in axes]), [note]


def optics_of(text: str) -> dict[str, Any]:
    """The numbers of microscope:1.4,520,sample=1.33, by name."""
    optics: dict[str, Any] = {}
    for place, word in enumerate(filter(None, text.lower().partition(":")[2].split(","))):
        key, _, value = word.strip().rpartition("=")
        try:
            optics[_OPTICS[_OPTICS.index(key) if key else place]] = float(value)
        except (ValueError, IndexError):
            raise InputError(
                f"the PSF {text!r} has {word!r}; it takes numbers for "
                f"{', '.join(_OPTICS)}, as in na=1.4"
            ) from None
    if "na" not in optics:
        raise InputError(f"the PSF {text!r} needs the numerical aperture, as in microscope:1.4,520")
    return optics


def _microscope(text: str, data: Stack | None, ndim: int, channel: int) -> Array:
    optics, axes = optics_of(text), "ZYX"[-ndim:]
    if data is None or not all(axis in data.units for axis in axes):
        raise InputError(
            f"a microscope's PSF needs the voxel's size, which is not stated; "
            f"give --spacing {','.join(axes)} in micrometres"
        )
    stated = data.channels[channel].ome if data.channels else {}
    for key, attribute in (
        ("wavelength", "EmissionWavelength"),
        ("excitation", "ExcitationWavelength"),
    ):
        if key not in optics and attribute in stated:
            unit = unit_name(stated.get(f"{attribute}Unit", "nm"))
            optics[key] = 1000 * convert(float(stated[attribute]), unit, MICROMETRE)
    if "wavelength" not in optics:
        raise InputError(
            f"the file states no emission wavelength; give it in nanometres, "
            f"as in {text.partition(':')[0]}:{optics['na']:g},520"
        )
    voxel = [data.lengths_in()[axis] for axis in axes]
    return shapes.microscope(voxel=voxel, confocal=text.lower().startswith("confocal"), **optics)


def _named(text: str, name: str, sizes: str, ndim: int) -> Array:
    try:
        numbers = [float(size) for size in sizes.split(",")]
    except ValueError:
        numbers = []
    match name, numbers:
        case "gaussian" | "box", [first, *rest]:
            return getattr(shapes, name)(numbers if rest else first, ndim)
        case ("motion" | "moffat", [_] | [_, _]) | ("disk", [_]):
            return getattr(shapes, name)(*numbers)
        case "defocus", _ if 1 <= len(numbers) <= 5:
            return getattr(shapes, name)(*numbers)
    raise InputError(f"the PSF {text!r} is not of the form {_FORMS}")
