"""`deblur_file`: from a blurred file to a restored one."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from csrecover import __version__
from csrecover._checks import Array, as_array, as_count
from csrecover._progress import Progress, part_of
from csrecover._warnings import collecting, warn
from csrecover.errors import InputError, naming
from csrecover.imaging.deblurring.arrays import deblurring_task
from csrecover.imaging.deblurring.blur import ESTIMATION_SHARE, BlurModel
from csrecover.imaging.deblurring.options import DeblurOptions
from csrecover.imaging.deblurring.tiling import plan_tiles
from csrecover.imaging.frames import Frame
from csrecover.imaging.tiles.task import Tiles
from csrecover.io.formats.colours import is_linear
from csrecover.io.metadata import Stack
from csrecover.io.stacks import read_stack
from csrecover.io.units import MICROMETRE
from csrecover.pipeline import psfs
from csrecover.pipeline.report import DeblurReport, ranges_of, source_name
from csrecover.pipeline.restoration import (
    PROGRAM_BYTES,
    RestorationRequest,
    channel_of,
    frames_of,
    number_or_file,
    tiling_within,
)


@dataclass(frozen=True, eq=False, kw_only=True)
class DeblurRequest(RestorationRequest):
    options: DeblurOptions
    psf: Any = None  # a name, a file, an array or a `BlurModel`; None if it is to be estimated
    save_psf: Path | None = None
    prepare_psf: bool = False
    background_file: str | None = None
    candidate: int | None = None

    OPTIONS: ClassVar = DeblurOptions
    REPORT: ClassVar = DeblurReport
    INPUTS: ClassVar = (*RestorationRequest.INPUTS, "psf", "background_file")
    SAVED: ClassVar = ("save_psf", "_psf.npy")

    @classmethod
    def of(cls, *, background: Any = None, **given: Any) -> Self:
        """A file's background is read at once, so that it is checked as any other is."""
        file = None
        if not (isinstance(background, str) and background == "auto"):
            rule = 'background must be a number, "auto" or a file'
            background, file = number_or_file(background, rule)
        if file:
            values = read_stack(file, prefer=("background", "sky")).values
            with naming(file):
                background = as_array(values, "background")
        return super().of(background=background, background_file=file, **given)

    @property
    def planning_share(self) -> float:
        return ESTIMATION_SHARE * (self.psf is None)

    @property
    def files(self) -> dict[str, str]:
        return {key: name for key, name in super().files.items() if not psfs.is_named(name)}

    @property
    def keeps_brightness(self) -> bool:
        return super().keeps_brightness and not self.options.has_background

    def outgrows_its_type(self, task: Tiles) -> bool:
        return any(job and job.solver.boundary == "zero" for job in task.jobs)

    def check(self, targets: Mapping[str, Path]) -> None:
        if self.psf is not None:
            self.options.check_for_given_psf()
        super().check(targets)
        for path in filter(None, map(self.saved_path, targets)):
            psfs.check_psf_name(path)
        if self.psf is None and self.prepare_psf:
            raise InputError("--prepare-psf is for a measured PSF in a file; give it with --psf")
        if self.candidate is not None:
            as_count(self.candidate, "--candidate")
            if self.psf is not None:
                raise InputError("--candidate picks an estimated kernel; leave it out, or --psf")
        if psfs.is_microscope(self.psf):
            psfs.optics_of(str(self.psf))
        elif self.psf is not None:
            with collecting():  # each file's report has them
                psfs.read_psf(self.psf, prepare=self.prepare_psf)

    def tiles(
        self, name: str, stack: Stack, held: float, progress: Progress
    ) -> tuple[Tiles, Stack]:
        options, saved, mask = self.options, self.saved_path(name), self.good_pixels()
        spaced = _with_spacing(stack, options.spacing) if options.spacing else stack
        stack = stack if _are_ratios(options.spacing) else spaced
        if self.psf is None:
            frames = [only_picture(stack, mask)]
            estimating = part_of(progress, 0, self.planning_share)
            blurs = [self._estimated(frames[0], held, saved, estimating)]
        else:
            blurs = self._given(stack)
            frames = _frames(stack, blurs[0].psf.shape, mask)
        widest = max((blur.psf for blur in blurs), key=np.size)
        tiling = tiling_within(partial(plan_tiles, frames[0], widest), options, held)
        options = dataclasses.replace(
            options,
            spacing=_voxel(spaced, frames[0], options.spacing),
            linear=default_linear(stack) if options.linear is None else options.linear,
        )
        by_channel = self.options_by_channel(options, stack.length("C"))
        channels = [channel_of(frame, stack) for frame in frames]
        task = deblurring_task(
            frames,
            tiling,
            blurs=[blurs[channel % len(blurs)] for channel in channels],
            options=[by_channel[channel] for channel in channels],
            white=stack.white,
            hidden=stack.hidden,
        )
        if saved:
            psfs.write_psf(saved, next(filter(None, task.jobs)).blur.values)
        return task, stack

    def _given(self, stack: Stack) -> list[BlurModel]:
        """One blur, or one for each channel: a microscope's, or a measured one of that dye."""
        if isinstance(self.psf, BlurModel):
            return [self.psf]
        ndim = _dimensions(stack)
        read = partial(psfs.read_psf, self.psf, ndim, prepare=self.prepare_psf, data=stack)
        kernels = [read(channel=channel) for channel in range(stack.length("C"))]
        return [BlurModel.of(kernel, ndim == 2) for kernel in kernels]

    def _estimated(
        self, frame: Frame, held: float, saved: Path | None, progress: Progress
    ) -> BlurModel:
        options = self.options
        if self.candidate:
            from csrecover.imaging.psf.blind.estimate import candidates_in

            found = candidates_in(frame, options.psf_size, options.region, options.blur, progress)
            return BlurModel.among(found, self.candidate)
        left = options.memory and max(options.memory - PROGRAM_BYTES - held, 1)
        options = dataclasses.replace(options, memory=left)
        varying = not saved or psfs.holds_fields(saved)
        return BlurModel.estimated_from(frame, options, progress, varying)

    def history(self, frames: Sequence[Any]) -> list[str]:
        options, models = self.options, sorted({one.noise_model for one in frames if one})
        return [
            f"Deblurred by csrecover {__version__}",
            f"PSF {'found' if self.psf is None else source_name(self.psf)}"
            + ", prepared" * self.prepare_psf,
            f"noise model {' or '.join(models)}, boundary {options.boundary}",
            ", ".join(ranges_of(frames)),
            *super().history(frames),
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
    request = DeblurRequest.of(
        psf=psf,
        save_psf=save_psf,
        prepare_psf=prepare_psf,
        candidate=candidate,
        mask=mask,
        invert_mask=invert_mask,
        truth=truth,
        compare=compare,
        as_float=as_float,
        strip_metadata=strip_metadata,
        axes=axes,
        **options,
    )
    return request.restore(source, target, workers=workers, scheduler=scheduler, callback=callback)


def only_picture(stack: Stack, mask: Array | None = None) -> Frame:
    """The frame in which a PSF is sought."""
    frames = _frames(stack, (1, 1), mask) if _dimensions(stack) == 2 else []
    if len(frames) != 1:
        raise InputError(
            f"a PSF is found only in a single picture, and this has axes {stack.axes}; give "
            "--psf with a measured one, microscope:NA,WAVELENGTH or gaussian:SIGMA"
        )
    return frames[0]


def _dimensions(stack: Stack) -> int:
    depth = stack.length("Z") > 1  # OME-Zarr gives even a flat image a Z axis
    return sum(axis in "YX" for axis in stack.axes) + depth


def _frames(stack: Stack, psf_shape: tuple[int, ...], mask: Array | None) -> list[Frame]:
    """One for each time and channel, and for each depth if the PSF is flat."""
    axes, shape, letters = stack.axes, stack.values.shape, "ZYX"[-len(psf_shape) :]
    if len(psf_shape) > 3 or not set(letters) <= set(axes) or (letters == "X" and axes != "X"):
        raise InputError(
            f"the PSF has shape {psf_shape} but the image has {shape}, with axes {axes}"
        )
    frames = frames_of(stack, letters, mask)
    if stack.header and "CTYPE3" not in stack.header and frames[0].shape[:-2] == (3,):
        warn(
            "its three planes are taken for depth; if they are colours, give a flat PSF, "
            "such as gaussian:2,2",
        )
    return frames


def _voxel(stack: Stack, frame: Frame, steps: Sequence[float] | None) -> tuple[float, ...] | None:
    """The voxel's size along the frame's axes, if it is known in one unit."""
    sizes, axes = stack.lengths_in(), [stack.axes[axis] for axis in frame.axes]
    if steps and len(steps) < len(axes):
        raise InputError(f"--spacing needs {len(axes)} numbers, one for each axis of the PSF")
    comparable = set(axes) <= set(sizes) and len({axis in stack.units for axis in axes}) == 1
    return tuple(sizes[axis] for axis in axes) if comparable else None


def default_linear(stack: Stack) -> bool | str:
    """Only photographs are likely to be sRGB: 16-bit grey is more often a measurement."""
    dtype = stack.values.dtype
    is_photograph = dtype == np.uint8 or (dtype == np.uint16 and stack.axes == "YXS")
    return "auto" if stack.picture and is_photograph and not is_linear(stack.picture) else False


def _are_ratios(steps: Sequence[float] | None) -> bool:
    return steps is not None and steps[-1] == 1


def _with_spacing(stack: Stack, steps: Sequence[float]) -> Stack:
    axes = [axis for axis in stack.axes if axis in "ZYX"]
    if len(steps) > len(axes):
        raise InputError(
            f"--spacing has {len(steps)} numbers but the image's axes are {stack.axes}"
        )
    stated = stack.lengths_in().get("X")
    differs = (
        stated
        and "X" in stack.units
        and not math.isclose(stated, steps[-1], rel_tol=psfs.SAME_STEP)
    )
    if differs and not _are_ratios(steps):
        warn(
            f"--spacing changes the stated width of a pixel from {stated:g} to {steps[-1]:g} µm",
        )
    given = "ZYX"[-len(steps) :]
    return stack.with_steps({a: (step, MICROMETRE) for a, step in zip(given, steps, strict=True)})
