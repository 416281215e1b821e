"""The choices that every reconstruction takes, checked."""

from typing import Any, NamedTuple

from csrecover._checks import as_number
from csrecover.imaging.priors import Prior, PriorChoice, as_prior


class ReconstructionOptions(NamedTuple):
    prior: Prior
    noise: float | None
    weight: float


def as_options(
    prior: PriorChoice,
    noise: float | None,
    weight: float | None,
    spacing: Any = None,
    ndim: int = 2,
    method: Any = "auto",
) -> ReconstructionOptions:
    return ReconstructionOptions(
        as_prior(prior, ndim, spacing, method),
        None if noise is None else as_number(noise, "noise"),
        1.0 if weight is None else as_number(weight, "weight", positive=True),
    )
