"""What `mri` and `ct` share: the report of a scan, and its comparison figure."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from csrecover._checks import Array
from csrecover._warnings import collecting
from csrecover.imaging.task import Slices
from csrecover.pipeline.request import Outcome, Plan, Request
from csrecover.pipeline.storage import Storage
from csrecover.plots.before_after import draw_pair


@dataclass(frozen=True, eq=False, kw_only=True)
class ScanRequest(Request):
    """For a scan of one or more slices."""

    axes: str | None
    slices: str | None
    noise: str | None
    mask: str | None

    def plan_slices(
        self,
        name: str,
        target: Path,
        task: Slices,
        storage: Storage,
        *,
        command: str,
        baseline: str,
        **facts: Any,
    ) -> Plan:
        """`baseline` names the direct reconstruction, and `facts` join the report."""
        shape, figure = storage.check(target, task.shape), self.figure(target)

        def finish(outcome: Outcome) -> dict[str, Any]:
            limits = storage.write(target, outcome.result, f"csrecover {command}")
            if figure:
                _draw_middle_slice(figure, name, task, outcome.result, baseline)
            return {
                "output": target,
                "shape": shape,
                "slices": len(task),
                **outcome.conclusion,
                "range": limits,
                "seconds": outcome.seconds,
                "comparison": figure,
                **facts,
            }

        return Plan(task, finish, name, storage)


def _draw_middle_slice(path: Path, name: str, task: Slices, images: Array, baseline: str) -> None:
    """Draw it, or its middle frame, beside the direct reconstruction."""
    middle = len(task) // 2
    assert task.baseline
    with collecting():  # the solve has given them
        direct = task.baseline(*task.arguments(middle))
    title = ", ".join(filter(None, (Path(name).name, task.name_of(middle), baseline)))
    pair = [direct, images[middle] if task.depth else images]
    views = [one[len(one) // 2] if one.ndim == 3 else one for one in pair]
    draw_pair(path, views, [title, "reconstructed"])
