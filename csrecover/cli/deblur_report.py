"""What `csrecover deblur` says of a result: its settings, its scores and a figure."""

import dataclasses
from pathlib import Path
from typing import Any

import numpy as np

from csrecover import __version__, metrics
from csrecover._checks import Array
from csrecover.cli.deblur_request import Request
from csrecover.errors import InputError
from csrecover.imaging.frames import Frame
from csrecover.imaging.jobs import Job
from csrecover.io.images import Picture
from csrecover.io.metadata import Stack
from csrecover.io.stacks import read_stack

_NUMBERS = ("noise", "gain", "weight", "saturation")
_FIGURE_EDGE = 1000


def settings_of(job: Job) -> dict[str, Any]:
    keys = ("prior", *_NUMBERS, "boundary", "spacing")
    return {key: getattr(job.settings, key, None) for key in keys} | {"linear": job.is_linear}


def describe(row: dict[str, Any]) -> str:
    count = len(row["frames"])
    facts = [f"{count} {'volumes' if len(row['spacing']) == 3 else 'planes'}"] * (count > 1)
    facts += _ranges(row["frames"])
    if row["tiles"] > count:
        facts.append(f"{row['tiles']} tiles")
    if row["reused"]:
        facts[-1] += f" ({row['reused']} of {row['tiles']} already done)"
    lines = [f"{row['input']} -> {row['output']}: {', '.join(facts)}, {row['seconds']:.1f} s"]
    if "psnr" in row:
        lines.append(
            f"  PSNR {row['input_psnr']:.2f} -> {row['psnr']:.2f} dB, "
            f"SSIM {row['input_ssim']:.3f} -> {row['ssim']:.3f}"
        )
    return "\n".join(lines)


def history(request: Request, frames: list[dict[str, Any] | None]) -> str:
    """The lines that a FITS result records. Folders are left out, as they may be private."""
    model = request.model
    lines = [
        f"Deblurred by csrecover {__version__}",
        f"PSF {Path(request.psf).name}" + ", prepared" * request.prepare_psf,
        f"noise model {model['noise_model']}, background {model['background']:g}, "
        f"boundary {request.boundary}",
        ", ".join(_ranges(frames)),
    ]
    if request.mask:
        lines.append(f"mask {Path(request.mask).name}" + ", inverted" * request.invert_mask)
    return "\n".join(lines)


def _ranges(frames: list[dict[str, Any] | None]) -> list[str]:
    """Each setting, from its least to its greatest over the frames."""
    chosen = [settings for settings in frames if settings]
    facts = ["prior " + " or ".join(sorted({settings["prior"] for settings in chosen}))]
    facts += ["linear light"] * any(settings["linear"] for settings in chosen)
    for key in _NUMBERS:
        if values := [settings[key] for settings in chosen if settings[key] is not None]:
            ends = dict.fromkeys(f"{value:.3g}" for value in (min(values), max(values)))
            facts.append(f"{key} {' to '.join(ends)}")
    return facts


def read_truth(path: Path, stack: Stack) -> Array:
    truth = read_stack(path, prefer=("sharp", "truth"))
    if truth.values.shape != stack.values.shape:
        raise InputError(
            f"its shape is {stack.values.shape} but that of {path} is {truth.values.shape}"
        )
    if truth.picture and stack.picture and truth.picture.white != stack.picture.white:
        return truth.values * (stack.picture.white / truth.picture.white)
    return np.asarray(truth.values)


def scores(truth: Array, stack: Stack, result: Any) -> dict[str, float]:
    # Channels and times are scored as if they were colours of one image.
    space = [axis for axis, letter in enumerate(stack.axes) if letter in "ZYX"]
    sizes = [truth.shape[axis] for axis in space]

    def planes(values: Any) -> Array:
        return np.moveaxis(np.nan_to_num(values[...]), space, range(len(space))).reshape(*sizes, -1)

    truth, before, after = planes(truth), planes(stack.values), planes(result)
    found = {"isnr": metrics.isnr(truth, before, after)}
    for prefix, values in (("input_", before), ("", after)):
        found[f"{prefix}psnr"] = metrics.psnr(truth, values)
        found[f"{prefix}ssim"] = metrics.ssim(truth, values, channel_axis=-1)
    return found


def draw(path: Path, name: str, frame: Frame, result: Any, picture: Picture | None) -> None:
    """Before and after, at the centre of a large image, and as projections of a stack."""
    from csrecover.experiments import plotting

    edge = {1: max(frame.shape), 2: _FIGURE_EDGE, 3: _FIGURE_EDGE // 3}[len(frame.shape)]
    window = tuple(slice(max(n - edge, 0) // 2, (n + edge) // 2) for n in frame.shape)
    titles = [f"{name}{', centre' * (max(frame.shape) > edge)}", "restored"]
    views = [
        dataclasses.replace(frame, array=array, mask=None).read(window)
        for array in (frame.array, result)
    ]
    if len(frame.shape) == 1:
        with plotting.figure(path, 8, 3.5) as canvas:
            axes = canvas.subplots()
            for index, (view, title) in enumerate(zip(views, titles, strict=True)):
                axes.plot(view[0], label=title, **plotting.line(index))
            plotting.legend(axes)
        return
    views = [np.fmax.reduce(view, axis=1) if view.ndim == 4 else view for view in views]
    views = [np.moveaxis(view, 0, -1) if len(view) in (3, 4) else view[0] for view in views]
    rows, columns = views[0].shape[:2]
    with plotting.figure(path, 12, 0.4 + 6 * min(max(rows / columns, 0.2), 2)) as canvas:
        for axes, view, title in zip(canvas.subplots(1, 2), views, titles, strict=True):
            if picture and picture.white == 255:
                plotting.show_picture(axes, view, title)
            else:  # measurements seldom fill their type's range
                low, high = np.nanquantile(view, [0.001, 0.999])
                plotting.show_picture(axes, view - low, title, (high - low) or 1)
