"""The options that deconvolution and denoising share, as the caller gave them."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from functools import partial
from typing import Any

from csrecover._checks import as_count, as_number
from csrecover.errors import InputError
from csrecover.imaging.noise import NoiseModel

positive = partial(as_number, positive=True)


def option(default: Any, check: Callable[[Any, str], Any]) -> Any:
    return field(default=default, metadata={"check": check})


def _as_noise(value: Any, name: str) -> float | NoiseModel:
    return value if isinstance(value, NoiseModel) else as_number(value, name)


def _as_bytes(memory: float | str, name: str) -> float:
    """A budget such as 2e9, "2GB" or "512MiB" in bytes."""
    if not isinstance(memory, str):
        return positive(memory, name)
    found = re.fullmatch(r"(\d+\.?\d*|\.\d+) *([kmgt])(i?)b?", memory.strip().lower())
    if not found:
        raise InputError(f"memory must be a size such as 2GB or 512MiB, found {memory!r}")
    return float(found[1]) * (1024 if found[3] else 1000) ** ("kmgt".index(found[2]) + 1)


@dataclass(frozen=True, kw_only=True)
class RestorationOptions:
    """`denoise` describes each. They check themselves, and None stands for the default."""

    noise: float | NoiseModel | None = option(None, _as_noise)
    weight: float = option(1.0, positive)
    tile: int | None = option(None, as_count)
    memory: float | None = option(None, _as_bytes)

    def __post_init__(self) -> None:
        for one in fields(self):
            given = getattr(self, one.name)
            value = one.default if given is None else one.metadata["check"](given, one.name)
            object.__setattr__(self, one.name, value)
