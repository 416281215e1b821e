"""What the readers of microscopes' and scanners' images share."""

from pathlib import Path
from typing import Any

from csrecover.errors import InputError
from csrecover.io.guards import warn_about
from csrecover.io.metadata import Stack, labelled


def series_number(path: Path, part: str | None, count: int) -> int:
    """The series that `part` names, as in cells.czi:1, or else the first, with a warning."""
    if not count:
        raise InputError("it holds no image")
    if part is None:
        if count > 1:
            warn_about(
                path, f"only the first of its {count} series is read; {path.name}:1 is the next"
            )
        return 0
    if not (part.isdecimal() and int(part) < count):
        raise InputError(f"it has no series {part}, only 0 to {count - 1}")
    return int(part)


def squeezed(path: Path, values: Any, axes: str, **metadata: Any) -> Stack:
    """Without the axes of length 1. One that is not among TCZYXS holds separate images."""
    kept = [(a, n) for a, n in zip(axes, values.shape, strict=True) if n > 1 or a in "YX"]
    values = values.reshape([n for _, n in kept]).astype(values.dtype.newbyteorder("="), copy=False)
    letters = "".join(a if a in "TCZYXS" else "Q" for a, _ in kept)
    return labelled(path, values, letters, **metadata)


def with_stated_steps(stack: Stack, steps: dict[str, tuple[Any, Any]]) -> Stack:
    """Instruments also state steps along axes that the image does not have."""
    return stack.with_steps({axis: step for axis, step in steps.items() if axis in stack.axes})
