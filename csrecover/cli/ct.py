"""`csrecover ct`: an image from a sinogram."""

from typing import Annotated, Any

from typer import Argument, Option

from csrecover.cli import flags
from csrecover.cli.common import as_json, say
from csrecover.cli.running import chosen, run_one
from csrecover.errors import InputError


class _Flags:
    angles: Annotated[
        str | None,
        Option(
            help="A file of degrees, or START:STOP for even steps that leave out STOP. "
            "Default: the scan's own."
        ),
    ] = None
    radians: Annotated[bool, Option("--radians", help="The angles are in radians.")] = False
    axes: Annotated[
        str | None,
        Option(
            help="The array's axes, such as detector,slice,view. Default: what fits the angles."
        ),
    ] = None
    rings: Annotated[
        str, Option(help="auto removes a detector's stripes if it has any; off leaves them.")
    ] = "auto"
    flat: Annotated[
        str | None,
        Option(
            help="The flat field: a file or folder of frames, or a number. Default: the scan's own."
        ),
    ] = None
    dark: Annotated[str | None, Option(help="The dark field: a file of frames, or a number.")] = (
        None
    )
    views_first: Annotated[
        bool, Option("--views-first", help="The file is (view, slice, detector), as cameras save.")
    ] = False
    detector_pixel: Annotated[float, Option(help="The spacing of the detector's columns.")] = 1.0
    pixel: Annotated[
        float | None, Option(help="The image's pixel size. Default: the rays' spacing at the axis.")
    ] = None
    size: Annotated[
        int | None, Option(help="Crop or pad the image to this edge; --pixel resamples it.")
    ] = None
    noise: Annotated[str | None, flags.noise_of("a line integral's noise")] = None
    noise_model: Annotated[
        str, Option(help="poisson weights raw counts by their photons; gaussian; or auto.")
    ] = "auto"
    mask: Annotated[
        str | None,
        Option(help="A file that is non-zero at the good rays, or at the good detector pixels."),
    ] = None


@flags.taking(_Flags, flags.Scan, flags.Reconstruction, flags.Cluster)
def ct(
    sinogram: Annotated[
        str,
        Argument(
            help="A Data Exchange, NeXus or MRC file, a folder of projections, or an array, TIFF "
            "or Zarr of (view, detector) or (slice, view, detector)."
        ),
    ],
    output: flags.Output,
    center: Annotated[
        str | None,
        Option(
            help="The centre of rotation, as a detector column, or auto. Default: the middle, "
            "unless the data clearly put it elsewhere."
        ),
    ] = None,
    fan: Annotated[
        str | None,
        Option(
            help="For a fan beam, the source's distances to the axis and detector: AXIS,DETECTOR."
        ),
    ] = None,
    signed: Annotated[bool, Option("--signed", help="Allow negative values.")] = False,
    json: flags.Json = False,
    **options: Any,
) -> None:
    """Reconstruct a sparse-view or limited-angle CT scan. For research, not diagnosis.

    The method is iterative reconstruction from the sinogram, by default with a plug-and-play prior.
    TIFF and array files keep the values. Other pictures are stretched from black to white.
      csrecover ct scan.h5 --slices 1000 -o slice.png
      csrecover ct sinogram.npy --angles 0:180 -o slice.png --compare
      csrecover ct raw.tif --angles 0:180 --flat flat.tif --dark dark.tif --center auto -o slice.tif
    """
    from csrecover.pipeline.ct import CtRequest

    try:
        column = center if center is None or center.lower() == "auto" else float(center)
    except ValueError:
        raise InputError(f"--center takes a column or auto; found {center!r}") from None
    distances = flags.as_numbers(fan, "--fan takes two distances such as 410,550")
    if signed and options["bounds"] is not None:
        raise InputError("--signed means no bounds; give it or --bounds, not both")
    bounds = options.pop("bounds") or (None if signed else (0, None))
    report = run_one(
        CtRequest, sinogram, output, center=column, fan=distances, bounds=bounds, **options
    )
    line = (
        f"{output}: {' x '.join(map(str, report['shape']))} from {report['views']} views, "
        f"axis at column {report['center']:.1f}, {chosen(report)}, "
        f"in {report['seconds']:.1f} s"
    )
    say(as_json(report) if json else line)
