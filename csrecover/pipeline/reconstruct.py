"""From a matrix or a camera, and its measurements in a file, to an image in another."""

import contextlib
import math
from abc import abstractmethod
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import numpy as np

from csrecover._checks import Array, as_choice, as_count
from csrecover._progress import Progress
from csrecover.errors import InputError, naming
from csrecover.imaging.reconstruction import reconstruct
from csrecover.imaging.task import Slices
from csrecover.io.arrays import read_array, read_dense
from csrecover.io.formats.base import Source
from csrecover.io.formats.stills import ANY_STILL
from csrecover.io.formats.text import TEXT, read_table
from csrecover.io.names import split_variable
from csrecover.io.registry import format_of, opening
from csrecover.io.stacks import read_grey, read_stack
from csrecover.operators import Blockwise, CodedAperture, Hadamard
from csrecover.pipeline.noise_files import noise_from
from csrecover.pipeline.request import Outcome, Plan, Request
from csrecover.pipeline.storage import Storage

_AXES = {"time": "T", "band": "C", "depth": "Z"}
_MOST_CHANNELS = 4  # an array with no more rows or columns is a list of readings, and no table


class _Model(NamedTuple):
    A: Any
    shape: tuple[int, ...]  # of the image
    arrange: Any = None  # lays out an array in the shape of the file's readings as A gives them
    axes: str = ""


@dataclass(frozen=True, eq=False, kw_only=True)
class _MeasuredRequest(Request):
    operator: str  # a file, or for Hadamard patterns a rate
    shape: tuple[int, ...] | None = None
    mask: str | None = None
    noise: str | None = None

    INPUTS: ClassVar = ("operator", "mask", "noise")

    @abstractmethod
    def model(self, y: Array, name: str) -> _Model:
        """The forward model of the readings `y`, which are from the file `name`."""

    def source(self, name: str) -> str:
        return f"{self.operator} with {name}"

    def plan(self, name: str, target: Path, progress: Progress) -> Plan:
        y = _read_measurements(name)
        A, shape, arrange, axes = self.model(y, name)
        storage = Storage(axes=axes)
        storage.check(target, shape)
        noise = noise_from(self.noise)
        mask: Any = read_dense(self.mask, prefer=("mask", "good")) if self.mask else None
        if arrange:
            mask, noise, y = (
                arrange(one) if np.ndim(one) > 1 and np.shape(one)[:2] == y.shape[:2] else one
                for one in (mask, noise, y)
            )

        def solve(progress: Progress) -> tuple[Array, dict[str, Any]]:
            given = {"shape": shape, "mask": mask, "noise": noise, **self.options}
            image, settings = reconstruct(A, y, callback=progress, full_output=True, **given)
            return image, vars(settings)

        def finish(outcome: Outcome) -> dict[str, Any]:
            return {
                "output": target,
                "shape": outcome.result.shape,
                **({"axes": axes} if axes else {}),
                **outcome.conclusion,
                "range": storage.write(target, outcome.result, "csrecover reconstruct"),
                "seconds": outcome.seconds,
                "measurements": y.size,
            }

        return Plan(Slices(solver=solve), finish, self.source(name), storage)


@dataclass(frozen=True, eq=False, kw_only=True)
class MatrixRequest(_MeasuredRequest):
    block: tuple[int, ...] | None = None

    def model(self, y: Array, name: str) -> _Model:
        if self.shape is None:
            raise InputError(f"{self.operator}: a matrix needs --shape, the image's size as H,W")
        A = (read_dense if self.block else read_array)(self.operator, prefer=("a", "phi", "matrix"))
        if not self.block:
            return _Model(A, self.shape)
        with naming(self.source(name)):
            A = Blockwise(A, self.shape[:2], self.block)
        has_column_a_block = y.shape == A.out_shape[::-1] != A.out_shape
        return _Model(A, self.shape, np.transpose if has_column_a_block else None)


@dataclass(frozen=True, eq=False, kw_only=True)
class HadamardRequest(_MeasuredRequest):
    """The readings are a list with one for each pattern, or the table W x Wᵀ to pick them from."""

    def source(self, name: str) -> str:
        return f"hadamard:{self.operator or 1} with {name}"

    def model(self, y: Array, name: str) -> _Model:
        patterns = self._patterns()
        is_table = y.ndim > 1 and min(y.shape[:2]) > _MOST_CHANNELS
        shape = self.shape or (y.shape if is_table else _shape_of_all(patterns))
        with naming(self.source(name)):
            if shape is None:
                raise InputError("a list of readings needs --shape, the image's size as H,W")
            if is_table and y.shape[:2] != shape[:2]:
                raise InputError(f"the table has shape {y.shape} but --shape is {shape}")
            A = Hadamard(shape[:2], patterns)
        return _Model(A, shape, (lambda table: table[*A.patterns.T]) if is_table else None)

    def _patterns(self) -> Any:
        with contextlib.suppress(ValueError):
            return float(self.operator or 1)
        with opening(self.operator) as source:
            if format_of(source) is TEXT:
                return read_table(source.path, whole=True)
        return read_dense(self.operator, prefer=("patterns",))


@dataclass(frozen=True, eq=False, kw_only=True)
class ApertureRequest(_MeasuredRequest):
    shift: int = 0
    bands: int | None = None
    axis: str | None = None

    def model(self, y: Array, name: str) -> _Model:
        if not self.operator:
            raise InputError("aperture: needs the file of its masks, as in aperture:masks.npy")
        shift = as_count(self.shift, "--shift", least=0)
        axis = as_choice(self.axis or ("band" if shift else "time"), "--axis", list(_AXES))
        masks = np.asarray(read_grey(self.operator, prefer=("masks", "mask")).values)
        with naming(self.source(name)):
            if masks.ndim == 2:
                masks = np.broadcast_to(masks, (self._count_bands(masks, y), *masks.shape))
            if self.bands not in (None, len(masks)):
                raise InputError(f"--bands is {self.bands} but the masks have shape {masks.shape}")
            A = CodedAperture(masks, shift)
        colours = y.shape[2:] if y.shape[2:] != (1,) else ()
        shape = self.shape or (*A.in_shape, *colours)
        if shape == A.in_shape[1:]:  # the rows and columns alone
            shape = (*A.in_shape, *colours)
        return _Model(A, shape, axes=f"{_AXES[axis]}YX{'S' * len(colours)}"[-len(shape) :])

    def _count_bands(self, mask: Array, y: Array) -> int:
        """Under one mask. Each further band widens the snapshot by the shift."""
        if not self.shift:
            raise InputError(
                f"one mask, of shape {mask.shape}, cannot tell frames apart; give a mask for each "
                "frame, or --shift for a spectral camera"
            )
        extra = y.shape[1] - mask.shape[1] if y.ndim > 1 else 0
        if self.bands is None and (extra <= 0 or extra % self.shift):
            raise InputError(
                f"no number of bands, {self.shift} columns apart under a mask of shape "
                f"{mask.shape}, gives the snapshot's shape {y.shape}"
            )
        bands = extra // self.shift + 1 if self.bands is None else as_count(self.bands, "--bands")
        if bands > y.size:  # before any cube is made
            raise InputError(f"a snapshot of shape {y.shape} cannot hold {bands} bands")
        return bands


def request_for(operator: str, **flags: Any) -> tuple[type[Request], dict[str, Any]]:
    """The request that the command's first argument asks for, and its fields among the `flags`."""
    camera, _, rest = operator.partition(":")
    cameras: dict[str, type[Request]] = {"hadamard": HadamardRequest, "aperture": ApertureRequest}
    kind: type[Request] = MatrixRequest
    if camera.lower() in cameras and not Path(operator).is_file():
        kind, operator = cameras[camera.lower()], rest
    given = {key: value for key, value in flags.items() if value is not None}
    for key in given.keys() - kind.__dataclass_fields__.keys():
        owner = "a matrix" if key == "block" else "aperture:MASKS"
        raise InputError(f"--{key} goes only with {owner} as the first argument")
    return kind, given | {"operator": operator}


def _read_measurements(name: str) -> Array:
    prefer = "y", "b", "measurements", "measurement", "meas", "snapshot"
    format = format_of(Source(split_variable(name)[0]))
    if format.variables or format is ANY_STILL:  # a file of no known format is text
        return read_dense(name, prefer=prefer)
    return np.asarray(read_stack(name, prefer=prefer).values)


def _shape_of_all(patterns: Any) -> tuple[int, ...] | None:
    """The image's shape, if these are all its patterns."""
    if np.shape(patterns)[1:] != (2,) or not np.isfinite(patterns).all():
        return None
    shape = tuple(int(last) + 1 for last in patterns.real.max(axis=0))
    return shape if len(np.unique(patterns, axis=0)) == math.prod(shape) else None
