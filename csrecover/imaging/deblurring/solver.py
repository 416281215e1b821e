"""What a deconvolution job asks of the solver for its kind of noise."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

from csrecover._checks import Array
from csrecover._progress import Progress
from csrecover.imaging.layers import Piece
from csrecover.imaging.priors import Prior
from csrecover.imaging.tiles.diagnostics import Diagnostics


@dataclass(frozen=True)
class Deconvolver:
    """The settings that must be the same for every piece of an image, and how a piece is solved."""

    prior: Prior
    weight: float  # of the prior, relative to the one that the data call for
    boundary: str

    @property
    def is_linear(self) -> bool:
        """Whether it undoes the sRGB curve."""
        return False

    @property
    def variance_slope(self) -> float:
        """How fast the noise's variance grows with the brightness, in the image's units."""
        return 0.0

    @property
    def caution(self) -> str | None:
        """Why it may not suit the image."""
        return None

    def restore(
        self, piece: Piece, psf: Array, progress: Progress, origin: Sequence[int]
    ) -> tuple[Array, Array]:
        """The scene behind a piece that lies at `origin` in its image, and the piece's outliers."""
        raise NotImplementedError

    def reported(self) -> dict[str, Any]:
        """Those fields of `DeblurSettings` that this kind of noise has."""
        raise NotImplementedError

    def diagnose(self, x: Array, piece: Piece, psf: Array) -> Diagnostics:
        return Diagnostics()

    def more_regularised(self, much: bool) -> Self:
        """The solver to try when this one has given ringing, or else this one."""
        return self
