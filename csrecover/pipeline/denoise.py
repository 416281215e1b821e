"""`denoise_file`: from a noisy file to a clean one."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

from numpy.typing import ArrayLike

from csrecover import __version__
from csrecover._progress import Progress
from csrecover.imaging.denoising.arrays import denoising_task
from csrecover.imaging.denoising.jobs import plan_tiles
from csrecover.imaging.tiles.task import Tiles
from csrecover.io.metadata import Stack
from csrecover.pipeline.noise_files import check_noise_name, write_noise
from csrecover.pipeline.report import DenoiseReport, noise_ranges
from csrecover.pipeline.restoration import RestorationRequest, channel_of, frames_of, tiling_within


@dataclass(frozen=True, eq=False, kw_only=True)
class DenoiseRequest(RestorationRequest):
    save_noise: Path | None = None

    REPORT: ClassVar = DenoiseReport
    SAVED: ClassVar = ("save_noise", "_noise.json")
    READS_COMPLEX: ClassVar = True

    def check(self, targets: Mapping[str, Path]) -> None:
        super().check(targets)
        for path in filter(None, map(self.saved_path, targets)):
            check_noise_name(path)

    def tiles(
        self, name: str, stack: Stack, held: float, progress: Progress
    ) -> tuple[Tiles, Stack]:
        # A block spans the picture, and depth or else time.
        planes = next((axis for axis in "ZT" if stack.length(axis) > 1), "")
        together = planes + "".join(axis for axis in "YX" if axis in stack.axes)
        frames = frames_of(stack, together, self.good_pixels())
        tiling = tiling_within(partial(plan_tiles, frames[0]), self.options, held)
        options = self.options_by_channel(self.options, stack.length("C"))
        channels = [channel_of(frame, stack) for frame in frames]
        task = denoising_task(frames, tiling, [options[c] for c in channels], stack.hidden)
        if saved := self.saved_path(name):
            models: dict[int, Any] = {}
            for channel, job in zip(channels, task.jobs, strict=True):
                if job:
                    models.setdefault(channel, job.settings.model)
            first = next(iter(models.values()))
            write_noise(saved, [models.get(channel, first) for channel in range(len(options))])
        return task, stack

    def history(self, frames: Sequence[Any]) -> list[str]:
        ranges = ", ".join(noise_ranges(frames))
        return [f"Denoised by csrecover {__version__}", ranges, *super().history(frames)]

    def shown_beside(self, settings: Any) -> Any:
        return settings.model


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
    source, target : str or Path
        The file to read, and the file or folder to write, as in :func:`deblur_file`.
    save_noise : str or Path, optional
        A JSON file or a folder to write the noise model to.
    truth : str or Path, optional
        The clean original, against which the report gives scores.
    compare : bool, default False
        Whether to draw the image before and after, with its noise model, in a PNG beside `target`.
    mask, invert_mask, as_float, strip_metadata, axes, workers, scheduler, callback : optional
        As in :func:`deblur_file`.
    **options
        ``noise``, ``weight``, ``noise_model``, ``bounds``, ``robust``, ``tile`` and ``memory``, as
        in :func:`denoise`. Here ``noise`` may also name an image of deviations or a file that
        `save_noise` wrote, and ``memory`` is for the whole process.

    Returns
    -------
    DenoiseReport
        The settings, the time taken, any scores, and the warnings, which are issued too.

    Raises
    ------
    InputError
        If a file cannot be read or written, or the output would replace an input.
    """
    request = DenoiseRequest.of(
        save_noise=save_noise,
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
