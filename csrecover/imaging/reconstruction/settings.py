"""The public record of how an image was reconstructed."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import Any

from csrecover._progress import Progress
from csrecover.imaging.priors import PriorChoice
from csrecover.imaging.reconstruction.options import ReconstructionOptions
from csrecover.imaging.task import Slices

FINDINGS = "noise", "outliers", "clipped", "held_out_error"  # the fields that a solution gives


@dataclass(frozen=True)
class ReconstructionSettings:
    """The settings with which an image was reconstructed, whether given or chosen from the data.

    Of several slices, it has the median of each error and the mean of each share.

    Attributes
    ----------
    prior : str or callable
        The prior that was used.
    weight : float
        The factor on the strength of the prior.
    noise_model : str
        ``"gaussian"`` or ``"poisson"``.
    noise : float
        The standard deviation allowed for, in the units of the data. Where it differs among the
        measurements, that of a typical one.
    outliers : float
        The share of the measurements that were left out as outliers.
    clipped : float
        The share that were clipped, and so were taken as bounds.
    held_out_error : float or None
        How well a shorter run predicted measurements that it was not given: the norm of its errors
        over that of those measurements. It is far above the noise's share if the forward model is
        wrong. None if none were held out.
    """

    prior: PriorChoice
    weight: float
    noise_model: str
    noise: float
    outliers: float = 0.0
    clipped: float = 0.0
    held_out_error: float | None = None

    @classmethod
    def _of(cls, options: ReconstructionOptions, found: dict[str, Any]) -> "ReconstructionSettings":
        own = {name: found[name] for name in FINDINGS if name in found}
        return cls(options.prior.choice, options.weight, options.noise_model, **own)


@dataclass(frozen=True, eq=False, kw_only=True)
class Reconstructions(Slices):
    """Slices whose diagnostics include the `findings` of their solutions."""

    options: ReconstructionOptions

    def conclude(self, diagnostics: Sequence[Any]) -> dict[str, Any]:
        """The fields of the settings, and the median of each other figure."""
        errors = sorted(filter(None, (one.get("held_out_error") for one in diagnostics)))
        found = super().conclude([one | {"held_out_error": math.inf} for one in diagnostics])
        found["held_out_error"] = errors[len(errors) // 2] if errors else None
        for share in ("outliers", "clipped"):
            found[share] = fmean(one.get(share, 0) for one in diagnostics)
        return found | vars(ReconstructionSettings._of(self.options, found))

    def result(self, progress: Progress, full_output: bool) -> Any:
        """The image, and if wanted its settings, which are as lazy as it is."""
        image, diagnostics = self.compute(progress)
        if not full_output:
            return image
        if not self.is_lazy:
            return image, self._settings(diagnostics)
        import dask

        return image, dask.delayed(self._settings)(diagnostics)

    def _settings(self, diagnostics: Sequence[Any]) -> ReconstructionSettings:
        return ReconstructionSettings._of(self.options, self.conclude(diagnostics))
