"""`csrecover mri`: an image from k-space."""

from typing import Annotated

from typer import Argument, Option

from csrecover.cli.common import Json, as_json, progress, say
from csrecover.cli.options import (
    Compare,
    Output,
    Prior,
    Scheduler,
    Slices,
    Weight,
    Workers,
    as_sizes,
)


def mri(
    kspace: Annotated[
        str,
        Argument(
            help="An ISMRMRD or Siemens raw file, BART's .cfl, or an array of (coil, row, column); "
            "scan.mat:k names one."
        ),
    ],
    output: Output,
    mask: Annotated[
        str | None,
        Option(help="The sampling mask, non-zero where measured. Default: where KSPACE is not 0."),
    ] = None,
    maps: Annotated[
        str | None, Option(help="A file of coil sensitivity maps. Default: estimated by ESPIRiT.")
    ] = None,
    sets: Annotated[
        int | None, Option(help="Sets of maps, 1 or 2. Default: 2 if the image folds over.")
    ] = None,
    trajectory: Annotated[
        str | None, Option(help="A non-Cartesian trajectory, in cycles per pixel; or BART's .cfl.")
    ] = None,
    shape: Annotated[
        str | None, Option(help="With --trajectory, the image's rows and columns, as H,W.")
    ] = None,
    density: Annotated[
        str | None,
        Option(help="Density compensation weights, used only by --compare. Default: computed."),
    ] = None,
    dynamic: Annotated[
        bool, Option("--dynamic", help="The first axis is time; solve the frames together.")
    ] = False,
    noise_scan: Annotated[
        str | None,
        Option(help="Noise samples as (coil, sample), to whiten the coils. Default: from KSPACE."),
    ] = None,
    axes: Annotated[
        str | None,
        Option(
            help="The array's axes, such as row,column,coil; also slice, frame, partition, sample "
            "and complex. Default: the only order that fits."
        ),
    ] = None,
    slices: Slices = None,
    prior: Prior = "nonlocal",
    noise: Annotated[
        float | None,
        Option(help="Standard deviation of a complex sample's noise. Default: estimated."),
    ] = None,
    weight: Weight = None,
    compare: Compare = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    json: Json = False,
) -> None:
    """Reconstruct parallel or compressed-sensing MRI from k-space. For research, not diagnosis.

    The method is SENSE with ESPIRiT coil maps, by default with a plug-and-play prior.
    Array files keep the complex values. Other formats get the magnitude, and PNG is stretched.
      csrecover mri kspace.npy -o brain.png --compare
      csrecover mri meas.dat -o volume.nii.gz
      csrecover mri spiral.npz --trajectory spiral.npz:k --shape 256,256 -o image.npy
    """
    from csrecover.imaging.reconstruction.options import as_options
    from csrecover.pipeline.mri import ScanOptions, mri_file
    from csrecover.pipeline.scans import Delivery

    sizes = as_sizes(shape, "--shape") if shape else None
    files = mask, maps, trajectory, density, noise_scan
    with progress() as show:
        report = mri_file(
            kspace,
            ScanOptions(*files, sizes, sets, dynamic, axes, slices),
            Delivery(output, compare, workers, scheduler),
            as_options(prior, noise, weight),
            lambda done: show(f"reconstructing: {done:.0%}"),
        )
    if json:
        say(as_json(report))
    else:
        size = " x ".join(map(str, report["shape"]))
        folded = ", two sets of maps" * (report["sets"] > 1)
        say(f"{output}: {size}, noise {report['noise']:.3g}{folded}, in {report['seconds']:.1f} s")
