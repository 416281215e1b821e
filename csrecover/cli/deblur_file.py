"""The work of `csrecover deblur` on one file, in a form that a worker can be sent."""

import dataclasses
import hashlib
import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from csrecover import __version__, metrics
from csrecover._checks import Array
from csrecover.errors import InputError
from csrecover.imaging.cluster import spread
from csrecover.imaging.data_term import Progress, part_of, silent
from csrecover.imaging.frames import Frame, Window
from csrecover.imaging.jobs import Job, make_job, read_samples
from csrecover.imaging.tiles import Tiling, plan_tiles
from csrecover.io import images
from csrecover.io.arrays import split_variable
from csrecover.io.atomic import protect
from csrecover.io.psfs import read_psf
from csrecover.io.stacks import (
    TIFF_SUFFIXES,
    Stack,
    check_writable,
    read_plain,
    read_stack,
    write_stack,
)
from csrecover.io.tile_store import TileStore

_PROGRAM_BYTES = 350e6  # Python, the libraries and the compiled code
_FIGURE_EDGE = 1000


@dataclass(frozen=True)
class Request:
    """The command's options. `model` holds those that go straight to `make_job`."""

    psf: str
    mask: str | None
    invert_mask: bool
    truth: Path | None
    compare: bool
    linear: bool
    as_float: bool
    spacing: list[float] | None
    boundary: str
    tile: int | None
    memory: float | None
    model: dict[str, Any]

    @property
    def keeps_brightness(self) -> bool:
        return not (self.mask or self.linear or self.model["background"])


def check_request(request: Request, inputs: list[str], targets: list[Path]) -> None:
    """Find what would be wrong for every file, once and before any work."""
    named = [*inputs, request.psf, request.mask, *(_truth_of(request, name) for name in inputs)]
    sources = [split_variable(name)[0].resolve() for name in named if name]
    protect([*targets, *(map(_figure_path, targets) if request.compare else ())], sources)
    for target in targets:
        place = target.resolve()
        if any(
            s.is_relative_to(place) or (s.suffix == ".zarr" and s in place.parents) for s in sources
        ):
            raise InputError(f"{target}: overlaps an input; choose another place for the output")
    with warnings.catch_warnings(action="ignore"):
        read_psf(request.psf)
    make_job(
        [np.zeros((1, 8))], np.ones(1), Tiling((8,), (8,), (0,)),
        white=1.0 if request.linear else None, **request.model,
    )  # fmt: skip


def attempt(
    request: Request,
    name: str,
    target: Path,
    client: Any = None,
    show: Callable[[str], None] = lambda _: None,
) -> dict[str, Any]:
    """Restore one file and report on it. Bad input is reported, so that other files go on."""
    row: dict[str, Any] = {"input": name, "output": str(target), "error": None}
    with warnings.catch_warnings(record=True) as caught:
        try:
            show(f"{name}: choosing settings")
            row |= _restore(request, name, target, client, lambda done: show(f"{name}: {done:.0%}"))
        except (InputError, OSError, MemoryError) as error:
            cause = str(error) or "out of memory; try --memory"
            named = cause.startswith((str(split_variable(name)[0]), str(target)))
            row |= {"output": None, "error": cause if named else f"{name}: {cause}"}
    return row | {"warnings": list(dict.fromkeys(str(warning.message) for warning in caught))}


def _restore(
    request: Request, name: str, target: Path, client: Any, progress: Progress
) -> dict[str, Any]:
    start = time.perf_counter()
    stack = read_stack(name, prefer=("blurred", "image", "data"))
    check_writable(target, stack)
    truth = _read_truth(request, name, stack)
    psf = read_psf(request.psf, sum(axis in "ZYX" for axis in stack.axes))
    frames = _frames(stack, psf, _read_mask(request))
    dtype, to_zarr = _output_type(request, stack, target), target.suffix.lower() == ".zarr"

    budget = request.memory
    if budget is not None:  # the input and the result are held too, unless they are in Zarr
        held = isinstance(stack.values, np.ndarray) * stack.values.dtype.itemsize
        budget -= _PROGRAM_BYTES + stack.values.size * (held + (not to_zarr) * dtype.itemsize)
    tiling = plan_tiles(frames[0], psf, request.boundary, request.tile, budget)
    voxel = [stack.voxel.get(stack.axes[axis], 0) for axis in frames[0].axes]
    white = images.Picture(np.empty(0, stack.values.dtype)).white
    jobs = [
        make_job(
            read_samples(frame), psf, tiling, boundary=request.boundary,
            spacing=request.spacing or (voxel if all(voxel) else None),
            white=white if request.linear else None, **request.model,
        )
        for frame in frames
    ]  # fmt: skip

    def tiles() -> Iterator[tuple[Job, Frame, Window, Progress]]:
        count, cores = len(frames) * len(tiling), tiling.cores()
        for done in range(count):
            which, place = divmod(done, len(cores))
            report = silent if client else part_of(progress, done / count, (done + 1) / count)
            yield jobs[which], frames[which], cores[place], report

    def counted(results: Iterator[Any]) -> Iterator[Any]:
        for done, item in enumerate(results, 1):
            progress(done / (len(frames) * len(tiling)))
            yield item

    if to_zarr:
        reused = _into_zarr(target, stack, frames[0], tiling, dtype, tiles(), client, counted)
        result = read_stack(target).values
    else:
        reused, result, clipped = 0, np.empty(stack.values.shape, dtype), 0
        tasks = (
            (job, tiling.read(frame, core), core, report, frame.index(core))
            for job, frame, core, report in tiles()
        )
        for index, planes in counted(spread(client, _restore_tile, tasks)):
            values = frames[0].laid_out(planes)
            if dtype.kind in "iu":
                clipped += int(np.count_nonzero(values > white + 0.5))
                if stack.picture and len(tiling) == 1 and request.keeps_brightness:
                    values = _allow_for_clipping(values, stack.values, white)
                values = np.rint(values).clip(np.iinfo(dtype).min, white)
            result[index] = values
        if clipped and (not stack.picture or request.model["noise_model"].lower() == "poisson"):
            warnings.warn(
                f"{clipped} values were clipped to fit {dtype}; --float keeps them", stacklevel=1
            )
        write_stack(target, result, stack, f"Deblurred by csrecover {__version__}")

    settings = jobs[0].settings
    chosen = ("prior", "noise", "gain", "weight", "saturation", "boundary", "spacing")
    row = {key: getattr(settings, key, None) for key in chosen}
    row |= {"shape": result.shape, "tiles": len(frames) * len(tiling), "reused": reused}
    row["seconds"] = time.perf_counter() - start
    if truth is not None:
        row |= _scores(truth, stack, result)
    if request.compare:
        _draw(_figure_path(target), Path(name).name, frames[0], result, stack.picture)
    return row


def _allow_for_clipping(values: Array, original: Array, white: float) -> Array:
    """Shift each channel until its clipped mean is the original's, to 0.5 % of white.

    Only hard-edged graphics, whose overshoot is all cut off on one side, move that far.
    """
    shift, mean = np.zeros(values.shape[2:]), original.mean(axis=(0, 1))
    for _ in range(30):
        loss = mean - (values + shift).clip(0, white).mean(axis=(0, 1))
        excess = loss - np.clip(loss, -0.005 * white, 0.005 * white)
        if not excess.any():
            break
        shift += excess
    return values + shift


def _restore_tile(
    job: Job, tile: Array, core: Window, progress: Progress, index: Any
) -> tuple[Any, Array]:
    return index, job.restore(tile, core, progress)


def _into_zarr(
    target: Path, stack: Stack, first: Frame, tiling: Tiling, dtype: Any,
    tiles: Iterator[tuple[Job, Frame, Window, Progress]], client: Any, counted: Callable[..., Any],
) -> int:  # fmt: skip
    """Restore into a Zarr array, and count the tiles that were there already."""
    chunks = dict(zip(first.axes, tiling.edges, strict=True)) | {axis: 1 for axis, _ in first.fixed}
    shape = stack.values.shape
    store = TileStore(target, stack, tuple(chunks.get(a, n) for a, n in enumerate(shape)), dtype)
    in_memory = isinstance(stack.values, np.ndarray)

    def tasks() -> Iterator[tuple[Any, ...]]:
        for number, (job, frame, core, report) in enumerate(tiles):
            if in_memory:  # send the worker this tile only; from Zarr it reads its own
                tile = tiling.read(frame, core)
                frame = dataclasses.replace(
                    frame, array=np.broadcast_to(0, (0,) * len(shape)), mask=None
                )
            yield store, number, job, frame, core, report, tile if in_memory else None

    reused = sum(counted(spread(client, _store_tile, tasks())))
    store.finish()
    return reused


def _store_tile(
    store: TileStore,
    number: int,
    job: Job,
    frame: Frame,
    core: Window,
    progress: Progress,
    tile: Array | None,
) -> bool:
    tile = job.tiling.read(frame, core) if tile is None else tile
    index = frame.index(core)
    # Estimates are rounded, since their last digits may depend on the number of threads.
    settings = [
        f"{item:.5g}" if isinstance(item, float) else item
        for item in dataclasses.astuple(job.settings)
    ]
    digest = hashlib.sha256(
        repr((__version__, settings, job.tiling, job.psf.shape, index)).encode()
    )
    for array in (job.psf, tile):
        digest.update(np.ascontiguousarray(array).data)
    if store.reuse(number, index, digest.hexdigest()):
        return True
    store.write(
        number, index, digest.hexdigest(), frame.laid_out(job.restore(tile, core, progress))
    )
    return False


def _frames(stack: Stack, psf: Array, mask: Any) -> list[Frame]:
    """The images in a stack: one for each time and channel, and each depth if the PSF is flat."""
    axes, shape = stack.axes, stack.values.shape
    letters = "ZYX"[-psf.ndim :]
    if psf.ndim > 3 or not set(letters) <= set(axes) or (psf.ndim == 1 and axes != "X"):
        raise InputError(
            f"the PSF has shape {psf.shape} but the image has {shape}, with axes {axes}"
        )
    mask = mask.ravel() if mask is not None and axes == "X" else mask
    space = tuple(sorted(map(axes.index, letters)))
    colour = axes.index("S") if "S" in axes else None
    others = [axis for axis in range(len(axes)) if axis not in (*space, colour)]
    return [
        Frame(stack.values, space, colour, mask, tuple(zip(others, place, strict=True)))
        for place in np.ndindex(*(shape[axis] for axis in others))
    ]


def _read_mask(request: Request) -> Array | None:
    if request.mask is None:
        return None
    good = (read_plain(request.mask, prefer=("mask",)) != 0) != request.invert_mask
    if good.mean() < 0.2:
        warnings.warn(
            f"the mask keeps only {good.mean():.0%} of the pixels; --invert-mask swaps its meaning",
            stacklevel=1,
        )
    return good


def _output_type(request: Request, stack: Stack, target: Path) -> np.dtype[Any]:
    """Pictures and TIFFs keep their depth. Other formats get floats, and lose nothing."""
    dtype, suffix = stack.values.dtype, target.suffix.lower()
    if request.as_float and suffix in images.SUFFIXES and suffix not in TIFF_SUFFIXES:
        raise InputError(f"{target}: this format holds no floats; use .tif")
    if (
        suffix in images.SUFFIXES
        and dtype.kind in "iu"
        and dtype.itemsize <= 4
        and not request.as_float
    ):
        return dtype.newbyteorder("=")
    return np.dtype(np.float64 if dtype.itemsize == 8 and not request.as_float else np.float32)


def _truth_of(request: Request, name: str) -> Path | None:
    truth = request.truth
    is_folder = truth is not None and truth.is_dir() and truth.suffix != ".zarr"
    return truth / Path(name).name if truth and is_folder else truth


def _read_truth(request: Request, name: str, stack: Stack) -> Array | None:
    if (path := _truth_of(request, name)) is None:
        return None
    truth = read_stack(path, prefer=("sharp", "truth"))
    if truth.values.shape != stack.values.shape:
        raise InputError(
            f"its shape is {stack.values.shape} but that of {path} is {truth.values.shape}"
        )
    if truth.picture and stack.picture and truth.picture.white != stack.picture.white:
        return truth.values * (stack.picture.white / truth.picture.white)
    return np.asarray(truth.values)


def _scores(truth: Array, stack: Stack, result: Any) -> dict[str, float]:
    # Channels and times are scored as if they were colours of one image.
    space = [axis for axis, letter in enumerate(stack.axes) if letter in "ZYX"]
    sizes = [truth.shape[axis] for axis in space]

    def planes(values: Any) -> Array:
        return np.moveaxis(np.nan_to_num(values[...]), space, range(len(space))).reshape(*sizes, -1)

    truth, before, after = planes(truth), planes(stack.values), planes(result)
    scores = {"isnr": metrics.isnr(truth, before, after)}
    for prefix, values in (("input_", before), ("", after)):
        scores[f"{prefix}psnr"] = metrics.psnr(truth, values)
        scores[f"{prefix}ssim"] = metrics.ssim(truth, values, channel_axis=-1)
    return scores


def _figure_path(target: Path) -> Path:
    return target.with_name(f"{target.stem}_comparison.png")


def _draw(path: Path, name: str, frame: Frame, result: Any, picture: images.Picture | None) -> None:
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
