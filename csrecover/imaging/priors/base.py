"""What every prior is, and what a solver tells it."""

from collections.abc import Callable, Container, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

from csrecover._checks import Array
from csrecover._progress import Progress
from csrecover.imaging.data.term import LeastSquares
from csrecover.imaging.units import Units

Denoiser = Callable[[Array, float], Array]  # of channels-first x, and its noise's deviation
Projection = Callable[[Array], Array]  # on the bounds
PriorChoice = str | Callable[[Array, float], Any]  # as the caller gives it
Spacing = tuple[float, ...]


class Effort(NamedTuple):
    """Where a costly denoiser may save work in a run of calls, and where it must spend more."""

    period: int = 2  # calls that may share what is found out about the image, such as its groups
    calls: int | None = None  # if their number is given, all but the last few may be rough
    is_rough: bool = False  # whether errors of the forward model would hide the finest work anyway
    luma_only: Container[int] = ()  # the calls in which colours may just follow the brightness
    scales: int = 1  # more than one, for noise that is coarse


class Strength(NamedTuple):
    """How strongly a convex prior counts against the misfit."""

    weight: float  # on the l1 norm of coefficients, for an image whose range is about 1
    least: float = 0  # for a solver that would take a weight of 0 for no prior at all
    steps: int = 100  # for a solver whose image settles long before it has converged
    empty: float = 0  # the x of a pixel that is 0 in the caller's units


@dataclass(frozen=True)
class Prior:
    """A belief about images. A subclass needs only a `name` and a `denoiser`."""

    spacing: Spacing
    method: Any = "auto"  # the solver, for a prior that poses an l1 problem

    name: ClassVar[str] = ""
    is_convex: ClassVar[bool] = False  # whether it has `minimise`
    minimises_within_bounds: ClassVar[bool] = False
    # Deconvolution always starts from a roughness penalty. This says that it may end there too.
    is_roughness: ClassVar[bool] = False
    is_costly: ClassVar[bool] = False  # whether a schedule should drop steps that gain little
    is_ours: ClassVar[bool] = True  # or nothing says that it is thread-safe, or gives what it gave
    least_edge: ClassVar[int] = 1  # pixels; a narrower picture is left to the roughness penalty
    bytes_per_value: ClassVar[int] = 190  # of a deconvolution's working memory

    @property
    def choice(self) -> PriorChoice:
        return self.name

    @classmethod
    def takes(cls, ndim: int) -> bool:
        """Whether it works in so many dimensions. If not, total variation stands in."""
        return True

    def denoiser(
        self, shape: tuple[int, ...], units: Units, origin: Sequence[int], effort: Effort
    ) -> Denoiser:
        """For one run of calls on an array of this shape, which lies at `origin` in its image."""
        raise NotImplementedError

    def minimise(
        self,
        data: LeastSquares,
        x: Array,
        strength: Strength,
        progress: Progress,
        project: Projection | None = None,
    ) -> Array:
        """Minimise the misfit plus this prior's penalty, from x."""
        raise NotImplementedError
