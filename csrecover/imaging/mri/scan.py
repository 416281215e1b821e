"""One slice of k-space, checked, and a series of them in time."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from csrecover._checks import Array, as_array, check_finite
from csrecover._warnings import warn
from csrecover.errors import InputError
from csrecover.operators import NUFFT, Fourier, Operator


@dataclass(frozen=True)
class _Centring:
    """Ratios of the mean power in the inner half of k-space to that in the outer, along an axis.

    Pure noise has a ratio near 1 along both axes, and must draw no warning.
    """

    reversed: float = 0.5  # below this, the power lies at the edges
    flat: float = 1.2  # below this it does not fall, which is suspect if the other axis is steep
    steep: float = 10


_CENTRING = _Centring()
_CHANCE_ZEROS = 0.01  # share of the masked samples that may be measured as exactly 0
_TINY = 1e-30  # keeps a ratio of powers finite


class Scan(NamedTuple):
    """Samples of an image of `shape`: Cartesian where `mask` is true, or else at `points`."""

    samples: Array  # (coil, sample)
    shape: tuple[int, ...]
    mask: Array | None = None
    points: Array | None = None
    density: Array | None = None  # the caller's density compensation weights
    deviations: Array | None = None  # of the noise, as (coil, sample), if the caller gave them
    spikes: Array | None = None  # true for each sample that is left out; it is then 0

    def sampling(self) -> Fourier | NUFFT:
        if self.mask is not None:
            return Fourier(self.mask, centered=True)
        assert self.points is not None
        # Several coils take the threads themselves.
        return NUFFT(self.points, self.shape, threads=1 if len(self.samples) > 1 else None)

    def cycles(self) -> Array:
        """Each sample's position in cycles per field of view, as (sample, axis)."""
        if self.mask is not None:
            return np.argwhere(self.mask) - np.array(self.shape) // 2
        assert self.points is not None
        return self.points * self.shape


def as_scan(
    kspace: Any,
    mask: Any,
    trajectory: Array | None,
    density: Array | None,
    shape: tuple[int, ...],
    deviations: Array | None = None,
) -> Scan:
    """From (coil, ...) or one coil's samples, whose shape the caller has checked."""
    layout = shape if trajectory is None else trajectory.shape[:-1]
    kspace = as_array(kspace, "kspace", allow_complex=True, finite=False).reshape(-1, *layout)
    if deviations is not None:
        deviations = deviations.reshape(kspace.shape)
    if mask is not None:
        mask = np.broadcast_to(as_array(mask, "mask") != 0, kspace.shape)
        if (mask != mask[0]).any():
            raise InputError("mask differs between coils, but all must have the same samples")
        if not mask.any():
            raise InputError("mask is all false; it must be true where k-space was measured")
        kspace = np.where(mask, kspace, 0)
    check_finite(kspace, "kspace")
    measured = kspace.any(axis=0)
    if mask is not None and measured.any():
        blank = 1 - measured.sum() / mask[0].sum()
        if blank > _CHANCE_ZEROS:
            warn(
                f"{blank:.0%} of the samples in mask are exactly 0, and are taken as missing; "
                "mask must be true where k-space was measured, and centred as it is",
                stacklevel=2,
            )
        else:
            measured = mask[0]
    if deviations is not None:
        measured = measured & (deviations < np.inf).any(axis=0)
    samples = kspace[:, measured].astype(complex)
    if trajectory is None:
        scan = Scan(samples, shape, measured)
    else:
        weights = None if density is None else density[measured]
        scan = Scan(samples, shape, None, trajectory[measured], weights)
    return scan if deviations is None else scan._replace(deviations=deviations[:, measured])


def check_centring(scan: Scan) -> None:
    """An image's spectrum falls away from the centre, along each axis."""
    if not scan.samples.any():
        return
    power = np.square(np.abs(scan.samples) / np.abs(scan.samples).max()).sum(axis=0)
    falls = [
        power[~is_far].mean() / (power[is_far].mean() + _TINY)
        for is_far in (np.abs(scan.cycles()) > np.array(scan.shape) / 4).T
        if is_far.any() and not is_far.all()
    ]
    if not falls:
        return
    is_lopsided = min(falls) < _CENTRING.flat and max(falls) > _CENTRING.steep
    if min(falls) < _CENTRING.reversed or is_lopsided:
        cure = (
            "it must be strongest in the middle, as after numpy.fft.fftshift, "
            "and spokes or spirals need their trajectory"
            if scan.points is None
            else "the trajectory must be centred on 0, and in the order of the samples"
        )
        warn(f"k-space does not fall away from its centre; {cure}", stacklevel=2)


def pooled(frames: Sequence[Scan], mean: bool = True) -> Scan:
    """All frames' samples as one scan. It calibrates the coils, even if no one frame could."""
    first = frames[0]
    if len(frames) == 1:
        return first
    if first.mask is None:
        samples = np.concatenate([frame.samples for frame in frames], axis=1)
        points = np.concatenate([frame.cycles() for frame in frames]) / first.shape
        return Scan(samples, first.shape, None, points)
    sums, counts = np.zeros((len(first.samples), *first.shape), complex), np.zeros(first.shape)
    for frame in frames:
        sums[:, frame.mask] += frame.samples
        counts[frame.mask] += 1
    mask = counts > 0
    # Dividing by the root instead keeps the noise the same in every sample.
    return Scan(sums[:, mask] / counts[mask] ** (1 if mean else 0.5), first.shape, mask)


class FrameByFrame(Operator):
    """Each frame of (set, frame, row, column) under its own operator, with the samples in a row.

    A frame without any samples has no operator.
    """

    keeps_single = True

    def __init__(self, operators: dict[int, Operator], frames: int) -> None:
        sets, *shape = next(iter(operators.values())).in_shape
        ends = np.cumsum([0, *(A.shape[0] for A in operators.values())]).tolist()
        super().__init__((sets, frames, *shape), ends[-1], complex)
        self._operators = operators
        self._places = [slice(*pair) for pair in itertools.pairwise(ends)]

    def _forward(self, x: Array) -> Array:
        return np.concatenate([A.matvec(x[:, frame]) for frame, A in self._operators.items()])

    def _adjoint(self, y: Array) -> Array:
        x = np.zeros(self.in_shape, np.result_type(y, np.complex64))
        for (frame, A), place in zip(self._operators.items(), self._places, strict=True):
            x[:, frame] = A.adjoint(y[place])
        return x
