"""A series in time, whose frames share their coils but not their samples."""

import itertools
from collections.abc import Sequence

import numpy as np

from csrecover._checks import Array
from csrecover.imaging.mri.scan import Scan
from csrecover.operators import Operator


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
