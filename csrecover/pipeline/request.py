"""What a command gives the runner: a `Request`, which makes a `Plan` for each file."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, Self

from csrecover._progress import Progress
from csrecover.errors import InputError
from csrecover.imaging.task import Task
from csrecover.io.names import split_variable, suffix_of
from csrecover.io.places import protect
from csrecover.io.registry import SUFFIXES
from csrecover.io.stacks import result_name
from csrecover.pipeline.storage import Storage


class Outcome(NamedTuple):
    """What came of a task."""

    result: Any
    conclusion: Any
    seconds: float
    reused: int  # parts that an earlier run had stored


class Plan(NamedTuple):
    """The work on one file. `finish` writes what the runner has not, and returns the report."""

    task: Task
    finish: Callable[[Outcome], Any]
    source: str = ""  # to put before the task's errors and warnings
    storage: Storage = Storage()
    done: float = 0  # the share of the work that planning took


@dataclass(frozen=True, eq=False, kw_only=True)
class Request(ABC):
    """What is to be done to each file. A subclass has a field for each flag that concerns files."""

    options: Any = dataclasses.field(default_factory=dict)
    compare: bool = False

    OPTIONS: ClassVar[Any] = dict  # takes the keywords of the solver
    INPUTS: ClassVar[tuple[str, ...]] = ()  # the fields that may name a file to read

    @classmethod
    def of(cls, **given: Any) -> Self:
        """From a user's keywords. Any that is no field of this class goes to its `options`."""
        names = given.keys() - {field.name for field in dataclasses.fields(cls)}
        if options := {name: given.pop(name) for name in names}:
            given["options"] = cls.OPTIONS(**options)
        return cls(**given)

    @abstractmethod
    def plan(self, name: str, target: Path, progress: Progress) -> Plan:
        """Read a file, and make sure that `target` can hold its result."""

    @property
    def files(self) -> dict[str, str]:
        """The inputs that all files share, by field."""
        given = {key: getattr(self, key) for key in self.INPUTS}
        return {key: name for key, name in given.items() if isinstance(name, str) and name}

    def inputs(self, name: str) -> list[str | Path | None]:
        return [name, *self.files.values()]

    def outputs(self, name: str, target: Path) -> list[Path | None]:
        return [target, self.figure(target)]

    def figure(self, target: Path) -> Path | None:
        stem = target.name[: len(target.name) - len(suffix_of(target))]
        return target.with_name(f"{stem}_comparison.png") if self.compare else None

    def check(self, targets: Mapping[str, Path]) -> None:
        """Find what would be wrong for every file, once and before any work."""
        protect(
            [path for pair in targets.items() for path in self.outputs(*pair) if path],
            [source for name in targets for source in self.inputs(name) if source],
        )

    def within(self, folder: Path) -> Self:
        """With names that a process in another folder can use."""
        names: dict[str, Any] = {key: str(folder / name) for key, name in self.files.items()}
        names |= {key: folder / path for key, path in vars(self).items() if isinstance(path, Path)}
        return dataclasses.replace(self, **names)

    def blame(self, message: str, name: str, *others: Path) -> str:
        """The message, with the input's name before it unless it begins with a file's own."""
        names = [str(one) for one in (name, *self.files.values(), *others)]
        files = [*names, *(str(split_variable(one)[0]) for one in names)]
        named = message.startswith(tuple(f"{file}: " for file in files))
        return message if named else f"{name}: {message}"


def targets_of(inputs: list[str], out: Path) -> list[Path]:
    is_folder = out.is_dir() and out.suffix.lower() != ".zarr"
    if len(inputs) == 1 and out.suffix and not is_folder:
        return [out]
    if suffix_of(out) in SUFFIXES and not is_folder:
        raise InputError(f"{out}: with {len(inputs)} inputs, -o must name a folder")
    targets = [out / result_name(split_variable(name)[0]) for name in inputs]
    if len(set(targets)) < len(targets):
        twice = max(targets, key=targets.count)
        raise InputError(f"{twice}: two inputs have this name, so their results would collide")
    return targets
