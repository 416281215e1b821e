"""The nine published projection methods, each a search direction with its constants."""

import dataclasses
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from csrecover._checks import Array, as_choice, as_count, as_number
from csrecover.errors import InputError
from csrecover.monotone.method import Method, Step

_LEAST_RESIDUAL = 1e-5  # ‖F‖ at which Yu et al. (2013) cap their fallback coefficient 1/‖F‖


def _loops() -> Any:
    from csrecover.monotone import _kernels

    return _kernels


@dataclass(frozen=True)
class _Published(Method):
    def __post_init__(self) -> None:
        for constant in dataclasses.fields(self):
            name, value = constant.name, getattr(self, constant.name)
            if name == "M":
                as_count(value, name)
            elif name == "secant":
                as_choice(value, name, ["trial", "iterate"])
            elif as_number(value, name, positive=name != "r") >= 1 and name in ("beta", "rho"):
                raise InputError(f"{name} must lie between 0 and 1, found {value}")


@dataclass(frozen=True)
class SG(_Published):
    """The spectral gradient projection method (SG).

    The direction is −F(x⁺)/λ, with the Barzilai–Borwein coefficient λ = sᵀy/sᵀs and s = x⁺ − x.
    The method is as given by Yu et al. [1]_.

    Parameters
    ----------
    beta : float, default 0.5
        The factor, between 0 and 1, by which the line search shrinks its step.
    sigma : float, default 0.01
        The line search's constant of sufficient descent.
    r : float, default 0.01
        The shift in y = F(x⁺) − F(x) + r·s, in units of F over x. It keeps sᵀy positive.

    Raises
    ------
    InputError
        If a constant is out of its range.

    References
    ----------
    .. [1] Yu, Niu, Ma and Song, "An adaptive prediction-correction method for solving
       large-scale nonlinear systems of monotone equations with applications", 2013.

    Examples
    --------
    >>> import numpy as np
    >>> import csrecover as cs
    >>> cs.root(lambda x: np.exp(x) - 2, np.ones(3), method=cs.SG()).x.round(4)
    array([0.6931, 0.6931, 0.6931])
    """

    beta: float = 0.5
    sigma: float = 0.01
    r: float = 0.01  # keeps the spectral coefficient positive

    stops_at_trial = False

    def direction(self, step: Step) -> Array:
        return np.multiply(step.f_end, -1 / self._coefficient(step), out=step.direction)

    def _coefficient(self, step: Step) -> float:
        ss, sy, _ = _loops().secant(step.start, step.end, step.f_start, step.f_end, self.r)
        return np.divide(sy, ss)


@dataclass(frozen=True)
class SGCS(SG):
    """The spectral gradient method for compressed sensing (SGCS).

    This is ``SG`` under the name that it has on the l1 problem [1]_. The constants are those of
    SG, and are not checked against that paper.

    Parameters
    ----------
    beta, sigma, r : float, optional
        As in :class:`SG`.

    References
    ----------
    .. [1] Y. Xiao, Q. Wang and Q. Hu, "Non-smooth equations based method for l1-norm problems
       with applications to compressed sensing", 2011.

    Examples
    --------
    >>> import numpy as np
    >>> import csrecover as cs
    >>> cs.root(lambda x: np.exp(x) - 2, np.ones(3), method=cs.SGCS()).x.round(4)
    array([0.6931, 0.6931, 0.6931])
    """


@dataclass(frozen=True)
class MSG(SG):
    """The multivariate spectral gradient projection method (MSG).

    Each entry of the direction −F(x⁺)/λ has a coefficient λᵢ = yᵢ/sᵢ of its own where that is
    positive, and the scalar one of ``SG`` elsewhere [1]_.

    Parameters
    ----------
    beta, sigma, r : float, optional
        As in :class:`SG`.
    epsilon : float, default 1e-10
        A coefficient outside (epsilon, 1/epsilon) is replaced by 1/‖F‖, kept between 1 and 1e5.

    References
    ----------
    .. [1] Yu, Niu, Ma and Song, "An adaptive prediction-correction method for solving
       large-scale nonlinear systems of monotone equations with applications", 2013.

    Examples
    --------
    >>> import numpy as np
    >>> import csrecover as cs
    >>> cs.root(lambda x: np.exp(x) - 2, np.ones(3), method=cs.MSG()).x.round(4)
    array([0.6931, 0.6931, 0.6931])
    """

    epsilon: float = 1e-10  # coefficients outside (epsilon, 1/epsilon) are replaced

    def direction(self, step: Step) -> Array:
        return self._spectral(step, componentwise=True)

    def _spectral(self, step: Step, componentwise: bool) -> Array:
        residual = math.sqrt(_loops().dot(step.f_end, step.f_end))
        fallback = 1 / min(max(residual, _LEAST_RESIDUAL), 1.0)
        _loops().spectral_direction(
            step.start,
            step.end,
            step.f_start,
            step.f_end,
            self.r,
            componentwise,
            self._coefficient(step),
            self.epsilon,
            fallback,
            step.direction,
        )
        return step.direction


@dataclass(frozen=True)
class MSGV(MSG):
    """The variant of MSG that projects only at every M-th iteration (MSG-V).

    In between it moves to the trial point [1]_. It suits an F that acts mostly entry by entry.

    Parameters
    ----------
    beta, sigma, r, epsilon : float, optional
        As in :class:`SG` and :class:`MSG`.
    M : int, default 10
        The iterations from one projection onto the hyperplane to the next. 1 projects always.

    References
    ----------
    .. [1] Yu, Niu, Ma and Song, "An adaptive prediction-correction method for solving
       large-scale nonlinear systems of monotone equations with applications", 2013.

    Examples
    --------
    >>> import numpy as np
    >>> import csrecover as cs
    >>> cs.root(lambda x: np.exp(x) - 2, np.ones(3), method=cs.MSGV(M=5)).x.round(4)
    array([0.6931, 0.6931, 0.6931])
    """

    M: int = 10

    def projects(self, index: int) -> bool:
        return index % self.M == 0


@dataclass(frozen=True)
class HSGV(MSGV):
    """The hybrid spectral gradient method (HSG-V).

    It is ``MSGV``, but takes a coefficient for each entry only if all of them are positive, and
    otherwise the scalar one of ``SG`` [1]_. It suits an F that is a gradient.

    Parameters
    ----------
    beta, sigma, r, epsilon, M : optional
        As in :class:`SG`, :class:`MSG` and :class:`MSGV`.

    References
    ----------
    .. [1] Yu, Niu, Ma and Song, "An adaptive prediction-correction method for solving
       large-scale nonlinear systems of monotone equations with applications", 2013.

    Examples
    --------
    >>> import numpy as np
    >>> import csrecover as cs
    >>> cs.root(lambda x: np.exp(x) - 2, np.ones(3), method=cs.HSGV()).x.round(4)
    array([0.6931, 0.6931, 0.6931])
    """

    def direction(self, step: Step) -> Array:
        positive = _loops().all_positive(step.start, step.end, step.f_start, step.f_end, self.r)
        return self._spectral(step, componentwise=positive)


@dataclass(frozen=True)
class HDDM(_Published):
    """The hybrid double-direction method (HDDM), with a Picard–Mann correction.

    The line search tries the steps α + α²γ for α = 1, rho, rho² and so on. With s = z − x and
    y = F(z) − F(x) at the trial point z, γ = ‖s‖²‖y‖²/(yᵀs)², and the direction is −t·F(x⁺)/γ.
    The method is that of Halilu et al. [1]_.

    Parameters
    ----------
    t : float, default 1.2
        The correction factor of the direction.
    rho : float, default 0.9
        The factor, between 0 and 1, by which the line search shrinks α.
    sigma : float, default 1e-4
        The line search's constant of sufficient descent.

    Raises
    ------
    InputError
        If a constant is out of its range.

    References
    ----------
    .. [1] A. S. Halilu, A. Majumder, M. Y. Waziri, A. M. Awwal and K. Ahmed, "On solving double
       direction methods for convex constrained monotone nonlinear equations with image
       restoration", 2021.

    Examples
    --------
    >>> import numpy as np
    >>> import csrecover as cs
    >>> cs.root(lambda x: np.exp(x) - 2, np.ones(3), method=cs.HDDM(t=1.5)).x.round(4)
    array([0.6931, 0.6931, 0.6931])
    """

    t: float = 1.2  # correction factor; 1 gives DDDM
    rho: float = 0.9
    sigma: float = 1e-4

    def step_sizes(self, memory: dict[str, Any]) -> Iterator[float]:
        gamma = memory.get("gamma", 1.0)
        return (self.rho**i + self.rho ** (2 * i) * gamma for i in itertools.count())

    def direction(self, step: Step) -> Array:
        ss, sy, yy = _loops().secant(step.start, step.trial, step.f_start, step.f_trial, 0.0)
        gamma = np.divide(ss, sy) * np.divide(yy, sy)
        step.memory["gamma"] = gamma = gamma if 0 < gamma < math.inf else 1.0
        return np.multiply(step.f_end, -self.t / gamma, out=step.direction)


@dataclass(frozen=True)
class DDDM(HDDM):
    """The double-direction method without the correction (DDDM).

    This is ``HDDM`` with t = 1 [1]_.

    Parameters
    ----------
    t : float, default 1.0
        The correction factor of the direction.
    rho, sigma : float, optional
        As in :class:`HDDM`.

    References
    ----------
    .. [1] A. S. Halilu, A. Majumder, M. Y. Waziri, A. M. Awwal and K. Ahmed, "On solving double
       direction methods for convex constrained monotone nonlinear equations with image
       restoration", 2021.

    Examples
    --------
    >>> import numpy as np
    >>> import csrecover as cs
    >>> cs.root(lambda x: np.exp(x) - 2, np.ones(3), method=cs.DDDM()).x.round(4)
    array([0.6931, 0.6931, 0.6931])
    """

    t: float = 1.0


@dataclass(frozen=True)
class DDPM(_Published):
    """The descent derivative-free projection method (DDPM), a spectral method.

    It is the baseline of Halilu et al. [1]_. Its direction, line search and constants were fitted
    to their tables, and not taken from the original paper [2]_.

    Parameters
    ----------
    beta : float, default 0.6
        The factor, between 0 and 1, by which the line search shrinks its step.
    sigma : float, default 0.01
        The line search's constant of sufficient descent. The test is also scaled by ‖F(z)‖.

    Raises
    ------
    InputError
        If a constant is out of its range.

    References
    ----------
    .. [1] A. S. Halilu, A. Majumder, M. Y. Waziri, A. M. Awwal and K. Ahmed, "On solving double
       direction methods for convex constrained monotone nonlinear equations with image
       restoration", 2021.
    .. [2] H. Mohammad, "A descent derivative-free algorithm for nonlinear monotone equations
       with convex constraints", 2020.

    Examples
    --------
    >>> import numpy as np
    >>> import csrecover as cs
    >>> cs.root(lambda x: np.exp(x) - 2, np.ones(3), method=cs.DDPM()).x.round(4)
    array([0.6931, 0.6931, 0.6931])
    """

    beta: float = 0.6
    sigma: float = 0.01

    stops_at_trial = False

    def descent(self, t: float, direction_norm: float, f_trial_norm: float) -> float:
        return super().descent(t, direction_norm, f_trial_norm) * f_trial_norm

    def direction(self, step: Step) -> Array:
        y, d = step.f_end - step.f_start, step.direction
        w = y + (1 + max(0, -(y @ d) / (step.f_start @ step.f_start))) * d
        return -((step.end - step.start) @ w) / (w @ w) * step.f_end


@dataclass(frozen=True)
class SCALCG(_Published):
    """The scaled conjugate gradient projection method (SCALCG).

    It uses Andrei's scaled conjugate gradient direction in the projection loop. Neither reading of
    the paper [1]_ that is offered here gives its iteration counts.

    Parameters
    ----------
    beta : float, default 0.1
        The factor, between 0 and 1, by which the line search shrinks its step.
    sigma : float, default 1e-4
        The line search's constant of sufficient descent.
    secant : {"trial", "iterate"}, default "trial"
        ``"trial"`` takes s = z − x at the trial point z, as printed. ``"iterate"`` takes
        s = x⁺ − x, which is far quicker from an uneven start.

    Raises
    ------
    InputError
        If a constant is out of its range.

    References
    ----------
    .. [1] S. Wang and H. Guan, "A scaled conjugate gradient method for solving monotone
       nonlinear equations with convex constraints", 2013.

    Examples
    --------
    >>> import numpy as np
    >>> import csrecover as cs
    >>> cs.root(lambda x: np.exp(x) - 2, np.ones(3), method=cs.SCALCG()).x.round(4)
    array([0.6931, 0.6931, 0.6931])
    """

    beta: float = 0.1
    sigma: float = 1e-4
    secant: str = "trial"

    stops_at_trial = False

    def direction(self, step: Step) -> Array:
        s = (step.trial if self.secant.lower() == "trial" else step.end) - step.start
        f, y = step.f_end, step.f_end - step.f_start
        y += (np.linalg.norm(step.f_start) + max(0, -(y @ s) / (s @ s))) * s
        ys = y @ s
        theta, along = (s @ s) / ys, (f @ s) / ys
        weight = (1 + theta * (y @ y) / ys) * along - theta * (f @ y) / ys
        return theta * (along * y - f) - weight * s


METHODS: dict[str, Method] = {
    "sg": SG(),
    "msg": MSG(),
    "msg-v": MSGV(),
    "hsg-v": HSGV(),
    "sgcs": SGCS(),
    "dddm": DDDM(),
    "hddm": HDDM(),
    "ddpm": DDPM(),
    "scalcg": SCALCG(),
}


class _Borrowed(Method):
    """A user's object that is no `Method`, with the defaults for whatever it lacks."""

    def __init__(self, inner: Any) -> None:
        for name in vars(Method):
            if not name.startswith("_") and hasattr(inner, name):
                setattr(self, name, getattr(inner, name))


def as_method(method: Any) -> Method:
    """The `Method` for a name, or for a user's object that has a `direction`."""
    if isinstance(method, type) or not hasattr(method, "direction"):
        return METHODS[as_choice(method, "method", METHODS)]
    return method if isinstance(method, Method) else _Borrowed(method)
