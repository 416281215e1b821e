"""Choosing a frame's noise model and solver, from samples of it."""

from dataclasses import replace
from functools import partial

import numpy as np

from csrecover._checks import Array
from csrecover.errors import InputError
from csrecover.imaging.background import glows_on_empty_ground, shows_bright_detail, sky_under
from csrecover.imaging.deblurring.blur import BlurModel
from csrecover.imaging.deblurring.gaussian.solver import GaussianSolver
from csrecover.imaging.deblurring.gaussian.tuning import gaussian_solver
from csrecover.imaging.deblurring.jobs import DeblurJob
from csrecover.imaging.deblurring.lensless import LenslessSolver
from csrecover.imaging.deblurring.options import DeblurOptions
from csrecover.imaging.deblurring.poisson.tuning import poisson_solver
from csrecover.imaging.defects import without_defects
from csrecover.imaging.layers import Layering, Piece, typical_noise
from csrecover.imaging.noise import NoiseModel, measure
from csrecover.imaging.noise.counting import counts_photons
from csrecover.imaging.noise.photons import estimate_detector
from csrecover.imaging.priors import as_prior
from csrecover.imaging.psf.stars.stacking import is_star_field
from csrecover.imaging.tiles.samples import sample_windows, with_good_pixels
from csrecover.imaging.tiles.tiling import Tiling

_ROUNDING = 1e-9  # relative
_MOST_LOPSIDED = 0.25  # by which a quarter turn may change the transfer function of a lens


def make_job(
    samples: list[Array],
    blur: BlurModel,
    tiling: Tiling,
    layering: Layering,
    options: DeblurOptions,
    white: float,
    background_kind: str | None,
) -> DeblurJob:
    """Choose from the samples what the options leave open. `white` is full brightness."""
    psf, given = blur.central, [layering.split(sample) for sample in samples]
    options = _for_each_tile(options, given, blur, background_kind)
    if options.boundary == "zero":
        prior = as_prior(options.prior, psf.ndim, options.spacing)
        lensless = LenslessSolver(prior, options.weight, options.boundary, _deviation(options))
        return DeblurJob(blur, lensless, tiling, layering, options, may_have_defects=False)
    pieces, has_hot, is_clean = _screened(given, psf, options)
    kept = [at for at, piece in enumerate(pieces) if not np.isnan(piece.image).all()]
    pieces = [pieces[at] for at in kept]
    _check_units(with_good_pixels([piece.image for piece in pieces]), options)
    level = float(np.mean([np.mean(one.background) for one in pieces])) if background_kind else None
    job = partial(DeblurJob, blur, tiling=tiling, layering=layering, options=options)
    job = partial(job, background_kind=background_kind, background_level=level)
    if solver := _gaussian_unless_counts(pieces, blur, options, white):
        saw_all = len(tiling) == 1 and samples[0].shape[1:] == tiling.shape and blur.field is None
        chosen = job(solver, may_have_defects=not (saw_all and is_clean))
        return chosen.tried_on([samples[at] for at in kept])
    if has_hot:  # the test for photon counts needs the gain, which is measured without hot pixels
        gain = options.gain or estimate_detector([p for one in pieces for p in one.image])[0]
        pieces = [given[at] for at in kept]
        pieces = [one._replace(image=without_defects(one.image, psf, gain)[0]) for one in pieces]
    sky, is_sky = None, any(shows_bright_detail(piece.image) for piece in pieces)
    if is_sky and not background_kind:
        windows = sample_windows(tiling.shape, samples[0].shape[1:], len(samples))
        windows = [windows[at] for at in kept]
        sky = sky_under([piece.image for piece in pieces], windows, tiling.shape)
        pairs = zip(pieces, windows, strict=True)
        pieces = [piece.above(sky.within(tiling.shape, window)) for piece, window in pairs]
    return job(poisson_solver(pieces, psf, options, is_sky), sky=sky)


def _for_each_tile(
    options: DeblurOptions, pieces: list[Piece], blur: BlurModel, background_kind: str | None
) -> DeblurOptions:
    """The options without what the tiling has used, and without the arrays that tiles bring."""
    options = replace(options, tile=None, memory=None, bounds=None)
    if isinstance(options.noise, np.ndarray):
        options = replace(options, noise=typical_noise(pieces))
    if background_kind:
        constant = options.background if isinstance(options.background, float) else "auto"
        options = replace(options, background=constant, linear=False)
    if blur.is_absent:  # there is nothing to choose
        options = replace(options, linear=False, noise_model="gaussian", gain=None, robust=False)
    return options


def _gaussian_unless_counts(
    pieces: list[Piece], blur: BlurModel, options: DeblurOptions, white: float
) -> GaussianSolver | None:
    """The solver for Gaussian noise, or None if the data are better taken for photon counts.

    So are stars, other faint light on an empty ground, and whatever has the noise of photons. A
    photograph is not if its kernel is in error, since that outweighs its noise.
    """
    if options.asks_for_counts:
        return None
    images, psf = [piece.image for piece in pieces], blur.central
    samples = [piece.light for piece in pieces]
    if not blur.is_absent and (blur.kind == "stars" or any(map(is_star_field, samples))):
        if not replace(options, noise=None).asks_for_gaussian:  # the sky's noise is the read noise
            return None
        if options.noise is None:  # an empty sky shows the noise as it is
            options = replace(options, noise=measure(samples))
        return replace(gaussian_solver(samples, psf, options, white), shows_stars=True)
    is_faint = (
        not options.asks_for_gaussian
        and blur.kind == "given"
        and (counts_photons(images) or all(map(glows_on_empty_ground, images)))
    )
    if is_faint and not _may_be_photograph(images[0], psf):
        return None
    solver = gaussian_solver(samples, psf, options, white)
    return None if is_faint and not solver.psf_error else solver


def _may_be_photograph(image: Array, psf: Array) -> bool:
    """Whether it is a picture that is in colour, or is blurred by a movement."""
    if psf.ndim != 2:
        return False
    spectrum = np.abs(np.fft.fftshift(np.fft.fft2(psf, [2 * max(psf.shape) + 1] * 2)))
    return len(image) == 3 or np.abs(spectrum - np.rot90(spectrum)).max() > _MOST_LOPSIDED


def _screened(
    pieces: list[Piece], psf: Array, options: DeblurOptions
) -> tuple[list[Piece], bool, bool]:
    """The pieces without their defects, whether any had hot pixels, and whether all were clean."""
    screened, has_hot, has_blank = [], False, False
    for piece in pieces:
        if options.robust and not np.isnan(piece.image).all():
            image, blank, hot = without_defects(piece.image, psf)
            has_hot, has_blank = has_hot or bool(hot.any()), has_blank or bool(blank.any())
            piece = piece._replace(image=image)
        screened.append(piece)
    return screened, has_hot, options.robust and not (has_hot or has_blank)


def _deviation(options: DeblurOptions) -> float | None:
    return options.noise.deviation if isinstance(options.noise, NoiseModel) else options.noise


def _check_units(samples: list[Array], options: DeblurOptions) -> None:
    largest = max(float(np.nanmax(np.abs(sample))) for sample in samples)
    background = 0 if isinstance(options.background, str) else np.max(options.background)
    if 0 < largest < _ROUNDING * max(_deviation(options) or 0, background):
        raise InputError(f"noise and background are in the image's units, which end at {largest:g}")
