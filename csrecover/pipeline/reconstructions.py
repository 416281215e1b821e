"""Writing an image that was reconstructed, and so has no input file to take after."""

from collections.abc import Mapping
from pathlib import Path
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from csrecover._checks import Array
from csrecover.io.arrays import ARRAY_SUFFIXES
from csrecover.io.formats.images import INTEGER_SUFFIXES
from csrecover.io.metadata import Picture, Stack, unlabelled
from csrecover.io.outputs import check_writable
from csrecover.io.stacks import write_stack

_DISPLAY_QUANTILES = (0.001, 0.999)  # black and white, so that a few extremes do not set them


class Labels(NamedTuple):
    """What a scanner's file says of the image's axes, as in `Stack`."""

    axes: str = ""
    steps: Mapping[str, tuple[Any, Any]] = MappingProxyType({})

    def on(self, values: Array, **metadata: Any) -> Stack:
        stack = (
            Stack(values, self.axes, **metadata) if self.axes else unlabelled(values, **metadata)
        )
        return stack.with_steps(self.steps)


_UNLABELLED = Labels()


def check_output(path: Path, shape: tuple[int, ...], labels: Labels = _UNLABELLED) -> None:
    check_writable(path, labels.on(np.broadcast_to(0.0, shape)))


def write_image(
    path: Path, x: Array, note: str, labels: Labels = _UNLABELLED
) -> tuple[float, float]:
    """Only array files stay complex, and pictures are stretched over the range that is returned."""
    suffix = path.suffix.lower()
    real = np.abs(x) if np.iscomplexobj(x) else x
    low, high = np.quantile(real, _DISPLAY_QUANTILES).tolist()
    x = x if suffix in ARRAY_SUFFIXES else real
    like = labels.on(x)
    if suffix in INTEGER_SUFFIXES:
        low = min(low, 0)
        x = (x - low) * (255 / (high - low or 1))
        like = labels.on(x, picture=Picture(np.zeros(x.shape, np.uint8)))
    check_writable(path, like)
    write_stack(path, x, like, note)
    return low, high
