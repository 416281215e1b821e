"""The slices of a scan, which are independent problems."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from csrecover._checks import Array
from csrecover._progress import Progress, part_of, silent
from csrecover.errors import InputError


class Slice(NamedTuple):
    image: Array
    diagnostics: dict[str, float]  # such as the noise level


class Slices(NamedTuple):
    """A plan of work, in which `solve(*arguments(number), progress)` gives each slice.

    `slices` is their number, or None for a single slice with no axis of slices. If `is_lazy`, the
    arguments are Dask's, and so is the result.
    """

    solve: Callable[..., Slice]
    baseline: Callable[..., Array]  # of the same arguments: zero filling, gridding or FBP
    arguments: Callable[[int], tuple[Any, ...]]
    slices: int | None
    shape: tuple[int, ...]
    dtype: type
    is_lazy: bool

    @property
    def whole_shape(self) -> tuple[int, ...]:
        return self.shape if self.slices is None else (self.slices, *self.shape)

    def tasks(self) -> Iterator[tuple[Any, ...]]:
        return map(self.arguments, range(self.slices or 1))

    def images(self, callback: Progress | None) -> Any:
        if self.is_lazy:
            return self._lazily()
        count = self.slices or 1
        images: Array = np.empty((count, *self.shape), self.dtype)
        for number, task in enumerate(self.tasks()):
            progress = part_of(callback or silent, number / count, (number + 1) / count)
            try:
                images[number] = self.solve(*task, progress).image
            except InputError as error:
                raise InputError(f"slice {number}: {error}") if count > 1 else error from None
            progress(1.0)
        return images.reshape(self.whole_shape)

    def _lazily(self) -> Any:
        import dask
        import dask.array as da

        solved = (dask.delayed(self.solve)(*task, silent).image for task in self.tasks())
        images = [da.from_delayed(image, self.shape, self.dtype) for image in solved]
        return images[0] if self.slices is None else da.stack(images)
