"""Choosing the penalty, its strength and the prior, by an estimate of each one's error."""

import itertools
import math
from collections.abc import Callable
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from operator import attrgetter
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from csrecover._checks import Array
from csrecover._threads import thread_count
from csrecover.imaging.deblurring.options import Options
from csrecover.imaging.deblurring.poisson.detector import estimate_detector
from csrecover.imaging.deblurring.poisson.lbfgs import minimize
from csrecover.imaging.deblurring.poisson.likelihood import Counts
from csrecover.imaging.deblurring.poisson.solver import (
    FIRST_STRENGTH,
    STEPS,
    PoissonSettings,
    plug_and_play,
)
from csrecover.imaging.priors.denoising import as_prior, as_spacing
from csrecover.imaging.priors.total_variation import open_gradient

_TRIAL_SIZE = 2**16  # pixels on which candidates are tried
_TRIAL_STEPS = 30
_NUDGE = 0.3  # of the noise's deviation
_DAMPING = 0.01  # errors count in full where the blur passes more than this share of their power
_RISK = attrgetter("risk")


def choose_poisson_settings(samples: list[Array], psf: Array, options: Options) -> PoissonSettings:
    """Choose what the options leave open, by trials on a part of the samples."""
    prior, background, boundary = options.prior, options.background, options.boundary
    planes = [plane for sample in samples for plane in sample]
    gain, offset = estimate_detector(planes, options.gain, options.noise, background)
    if boundary == "unknown" and all(np.greater_equal(psf.shape, samples[0].shape[1:])):
        # So wide a PSF cannot tell haze within the frame from light beyond it. Mirroring keeps it.
        boundary = "reflect"
    sample = _trial_image(samples, psf)
    roots = 2 * np.sqrt(
        np.maximum(sample[np.isfinite(sample)] - max(background, -offset), 0) / gain
    )
    settings = PoissonSettings(
        prior=as_prior(prior, psf.ndim),
        weight=1.0,
        gain=gain,
        offset=offset,
        background=background,
        boundary=boundary,
        spacing=as_spacing(options.spacing, psf.ndim),
        span=max(float(np.quantile(roots, 0.999)), 1.0),
    )
    trial = settings if sample is samples[0] else replace(settings, boundary="unknown")
    counts = trial.counts(sample, psf)
    if counts.seen.sum() < 50 or np.nanmin(sample) == np.nanmax(sample):
        return replace(settings, weight=options.weight)
    threads = 1 if callable(prior) else min(thread_count(), 2)  # theirs may not be thread-safe
    with ThreadPoolExecutor(threads) as pool:
        chosen = _choose(
            _Judge(counts, pool),
            trial,
            may_change_prior=prior is None,
            seen_whole=len(samples) == 1,
        )
    return replace(chosen, weight=options.weight, boundary=settings.boundary)


class _Trial(NamedTuple):
    risk: float
    settings: PoissonSettings
    errors: Array  # the residual, sharpened
    solutions: tuple[Array, ...]  # for the counts, and for the nudged counts


class _Judge:
    """Stein's unbiased estimate of a method's squared error, up to a constant.

    It is the residual plus twice the fit's response to noise, which one random nudge measures.
    Both are sharpened first, since oversmoothing and speckle hardly show in a blurred image.
    """

    def __init__(self, counts: Counts, pool: Executor) -> None:
        signs = np.random.default_rng(0).choice(np.array([-1, 1], np.float32), counts.y.shape)
        self.counts, self._pool = counts, pool
        self._pair = (counts, counts.nudged(_NUDGE * signs * np.sqrt(counts.y)))
        self.starts = tuple(each.start() for each in self._pair)
        # Or the brightest object would decide alone.
        self._weights = (1 + ndimage.gaussian_filter(counts.y, 2, axes=counts.axes)) ** -0.25
        self._nudge = self._seen_sharp(self._pair[1].y - counts.y) / _NUDGE**2
        self._noise = np.sum(self._nudge**2, dtype=float) * _NUDGE**2

    def trial(
        self,
        settings: PoissonSettings,
        solve: Callable[[Counts, Array], Array],
        starts: tuple[Array, ...],
    ) -> _Trial:
        solutions = tuple(self._pool.map(solve, self._pair, starts))
        fit, nudged_fit = (self.counts.expected(u * u / 4) for u in solutions)
        errors = self._seen_sharp(fit - self.counts.y)
        residual = np.sum(errors**2, dtype=float)
        response = np.sum(self._nudge * self._seen_sharp(nudged_fit - fit), dtype=float)
        if settings.penalty == "points":
            response *= 1.5  # a point's pixel is chosen by a jump, which a nudge seldom sets off
        # A wrong PSF leaves more residual than noise would; it is then treated as that much noise.
        excess = max(residual / (1.5 * self._noise), 1)
        return _Trial(float(residual + 2 * excess * response), settings, errors, solutions)

    def _seen_sharp(self, values: Array) -> Array:
        return self.counts.sharpened(self._weights * values, _DAMPING)


def _choose(
    judge: _Judge, settings: PoissonSettings, *, may_change_prior: bool, seen_whole: bool
) -> PoissonSettings:
    edges = _best_strength(
        judge, replace(settings, penalty="edges", strength=FIRST_STRENGTH), math.inf
    )
    u, strength = edges.solutions[0], edges.settings.strength
    unresolved = judge.counts.unresolved_share(u * u / 4)

    def searched(penalty: str, first: float) -> _Trial:
        return _best_strength(judge, replace(settings, penalty=penalty, strength=first), edges.risk)

    # Each search starts about where total variation's strength puts its best.
    trials = [edges, smooth := searched("smooth", strength)]
    if unresolved > 0.05 or smooth.risk < edges.risk:
        slopes = np.abs(open_gradient(np.abs(u), settings.spacing))
        steepness = np.sum(slopes**2) / max(slopes.sum(), 1e-9)
        trials.append(searched("diffuse", strength * 2.0 ** round(1 - math.log2(steepness + 0.5))))
    if unresolved > 0.05:
        trials.append(searched("peaks", min(4 * strength, 0.4)))
    mostly_points = unresolved > 0.5
    if mostly_points and seen_whole:  # these two would break up a nebula that no sample shows
        for penalty, fixed in (("stars", 0.025), ("points", 0.01)):
            sparse = replace(settings, penalty=penalty, strength=fixed)
            trials.append(_descend(judge, sparse, judge.starts, STEPS))
    # The wrong penalty can cost much, so to displace total variation takes more than a chance lead.
    margin = 0.4 if unresolved < 0.85 else 0
    best = min(trials, key=lambda t: t.risk + margin * np.sum((t.errors - edges.errors) ** 2))
    if settings.prior != "tv" and not (may_change_prior and mostly_points):
        denoised = min((_denoise(judge, best, firmness) for firmness in (1.0, 1.6)), key=_RISK)
        if denoised.risk < best.risk or not may_change_prior:
            return denoised.settings
    return replace(best.settings, prior="tv")


def _best_strength(judge: _Judge, settings: PoissonSettings, to_beat: float) -> _Trial:
    """Halve or else double the strength, while the risk falls fast enough to reach `to_beat`."""
    best = first = _descend(judge, settings, judge.starts, 2 * _TRIAL_STEPS)
    for factor, most in ((0.5, 10), (2.0, 3)):
        for _ in range(most):
            settings = replace(settings, strength=factor * best.settings.strength)
            trial = _descend(judge, settings, best.solutions, _TRIAL_STEPS)
            if (fall := best.risk - trial.risk) > 0:
                best = trial
            if fall <= 0 or best.risk - 4 * fall > to_beat:
                break
        if best is not first:
            break
    return best


def _descend(
    judge: _Judge, settings: PoissonSettings, starts: tuple[Array, ...], steps: int
) -> _Trial:
    return judge.trial(
        settings, lambda counts, u: minimize(settings.objective(counts), u, steps), starts
    )


def _denoise(judge: _Judge, start: _Trial, firmness: float) -> _Trial:
    settings = replace(start.settings, firmness=firmness)
    return judge.trial(settings, partial(plug_and_play, settings=settings), start.solutions)


def _trial_image(samples: list[Array], psf: Array) -> Array:
    """The image if it is small; else its busiest part, beside that with most diffuse light."""
    shape = np.array(samples[0].shape[1:])
    sizes, least = shape.copy(), np.maximum(2 * np.array(psf.shape), 16)
    while sizes.prod() > _TRIAL_SIZE // 2 and (sizes > least).any():
        axis = (sizes / least).argmax()
        sizes[axis] = max(sizes[axis] * 7 // 8, least[axis])
    if len(samples) == 1 and shape.prod() <= max(_TRIAL_SIZE, 2 * sizes.prod()):
        return samples[0]
    starts = [
        np.linspace(0, n - k, -(-n // k), dtype=int) for n, k in zip(shape, sizes, strict=True)
    ]
    crops = [
        sample[:, *map(slice, start, start + sizes)]
        for sample in samples
        for start in itertools.product(*starts)
    ]
    known = [np.isfinite(crop).mean() for crop in crops]
    crops = [crop for crop, share in zip(crops, known, strict=True) if share >= max(known) / 2]
    busiest = crops.pop(int(np.argmax([np.nanvar(crop) for crop in crops])))
    if not crops:
        return busiest
    haziest = max(crops, key=lambda crop: np.nanmean(np.minimum(crop, np.nanquantile(crop, 0.9))))
    axis = int((sizes / psf.shape).argmax())
    gap = np.full_like(busiest, np.nan).take(range(min(psf.shape[axis], sizes[axis])), axis + 1)
    return np.concatenate([busiest, gap, haziest], axis + 1)
