"""A deconvolution job: one set of settings for a whole image, applied tile by tile."""

import math
import secrets
from collections.abc import Sequence
from dataclasses import astuple, dataclass, replace
from typing import Any

import numpy as np

from csrecover._checks import Array
from csrecover._progress import Progress, silent
from csrecover._threads import thread_count
from csrecover._warnings import warn
from csrecover.imaging.background import Sky
from csrecover.imaging.deblurring import ringing
from csrecover.imaging.deblurring.blur import BlurModel
from csrecover.imaging.deblurring.options import DeblurOptions
from csrecover.imaging.deblurring.regions import restore_by_parts
from csrecover.imaging.deblurring.settings import DeblurSettings
from csrecover.imaging.deblurring.solver import Deconvolver
from csrecover.imaging.defects import without_defects
from csrecover.imaging.frames import Window
from csrecover.imaging.layers import Layering, Piece
from csrecover.imaging.layout import busiest_part, fill_missing
from csrecover.imaging.tiles.diagnostics import Diagnostics
from csrecover.imaging.tiles.tiling import Tiling

_LEAST_TRIAL_EDGE, _MOST_TRIAL_EDGE = 96, 256  # pixels: enough to show ringing, and quick to solve
# What is reported for the settings that a kind of noise does not have.
_UNSET: dict[str, Any] = {"noise": None, "gain": None, "saturation": None, "psf_error": 0.0}


@dataclass(frozen=True, eq=False)
class DeblurJob:
    blur: BlurModel
    solver: Deconvolver
    tiling: Tiling
    layering: Layering
    options: DeblurOptions
    may_have_defects: bool = True  # false if the whole image has been screened and found clean
    discarded_odds: float = 0  # that weaker settings rang, if they gave way to these
    background_kind: str | None = None
    background_level: float | None = None
    sky: Sky | None = None  # a floor under the scene, which stays in the result
    is_draft: bool = False  # then it is not checked for ringing, nor done again

    @property
    def psf(self) -> Array:
        return self.blur.psf

    @property
    def is_linear(self) -> bool:
        return self.solver.is_linear

    def restore(
        self, tile: Array, core: Window, progress: Progress = silent
    ) -> tuple[Array, Diagnostics]:
        """The restored core of a tile that `tiling.read` gave."""
        piece, inside = self.layering.split(tile), self.tiling.inside(core)
        if self.blur.is_absent:
            x = piece.confined(fill_missing(piece.light))
            return x[:, *inside], Diagnostics()
        origin = self.tiling.origin(core)
        x, diagnostics = self._restore(piece, inside, origin, progress)
        odds = diagnostics.ringing_odds
        if len(self.tiling) == 1 and (smoother := self._regularised_for(odds)) is not self:
            x, diagnostics = smoother._restore(piece, inside, origin, silent)
            diagnostics = diagnostics._replace(discarded_odds=odds)
        return x, diagnostics

    def tried_on(self, samples: list[Array]) -> "DeblurJob":
        """This job, or one regularised more strongly if a crop rings: tiles must all be alike."""
        if len(self.tiling) == 1 or not self._may_regularise:
            return self
        edges = np.clip(self.tiling.edges, _LEAST_TRIAL_EDGE, _MOST_TRIAL_EDGE) + self.psf.shape
        uniform = replace(self, blur=BlurModel(self.blur.central))
        crop = self.layering.split(busiest_part(samples, edges.tolist()))
        _, diagnostics = uniform._restore(crop, (slice(None),) * 2, (0, 0), silent)
        return self._regularised_for(diagnostics.ringing_odds)

    def conclude(self, diagnostics: Diagnostics) -> DeblurSettings:
        """Warn if the whole result rings, and say what was used."""
        ringing.warn_of_ringing(diagnostics, self.discarded_odds)
        used = self._regularised_for(diagnostics.discarded_odds).solver
        if used.caution:
            warn(used.caution, stacklevel=5)
        return DeblurSettings(
            **(_UNSET | used.reported()),
            prior=used.prior.choice,
            weight=self.options.weight,
            boundary=used.boundary,
            linear=used.is_linear,
            spacing=used.prior.spacing,
            distrusted=diagnostics.outliers / (diagnostics.pixels or 1),
            psf_kind=self.blur.kind,
            psf=self.blur.values,
            background_kind=self.background_kind,
            background=self.background_level,
            seen=self.blur.seen,
        )

    def fingerprint(self) -> list[Any]:
        if not self.solver.prior.is_ours:
            return [secrets.token_hex()]
        settings = self.solver.prior.name, _rounded(astuple(self.solver))
        sky = None if self.sky is None else _rounded(tuple(self.sky.coefficients.flat))
        return [settings, sky, self.layering, self.options, self.psf.shape, self.blur.values]

    @property
    def _may_regularise(self) -> bool:
        is_free = self.options.robust and self.options.noise is None and self.psf.ndim == 2
        return is_free and self.solver.more_regularised(much=False) is not self.solver

    def _regularised_for(self, odds: float) -> "DeblurJob":
        """The job to do instead, once this one's result has these odds of ringing."""
        if odds <= math.exp(ringing.MAY_RING) or not self._may_regularise:
            return self
        solver = self.solver.more_regularised(much=odds > math.exp(ringing.RINGS_BADLY))
        return replace(self, solver=solver, discarded_odds=odds)

    def _restore(
        self, given: Piece, inside: Window, origin: Sequence[int], progress: Progress
    ) -> tuple[Array, Diagnostics]:
        image, blank, hot = self._without_defects(given.image)
        piece = given._replace(image=image)
        if self.sky is None:
            x, outliers = self._deconvolve(piece, origin, progress)
        else:
            places = [at + np.arange(n) for at, n in zip(origin, image.shape[1:], strict=True)]
            floor = self.sky.at(self.tiling.shape, places)
            x, outliers = self._deconvolve(piece.above(floor), origin, progress)
            x += floor
        diagnostics = Diagnostics()
        if not self.is_draft:
            diagnostics = self.solver.diagnose(x[:, *inside], piece.within(inside), self.psf)
        if blank.any():
            x[:, blank] = given.image[:, blank]
        outliers = (blank | hot | outliers)[inside]
        counts = {"pixels": outliers.size, "outliers": float(outliers.sum())}
        return piece.confined(x)[:, *inside], diagnostics._replace(**counts)

    def _without_defects(self, tile: Array) -> tuple[Array, Array, Array]:
        if not (self.options.robust and self.may_have_defects):
            none = np.zeros(tile.shape[1:], bool)
            return tile, none, none
        return without_defects(tile, self.psf, self.solver.variance_slope)

    def _deconvolve(
        self, tile: Piece, origin: Sequence[int], progress: Progress
    ) -> tuple[Array, Array]:
        solver = self.solver
        if len(self.tiling) > 1:  # the scene goes on beyond a tile's halo
            solver = replace(solver, boundary="unknown")
        if self.blur.field is None:
            return solver.restore(tile, self.psf, progress, origin)
        threads = thread_count() if solver.prior.is_ours else 1
        place = origin, self.tiling.shape
        return restore_by_parts(solver.restore, tile, self.blur.field, *place, progress, threads)


def _rounded(value: Any) -> Any:
    """The last digits of an estimate may depend on the number of threads."""
    if isinstance(value, tuple):
        return [*map(_rounded, value)]
    return f"{value:.5g}" if isinstance(value, float) else value
