"""The slices of a scan or the frames of a series, which are independent problems."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from statistics import median_high
from typing import Any, NamedTuple

import numpy as np

from csrecover._checks import Array
from csrecover.imaging.task import Call, Solver, Task


class Slice(NamedTuple):
    image: Array
    diagnostics: dict[str, float]  # such as the noise level


@dataclass(frozen=True, eq=False, kw_only=True)
class Slices(Task):
    """`solver(*arguments(number), progress)` gives each `Slice`, along the first `depth` axes."""

    solver: Solver
    arguments: Callable[[int], tuple[Any, ...]]
    shape: tuple[int, ...]
    depth: int
    dtype: type = float
    is_lazy: bool = False
    baseline: Callable[..., Array] | None = None  # of the same arguments: zero filling or FBP

    def __len__(self) -> int:
        return math.prod(self.shape[: self.depth])

    def parts(self) -> Iterator[Call]:
        whole = (slice(None),) * (len(self.shape) - self.depth)
        for number, place in enumerate(np.ndindex(self.shape[: self.depth])):
            yield Call(number, (*place, *whole), self.solver, self.arguments(number))

    def conclude(self, diagnostics: Sequence[dict[str, float]]) -> dict[str, float]:
        """The median of each figure."""
        keys = diagnostics[0] if diagnostics else ()
        return {key: median_high(one[key] for one in diagnostics) for key in keys}

    def name_of(self, number: int) -> str:
        return f"slice {number}" * (len(self) > 1)
