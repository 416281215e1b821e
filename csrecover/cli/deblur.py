"""`csrecover deblur`: restore blurred files."""

import math
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from csrecover.cli import flags
from csrecover.cli.flags import MODEL, option
from csrecover.cli.running import run_and_print
from csrecover.errors import InputError

_BLIND, _PHOTONS = "Blind deconvolution", "Photon counts"


class _Flags:
    blur: Annotated[
        str,
        option(
            _BLIND,
            "motion or defocus uses the best such kernel, even if it is doubtful; stars takes the "
            "PSF from the picture's stars, however few. auto leaves the picture if in doubt.",
        ),
    ] = "auto"
    psf_size: Annotated[
        int | None, option(_BLIND, "The largest width that the kernel may have, in pixels.")
    ] = None
    region: Annotated[
        str | None, option(_BLIND, "Where to estimate it: LEFT,TOP,WIDTH,HEIGHT in pixels.")
    ] = None
    candidate: Annotated[
        int | None, option(_BLIND, "Use the kernel of this rank in `csrecover candidates`.")
    ] = None
    save_psf: Annotated[
        Path | None, option(_BLIND, "Write the PSF to this file or folder, for --psf to read.")
    ] = None
    prepare_psf: Annotated[
        bool,
        option(
            MODEL,
            "The PSF is a raw bead or star: subtract its background and noise, and centre it.",
            "--prepare-psf",
        ),
    ] = False
    prior: Annotated[
        str | None,
        option(MODEL, "nonlocal, tv (quick), wavelet or sparse. By default it suits the data."),
    ] = None
    weight: Annotated[
        float | None, option(MODEL, "Multiplies the prior's strength: above 1 is smoother.")
    ] = None
    boundary: Annotated[
        str, option(MODEL, "unknown, periodic, reflect, or zero for a lensless camera.")
    ] = "unknown"
    linear: Annotated[
        bool | None,
        option(
            MODEL,
            "Undo the sRGB curve first, as a lens's blur needs. By default, if that rings less.",
            "--linear/--no-linear",
        ),
    ] = None
    robust: Annotated[
        bool,
        option(
            MODEL,
            "Allow for hot pixels, blank margins, JPEG and kernel error.",
            "--robust/--no-robust",
        ),
    ] = True
    method: Annotated[str, option(MODEL, "The solver of the wavelet prior.")] = "auto"
    noise_model: Annotated[
        str,
        option(
            _PHOTONS,
            "gaussian or poisson; auto reads it from the data. With poisson, --noise is the read "
            "noise.",
        ),
    ] = "auto"
    bounds: flags.Bounds = None
    background: Annotated[
        Any,
        option(
            MODEL,
            "What to take off: a level, a file, or auto for a sloping sky or haze.",
            parser=str,
            metavar="TEXT",
        ),
    ] = 0.0
    gain: Annotated[
        float | None, option(_PHOTONS, "The file's units per photon. By default estimated.")
    ] = None


@flags.taking(_Flags, flags.Restoration, flags.Cluster)
def deblur(
    inputs: flags.Inputs,
    out: flags.Outputs,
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
    json: flags.Json = False,
    spacing: Annotated[
        str | None, option(MODEL, "Voxel size Z,Y,X in micrometres, or as ratios such as 3,1,1.")
    ] = None,
    **options: Any,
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
        --mask mef.fits:DQ --invert-mask -o sharp.fits
    """
    from csrecover.pipeline.deblur import DeblurRequest
    from csrecover.pipeline.warm_up import compiling_ahead

    with compiling_ahead():
        run_and_print(
            DeblurRequest, inputs, out, json, psf=psf, spacing=_as_steps(spacing), **options
        )


def _as_steps(text: str | None) -> list[float] | None:
    rule = "--spacing must be positive numbers such as 0.3,0.1,0.1"
    steps = flags.as_numbers(text, rule)
    if steps and not (len(steps) <= 3 and all(0 < step < math.inf for step in steps)):
        raise InputError(f"{rule}; found {text!r}")
    return steps
