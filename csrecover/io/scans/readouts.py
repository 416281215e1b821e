"""Sorting a scanner's readouts into k-space, whatever file they came from."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from csrecover._checks import Array
from csrecover._warnings import warn
from csrecover.errors import InputError
from csrecover.io.axes import picked
from csrecover.io.guards import check_size

ECHO_PLANAR = "it is an echo-planar scan, whose ghosts and distortion are not modelled"
_CUT_SAMPLES = 2  # beside the end of a partial echo, which removing the oversampling disturbs
_EDGE = 0.501  # of k-space, in cycles a pixel, with room for rounding


class Readout(NamedTuple):
    read: Callable[[], Array]  # its samples, as (coil, sample)
    shape: tuple[int, int]
    is_image: bool
    is_calibration: bool
    is_noise: bool
    centre: tuple[int, int, int]  # of k-space: a partition, a line and a sample
    partition: int
    line: int
    slice: int
    height: float  # of the slice along its normal, in mm
    frame: tuple[int, ...]  # the repetition and the heart's phase
    contrast: tuple[int, ...]  # the echo, the set, and what else makes another image
    is_reversed: bool = False
    points: Array | None = None  # of a non-Cartesian readout, as (sample, 2)


class Protocol(NamedTuple):
    """Along the partitions, the lines and the readout."""

    matrix: tuple[int, ...]  # as encoded
    field: tuple[float, ...]  # of view, as encoded, in mm
    oversampling: tuple[float, ...]  # that field over the image's


class RawScan(NamedTuple):
    """A volume's slices lie across its readout, and its rows are partitions."""

    kspace: Array  # (contrast, slice, frame, coil, row, column), and 0 where not measured
    calibration: Array | None  # (slice, coil, row, column), if it was measured apart
    noise: Array | None  # (coil, sample)
    trajectory: Array | None  # (frame, readout, sample, 2), in cycles a pixel
    shape: tuple[int, ...]  # of the grid that is solved for
    kept: tuple[int, ...]  # the middle of it that is the image
    voxel: dict[str, float]  # in mm
    is_volume: bool


def assemble(readouts: Sequence[Readout], protocol: Protocol, slices: str | None) -> RawScan:
    """Averages are averaged. `slices` is as `--slices` takes it."""
    # Calibration lines that are image lines too show that all belong to the scan itself.
    is_embedded = any(one.is_image and one.is_calibration for one in readouts)
    image = [one for one in readouts if one.is_image or (one.is_calibration and is_embedded)]
    apart = [one for one in readouts if one.is_calibration and not is_embedded]
    _check(image)
    coils = image[0].shape[0]
    noises = [one.read() for one in readouts if one.is_noise and one.shape[0] == coils]
    noise = np.hstack(noises) if sum(one.shape[1] for one in noises) >= 2 * coils else None
    is_volume = len({one.partition for one in image}) > 1
    heights = {one.slice: one.height for one in image}
    order = sorted(heights, key=lambda number: (round(heights[number], 2), number))
    if not is_volume:
        order = [order[at] for at in picked(slices, len(order)) or range(len(order))]
    image, apart = ([one for one in own if one.slice in order] for own in (image, apart))
    gap = float(np.median(np.diff([heights[number] for number in order]))) if order[1:] else 0
    if image[0].points is not None:
        return _non_cartesian(image, order, protocol, noise, gap, is_volume)

    grid = _grid(image, protocol.matrix, is_volume)
    kept = [round(n / share) for n, share in zip(grid, protocol.oversampling, strict=True)]
    voxel = dict(zip("ZYX", np.divide(protocol.field, grid).tolist(), strict=True))
    voxel["Z"] = voxel["Z"] if is_volume else gap or protocol.field[0]
    kspace, calibration = _sorted(image, order, grid, kept[2]), None
    if apart := _centred([one for one in apart if one.shape[0] == coils]):
        calibration = _sorted(apart, order, grid, kept[2])[0, :, 0]
    if not is_volume:
        calibration = None if calibration is None else calibration[:, :, 0]
        kspace = kspace[:, :, :, :, 0]
        return RawScan(
            kspace, calibration, noise, None, kspace.shape[-2:], (kept[1], kept[2]), voxel, False
        )
    if len(order) > 1:
        raise InputError(f"it holds {len(order)} slabs of a volume; only one slab is read")
    picks = picked(slices, kept[2]) or slice(None)
    voxel["X"] *= picks[1] - picks[0] if isinstance(picks, list) and picks[1:] else 1
    kspace = np.moveaxis(across_readout(kspace[:, 0])[..., picks], -1, 1)
    if calibration is not None:
        calibration = np.moveaxis(_centred_transform(calibration[0], True)[..., picks], -1, 0)
    return RawScan(kspace, calibration, noise, None, grid[:2], (kept[0], kept[1]), voxel, True)


def across_readout(kspace: Array) -> Array:
    """A volume transformed along its last axis, where each place is then a problem of its own."""
    if not (is_measured := kspace.any(axis=tuple(range(kspace.ndim - 1)))).all():
        warn(
            f"the volume's echo is partial, and its missing {1 - is_measured.mean():.0%} are "
            "filled with zeros, so the image is soft along the readout",
            stacklevel=2,
        )
    return _centred_transform(kspace, True)


def _centred_transform(values: Array, is_inverse: bool) -> Array:
    from scipy import fft

    transform = fft.ifft if is_inverse else fft.fft
    return fft.fftshift(transform(fft.ifftshift(values, -1), overwrite_x=True), -1)


def _check(image: Sequence[Readout]) -> None:
    if not image:
        raise InputError("it holds no readout of an image, only of noise or adjustments")
    if len({(one.contrast, one.is_reversed) for one in image}) > len({o.contrast for o in image}):
        raise InputError(ECHO_PLANAR)
    if image[0].points is None and len({(one.partition, one.line) for one in image}) == 1:
        raise InputError("it has no phase encoding, so it holds a spectrum or a profile, no image")
    if len({one.shape[0] for one in image}) > 1:
        raise InputError("its readouts are from different numbers of coils")


def _grid(image: Sequence[Readout], matrix: tuple[int, ...], is_volume: bool) -> tuple[int, ...]:
    """The encoded matrix, or more if the samples reach further from the centre."""
    centres = np.array([one.centre for one in image])
    starts = np.array([(one.partition, one.line, 0) for one in image]) - centres
    ends = np.array([(one.partition, one.line, one.shape[1] - 1) for one in image]) - centres
    grid = np.max([matrix, -2 * starts.min(axis=0), 2 * ends.max(axis=0) + 1], axis=0).tolist()
    return grid[0] if is_volume else 1, *grid[1:]


def _centred(block: list[Readout]) -> list[Readout]:
    """Files number separate calibration lines in their own ways; they lie about the centre."""
    partition, line = (
        (min(own, default=0) + max(own, default=0) + 1) // 2
        for own in ([one.partition for one in block], [one.line for one in block])
    )
    same = {"frame": (), "contrast": ()}
    first = [one for one in block if one.contrast == block[0].contrast]
    return [one._replace(centre=(partition, line, one.centre[2]), **same) for one in first]  # type: ignore


def _places(readouts: Sequence[Readout], order: list[int]) -> tuple[list[Any], tuple[int, ...]]:
    """Each readout's contrast, slice and frame, and how many there are of those."""
    contrasts, frames = (
        sorted({getattr(o, key) for o in readouts}) for key in ("contrast", "frame")
    )
    numbers = [{key: at for at, key in enumerate(keys)} for keys in (contrasts, order, frames)]
    places = [
        (numbers[0][one.contrast], numbers[1][one.slice], numbers[2][one.frame]) for one in readouts
    ]
    return places, tuple(map(len, numbers))


def _sorted(
    readouts: Sequence[Readout], order: list[int], grid: tuple[int, ...], columns: int
) -> Array:
    """As (contrast, slice, frame, coil, partition, line, column), with no readout oversampling."""
    places, counts = _places(readouts, order)
    shape = (*counts, readouts[0].shape[0], *grid[:2], columns)
    check_size(shape, 8)
    kspace = np.zeros(shape, np.complex64)
    averages = np.zeros((*counts, 1, *grid[:2], 1), np.float32)
    for place, one in zip(places, readouts, strict=True):
        partition = (one.partition - one.centre[0] + grid[0] // 2) * (grid[0] > 1)
        line = one.line - one.centre[1] + grid[1] // 2
        if 0 <= partition < grid[0] and 0 <= line < grid[1]:
            kspace[*place, :, partition, line] += _on_grid(one, grid[2], columns)
            averages[*place, :, partition, line] += 1
    kspace /= averages.clip(1)
    return kspace


def _on_grid(readout: Readout, width: int, columns: int) -> Array:
    samples = readout.read()[:, :: -1 if readout.is_reversed else 1]
    start = width // 2 - readout.centre[2]
    first, last = max(start, 0), min(start + samples.shape[1], width)
    row = np.zeros((len(samples), width), np.complex64)
    row[:, first:last] = samples[:, first - start : last - start]
    if columns >= width:
        return row
    profile = _centred_transform(row, True)[:, width // 2 - columns // 2 :][:, :columns]
    row, share = _centred_transform(profile, False), columns / width
    row[:, : round(first * share) + _CUT_SAMPLES * (first > 1)] = 0
    row[:, round(last * share) - _CUT_SAMPLES * (last < width - 1) :] = 0
    return row


def _non_cartesian(
    image: Sequence[Readout],
    order: list[int],
    protocol: Protocol,
    noise: Array | None,
    gap: float,
    is_volume: bool,
) -> RawScan:
    """Each frame may have a trajectory of its own, which its slices and contrasts share."""
    if is_volume:
        raise InputError("it is a non-Cartesian volume, which is not modelled; only slices are")
    places, counts = _places(image, order)
    groups: dict[Any, list[Readout]] = {place: [] for place in np.ndindex(counts)}
    for place, one in zip(places, image, strict=True):
        groups[place].append(one)
    if len({len(own) for own in groups.values()}) > 1 or len({one.shape for one in image}) > 1:
        raise InputError("its slices or frames have unequal numbers of non-Cartesian samples")
    check_size((len(image), *image[0].shape), 8)
    kspace, points = (
        np.array([[part(one) for one in own] for own in groups.values()])
        for part in (lambda one: one.read(), lambda one: one.points)
    )
    kspace = kspace.swapaxes(1, 2).reshape(*counts, kspace.shape[2], *points.shape[1:3])
    points = points.reshape(-1, counts[2], *points.shape[1:])[..., ::-1]  # rows are along y
    if not np.allclose(points, points[0], atol=1e-4):
        raise InputError("its slices or echoes have different trajectories; give them one by one")
    shape = protocol.matrix[1:]
    # The format leaves the unit open: cycles a pixel, or cycles a field of view.
    trajectory = points[0] / (1 if np.abs(points).max() <= _EDGE else np.array(shape))
    kept = tuple(round(n / k) for n, k in zip(shape, protocol.oversampling[1:], strict=True))
    sizes = gap or protocol.field[0], *np.divide(protocol.field[1:], shape).tolist()
    return RawScan(
        kspace, None, noise, trajectory, shape, kept, dict(zip("ZYX", sizes, strict=True)), False
    )
