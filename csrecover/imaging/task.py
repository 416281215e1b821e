"""Work on an image, in parts that are solved independently: tiles, slices or one whole."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from operator import methodcaller
from statistics import median_high
from typing import Any, NamedTuple

import numpy as np

from csrecover._checks import Array
from csrecover._progress import Progress, part_of, silent
from csrecover.errors import naming

Solver = Callable[..., tuple[Array, Any]]  # its last argument is a `Progress`


@dataclass(frozen=True, eq=False)
class Part(ABC):
    """All that a worker needs to compute the result's values at `index`."""

    number: int
    index: Any

    @abstractmethod
    def solve(self, progress: Progress) -> tuple[Array, Any]:
        """Those values, and their diagnostics."""

    def solve_alone(self) -> tuple[Array, Any]:
        """The same in a lazy result, whose task may never be concluded."""
        return self.solve(silent)


@dataclass(frozen=True, eq=False)
class Call(Part):
    solver: Solver
    arguments: tuple[Any, ...]

    def solve(self, progress: Progress) -> tuple[Array, Any]:
        return self.solver(*self.arguments, progress)


class Task(ABC):
    """The parts of a result of this `shape` and `dtype`. If `is_lazy`, their data are Dask's."""

    shape: tuple[int, ...] = ()
    dtype: type = float
    is_lazy: bool = False

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def parts(self) -> Iterator[Part]: ...

    @abstractmethod
    def conclude(self, diagnostics: Sequence[Any]) -> Any:
        """What there is to say of the whole, from each part's diagnostics. It may warn."""

    def name_of(self, number: int) -> str:
        """What messages call a part, if a user would know it."""
        return ""

    def share_of(self, part: Part, progress: Progress) -> Progress:
        return part_of(progress, part.number / len(self), (part.number + 1) / len(self))

    def compute(self, progress: Progress) -> tuple[Any, list[Any]]:
        """The result and each part's diagnostics, in this process or as a Dask graph."""
        if self.is_lazy:
            return self._graph()
        result: Array = np.empty(self.shape, self.dtype)
        diagnostics = []
        for part in self.parts():
            with naming(self.name_of(part.number)):
                result[part.index], found = part.solve(self.share_of(part, progress))
            diagnostics.append(found)
            progress((part.number + 1) / len(self))
        return result, diagnostics

    def _graph(self) -> tuple[Any, list[Any]]:
        import dask
        import dask.array as da

        blocks, diagnostics = {}, []
        for part in self.parts():
            values, found = dask.delayed(methodcaller("solve_alone"), nout=2)(part)
            shape = np.broadcast_to(0, self.shape)[part.index].shape
            every_axis = tuple(np.s_[:] if isinstance(i, slice) else None for i in part.index)
            corner = tuple(i.start or 0 if isinstance(i, slice) else i for i in part.index)
            blocks[corner] = da.from_delayed(values, shape, self.dtype)[every_axis]
            diagnostics.append(found)
        grid = np.empty(len(blocks), object)
        for place, corner in enumerate(sorted(blocks)):
            grid[place] = blocks[corner]
        counts = [len(set(starts)) for starts in zip(*blocks, strict=True)]
        return da.block(grid.reshape(counts).tolist()), diagnostics


class Slice(NamedTuple):
    image: Array
    diagnostics: dict[str, float]  # such as the noise level


@dataclass(frozen=True, eq=False, kw_only=True)
class Slices(Task):
    """`solver(*arguments(number), progress)` gives each `Slice`, along the first `depth` axes.

    Without a `shape` it is one call for the runner, whose result may be of any shape and type.
    """

    solver: Solver
    arguments: Callable[[int], tuple[Any, ...]] = lambda _: ()
    shape: tuple[int, ...] = ()
    depth: int = 0
    dtype: type = float
    is_lazy: bool = False
    baseline: Callable[..., Array] | None = None  # of the same arguments: zero filling or FBP

    def __len__(self) -> int:
        return math.prod(self.shape[: self.depth])

    def parts(self) -> Iterator[Call]:
        whole = (slice(None),) * (len(self.shape) - self.depth)
        for number, place in enumerate(np.ndindex(self.shape[: self.depth])):
            yield Call(number, (*place, *whole), self.solver, self.arguments(number))

    def conclude(self, diagnostics: Sequence[Any]) -> Any:
        """The only slice's diagnostics, or the median of each figure."""
        if len(diagnostics) == 1:
            return diagnostics[0]
        keys = diagnostics[0] if diagnostics else ()
        return {key: median_high(one[key] for one in diagnostics) for key in keys}

    def name_of(self, number: int) -> str:
        return f"slice {number}" * (len(self) > 1)
