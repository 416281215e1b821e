"""From a matrix and its measurements in files to an image in another."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from csrecover._checks import Array
from csrecover._progress import Progress
from csrecover.errors import naming
from csrecover.imaging.reconstruction import reconstruct
from csrecover.imaging.task import Slices
from csrecover.io.arrays import read_array, read_dense
from csrecover.operators import Blockwise
from csrecover.pipeline.noise_files import noise_from
from csrecover.pipeline.request import Outcome, Plan, Request
from csrecover.pipeline.storage import Storage


@dataclass(frozen=True, eq=False, kw_only=True)
class MatrixRequest(Request):
    matrix: str
    shape: tuple[int, ...]
    block: tuple[int, ...] | None = None
    mask: str | None = None
    noise: str | None = None

    INPUTS: ClassVar = ("matrix", "mask", "noise")

    def plan(self, name: str, target: Path, progress: Progress) -> Plan:
        storage = Storage()
        storage.check(target, self.shape)
        read_matrix = read_dense if self.block else read_array
        A = read_matrix(self.matrix, prefer=("a", "phi", "matrix"))
        y = read_dense(name, prefer=("y", "b", "measurements"))
        noise = noise_from(self.noise)
        mask: Any = read_dense(self.mask, prefer=("mask", "good")) if self.mask else None
        source = f"{self.matrix} with {name}"
        if self.block:
            with naming(source):
                A = Blockwise(A, self.shape[:2], self.block)
            if y.shape == A.out_shape[::-1] != A.out_shape:
                # A column a block.
                mask, noise, y = (
                    one.T if np.shape(one) == y.shape else one for one in (mask, noise, y)
                )

        def solve(progress: Progress) -> tuple[Array, dict[str, Any]]:
            given = {"shape": self.shape, "mask": mask, "noise": noise, **self.options}
            image, settings = reconstruct(A, y, callback=progress, full_output=True, **given)
            return image, vars(settings)

        def finish(outcome: Outcome) -> dict[str, Any]:
            return {
                "output": target,
                "shape": outcome.result.shape,
                **outcome.conclusion,
                "range": storage.write(target, outcome.result, "csrecover reconstruct"),
                "seconds": outcome.seconds,
                "measurements": y.size,
            }

        return Plan(Slices(solver=solve), finish, source, storage)
