"""SENSE (Pruessmann et al., 1999) for one MRI slice or series, under an image prior."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from csrecover._checks import Array, as_array
from csrecover._progress import Progress
from csrecover.errors import InputError
from csrecover.imaging.data.measurements import Measurements
from csrecover.imaging.mri.calibration import CalibrationRegion, calibration_region
from csrecover.imaging.mri.coils import VirtualCoils, virtual_coils
from csrecover.imaging.mri.espirit import espirit_maps
from csrecover.imaging.mri.scan import FrameByFrame, Scan, pooled
from csrecover.imaging.reconstruction.options import ReconstructionOptions
from csrecover.imaging.reconstruction.schedule import FOR_DYNAMIC_MRI, FOR_MRI
from csrecover.imaging.reconstruction.solver import Solution, solve, warn_of_misfit
from csrecover.imaging.task import Slice
from csrecover.operators import Operator, Sense


@dataclass(frozen=True)
class _TrajectoryError:
    share: float = 0.05  # the error of a non-Cartesian sample, as a share of the signal there
    noise_quantile: float = 0.1  # of the samples' power; the faintest hold little but noise
    least_noise: float = 1e-12  # share of the peak power; keeps the weights finite for exact data


@dataclass(frozen=True)
class _Misfit:
    """A residual well above the faintest samples, which bound the noise, suggests a wrong model."""

    faint_quantile: float = 0.2  # of the samples' power
    factor: float = 2.5  # times their magnitude


_TRAJECTORY_ERROR, _MISFIT = _TrajectoryError(), _Misfit()


class _Weighted(Operator):
    """An operator whose outputs are multiplied by real weights."""

    keeps_single = True

    def __init__(self, inner: Operator, weights: Array) -> None:
        super().__init__(inner.in_shape, inner.out_shape, complex)
        self._inner, self._weights = inner, weights.astype(np.float32)

    def _forward(self, x: Array) -> Array:
        return self._weights * self._inner.forward(x)

    def _adjoint(self, y: Array) -> Array:
        return self._inner.adjoint(self._weights * y)


class CoilOptions(NamedTuple):
    """What the caller knows of the coils."""

    sets: int | None
    noise_scan: Array | None  # (coil, sample)


def maps_of(scan: Scan, known: CoilOptions) -> Array:
    """The maps as (set, coil, row, column), for the scan's own coils."""
    if not scan.samples.any():
        return np.zeros((1, len(scan.samples), *scan.shape))
    coils = virtual_coils(scan, known.noise_scan)
    region = calibration_region(scan._replace(samples=coils.mixed(scan.samples)))
    return coils.unmixed(_estimated_maps(region, coils, scan.shape, known.sets), 1)


def solve_frames(
    frames: Sequence[Scan],
    maps: Array | None,
    known: CoilOptions,
    options: ReconstructionOptions,
    progress: Progress,
) -> Slice:
    """The complex images of one slice, as (frame, row, column). ESPIRiT finds missing `maps`."""
    shape = frames[0].shape
    if not any(frame.samples.any() for frame in frames):
        return Slice(np.zeros((len(frames), *shape), complex), {"noise": 0.0, "sets": 1})
    coils = virtual_coils(pooled(frames, mean=False), known.noise_scan)
    frames = [frame._replace(samples=coils.mixed(frame.samples)) for frame in frames]
    region = calibration_region(pooled(frames))
    if maps is None:
        maps = _estimated_maps(region, coils, shape, known.sets)
    else:
        maps = as_array(maps, "maps", allow_complex=True)
        maps = coils.mixed(maps.reshape(-1, len(coils.unmixing), *shape), 1)
    sensitivity = np.linalg.norm(coils.unmixed(maps, 1), axis=1)
    if not sensitivity.any():
        raise InputError("the coil maps are zero everywhere")

    # Without its smooth phase the image is nearly real, which the prior finds much simpler.
    phase = _smooth_phase(region, maps)
    # `Sense` is unitary, but the image, which a user's denoiser sees too, is in the units of ifft2.
    factors = phase[:, None] * math.sqrt(math.prod(shape))
    images, solution = _solved(frames, maps * factors, options, progress)
    images = images * phase[:, None]
    diagnostics = {"noise": solution.noise, "sets": len(maps)}
    return Slice(_combined(images, sensitivity[:, None]), diagnostics)


def _estimated_maps(
    region: CalibrationRegion, coils: VirtualCoils, shape: tuple[int, ...], sets: int | None
) -> Array:
    """The virtual coils' maps, scaled to give the root sum of squares of the real coils' images."""
    maps = espirit_maps(region, shape, sets)
    virtual, real = (np.linalg.norm(one, axis=1) for one in (maps, coils.unmixed(maps, 1)))
    return maps * (virtual / np.where(real > 0, real, 1))[:, None]


def _solved(
    frames: Sequence[Scan], maps: Array, options: ReconstructionOptions, progress: Progress
) -> tuple[Array, Solution]:
    """The images as (set, frame, row, column), and their solution."""
    models = {
        at: _forward_model(frame, maps) for at, frame in enumerate(frames) if frame.samples.size
    }
    rows = [own for _, own in models.values()]
    if len(frames) == 1:
        A, schedule = models[0][0], FOR_MRI
    else:
        A = FrameByFrame({at: own for at, (own, _) in models.items()}, len(frames))
        prior = replace(options.prior, spacing=(1.0, 1.0, 1.0))
        options, schedule = options._replace(prior=prior), FOR_DYNAMIC_MRI
    data = Measurements(A, np.concatenate(rows, axis=None)[None], A.in_shape, 0)
    solution = solve(data, options, progress, schedule=schedule)
    y = np.concatenate(rows, axis=1)
    causes = "check the maps" + ", the trajectory and shape" * (frames[0].mask is None)
    warn_of_misfit(solution, y, _most_noise(y), options, causes)
    return data.image(solution.x).reshape(len(maps), len(frames), *maps.shape[2:]), solution


def _forward_model(scan: Scan, maps: Array) -> tuple[Operator, Array]:
    """The SENSE operator and its data. Non-Cartesian samples are weighted by their errors."""
    if scan.mask is not None:
        return Sense(maps, scan.mask), scan.samples
    weights = _error_weights(scan)
    return _Weighted(Sense(maps, scan.sampling()), weights), scan.samples * weights


def _most_noise(y: Array) -> float:
    power = np.mean(np.abs(y) ** 2, axis=0)
    return _MISFIT.factor * math.sqrt(np.quantile(power, _MISFIT.faint_quantile))


def _error_weights(scan: Scan) -> Array:
    """Weights that even out each sample's error: the noise, and a share of the signal.

    A scanner deviates from its nominal trajectory. Fitting the strong, crowded samples of the
    centre to within the noise would draw streaks across the image.
    """
    rings = np.unique(np.linalg.norm(scan.cycles(), axis=1).round(), return_inverse=True)[1]
    power = np.square(np.abs(scan.samples) / np.abs(scan.samples).max()).mean(axis=0)
    power = (np.bincount(rings, power) / np.bincount(rings))[rings]
    noise = max(np.quantile(power, _TRAJECTORY_ERROR.noise_quantile), _TRAJECTORY_ERROR.least_noise)
    return (1 + _TRAJECTORY_ERROR.share**2 * power / noise) ** -0.5


def _smooth_phase(region: CalibrationRegion, maps: Array) -> Array:
    """The phase of each set's image at low resolution; only the first set's is estimated."""
    phase = np.ones((len(maps), *maps.shape[2:]), complex)
    if region.is_usable:
        image = (maps[0].conj() * region.images(maps.shape[2:])).sum(axis=0)
        phase[0] = np.exp(1j * np.angle(image))
    return phase


def _combined(images: Array, sensitivity: Array) -> Array:
    """The root sum of squares of what the sets explain, in the first one's phase."""
    first = images[0] * (sensitivity[0] > 0)
    if len(images) == 1:
        return first
    others = images[1:] * sensitivity[1:] / sensitivity[0].max()
    return np.linalg.norm([first, *others], axis=0) * np.exp(1j * np.angle(first))
