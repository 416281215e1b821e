"""The one way in which a command's image is fitted to its file's type, and written."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from csrecover._checks import Array
from csrecover._threads import pointwise
from csrecover._warnings import warn
from csrecover.io.formats.base import Holds
from csrecover.io.levels import cast
from csrecover.io.metadata import Picture, Stack, unlabelled
from csrecover.io.outputs import check_writable
from csrecover.io.registry import ARRAY_SUFFIXES, holds_of
from csrecover.io.stacks import write_stack

_DISPLAY_QUANTILES = (0.001, 0.999)  # black and white, so that a few extremes do not set them
# Of white, and of the values: what a picture's sharpened edges may lose without a warning.
_UNSEEN_OVERSHOOT, _UNSEEN_SHARE = 0.02, 0.002
_NEGLIGIBLE_UNDERSHOOT = 0.01  # of the highest value; noise on a black ground dips so far below 0


@dataclass(frozen=True, eq=False)
class Storage:
    """A result takes after the input `like`. Without one, it has `axes` and `steps` of its own."""

    like: Stack | None = None
    dtype: np.dtype[Any] | None = None  # by default the solver's
    remedy: str = ""  # what would keep clipped values
    before_rounding: Callable[[Array], None] | None = None  # changes a part's values in place
    arrange: Callable[[Array], Array] = np.asarray  # from the task's order of axes to the file's
    axes: str = ""
    steps: Mapping[str, tuple[Any, Any]] = field(default_factory=dict)

    def check(self, path: Path, shape: tuple[int, ...]) -> tuple[int, ...]:
        """The shape to report, once the file is known to be able to hold it."""
        values = np.broadcast_to(0.0, shape)
        check_writable(path, self._stack(values := self.arrange(values)))
        return values.shape

    def fitted(self, values: Array) -> tuple[Array, Array]:
        """A part in `dtype`, and how many of its values lost by it, below and above its range."""
        clipped = np.zeros(2, int)
        if self.like is None or self.dtype is None:
            return values, clipped
        if self.dtype.kind in "iu":
            if self.before_rounding:
                self.before_rounding(values)
            white, black = self.like.white, np.iinfo(self.dtype).min
            slack = 0.5 + _UNSEEN_OVERSHOOT * white * self._is_for_the_eye
            below = values < black - max(slack, _NEGLIGIBLE_UNDERSHOOT * float(np.max(values)))
            clipped[:] = np.count_nonzero(below), np.count_nonzero(values > white + slack)
        return pointwise(partial(cast, dtype=self.dtype), self.dtype, values[None])[0], clipped

    def warn_of_clipping(self, at_ends: Array, size: int) -> None:
        clipped = int(at_ends.sum())
        if self.like is not None and clipped and self._is_for_the_eye:
            # A photograph's highlights and shadows were cut off before, and lose nothing more.
            given = np.asarray(self.like.values)
            before = [np.count_nonzero(given == end) for end in (0, self.like.white)]
            clipped = int(np.maximum(at_ends - before, 0).sum())
            clipped *= clipped > _UNSEEN_SHARE * size
        if clipped > 0 and self.remedy:
            warn(
                f"{clipped} values ({100 * clipped / size:.2g}% of all) were clipped to fit "
                f"{self.dtype}; {self.remedy} keeps them"
            )

    @property
    def _is_for_the_eye(self) -> bool:
        """Whether it is a photograph, and not a measurement whose every value counts."""
        return bool(self.like and self.like.picture and self.dtype == np.uint8)

    def write(self, path: Path, result: Array, note: str) -> list[float] | None:
        """Gives the range from black to white, of a result that takes after no input."""
        values, like, limits = self.arrange(result), self.like, None
        if like is None:
            values, like, limits = self._on_its_own(path, values)
            check_writable(path, like)
        write_stack(path, values, like, note)
        return limits

    def _on_its_own(self, path: Path, x: Array) -> tuple[Array, Stack, list[float]]:
        """Only array files stay complex. Pictures are stretched over the range that is returned."""
        real = np.abs(x) if np.iscomplexobj(x) else x
        low, high = np.quantile(real, _DISPLAY_QUANTILES).tolist()
        x = x if path.suffix.lower() in ARRAY_SUFFIXES else real
        if Holds.FLOATS in holds_of(path):
            return x, self._stack(x), [low, high]
        low = min(low, 0)
        x = (x - low) * (255 / (high - low or 1))
        return x, self._stack(x, picture=Picture(np.zeros(x.shape, np.uint8))), [low, high]

    def _stack(self, values: Array, **metadata: Any) -> Stack:
        like = Stack(values, self.axes, **metadata) if self.axes else unlabelled(values, **metadata)
        return like.with_steps(self.steps)
