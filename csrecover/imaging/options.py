"""The options that deconvolution and denoising share, as the caller gave them."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from functools import partial
from typing import Any

import numpy as np

from csrecover._checks import Array, as_array, as_choice, as_count, as_limits, as_number
from csrecover.errors import InputError
from csrecover.imaging.layout import usable_deviations
from csrecover.imaging.noise import NoiseModel

positive = partial(as_number, positive=True)


def option(default: Any, check: Callable[[Any, str], Any]) -> Any:
    return field(default=default, metadata={"check": check})


def one_of(*choices: str) -> Callable[[Any, str], str]:
    return partial(as_choice, choices=choices)


def as_noise(value: Any, name: str) -> float | Array | NoiseModel:
    """A model, one standard deviation, or an array of them. Infinity marks a worthless value."""
    if isinstance(value, NoiseModel):
        return value
    if not np.ndim(value):
        return as_number(value, name)
    deviations = as_array(value, name, finite=False)
    if not ((deviations >= 0).all() and usable_deviations(deviations).size):
        raise InputError(
            f"{name} must hold standard deviations, none negative or NaN and not all 0 or infinite"
        )
    return deviations


def as_bounds(value: Any, name: str) -> tuple[Any, ...] | None:
    """Each limit as a number or an array; None if nothing is limited."""
    limits = as_limits(value, name)
    is_limited = any(np.isfinite(limit).any() for limit in limits)
    return tuple(one if one.ndim else float(one) for one in limits) if is_limited else None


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

    noise: Any = option(None, as_noise)
    noise_model: str = option("auto", one_of("auto", "gaussian", "poisson"))
    bounds: Any = option(None, as_bounds)
    weight: float = option(1.0, positive)
    robust: bool = option(True, lambda value, _: bool(value))
    tile: int | None = option(None, as_count)
    memory: float | None = option(None, _as_bytes)

    def __post_init__(self) -> None:
        for one in fields(self):
            given = getattr(self, one.name)
            value = one.default if given is None else one.metadata["check"](given, one.name)
            object.__setattr__(self, one.name, value)
