"""Choosing the noise and the tone curve, from an image or from crops of it."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from csrecover._checks import Array
from csrecover._progress import silent
from csrecover._srgb import from_linear, to_linear
from csrecover.imaging.clipping import saturation_level
from csrecover.imaging.data.blurred import BlurredData
from csrecover.imaging.deblurring.effective_noise import white_equivalent
from csrecover.imaging.deblurring.gaussian.admm import deconvolve
from csrecover.imaging.deblurring.gaussian.model_error import estimate_model_error
from csrecover.imaging.deblurring.gaussian.regularisation import (
    KERNEL_ERROR,
    total_variation_weight,
)
from csrecover.imaging.deblurring.gaussian.solver import GaussianSolver, deviation_in_light
from csrecover.imaging.deblurring.options import DeblurOptions
from csrecover.imaging.layout import (
    busiest_part,
    fill_missing,
    gradient_magnitude,
    intensity_range,
    mix_channels,
    principal_colours,
)
from csrecover.imaging.noise import NoiseModel
from csrecover.imaging.priors import as_prior
from csrecover.imaging.units import Units

_NIGHT = 0.3  # of the brightest grey level; a night scene's median lies below it


@dataclass(frozen=True)
class _CurveTrial:
    """A quick TV deconvolution with and without the sRGB curve, at a camera's usual errors."""

    edge: int = 224  # pixels, besides the PSF's size
    least_edge: int = 48
    noise: float = 0.008  # of white
    psf_error: float = 0.03
    saturation: float = 0.998  # of white, so that rounding leaves no saturated pixel out
    steps: int = 20
    margins: tuple[float, float] = (0.97, 0.9)  # by which linear light must ring less or fit better


_TRIAL = _CurveTrial()


def gaussian_solver(
    samples: list[Array], psf: Array, options: DeblurOptions, white: float
) -> GaussianSolver:
    linear = options.linear
    if linear == "auto":
        linear = psf.ndim == 2 and _blurred_in_linear_light(samples, psf, white)
    return _choose(samples, psf, options, white if linear else None)


def _choose(
    samples: list[Array], psf: Array, options: DeblurOptions, white: float | None
) -> GaussianSolver:
    crops = [to_linear(sample, white) for sample in samples]
    values = np.concatenate([crop[np.isfinite(crop)] for crop in crops])
    offset, scale = intensity_range(values)
    saturation, lowest = saturation_level(values), float(values.min())
    crops = [((crop - offset) / scale).astype(np.float32) for crop in crops]
    top = None if saturation is None else (saturation - offset) / scale
    errors = estimate_model_error(crops, psf, top, options.robust)
    noise = options.noise
    if isinstance(noise, NoiseModel):
        noise = white_equivalent(noise.for_data(crops[0].shape), psf, scale)
    if noise is not None and white is not None:  # carry it through the curve at the mean level
        mean = from_linear(np.array(offset + scale / 2), white)
        noise = float(deviation_in_light(noise, mean, white))
    return GaussianSolver(
        weight=options.weight,
        prior=as_prior(options.prior, psf.ndim, options.spacing, options.method),
        noise=scale * errors.noise if noise is None else noise,
        units=Units(offset, scale, white),
        saturation=saturation,
        boundary=options.boundary,
        psf_error=errors.psf_error,
        colour=errors.colour if noise is None else 1.0,
        floor=0.0 if errors.psf_error > KERNEL_ERROR.least and lowest >= 0 else None,
        is_uneven=options.robust and (errors.psf_error > 0 or errors.is_uneven),
        follows_luma=_follows_luma(crops),
        has_halos=psf.ndim == 2 and errors.psf_error > 0 and _is_night(samples),
    )


def _is_night(samples: list[Array]) -> bool:
    """By day, what is dark beside a clipped sky or white paper is real: branches, or print."""
    greys = np.concatenate([sample.mean(axis=0)[::4, ::4].ravel() for sample in samples])
    known = greys[np.isfinite(greys)]
    return bool(known.size and np.median(known) < _NIGHT * max(map(np.nanmax, samples)))


def _follows_luma(crops: list[Array]) -> bool:
    """Whether three channels share their detail, as a photograph's do and three dyes' do not."""
    if crops[0].shape[0] != 3 or crops[0].ndim != 3:
        return False
    energy = np.zeros(3)
    for crop in crops:
        coarse = ndimage.uniform_filter(
            mix_channels(principal_colours(crop), fill_missing(crop)), 4, axes=(1, 2)
        )[:, ::2, ::2]
        energy += sum(np.square(np.diff(coarse, axis=axis)).sum(axis=(1, 2)) for axis in (1, 2))
    return bool(energy[1:].sum() < energy[0])


def _blurred_in_linear_light(samples: list[Array], psf: Array, white: float) -> bool:
    """Whether an sRGB picture was blurred by a lens, and not by arithmetic on its grey levels.

    The wrong guess rings, or else fits worse, so both are tried on the busiest crop. Where they
    differ little, as under a Gaussian blur, the answer is no.
    """
    greens = [fill_missing(sample[len(sample) // 2][None]) / white for sample in samples]
    y = busiest_part(greens, [_TRIAL.edge + size for size in psf.shape])
    if min(y.shape[1:]) < _TRIAL.least_edge or not (roughness := gradient_magnitude(y).sum()):
        return False
    scores = []
    for curve in (None, 1.0):
        light = to_linear(y, curve)
        gain = roughness / gradient_magnitude(light).sum()  # so that the prior is as strong in both
        top = _TRIAL.saturation * gain if y.max() == 1 else None
        scaled = (gain * light).astype(np.float32)
        data = BlurredData(scaled, psf, "unknown", _TRIAL.noise, top, 0.0, _TRIAL.psf_error)
        x = deconvolve(
            data, total_variation_weight(data, _TRIAL.noise), (1.0, 1.0), _TRIAL.steps, silent
        )
        x, blurred = (
            from_linear(a[data.picture] / gain, curve).clip(0, 1) for a in (x, data.blur.forward(x))
        )
        misfit = to_linear(blurred, 1.0) - to_linear(y, 1.0)
        scores.append([gradient_magnitude(x).sum(), ndimage.gaussian_filter(misfit[0], 1).std()])
    return bool((np.array(scores[1]) < np.multiply(scores[0], _TRIAL.margins)).any())
