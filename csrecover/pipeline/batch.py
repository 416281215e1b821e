"""Restoring several files, so that a bad one does not stop the rest."""

import dataclasses
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from csrecover._progress import Progress, silent
from csrecover._warnings import collecting
from csrecover.errors import InputError
from csrecover.pipeline.cluster import spread
from csrecover.pipeline.report import Report
from csrecover.pipeline.request import Request
from csrecover.pipeline.restoration import restore_file


class Attempt(NamedTuple):
    input: str
    report: Report[Any] | None
    error: str | None
    warnings: list[str]


def restore_files(
    request: Request,
    targets: dict[str, Path],
    client: Any,
    show: Callable[[str], None],
    progress: Progress = silent,
) -> Iterator[Attempt]:
    """Each file as it is finished. On a cluster a task is a file, or a tile of the only file."""
    if client is None or len(targets) == 1:
        return (_attempt(request, *pair, None, client, show, progress) for pair in targets.items())
    show(f"{len(targets)} files")
    return spread(client, _attempt, [(request, *pair, Path.cwd()) for pair in targets.items()])


def _attempt(
    request: Request,
    name: str,
    target: Path,
    folder: Path | None,
    client: Any = None,
    show: Callable[[str], None] = lambda _: None,
    progress: Progress = silent,
) -> Attempt:
    """Names are relative to `folder`, for a worker that runs elsewhere."""

    def as_given(message: object) -> str:
        return str(message).removeprefix(f"{folder}{os.sep}" if folder else "")

    def report_progress(done: float) -> None:
        show(f"{name}: {done:.0%}")
        progress(done)

    work = request, name, target
    if folder:
        work = request.within(folder), str(folder / name), folder / target
    report = error = None
    with collecting() as caught:
        try:
            show(f"{name}: choosing settings")
            report = restore_file(*work, client, report_progress)
            report = dataclasses.replace(report, input=name, output=str(target))
        except (InputError, OSError, MemoryError) as cause:
            error = request.blame(as_given(cause) or "out of memory; try --memory", name, target)
    return Attempt(name, report, error, [*dict.fromkeys(as_given(one) for one in caught)])
