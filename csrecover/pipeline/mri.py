"""From k-space in a file to an image in another."""

import math
from typing import Any

import numpy as np

from csrecover._checks import Array
from csrecover.errors import InputError, naming
from csrecover.imaging.data_term import Progress
from csrecover.imaging.reconstruction.mri.kspace_stack import as_kspace_stack
from csrecover.imaging.reconstruction.options import ReconstructionOptions
from csrecover.io.arrays import ARRAY_SUFFIXES, is_vector, read_dense
from csrecover.io.formats import cfl
from csrecover.io.masks import read_mask
from csrecover.io.names import split_variable
from csrecover.io.stacks import SUFFIXES
from csrecover.pipeline.scans import Delivery, deliver

# Among BART's axes, of which the first three are space.
_COILS, _SETS, _FRAMES, _SLICES = 3, 4, 10, 13
_ROUNDING = 1e-3  # cycles by which a trajectory in single precision may pass the edge of k-space


def mri_file(
    source: str,
    delivery: Delivery,
    options: ReconstructionOptions,
    progress: Progress,
    *,
    mask: str | None,
    maps: str | None,
    trajectory: str | None,
    density: str | None,
    shape: tuple[int, ...] | None,
    sets: int | None,
    noise_scan: str | None,
    dynamic: bool,
) -> dict[str, Any]:
    """The work of `csrecover mri`; returns its report."""
    delivery.protect([source, mask, maps, trajectory, density, noise_scan])
    kspace, space = _read_kspace(source, is_cartesian=not trajectory)
    bart_axes = space if _is_cfl(source) else None
    points = None
    if trajectory:
        points, shape = _read_trajectory(trajectory, shape)
    weights = _read_density(density, bart_axes) if density else None
    sensitivities = _read_maps(maps, has_slices=kspace.ndim == 4 + dynamic) if maps else None
    measured = _read_sampling_mask(mask, bart_axes) if mask else None
    noise = _read_noise_scan(noise_scan) if noise_scan else None
    with naming(source):
        stack = as_kspace_stack(kspace, measured, points, shape, weights, sets, noise, dynamic)
        slices = stack.plan(sensitivities, options)

    def arrange(images: Array) -> Array:
        if delivery.output.suffix.lower() != ".cfl":
            return images
        frames = stack.encoding.frames or 1
        padded = images.reshape(-1, frames, *stack.encoding.shape, *[1] * (cfl.AXES - 4))
        return np.moveaxis(padded, range(4), [_SLICES, _FRAMES, *([0, 1] if trajectory else space)])

    baseline = "gridded" if trajectory else "zero-filled"
    return deliver(
        source, slices, delivery, progress, command="mri", baseline=baseline, arrange=arrange
    )


def _read_kspace(name: str, is_cartesian: bool) -> tuple[Array, list[int]]:
    """K-space in our order of axes, and the two of BART's axes that hold a coil's samples."""
    suffix = split_variable(name)[0].suffix.lower()
    if suffix in SUFFIXES and suffix not in ARRAY_SUFFIXES:
        raise InputError(f"{name}: k-space is read from {', '.join(ARRAY_SUFFIXES)}")
    kspace = read_dense(name, prefer=("kspace", "k_space", "ksp"))
    if not _is_cfl(name):
        return kspace, [0, 1]
    kspace = cfl.with_all_axes(kspace)
    space = _space_of(kspace, name) if is_cartesian else [1, 2]
    return _reordered(kspace, name, [_COILS, *space]), space


def _read_trajectory(
    name: str, shape: tuple[int, ...] | None
) -> tuple[Array, tuple[int, ...] | None]:
    """The trajectory in cycles per pixel, and the image's shape, which one of BART's implies."""
    points = read_dense(name, prefer=("trajectory", "traj", "k"))
    return _from_cycles(points, name, shape) if _is_cfl(name) else (points, shape)


def _read_density(name: str, bart_axes: list[int] | None) -> Array:
    weights = read_dense(name, prefer=("density", "dcf", "weights"))
    return _reordered(weights, name, bart_axes) if bart_axes and _is_cfl(name) else weights


def _read_noise_scan(name: str) -> Array:
    noise = read_dense(name, prefer=("noise_scan", "noise"))
    return np.moveaxis(cfl.with_all_axes(noise), _COILS, 0) if _is_cfl(name) else noise


def _read_maps(name: str, has_slices: bool) -> Array:
    maps = read_dense(name, prefer=("maps", "sens"))
    if not _is_cfl(name):
        return maps
    maps = _reordered(maps, name, [_SETS, _COILS, *_space_of(cfl.with_all_axes(maps), name)])
    return maps[None] if has_slices and maps.ndim == 4 else maps  # the same for every slice


def _read_sampling_mask(name: str, bart_axes: list[int] | None) -> Array:
    mask = read_mask(name, False)
    if _is_cfl(name):
        return _reordered(mask, name, bart_axes) if bart_axes else mask
    return mask.ravel() if is_vector(name, mask) else mask


def _is_cfl(name: str) -> bool:
    return split_variable(name)[0].suffix.lower() == ".cfl"


def _space_of(values: Array, name: str) -> list[int]:
    space = [axis for axis in range(3) if values.shape[axis] > 1]
    if len(space) != 2:
        raise InputError(
            f"{name}: its axes of space are {values.shape[:3]}, but a slice has two. For a volume, "
            "run `bart fft -i 1` along the readout and `bart transpose 0 13`; "
            "for non-Cartesian samples, give --trajectory"
        )
    return space


def _reordered(values: Array, name: str, axes: list[int]) -> Array:
    """With these of BART's axes, after one of slices or frames if it has such an axis."""
    values = cfl.with_all_axes(values)
    others = [axis for axis, size in enumerate(values.shape) if size > 1 and axis not in axes]
    if len(others) > 1 or min(others, default=_SLICES) <= _SETS:
        found = ", ".join(f"{values.shape[axis]} along axis {axis}" for axis in others)
        raise InputError(f"{name}: it has {found}; only one axis, after 4, may hold slices")
    order = others + axes
    values = np.moveaxis(values, order, range(len(order)))
    return values.reshape(values.shape[: len(order)])


def _from_cycles(
    values: Array, name: str, shape: tuple[int, ...] | None
) -> tuple[Array, tuple[int, ...]]:
    """BART's trajectory, (3, sample, spoke) in cycles per field of view, and the image's shape."""
    frames = cfl.with_all_axes(values).shape[_FRAMES]
    is_plain = len(values) == 3 and values.size == frames * math.prod(values.shape[:3])
    if not is_plain or values.ndim < 2 or np.iscomplexobj(values) or values[2].any():
        raise InputError(
            f"{name}: a trajectory must be real, of shape (3, sample, spoke) with any frames along "
            f"axis {_FRAMES}, and 0 along its third coordinate; found shape {values.shape}"
        )
    cycles = values.reshape(*np.atleast_3d(values).shape[:3], frames)[:2].swapaxes(0, 3)
    reach = np.nan_to_num(np.abs(cycles), posinf=0).max()
    shape = shape or (max(2 * math.ceil(reach - _ROUNDING), 2),) * 2
    return (cycles if frames > 1 else cycles[0]) / np.resize(shape, 2), shape
