"""SENSE (Pruessmann et al., 1999) for one MRI slice or series, under an image prior."""

import math
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from csrecover._checks import Array, as_array
from csrecover._progress import Progress, part_of
from csrecover._warnings import collecting, warn
from csrecover.errors import InputError
from csrecover.imaging.data.measurements import Measurements
from csrecover.imaging.data.readings import Readings
from csrecover.imaging.mri.calibration import CALIBRATION, CalibrationRegion, calibration_region
from csrecover.imaging.mri.coils import VirtualCoils, virtual_coils
from csrecover.imaging.mri.espirit import espirit_maps
from csrecover.imaging.mri.scan import FrameByFrame, Scan, pooled
from csrecover.imaging.reconstruction.options import ReconstructionOptions
from csrecover.imaging.reconstruction.outliers import warn_of_outliers
from csrecover.imaging.reconstruction.schedule import FOR_DYNAMIC_MRI, FOR_MRI
from csrecover.imaging.reconstruction.solver import (
    Solution,
    solve,
    warn_of_misfit,
)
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
_REAL_SHARE = 0.01  # of a coarse image's energy; with less in its imaginary part, it has no phase
_MENDINGS = 2  # calibrations that are repeated, with flawed samples as the last image predicts them


class _NonCartesian(Measurements):
    follows_weights = False  # they vary smoothly with the frequency, as the preconditioner does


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
        blank = np.zeros((len(frames), *shape))
        return Slice(
            blank.clip(*options.bounds) if options.bounds else blank, {"noise": 0.0, "sets": 1}
        )
    if maps is not None:
        maps = as_array(maps, "maps", allow_complex=True).reshape(
            -1, len(frames[0].samples), *shape
        )
    if options.real:
        known = known._replace(sets=1)
    readings, options = _readings(frames, options)
    if readings.sides is not None:
        warn(
            f"{np.count_nonzero(readings.sides):,} samples of k-space are clipped, as when the "
            "receiver's gain is too high. They are taken as bounds, but brightness and shading may "
            "be far off; bounds=(0, None) helps if the image is real",
            stacklevel=2,
        )
    coils = _coils(frames, readings, known)
    frames = [frame._replace(samples=coils.mixed(frame.samples)) for frame in frames]
    readings = _mixed(readings, frames)
    maps = None if maps is None else coils.mixed(maps, 1)

    # The calibration needs a value in every place, so a flawed one is first guessed.
    is_flawed = ~readings.good | (False if readings.sides is None else readings.sides != 0)
    cycles = np.concatenate([frame.cycles() for frame in frames])
    is_central = (np.abs(cycles) <= CALIBRATION.edge / 2).all(axis=1)
    runs = 1 + _MENDINGS * bool(
        maps is None and len(is_flawed) > 1 and is_flawed[:, is_central].any()
    )
    mended = frames
    for run in range(runs):
        share = part_of(progress, run / runs, (run + 1) / runs)
        with collecting() if run < runs - 1 else nullcontext():
            own, phase = _calibrated(mended, maps, coils, known.sets, options)
            # `Sense` is unitary, but the image, as a user's denoiser sees it, is in ifft2's units.
            factors = phase[:, None] * math.sqrt(math.prod(shape))
            images, solution, expected = _solved(frames, readings, own * factors, options, share)
        if run < runs - 1:
            mended = _with_samples(frames, np.where(is_flawed, expected(), readings.values))

    spikes = sum(np.count_nonzero(frame.spikes) for frame in frames if frame.spikes is not None)
    count = len(cycles)
    warn_of_outliers(spikes, count, "samples of k-space")
    diagnostics = solution.findings | {
        "outliers": float(spikes / count),
        "sets": len(own),
    }
    sensitivity = np.linalg.norm(coils.unmixed(own, 1), axis=1)[:, None]
    image = _combined(images if options.real else images * phase[:, None], sensitivity)
    return Slice(image.clip(*options.bounds) if options.bounds else image, diagnostics)


def _readings(
    frames: Sequence[Scan], options: ReconstructionOptions
) -> tuple[Readings, ReconstructionOptions]:
    """All frames' samples as (coil, sample), with their flaws and the caller's deviations."""
    readings = Readings(np.concatenate([frame.samples for frame in frames], axis=1))
    spikes = [np.zeros(f.samples.shape[1], bool) if f.spikes is None else f.spikes for f in frames]
    readings = readings.times(~np.concatenate(spikes))
    if given := [frame.deviations for frame in frames if frame.deviations is not None]:
        readings, typical = readings.with_deviations(np.concatenate(given, axis=1))
        options = options._replace(noise=typical)
    return readings.with_clipping() if options.robust else readings, options


def _coils(frames: Sequence[Scan], readings: Readings, known: CoilOptions) -> VirtualCoils:
    """The real coils if their samples differ in weight or are clipped, which mixing would hide."""
    weights = readings.weights
    if readings.sides is not None or (weights is not None and (weights != weights[0]).any()):
        return VirtualCoils(*[np.eye(len(readings.values))] * 2)
    return virtual_coils(pooled(frames, mean=False), known.noise_scan)


def _mixed(readings: Readings, frames: Sequence[Scan]) -> Readings:
    """The readings of the frames' virtual coils, which may be fewer."""
    values = np.concatenate([frame.samples for frame in frames], axis=1)
    weights = None if readings.weights is None else readings.weights[: len(values)]
    return Readings(values, weights, readings.sides)


def _with_samples(frames: Sequence[Scan], samples: Array) -> list[Scan]:
    parts = np.split(
        samples, np.cumsum([frame.samples.shape[1] for frame in frames[:-1]], dtype=int), 1
    )
    return [frame._replace(samples=part) for frame, part in zip(frames, parts, strict=True)]


def _calibrated(
    frames: Sequence[Scan],
    maps: Array | None,
    coils: VirtualCoils,
    sets: int | None,
    options: ReconstructionOptions,
) -> tuple[Array, Array]:
    """The maps, and the smooth phase without which the image is nearly real, and so simpler."""
    region = calibration_region(pooled(frames))
    own = _estimated_maps(region, coils, frames[0].shape, sets) if maps is None else maps
    if not own.any():
        raise InputError("the coil maps are zero everywhere")
    phase = np.ones((len(own), *own.shape[2:]), complex)
    # Only the first set's is estimated. The caller's maps say in which phase the image is real.
    if region.is_usable and (maps is None or not options.real):
        image = (own[0].conj() * region.images(own.shape[2:])).sum(axis=0)
        is_real = np.square(image.imag).sum() < _REAL_SHARE * np.square(image.real).sum()
        if not (options.real and is_real and own.shape[1] == 1):
            phase[0] = np.exp(1j * np.angle(image))
    return own, phase


def _estimated_maps(
    region: CalibrationRegion, coils: VirtualCoils, shape: tuple[int, ...], sets: int | None
) -> Array:
    """The virtual coils' maps, scaled to give the root sum of squares of the real coils' images."""
    maps = espirit_maps(region, shape, sets)
    virtual, real = (np.linalg.norm(one, axis=1) for one in (maps, coils.unmixed(maps, 1)))
    return maps * (virtual / np.where(real > 0, real, 1))[:, None]


def _solved(
    frames: Sequence[Scan],
    readings: Readings,
    maps: Array,
    options: ReconstructionOptions,
    progress: Progress,
) -> tuple[Array, Solution, Callable[[], Array]]:
    """The images as (set, frame, row, column), their solution, and the samples they would give."""
    taken = {at: frame for at, frame in enumerate(frames) if frame.samples.size}
    models: dict[int, Operator] = {
        at: Sense(maps, frame.sampling() if frame.mask is None else frame.mask)
        for at, frame in taken.items()
    }
    if len(frames) == 1:
        A, schedule = models[0], FOR_MRI
    else:
        A = FrameByFrame(models, len(frames))
        prior = replace(options.prior, spacing=(1.0, 1.0, 1.0))
        options, schedule = options._replace(prior=prior), FOR_DYNAMIC_MRI
    kind = Measurements
    if frames[0].mask is None:
        errors = np.concatenate([_error_weights(frame) for frame in taken.values()])
        readings, kind = readings.times(errors), _NonCartesian
    # A gives one frame after another, each as (coil, sample).
    places = np.arange(readings.values.size).reshape(readings.values.shape)
    order = np.concatenate([frame.samples for frame in _with_samples(frames, places)], axis=None)
    rows = Readings._make(None if one is None else one.ravel()[order][None] for one in readings)
    data = kind(A, rows, A.in_shape, 0, options.real)
    # The spikes are out already. The general search would take a fine grating for more of them.
    solution = solve(data, options._replace(robust=False), progress, schedule=schedule)
    y = readings.values * (1 if readings.weights is None else readings.weights)
    causes = "check the maps" + ", the trajectory and shape" * (frames[0].mask is None)
    causes += ", and whether the image is real and within the bounds" * options.real
    warn_of_misfit(solution, y, _most_noise(y), options, causes)
    images = data.image(solution.x).reshape(len(maps), len(frames), *maps.shape[2:])
    return images, solution, lambda: data.expected(solution.x)[0, order.argsort()].reshape(y.shape)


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


def _combined(images: Array, sensitivity: Array) -> Array:
    """The root sum of squares of what the sets explain, in the first one's phase."""
    first = images[0] * (sensitivity[0] > 0)
    if len(images) == 1:
        return first
    others = images[1:] * sensitivity[1:] / sensitivity[0].max()
    return np.linalg.norm([first, *others], axis=0) * np.exp(1j * np.angle(first))
