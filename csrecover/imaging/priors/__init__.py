"""Image priors. Each module here that defines a `Prior` with a name adds that name as a choice."""

import functools
import importlib
import pkgutil
from typing import Any

import numpy as np

from csrecover._checks import as_array, as_choice
from csrecover.errors import InputError
from csrecover.imaging.priors.base import Denoiser, Effort, Prior, PriorChoice, Spacing, Strength
from csrecover.imaging.priors.function import FunctionPrior

__all__ = ["Denoiser", "Effort", "Strength", "Prior", "PriorChoice", "Spacing"]


@functools.cache
def named_priors() -> dict[str, type[Prior]]:
    for module in pkgutil.iter_modules(__path__):
        importlib.import_module(f"{__name__}.{module.name}")
    return dict(sorted((kind.name, kind) for kind in Prior.__subclasses__() if kind.name))


def as_prior_choice(choice: Any, name: str = "prior") -> PriorChoice:
    return choice if callable(choice) else as_choice(choice, name, list(named_priors()))


def as_prior(
    choice: PriorChoice | None, ndim: int, spacing: Any = None, method: Any = "auto"
) -> Prior:
    """The checked prior for data of so many dimensions. By default it is the non-local one."""
    steps, method = as_spacing(spacing, ndim), as_method(method, "method")
    choice = "nonlocal" if choice is None else as_prior_choice(choice)
    if callable(choice):
        return FunctionPrior(steps, method, function=choice)
    kind = named_priors()[choice]
    return (kind if kind.takes(ndim) else named_priors()["tv"])(steps, method)


def as_spacing(spacing: Any, ndim: int) -> Spacing:
    """The distance between samples along each axis, relative to the least."""
    steps = np.ones(ndim) if spacing is None else as_array(spacing, "spacing")
    if steps.shape != (ndim,) or steps.min() <= 0:
        raise InputError(f"spacing must be {ndim} positive numbers, one an axis; found {spacing}")
    return tuple((steps / steps.min()).tolist())


def as_method(value: Any, name: str) -> Any:
    """The l1 solver of the wavelet prior."""
    if isinstance(value, str) and value == "auto":
        return value
    from csrecover.sparse.inputs import METHOD_NAMES

    return as_choice(value, name, METHOD_NAMES) if isinstance(value, str) else value
