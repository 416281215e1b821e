"""From k-space in a file to an image in another."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import numpy as np

from csrecover._checks import Array
from csrecover._progress import Progress
from csrecover.errors import InputError, naming
from csrecover.imaging.mri import coil_maps
from csrecover.imaging.mri.kspace_stack import as_kspace_stack, broadcast
from csrecover.imaging.reconstruction.options import as_options
from csrecover.io.arrays import array_format, is_vector, read_dense
from csrecover.io.axes import as_complex, has_parts, picked
from csrecover.io.formats import bart
from csrecover.io.names import split_variable, suffix_of
from csrecover.io.registry import ARRAY_SUFFIXES, SUFFIXES
from csrecover.io.scans.readouts import RawScan, across_readout
from csrecover.io.scans.scanners import read_raw_scan
from csrecover.io.stacks import read_mask
from csrecover.pipeline.kspace_axes import Arrangement, arranged
from csrecover.pipeline.noise_files import noise_from
from csrecover.pipeline.request import Plan
from csrecover.pipeline.scans import ScanRequest
from csrecover.pipeline.storage import Storage

_KSPACE = ("kspace", "k_space", "ksp")


class _Scan(NamedTuple):
    """The solver's arguments, and how its images are laid out in the result."""

    kspace: Array
    shape: tuple[int, ...] | None
    dynamic: bool
    mask: Array | None
    maps: Array | None
    trajectory: Array | None
    noise: Array | None
    density: Array | None = None
    deviations: Array | None = None
    storage: Storage = Storage()
    bart_axes: tuple[int, int, int] | None = (bart.SLICES, 0, 1)  # of slices, rows and columns


@dataclass(frozen=True, eq=False, kw_only=True)
class MriRequest(ScanRequest):
    maps: str | None
    trajectory: str | None
    density: str | None
    noise_scan: str | None
    shape: tuple[int, ...] | None
    sets: int | None
    dynamic: bool

    INPUTS: ClassVar = ("mask", "maps", "trajectory", "density", "noise_scan", "noise")

    def plan(self, name: str, target: Path, progress: Progress) -> Plan:
        noise = noise_from(self.noise)
        raw = read_raw_scan(name, self.slices)
        scan = _from_arrays(name, self, noise) if raw is None else _from_scanner(name, raw, self)
        options = as_options(
            noise=noise if scan.deviations is None else scan.deviations, **self.options
        )
        with naming(name):
            stack = as_kspace_stack(
                scan.kspace,
                scan.mask,
                trajectory=scan.trajectory,
                shape=scan.shape,
                density=scan.density,
                sets=self.sets,
                noise_scan=scan.noise,
                dynamic=scan.dynamic,
            )
            task = stack.task(scan.maps, options)
        storage, facts = scan.storage, {}
        if target.suffix.lower() == ".cfl" and scan.bart_axes is not None:
            frames, (across, *space) = stack.encoding.frames or 1, scan.bart_axes
            padded = (-1, frames, *stack.encoding.shape, *[1] * (bart.AXES - 4))
            facts["shape"] = storage.arrange(
                np.broadcast_to(0, task.shape)
            ).shape  # less the padding
            places = [across, bart.FRAMES, *space]
            storage = Storage(arrange=lambda x: np.moveaxis(x.reshape(padded), range(4), places))
        baseline = "zero-filled" if scan.trajectory is None else "gridded"
        return self.plan_slices(
            name, target, task, storage, command="mri", baseline=baseline, **facts
        )


def _from_scanner(source: str, raw: RawScan, given: MriRequest) -> _Scan:
    """Its frames are solved together if they are sampled differently, or the user says so."""
    if unused := [key for key in ("axes", "trajectory", "density", "shape") if getattr(given, key)]:
        raise InputError(f"{source}: is a scanner's own file, which needs no --{unused[0]}")
    contrasts, slices, frames = raw.kspace.shape[:3]
    pattern = raw.kspace[0, 0].any(axis=1) if raw.trajectory is None else raw.trajectory
    dynamic = frames > 1 and (given.dynamic or bool((pattern != pattern[0]).any()))
    kspace = raw.kspace.reshape(-1, *raw.kspace.shape[3 - dynamic :])
    noise = _read_noise_scan(given.noise_scan) if given.noise_scan else raw.noise
    maps = _read_maps(given.maps, None) if given.maps else None
    if maps is None and raw.calibration is not None and raw.calibration.shape[1] > 1:
        with naming(f"{source}, calibration lines"):
            maps = coil_maps(raw.calibration, sets=given.sets, noise_scan=noise)
    if maps is not None and maps.ndim > 3 and len(maps) == slices > 1:
        numbers = np.indices((contrasts, slices, 1 if dynamic else frames))[1]
        maps = maps[numbers.ravel()]
    sizes = dict(zip("TCZYX", (frames, contrasts, slices, *raw.kept), strict=True))
    if raw.is_volume:
        sizes |= dict(zip("ZYX", (*raw.kept, slices), strict=True))
    axes = "".join(axis for axis, size in sizes.items() if size > 1)

    def arrange(images: Array) -> Array:
        images = images.reshape(contrasts, slices, frames, *raw.shape).transpose(2, 0, 1, 3, 4)
        top, left = (n // 2 - m // 2 for n, m in zip(raw.shape, raw.kept, strict=True))
        images = images[..., top : top + raw.kept[0], left : left + raw.kept[1]]
        return (np.moveaxis(images, 2, 4) if raw.is_volume else images).squeeze()

    steps = {axis: (size, "mm") for axis, size in raw.voxel.items()}
    if not {*"YX"} <= {*axes}:  # one slice of a volume
        axes, steps = f"{axes[:-2]}YX", {"Y": steps["Z"], "X": steps["Y"]}
    points = None if raw.trajectory is None else raw.trajectory if dynamic else raw.trajectory[0]
    mask = _read_sampling_mask(given.mask, None) if given.mask else None
    scan = _Scan(kspace, raw.shape, dynamic, mask, maps, points, noise)
    return scan._replace(storage=Storage(arrange=arrange, axes=axes, steps=steps), bart_axes=None)


def _from_arrays(source: str, given: MriRequest, deviations: Any) -> _Scan:
    path = split_variable(source)[0]
    if suffix_of(path) in SUFFIXES and not array_format(path):
        raise InputError(
            f"{source}: k-space is read from ISMRMRD, Siemens .dat, HDF5, "
            f"{', '.join(ARRAY_SUFFIXES)}"
        )
    points, shape = None, given.shape
    if given.trajectory:
        points, shape = _read_trajectory(given.trajectory, shape)
    kspace = read_dense(source, prefer=_KSPACE + ("raw*",) * bool(given.trajectory))
    how, space, dynamic = None, None, given.dynamic
    if _is_cfl(source):
        is_volume = points is None and bart.is_volume(kspace)
        space = [1, 2] if is_volume or points is not None else bart.space_of(kspace, source)
        kspace = bart.reordered(kspace, source, [bart.COILS, *space, *[0] * is_volume])
    else:
        samples = None if points is None else points.shape[: points.ndim - np.isrealobj(points)]
        with naming(source):
            kspace, how = arranged(kspace, given.axes, samples, dynamic)
        is_volume, dynamic = "partition" in how.names, dynamic or "frame" in how.names
    mask = _read_sampling_mask(given.mask, space, how) if given.mask else None
    maps = None
    if given.maps:
        maps = _read_maps(given.maps, how)
        if _is_cfl(given.maps) and kspace.ndim == 4 + dynamic and maps.ndim == 4:
            maps = maps[None]  # its sets are the same for every slice
    density = _read_density(given.density, space) if given.density else None
    noise = _read_noise_scan(given.noise_scan) if given.noise_scan else None
    scan = _Scan(kspace, shape, dynamic, mask, maps, points, noise, density)
    if np.ndim(deviations) > 1:
        if is_volume:
            raise InputError(
                f"{given.noise}: a volume is transformed along its readout, which mixes its "
                "samples; give one deviation, or one for each coil"
            )
        scan = scan._replace(
            deviations=how(deviations) if how and how.fits(deviations) else deviations
        )
    if space and points is None:
        scan = scan._replace(bart_axes=(0 if is_volume else bart.SLICES, space[0], space[1]))
    with naming(source):
        return _picked(_by_slices(scan) if is_volume else scan, given.slices)


def _by_slices(volume: _Scan) -> _Scan:
    """From (coil, partition, row, column) to slices across the readout, and back in the result."""
    if volume.kspace.ndim != 4 + volume.dynamic:
        raise InputError("it holds several volumes; give one at a time, or frames with --dynamic")
    kspace, maps = volume.kspace, volume.maps
    if (mask := volume.mask) is not None:
        mask = mask[..., None] if mask.shape == kspace.shape[-3:-1] else mask
        kspace = np.where(broadcast(mask, kspace.shape, "mask"), kspace, 0)
    kspace = np.moveaxis(across_readout(kspace), -1, 0)
    maps = None if maps is None else np.moveaxis(maps, -1, 0)
    storage = Storage(arrange=lambda x: np.moveaxis(x, 0, -1))
    return volume._replace(kspace=kspace, mask=None, maps=maps, storage=storage)


def _picked(scan: _Scan, text: str | None) -> _Scan:
    if text is None:
        return scan
    samples = 2 if scan.trajectory is None else scan.trajectory.ndim - np.isrealobj(scan.trajectory)
    if scan.kspace.ndim < samples + 2 + scan.dynamic:
        raise InputError(f"--slices needs an axis of slices, which shape {scan.kspace.shape} lacks")
    count, picks = len(scan.kspace), picked(text, len(scan.kspace)) or []
    index = picks[0] if len(picks) == 1 else picks

    def own(values: Array | None, least: int) -> Any:
        has_slices = values is not None and values.ndim >= least and len(values) == count
        return values[index] if has_slices else values  # type: ignore[index]

    scan = scan._replace(
        kspace=scan.kspace[index],
        mask=own(scan.mask, samples + 1),
        maps=own(scan.maps, 4),
        deviations=own(scan.deviations, samples + 2),
    )
    return scan._replace(storage=Storage()) if len(picks) == 1 else scan


def _read_trajectory(
    name: str, shape: tuple[int, ...] | None
) -> tuple[Array, tuple[int, ...] | None]:
    """The trajectory in cycles per pixel, and the image's shape, which one of BART's implies."""
    points = read_dense(name, prefer=("trajectory", "traj", "k"))
    if _is_cfl(name):
        return bart.from_cycles(points, name, shape)
    is_first = np.isrealobj(points) and points.shape[:1] == (2,) != points.shape[-1:]
    return np.moveaxis(points, 0, -1) if is_first else points, shape


def _read_density(name: str, bart_axes: list[int] | None) -> Array:
    weights = read_dense(name, prefer=("density", "dcf", "weights"))
    return bart.reordered(weights, name, bart_axes) if bart_axes and _is_cfl(name) else weights


def _read_noise_scan(name: str) -> Array:
    noise = read_dense(name, prefer=("noise_scan", "noise"))
    if _is_cfl(name):
        return np.moveaxis(bart.with_all_axes(noise), bart.COILS, 0)
    return as_complex(noise) if noise.ndim > 2 and has_parts(noise) else noise


def _read_maps(name: str, how: Arrangement | None) -> Array:
    maps = read_dense(name, prefer=("maps", "sens"))
    if _is_cfl(name):
        return bart.reordered(maps, name, [bart.SETS, bart.COILS, *bart.space_of(maps, name)])
    if maps.ndim > 2 and has_parts(maps) and not (how and how.fits(maps)):
        maps = as_complex(maps)
    if how and how.fits(maps):
        return how(maps)
    with naming(name):
        return arranged(maps, None, None, False)[0]


def _read_sampling_mask(
    name: str, bart_axes: list[int] | None, how: Arrangement | None = None
) -> Array:
    mask = read_mask(name, False)
    if _is_cfl(name):
        return bart.reordered(mask, name, bart_axes) if bart_axes else mask
    if is_vector(name, mask):
        return mask.ravel()
    return how(mask) if how and how.fits(mask) else mask


def _is_cfl(name: str) -> bool:
    return split_variable(name)[0].suffix.lower() == ".cfl"
