"""`denoise_file`: from a noisy file to a clean one."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

from numpy.typing import ArrayLike

from csrecover import __version__
from csrecover._progress import Progress
from csrecover.imaging.denoising.jobs import make_job, plan_tiles
from csrecover.imaging.tiles.plan import Plan
from csrecover.io.metadata import Stack
from csrecover.pipeline.noise_files import check_noise_name, write_noise
from csrecover.pipeline.planning import channel_of, frames_of, hidden_of, jobs_for, tiling_within
from csrecover.pipeline.report import DenoiseReport, noise_ranges
from csrecover.pipeline.request import Request
from csrecover.pipeline.restoration import restore_one


@dataclass(frozen=True, eq=False)
class DenoiseRequest(Request):
    save_noise: Path | None

    REPORT: ClassVar = DenoiseReport
    SAVED: ClassVar = ("save_noise", "_noise.json")
    READS_COMPLEX: ClassVar = True

    def check(self, targets: Mapping[str, Path]) -> None:
        super().check(targets)
        for path in filter(None, map(self.saved_path, targets)):
            check_noise_name(path)

    def plan(
        self, name: str, stack: Stack, held: float, progress: Progress
    ) -> tuple[Plan, Stack, Progress]:
        axes = _axes_of(stack)
        frames = frames_of(stack, axes, _denoised_together(stack, axes), self.good_pixels())
        tiling = tiling_within(partial(plan_tiles, frames[0]), self.options, held)
        options = self.options_by_channel(self.options, stack.length("C"))

        def job(frame: Any, samples: Any) -> Any:
            return make_job(samples, tiling, options[channel_of(frame, stack)], frame.is_complex)

        jobs = jobs_for(frames, stack, tiling, job)
        if saved := self.saved_path(name):
            models: dict[int, Any] = {}
            for frame, one in zip(frames, jobs, strict=True):
                if one:
                    models.setdefault(channel_of(frame, stack), one.settings.model)
            first = next(iter(models.values()))
            write_noise(saved, [models.get(channel, first) for channel in range(len(options))])
        return Plan(frames, jobs, tiling, hidden_of(stack)), stack, progress

    def history(self, frames: Sequence[Any]) -> list[str]:
        return [f"Denoised by csrecover {__version__}", ", ".join(noise_ranges(frames))]

    def shown_beside(self, settings: Any) -> Any:
        return settings.model


def _axes_of(stack: Stack) -> str:
    """A short last axis of an unlabelled series is its colours, as it is in a picture."""
    is_colour = stack.axes.endswith("QZYX") and stack.values.shape[-1] <= 4
    return f"{stack.axes[1:]}S" if is_colour else stack.axes


def _denoised_together(stack: Stack, axes: str) -> str:
    """The axes that a block may span. The first is depth, or else time."""
    sizes = dict(zip(axes, stack.values.shape, strict=True))
    planes = next((axis for axis in "ZT" if sizes.get(axis, 1) > 1), "")
    return planes + "".join(axis for axis in "YX" if axis in axes)


def denoise_file(
    source: str | Path,
    target: str | Path,
    *,
    save_noise: str | Path | None = None,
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
) -> DenoiseReport:
    """Denoise a file, as ``csrecover denoise SOURCE -o TARGET`` does.

    Parameters
    ----------
    source : str or Path
        A picture, TIFF stack, FITS file, Zarr store or array file.
    target : str or Path
        The file to write, whose suffix gives the format, or a folder.
    save_noise : str or Path, optional
        A JSON file or a folder to write the noise model to.
    mask : array_like, str or Path, optional
        An array or file that is non-zero at the good pixels.
    invert_mask : bool, default False
        Whether `mask` is non-zero at the bad pixels instead.
    truth : str or Path, optional
        The clean original, against which the report gives scores.
    compare : bool, default False
        Whether to draw the image before and after, with its noise model, in a PNG beside `target`.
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
        ``noise``, ``weight``, ``tile`` and ``memory``, as in :func:`denoise`. Here ``noise`` may
        also name a file that `save_noise` wrote, and ``memory`` is for the whole process.

    Returns
    -------
    DenoiseReport
        The settings, the time taken, any scores, and the warnings, which are issued too.

    Raises
    ------
    InputError
        If a file cannot be read or written, or the output would replace an input.
    """
    return restore_one(DenoiseRequest, locals())
