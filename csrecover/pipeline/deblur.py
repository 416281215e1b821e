"""`deblur_file`: from a blurred file to a restored one."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, Self

from numpy.typing import ArrayLike

from csrecover import __version__
from csrecover._checks import as_count
from csrecover._progress import Progress, part_of
from csrecover._warnings import collecting
from csrecover.errors import InputError
from csrecover.imaging.deblurring.blur import ESTIMATION_SHARE
from csrecover.imaging.deblurring.options import DeblurOptions
from csrecover.imaging.tiles.plan import Plan
from csrecover.io.metadata import Stack
from csrecover.pipeline.deblur_plan import PsfSource, make_plan
from csrecover.pipeline.psfs import (
    check_psf_name,
    is_microscope,
    is_named,
    optics_of,
    read_psf,
    write_psf,
)
from csrecover.pipeline.report import DeblurReport, ranges_of, source_name
from csrecover.pipeline.request import Request, number_or_file
from csrecover.pipeline.restoration import restore_one


@dataclass(frozen=True, eq=False)
class DeblurRequest(Request):
    options: DeblurOptions
    psf: Any
    save_psf: Path | None
    prepare_psf: bool
    background_file: str | None
    candidate: int | None

    OPTIONS: ClassVar = DeblurOptions
    REPORT: ClassVar = DeblurReport
    INPUTS: ClassVar = ("psf", "mask", "background_file")
    SAVED: ClassVar = ("save_psf", "_psf.npy")

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> Self:
        background, file = arguments.get("background"), None
        if not (isinstance(background, str) and background == "auto"):
            background, file = number_or_file(
                background, 'background must be a number, "auto" or a file'
            )
        return super().among({**arguments, "background": background, "background_file": file})

    @property
    def files(self) -> dict[str, str]:
        return {key: name for key, name in super().files.items() if not is_named(name)}

    @property
    def keeps_brightness(self) -> bool:
        return self.mask is None and not (self.options.has_background or self.background_file)

    @property
    def is_photometric(self) -> bool:
        return self.options.noise_model == "poisson"

    def check(self, targets: Mapping[str, Path]) -> None:
        super().check(targets)
        for path in filter(None, map(self.saved_path, targets)):
            check_psf_name(path)
        if self.psf is None and self.prepare_psf:
            raise InputError("--prepare-psf is for a measured PSF in a file; give it with --psf")
        if self.candidate is not None:
            as_count(self.candidate, "--candidate")
            if self.psf is not None:
                raise InputError("--candidate picks an estimated kernel; leave it out, or --psf")
        if is_microscope(self.psf):
            optics_of(str(self.psf))
        elif self.psf is not None:
            with collecting():  # each file's report has them
                read_psf(self.psf, prepare=self.prepare_psf)

    def plan(
        self, name: str, stack: Stack, held: float, progress: Progress
    ) -> tuple[Plan, Stack, Progress]:
        share, saved = ESTIMATION_SHARE * (self.psf is None), self.saved_path(name)
        estimating = part_of(progress, 0, share)
        plan, stack = make_plan(
            self,
            PsfSource(self.psf, self.prepare_psf, self.candidate),
            stack,
            held,
            saved,
            estimating,
        )
        if saved:
            write_psf(saved, plan.first_job.blur.values)
        return plan, stack, part_of(progress, share, 1)

    def history(self, frames: Sequence[Any]) -> list[str]:
        options = self.options
        return [
            f"Deblurred by csrecover {__version__}",
            f"PSF {'found' if self.psf is None else source_name(self.psf)}"
            + ", prepared" * self.prepare_psf,
            f"noise model {options.noise_model}, boundary {options.boundary}",
            ", ".join(ranges_of(frames)),
        ]

    def shown_beside(self, settings: Any) -> Any:
        return settings.psf


def deblur_file(
    source: str | Path,
    target: str | Path,
    *,
    psf: str | Path | ArrayLike | None = None,
    save_psf: str | Path | None = None,
    prepare_psf: bool = False,
    candidate: int | None = None,
    mask: str | Path | ArrayLike | None = None,
    invert_mask: bool = False,
    truth: str | Path | None = None,
    compare: bool = False,
    as_float: bool = False,
    strip_metadata: bool = False,
    axes: str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    callback: Progress | None = None,
    **options: Any,
) -> DeblurReport:
    """Deconvolve a file, as ``csrecover deblur SOURCE -o TARGET`` does.

    Parameters
    ----------
    source : str or Path
        A picture, TIFF stack, FITS file, Zarr store or array file.
    target : str or Path
        The file to write, whose suffix gives the format, or a folder.
    psf : array_like, str or Path, optional
        An array, a file, or a name such as ``"disk:4"``. By default it is estimated.
    save_psf : str or Path, optional
        A file or folder to write the PSF to.
    prepare_psf : bool, default False
        Whether `psf` is a raw bead or star, to be passed through :func:`prepare_psf`.
    candidate : int, optional
        Use the kernel of this rank among :func:`psf_candidates`, counted from 1, even if doubtful.
    mask : array_like, str or Path, optional
        An array or file that is non-zero at the good pixels.
    invert_mask : bool, default False
        Whether `mask` is non-zero at the bad pixels instead.
    truth : str or Path, optional
        The sharp original, against which the report gives scores.
    compare : bool, default False
        Whether to draw the image before and after, in a PNG beside `target`.
    as_float : bool, default False
        Whether to write a TIFF as unclipped float32.
    strip_metadata : bool, default False
        Whether to leave out EXIF, GPS, headers and descriptions.
    axes : str, optional
        What each axis of the file is, as in "TZYX" or "row,column,time", if it does not say so.
    workers : int, optional
        The number of processes of a local Dask cluster to start.
    scheduler : str, optional
        The address of a Dask scheduler to join instead.
    callback : callable, optional
        Called with the fraction of the work that is done, from 0 to 1.
    **options
        Those of :func:`deblur`, with the command's meanings: ``memory`` is for the whole process,
        ``spacing`` is in micrometres, ``background`` may name a file, and ``linear`` defaults to
        "auto" for photographs.

    Returns
    -------
    DeblurReport
        The settings, the time taken, any scores, and the warnings, which are issued too.

    Raises
    ------
    InputError
        If a file cannot be read or written, or the output would replace an input.
    """
    return restore_one(DeblurRequest, locals())
