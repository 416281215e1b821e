"""`csrecover deblur`: restore blurred files."""

import math
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from csrecover.cli.common import Json, Strip
from csrecover.cli.options import Compare
from csrecover.cli.restoration import (
    MODEL,
    AsFloat,
    Axes,
    Inputs,
    InvertMask,
    Mask,
    Memory,
    Noise,
    Outputs,
    Scheduler,
    Tile,
    Truth,
    Workers,
    option,
    restore_and_print,
)
from csrecover.errors import InputError

_BLIND, _PHOTONS = "Blind deconvolution", "Photon counts"


def deblur(
    inputs: Inputs,
    out: Outputs,
    psf: Annotated[
        str | None,
        Option(
            help="The blur, if it is known: a file, gaussian:SIGMA, gaussian:SZ,SY,SX, "
            "motion:LENGTH,ANGLE, disk:RADIUS, defocus:RADIUS,SOFTNESS,RING,BLADES,ANGLE, "
            "box:SIZE, moffat:FWHM,BETA, "
            "microscope:NA,WAVELENGTH or confocal:NA,WAVELENGTH. Sizes are in pixels and "
            "wavelengths in nanometres; a Gaussian's size is its deviation, FWHM / 2.355."
        ),
    ] = None,
    compare: Compare = False,
    truth: Truth = None,
    as_float: AsFloat = False,
    strip_metadata: Strip = False,
    axes: Axes = None,
    json: Json = False,
    blur: Annotated[
        str,
        option(
            _BLIND,
            "motion or defocus uses the best such kernel, even if it is doubtful; stars takes the "
            "PSF from the picture's stars, however few. auto leaves the picture if in doubt.",
        ),
    ] = "auto",
    psf_size: Annotated[
        int | None, option(_BLIND, "The largest width that the kernel may have, in pixels.")
    ] = None,
    region: Annotated[
        str | None, option(_BLIND, "Where to estimate it: LEFT,TOP,WIDTH,HEIGHT in pixels.")
    ] = None,
    candidate: Annotated[
        int | None, option(_BLIND, "Use the kernel of this rank in `csrecover candidates`.")
    ] = None,
    save_psf: Annotated[
        Path | None, option(_BLIND, "Write the PSF to this file or folder, for --psf to read.")
    ] = None,
    prepare_psf: Annotated[
        bool,
        option(
            MODEL,
            "The PSF is a raw bead or star: subtract its background and noise, and centre it.",
            "--prepare-psf",
        ),
    ] = False,
    prior: Annotated[
        str | None,
        option(MODEL, "nonlocal, tv (quick) or wavelet. By default one that suits the data."),
    ] = None,
    noise: Noise = None,
    weight: Annotated[
        float | None, option(MODEL, "Multiplies the prior's strength: above 1 is smoother.")
    ] = None,
    boundary: Annotated[str, option(MODEL, "unknown, periodic or reflect.")] = "unknown",
    mask: Mask = None,
    invert_mask: InvertMask = False,
    linear: Annotated[
        bool | None,
        option(
            MODEL,
            "Undo the sRGB curve first, as a lens's blur needs. By default, if that rings less.",
            "--linear/--no-linear",
        ),
    ] = None,
    robust: Annotated[
        bool,
        option(
            MODEL,
            "Allow for hot pixels, blank margins, JPEG and kernel error.",
            "--robust/--no-robust",
        ),
    ] = True,
    spacing: Annotated[
        str | None, option(MODEL, "Voxel size Z,Y,X in micrometres, or as ratios such as 3,1,1.")
    ] = None,
    method: Annotated[str, option(MODEL, "The solver of the wavelet prior.")] = "auto",
    noise_model: Annotated[
        str, option(_PHOTONS, "gaussian or poisson; with poisson, --noise is the read noise.")
    ] = "gaussian",
    background: Annotated[
        Any,
        option(
            MODEL,
            "What to take off: a level, a file, or auto for a sloping sky or haze.",
            parser=str,
            metavar="TEXT",
        ),
    ] = 0.0,
    gain: Annotated[
        float | None, option(_PHOTONS, "The file's units per photon. By default estimated.")
    ] = None,
    memory: Memory = None,
    tile: Tile = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Deconvolve blurred pictures or stacks.

    A photograph whose point spread function (PSF) is unknown, by blind deconvolution:
      csrecover deblur photo.jpg -o sharp.png

    One with a linear motion blur of 15 pixels at 30 degrees, and several out of focus:
      csrecover deblur photo.jpg --psf motion:15,30 -o sharp.jpg --compare
      csrecover deblur shots/*.png --psf disk:4 -o restored/

    A stack, from its optics, or under a Gaussian of 2 voxels in depth and 1 across:
      csrecover deblur cells.ome.tif --psf microscope:1.4 -o sharp.ome.tif
      csrecover deblur cells.ome.tif --psf gaussian:2,1,1 -o sharp.ome.zarr

    A frame of the night sky, whose own stars give the PSF:
      csrecover deblur m27.fits -o sharp.fits

    Photon counts, with a measured star and a mask of the bad pixels:
      csrecover deblur mef.fits:SCI --psf star.fits --prepare-psf \\
        --noise-model poisson --mask mef.fits:DQ --invert-mask -o sharp.fits
    """
    arguments = locals() | {"spacing": None if spacing is None else _as_steps(spacing)}
    from csrecover.pipeline.deblur import DeblurRequest
    from csrecover.pipeline.warm_up import compiling_ahead

    with compiling_ahead():
        restore_and_print(DeblurRequest, arguments)


def _as_steps(text: str) -> list[float]:
    try:
        steps = [float(step) for step in text.split(",")]
    except ValueError:
        steps = []
    if not (1 <= len(steps) <= 3 and all(0 < step < math.inf for step in steps)):
        raise InputError(f"--spacing must be positive numbers such as 0.3,0.1,0.1; found {text!r}")
    return steps
