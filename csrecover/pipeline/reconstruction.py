"""What the commands that reconstruct an image share: its layout in a file, and a scan's report."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from csrecover._checks import Array
from csrecover._warnings import collecting
from csrecover.imaging.reconstruction.slices import Slices
from csrecover.io.formats.base import Holds
from csrecover.io.metadata import Picture, Stack, unlabelled
from csrecover.io.outputs import check_writable
from csrecover.io.registry import ARRAY_SUFFIXES, holds_of
from csrecover.io.stacks import write_stack
from csrecover.pipeline.request import Outcome, Plan, Request
from csrecover.plots.before_after import draw_pair

_DISPLAY_QUANTILES = (0.001, 0.999)  # black and white, so that a few extremes do not set them


@dataclass(frozen=True)
class Layout:
    """How a file holds an image that has no input to take after. Its labels are as in `Stack`."""

    arrange: Callable[[Array], Array] = np.asarray
    axes: str = ""
    steps: Mapping[str, tuple[Any, Any]] = field(default_factory=dict)

    def check(self, path: Path, shape: tuple[int, ...]) -> tuple[int, ...]:
        """The shape to report, once the file is known to be able to hold it."""
        values = np.broadcast_to(0.0, shape)
        values = self.arrange(values) if self.axes else values
        check_writable(path, self._stack(values))
        return values.shape

    def write(self, path: Path, x: Array, command: str) -> list[float]:
        """Only array files stay complex. Pictures are stretched over the range that is returned."""
        suffix, x = path.suffix.lower(), self.arrange(x)
        real = np.abs(x) if np.iscomplexobj(x) else x
        low, high = np.quantile(real, _DISPLAY_QUANTILES).tolist()
        x = x if suffix in ARRAY_SUFFIXES else real
        like = self._stack(x)
        if Holds.FLOATS not in holds_of(path):
            low = min(low, 0)
            x = (x - low) * (255 / (high - low or 1))
            like = self._stack(x, picture=Picture(np.zeros(x.shape, np.uint8)))
        check_writable(path, like)
        write_stack(path, x, like, f"csrecover {command}")
        return [low, high]

    def _stack(self, values: Array, **metadata: Any) -> Stack:
        like = Stack(values, self.axes, **metadata) if self.axes else unlabelled(values, **metadata)
        return like.with_steps(self.steps)


@dataclass(frozen=True, eq=False, kw_only=True)
class ScanRequest(Request):
    """For a scan of one or more slices."""

    axes: str | None
    slices: str | None

    def plan_slices(
        self,
        name: str,
        target: Path,
        task: Slices,
        layout: Layout,
        *,
        command: str,
        baseline: str,
        **facts: Any,
    ) -> Plan:
        """`baseline` names the direct reconstruction, and `facts` join the report."""
        shape, figure = layout.check(target, task.shape), self.figure(target)

        def finish(outcome: Outcome) -> dict[str, Any]:
            limits = layout.write(target, outcome.result, command)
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

        return Plan(task, finish, name)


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
