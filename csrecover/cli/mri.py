"""`csrecover mri`: an image from k-space."""

from typing import Annotated, Any

from typer import Argument, Option

from csrecover.cli import flags
from csrecover.cli.common import as_json, say
from csrecover.cli.running import chosen, run_one


class _Flags:
    mask: Annotated[
        str | None,
        Option(help="The sampling mask, non-zero where measured. Default: where KSPACE is not 0."),
    ] = None
    maps: Annotated[
        str | None, Option(help="A file of coil sensitivity maps. Default: estimated by ESPIRiT.")
    ] = None
    sets: Annotated[
        int | None, Option(help="Sets of maps, 1 or 2. Default: 2 if the image folds over.")
    ] = None
    trajectory: Annotated[
        str | None, Option(help="A non-Cartesian trajectory, in cycles per pixel; or BART's .cfl.")
    ] = None
    density: Annotated[
        str | None,
        Option(help="Density compensation weights, used only by --compare. Default: computed."),
    ] = None
    dynamic: Annotated[
        bool, Option("--dynamic", help="The first axis is time; solve the frames together.")
    ] = False
    noise_scan: Annotated[
        str | None,
        Option(help="Noise samples as (coil, sample), to whiten the coils. Default: from KSPACE."),
    ] = None
    axes: Annotated[
        str | None,
        Option(
            help="The array's axes, such as row,column,coil; also slice, frame, partition, sample "
            "and complex. Default: the only order that fits."
        ),
    ] = None
    noise: Annotated[str | None, flags.noise_of("a complex sample's noise")] = None


@flags.taking(_Flags, flags.Scan, flags.Reconstruction, flags.Complex, flags.Cluster)
def mri(
    kspace: Annotated[
        str,
        Argument(
            help="An ISMRMRD or Siemens raw file, BART's .cfl, or an array of (coil, row, column); "
            "scan.mat:k names one."
        ),
    ],
    output: flags.Output,
    shape: Annotated[
        str | None, Option(help="With --trajectory, the image's rows and columns, as H,W.")
    ] = None,
    json: flags.Json = False,
    **options: Any,
) -> None:
    """Reconstruct parallel or compressed-sensing MRI from k-space. For research, not diagnosis.

    The method is SENSE with ESPIRiT coil maps, by default with a plug-and-play prior.
    Array files keep the complex values. Other formats get the magnitude, and PNG is stretched.
      csrecover mri kspace.npy -o brain.png --compare
      csrecover mri meas.dat -o volume.nii.gz
      csrecover mri spiral.npz --trajectory spiral.npz:k --shape 256,256 -o image.npy
    """
    from csrecover.pipeline.mri import MriRequest

    sizes = flags.as_sizes(shape, "--shape") if shape else None
    report = run_one(MriRequest, kspace, output, shape=sizes, **options)
    size = " x ".join(map(str, report["shape"]))
    folded = ", two sets of maps" * (report["sets"] > 1)
    line = f"{output}: {size}, {chosen(report)}{folded}, in {report['seconds']:.1f} s"
    say(as_json(report) if json else line)
