"""From a matrix and its measurements in files to an image in another."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

from csrecover._checks import Array
from csrecover._progress import Progress
from csrecover.errors import naming
from csrecover.imaging.reconstruction import reconstruct
from csrecover.imaging.task import Slices
from csrecover.io.arrays import read_array, read_dense
from csrecover.operators import Blockwise
from csrecover.pipeline.request import Outcome, Plan, Request
from csrecover.pipeline.storage import Storage


@dataclass(frozen=True, eq=False, kw_only=True)
class MatrixRequest(Request):
    matrix: str
    shape: tuple[int, ...]
    block: tuple[int, ...] | None = None

    INPUTS: ClassVar = ("matrix",)

    def plan(self, name: str, target: Path, progress: Progress) -> Plan:
        storage = Storage()
        storage.check(target, self.shape)
        read_matrix = read_dense if self.block else read_array
        A = read_matrix(self.matrix, prefer=("a", "phi", "matrix"))
        y = read_dense(name, prefer=("y", "b", "measurements"))
        source = f"{self.matrix} with {name}"
        if self.block:
            with naming(source):
                A = Blockwise(A, self.shape[:2], self.block)
            if y.shape == A.out_shape[::-1] != A.out_shape:
                y = y.T  # a column a block

        def solve(progress: Progress) -> tuple[Array, None]:
            return reconstruct(A, y, shape=self.shape, callback=progress, **self.options), None

        def finish(outcome: Outcome) -> dict[str, Any]:
            return {
                "output": target,
                "shape": outcome.result.shape,
                "range": storage.write(target, outcome.result, "csrecover reconstruct"),
                "seconds": outcome.seconds,
                "measurements": y.size,
            }

        return Plan(Slices(solver=solve), finish, source, storage)
