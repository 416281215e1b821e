"""Choosing the penalty, its strength and the prior, by Stein's unbiased risk estimate (SURE)."""

import math
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import dataclass, replace
from operator import attrgetter
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from csrecover._checks import Array
from csrecover._threads import thread_count
from csrecover.imaging.clipping import saturated_in, saturation_level
from csrecover.imaging.data.counts import Counts
from csrecover.imaging.data.lbfgs import minimize
from csrecover.imaging.deblurring.options import DeblurOptions
from csrecover.imaging.deblurring.poisson.crops import trial_counts, trial_piece
from csrecover.imaging.deblurring.poisson.solver import (
    FIRST_STRENGTH,
    STEPS,
    PoissonSolver,
)
from csrecover.imaging.deblurring.tiling import support_radii
from csrecover.imaging.layers import Piece
from csrecover.imaging.noise.photons import estimate_detector
from csrecover.imaging.priors import as_prior
from csrecover.imaging.priors.total_variation import TotalVariation, open_gradient

_LEAST_TRIAL_SIZE = 50
_TRIAL_STEPS = 30  # of L-BFGS, from a neighbouring trial's solution
_SPAN_QUANTILE = 0.999  # leaves out a few pixels
_CLIPPING_REACH, _MOST_LEFT_OUT = 10, 0.7  # pixels; and the share that trials can do without
_RISK = attrgetter("risk")


@dataclass(frozen=True)
class _Sure:
    """How the risk is estimated."""

    probe: float = 0.3  # the size of the perturbation, in noise deviations
    damping: float = 0.01  # errors count in full where the blur passes more of their power
    brightness_power: float = -0.25  # weights errors, or the brightest object would decide alone
    jump_factor: float = 1.5  # a point moves by jumps, which a small perturbation seldom sets off
    most_residual: float = 1.5  # over the noise's; any more is the PSF's error, and counts as noise


@dataclass(frozen=True)
class _Search:
    """Which candidates are tried. Shares are of the light in significant, unresolved features."""

    some_points: float = 0.05  # from this share on, the penalties for peaks are tried
    mostly_points: float = 0.5  # and from this one those for stars, but no denoiser
    only_points: float = 0.85  # and from this one total variation loses its head start
    head_start: float = 0.4  # of the squared difference of two fits; the wrong penalty costs much
    # The risk hardly sees the finest detail, where galaxies and stars have most of their error. So
    # the sky gets the penalty for peaks, at a strength that suited simulated and real fields.
    sky_strength: float = 0.4
    faint_share: float = 0.3  # of the light; a cusp is far above the level under which that lies,
    cusp: float = 2.5  # by this factor
    least_steepness: float = 0.5  # added to u's typical gradient, to scale the quadratic penalty
    sparse_strengths: tuple[tuple[str, float], ...] = (("stars", 0.025), ("points", 0.01))
    coupling_factors: tuple[float, ...] = (1.0, 1.6)
    factors: tuple[tuple[float, int], ...] = ((0.5, 10), (2.0, 3))  # on the strength; most times
    foresight: int = 4  # steps over which a falling risk is extrapolated


_SURE, _SEARCH = _Sure(), _Search()


def poisson_solver(
    pieces: list[Piece], psf: Array, options: DeblurOptions, is_sky: bool
) -> PoissonSolver:
    """Choose what the options leave open, by trials on a part of these samples."""
    prior, boundary = options.prior, options.boundary
    values = np.concatenate([one.image[np.isfinite(one.image)] for one in pieces])
    saturation = saturation_level(values)
    pieces = [_away_from_clipping(one, saturation, psf) for one in pieces]
    planes = [plane for one in pieces for plane in one.image]
    lowest = min(float(np.nanmin(one.background)) for one in pieces)
    gain, offset = estimate_detector(planes, options.gain, options.noise, lowest, psf)
    if boundary == "unknown" and all(np.greater_equal(psf.shape, pieces[0].image.shape[1:])):
        # So wide a PSF cannot tell haze within the frame from light beyond it. Mirroring keeps it.
        boundary = "reflect"
    sample = trial_piece(pieces, psf)
    image, ground = sample.image, sample.background
    light = (image - np.maximum(ground, -offset))[np.isfinite(image)]
    roots = 2 * np.sqrt(np.maximum(light, 0) / gain)
    solver = PoissonSolver(
        prior=as_prior(
            "tv" if prior is None and psf.ndim > 2 else prior, psf.ndim, options.spacing
        ),
        weight=1.0,
        gain=gain,
        offset=offset,
        saturation=saturation,
        read_noise=options.noise if isinstance(options.noise, float) else 0.0,
        boundary=boundary,
        span=max(float(np.quantile(roots, _SPAN_QUANTILE)), 1.0),
    )
    trial = solver if sample is pieces[0] else replace(solver, boundary="unknown")
    if light.size < _LEAST_TRIAL_SIZE or np.nanmin(image) == np.nanmax(image):
        return replace(solver, weight=options.weight)
    counts = trial_counts(sample, psf, trial)
    threads = min(thread_count(), 2) if solver.prior.is_ours else 1
    with ThreadPoolExecutor(threads) as pool:
        chosen = _choose(
            _RiskEstimator(counts, pool),
            trial,
            may_change_prior=prior is None,
            seen_whole=len(pieces) == 1,
            is_sky=is_sky,
        )
    return replace(chosen, weight=options.weight, boundary=solver.boundary)


def _away_from_clipping(piece: Piece, level: float | None, psf: Array) -> Piece:
    """Clipped pixels have no noise, and the hidden light around them would decide every trial."""
    saturated = saturated_in(piece.image, level)
    if not saturated.any():
        return piece
    widths = [2 * min(radius, _CLIPPING_REACH) + 1 for radius in support_radii(psf)]
    for left_out in (ndimage.maximum_filter(saturated, (1, *widths)), saturated):
        if left_out.mean() < _MOST_LEFT_OUT:
            return piece._replace(image=np.where(left_out, np.nan, piece.image))
    return piece


class _Trial(NamedTuple):
    risk: float
    solver: PoissonSolver
    errors: Array  # the residual, sharpened
    solutions: tuple[Array, ...]  # for the counts, and for the perturbed counts

    def risk_beside(self, favourite: "_Trial", head_start: float) -> float:
        return self.risk + head_start * float(np.sum((self.errors - favourite.errors) ** 2))


class _RiskEstimator:
    """Monte Carlo SURE of a method's squared error, up to a constant (Ramani et al., 2008).

    It is the residual plus twice the fit's response to noise, which one random probe measures.
    Both are sharpened first, since oversmoothing and speckle hardly show in a blurred image.
    """

    def __init__(self, counts: Counts, pool: Executor) -> None:
        signs = np.random.default_rng(0).choice(np.array([-1, 1], np.float32), counts.y.shape)
        self.counts, self._pool = counts, pool
        self._pair = (counts, counts.perturbed(_SURE.probe * signs * np.sqrt(counts.y)))
        self.starts = tuple(each.start() for each in self._pair)
        brightness = 1 + ndimage.gaussian_filter(counts.y, 2, axes=counts.axes)
        self._weights = brightness**_SURE.brightness_power
        self._probe = self._sharpened(self._pair[1].y - counts.y) / _SURE.probe**2
        self._noise = np.sum(self._probe**2, dtype=float) * _SURE.probe**2

    def trial(
        self,
        solver: PoissonSolver,
        solve: Callable[[Counts, Array], Array],
        starts: tuple[Array, ...],
    ) -> _Trial:
        solutions = tuple(self._pool.map(solve, self._pair, starts))
        fit, perturbed_fit = (self.counts.expected(u * u / 4) for u in solutions)
        errors = self._sharpened(fit - self.counts.y)
        residual = np.sum(errors**2, dtype=float)
        response = np.sum(self._probe * self._sharpened(perturbed_fit - fit), dtype=float)
        if solver.penalty == "points":
            response *= _SURE.jump_factor
        excess = max(residual / (_SURE.most_residual * self._noise), 1)
        return _Trial(float(residual + 2 * excess * response), solver, errors, solutions)

    def _sharpened(self, values: Array) -> Array:
        return self.counts.sharpened(self._weights * values, _SURE.damping)


def _choose(
    estimator: _RiskEstimator,
    solver: PoissonSolver,
    *,
    may_change_prior: bool,
    seen_whole: bool,
    is_sky: bool,
) -> PoissonSolver:
    edges = _best_strength(
        estimator, replace(solver, penalty="edges", strength=FIRST_STRENGTH), math.inf
    )
    unresolved = estimator.counts.unresolved_share(edges.solutions[0] ** 2 / 4)
    margin = _SEARCH.head_start if unresolved < _SEARCH.only_points else 0
    is_sky &= _SEARCH.some_points < unresolved < _SEARCH.only_points
    if is_sky := is_sky and _has_cusps(edges.solutions[0][estimator.counts.picture]):
        strong = replace(solver, penalty="peaks", strength=_SEARCH.sky_strength)
        trials = [_descend(estimator, strong, edges.solutions, STEPS)]
    else:
        trials = [edges, *_rivals(estimator, edges, unresolved)]
    mostly_points = unresolved > _SEARCH.mostly_points
    if mostly_points and seen_whole:  # these two would break up a nebula that no sample shows
        for penalty, fixed in _SEARCH.sparse_strengths:
            sparse = replace(solver, penalty=penalty, strength=fixed)
            trials.append(_descend(estimator, sparse, estimator.starts, STEPS))
    best = min(trials, key=lambda trial: trial.risk_beside(trials[0], margin))
    if not solver.prior.is_roughness and not (may_change_prior and mostly_points):
        tried = (_denoise(estimator, best, factor) for factor in _SEARCH.coupling_factors)
        denoised = min(tried, key=_RISK)
        if denoised.risk_beside(best, margin * is_sky) < best.risk or not may_change_prior:
            return denoised.solver
    return replace(best.solver, prior=TotalVariation(solver.prior.spacing))


def _has_cusps(u: Array) -> bool:
    """Whether the light rises to peaks, as a galaxy's does, and not to plateaus with edges."""
    light = np.sort(u * u, axis=None)
    flux = np.cumsum(light, dtype=float)
    faint = light[np.searchsorted(flux, _SEARCH.faint_share * flux[-1])]
    return bool(light[-1] > _SEARCH.cusp * faint)


def _rivals(estimator: _RiskEstimator, edges: _Trial, unresolved: float) -> Iterator[_Trial]:
    """The other penalties. Each search starts about where total variation's strength puts it."""
    solver, strength = edges.solver, edges.solver.strength

    def searched(penalty: str, first: float) -> _Trial:
        return _best_strength(
            estimator, replace(solver, penalty=penalty, strength=first), edges.risk
        )

    yield (smooth := searched("smooth", strength))
    if unresolved > _SEARCH.some_points or smooth.risk < edges.risk:
        slopes = np.abs(open_gradient(np.abs(edges.solutions[0]), solver.prior.spacing))
        steepness = np.sum(slopes**2) / max(slopes.sum(), 1e-9)
        doublings = round(1 - math.log2(steepness + _SEARCH.least_steepness))
        yield searched("diffuse", strength * 2.0**doublings)
    if unresolved > _SEARCH.some_points:
        yield searched("peaks", 4 * strength)


def _best_strength(estimator: _RiskEstimator, solver: PoissonSolver, to_beat: float) -> _Trial:
    """Halve or else double the strength, while the risk falls fast enough to reach `to_beat`."""
    best = first = _descend(estimator, solver, estimator.starts, 2 * _TRIAL_STEPS)
    for factor, most in _SEARCH.factors:
        for _ in range(most):
            solver = replace(solver, strength=factor * best.solver.strength)
            trial = _descend(estimator, solver, best.solutions, _TRIAL_STEPS)
            if (fall := best.risk - trial.risk) > 0:
                best = trial
            if fall <= 0 or best.risk - _SEARCH.foresight * fall > to_beat:
                break
        if best is not first:
            break
    return best


def _descend(
    estimator: _RiskEstimator, solver: PoissonSolver, starts: tuple[Array, ...], steps: int
) -> _Trial:
    return estimator.trial(
        solver, lambda counts, u: minimize(solver.objective(counts), u, steps), starts
    )


def _denoise(estimator: _RiskEstimator, start: _Trial, coupling_factor: float) -> _Trial:
    solver = replace(start.solver, coupling_factor=coupling_factor)
    return estimator.trial(solver, solver.plug_and_play, start.solutions)
