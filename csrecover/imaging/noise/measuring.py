"""Measuring the noise model from samples of an image."""

import math
from dataclasses import replace

import numpy as np

from csrecover._checks import Array
from csrecover._threads import serial_blas
from csrecover.imaging.layout import fill_missing, mix_channels
from csrecover.imaging.noise.brightness import variance_curve
from csrecover.imaging.noise.flat_blocks import FlatBlocks
from csrecover.imaging.noise.jpeg import quantisation_error
from csrecover.imaging.noise.local import refined
from csrecover.imaging.noise.model import NoiseModel, white_model
from csrecover.imaging.noise.spectrum import noise_spectrum
from csrecover.imaging.noise.texture import DOUBT, chance_of_noise
from csrecover.imaging.noise.white import white_noise

_LEAST_IMBALANCE = 1.3  # of the variances of mixtures of channels; sampling error makes less
_LEAST_SHARE = 1e-6  # of the greatest variance, for a mixture of channels that holds no noise
_STANDARD_ERRORS = 4  # by which a variance may be low by chance; overlap makes it about 2 true ones
_NEGLIGIBLE_NOISE = 0.005  # of the range; if that much is texture, nobody sees its loss
_HARMLESS_NOISE = 0.018  # of the range; a texture that loses as much stays above 36 dB
_MOST_CHANGES, _MOST_SPIKES = 0.3, 0.02  # in a drawing: of the pixels, and of those changes
_MOST_JPEG_FACTOR = 5  # more is a regular pattern, and no noise
_COARSE_BAND, _FINE_BAND, _FIRST_TOP_BAND = 1, 3, 5
_LIKENESS_RANGE = (0.3, 1.25)  # real noisy pictures lie in about this range
_TEXTURED = (
    "little of the image is flat, so texture may have been taken for noise, or noise for texture"
)


@serial_blas()
def measure(samples: list[Array]) -> NoiseModel:
    """The noise model of channels-first samples of one image, with NaN where it is missing."""
    model = white_model(white_noise(samples), len(samples[0]), samples[0].ndim - 1)
    if all(np.isnan(sample).all() for sample in samples):
        return model
    if all(map(_is_drawing, samples)):
        return replace(model, spectra=0 * model.spectra)
    scaled, low, span = _scaled(samples)
    if (blocks := FlatBlocks.of(scaled, model.basis)) is None:
        return model
    spectrum = noise_spectrum(blocks)
    levels, variances = variance_curve(spectrum.levels, spectrum.variances)
    model = replace(model, levels=low + span * levels, variances=variances)
    if spectrum.power is not None:
        factor = _jpeg_factor(scaled, model.basis, spectrum.power) * span**2
        model = replace(model, spectra=factor * spectrum.power)
    elif len(spectrum.flat):
        top = blocks.coefficients[spectrum.flat][:, :, blocks.band >= _FIRST_TOP_BAND]
        model = _with_white_levels(model, span * top.astype(float))
    if not spectrum.credit:
        model = refined(model, samples)
    model = _normalised(model, low + span * blocks.brightness)
    if spectrum.is_textured and model.deviation > _NEGLIGIBLE_NOISE * span:
        model = replace(model, caveat=_TEXTURED)
    if not spectrum.credit:
        return model
    # As far as the spectrum ends level, its floor is noise in any case.
    harmless = max(_HARMLESS_NOISE * span, (1 - spectrum.credit) * model.floor)
    return _without_texture(model, blocks, spectrum.flat, harmless)


@serial_blas()
def noise_likeness(samples: list[Array], model: NoiseModel) -> float:
    """The ratio of fine to coarse detail in the samples' typical block, over that in the noise.

    It is 1 for noise alone, and less where texture abounds. It exceeds 1 where a camera has
    smoothed the flat parts most, so that the rest is noisier than the model says.
    """
    blocks = FlatBlocks.of(_scaled(samples)[0], model.basis)
    if blocks is None:
        return 1.0
    typical = np.median(blocks.by_band(blocks.power[:, 0]), axis=0)
    noise = blocks.by_band(model.spectra_on(blocks.shape)[0].ravel())
    fine, coarse = (
        typical[_FINE_BAND] * noise[_COARSE_BAND],
        typical[_COARSE_BAND] * noise[_FINE_BAND],
    )
    return float(np.clip(fine / coarse, *_LIKENESS_RANGE)) if coarse else 1.0


def _without_texture(
    model: NoiseModel, blocks: FlatBlocks, flat: Array, harmless: float
) -> NoiseModel:
    """The model at no more than a `harmless` deviation, as far as it may be a picture's texture."""
    if not blocks.is_planar or model.deviation <= harmless:
        return model
    doubt = 1.0 if model.is_white else np.interp(chance_of_noise(blocks, flat), DOUBT, (1, 0))
    if not doubt:
        return model
    share = (harmless / model.deviation) ** (2 * doubt)
    return replace(model, spectra=share * model.spectra, caveat=_TEXTURED)


def _is_drawing(sample: Array) -> bool:
    """Whether it is mostly constant, and changes by steps. Even rare photons make spikes."""
    steps = np.diff(sample)
    changes = np.count_nonzero(steps) - np.count_nonzero(np.isnan(steps))
    if not steps.size or changes > _MOST_CHANGES * np.count_nonzero(~np.isnan(steps)):
        return False
    axes = [axis for axis in range(1, sample.ndim) if sample.shape[axis] > 2]
    is_spike = np.ones(sample.shape, bool)
    for axis in axes:
        before, after = (np.sign(sample - np.roll(sample, shift, axis)) for shift in (1, -1))
        is_spike &= before * after > 0
    return bool(axes and np.count_nonzero(is_spike) <= _MOST_SPIKES * changes)


def _scaled(samples: list[Array]) -> tuple[list[Array], float, float]:
    """The samples from 0 to 1 in single precision, and the offset and span that make them so."""
    low = np.fmin.reduce([np.fmin.reduce(sample, None) for sample in samples])
    high = np.fmax.reduce([np.fmax.reduce(sample, None) for sample in samples])
    span = float(high - low) or 1
    return [((sample - low) / span).astype(np.float32) for sample in samples], float(low), span


def _normalised(model: NoiseModel, brightness: Array) -> NoiseModel:
    """The same noise, with a relative variance whose mean is 1 at these brightnesses."""
    mean = np.interp(brightness, model.levels, model.variances).mean()
    return replace(model, variances=model.variances / mean, spectra=model.spectra * mean)


def _jpeg_factor(samples: list[Array], basis: Array, power: Array) -> float:
    """The variance with JPEG's quantisation error, over that without."""
    error = quantisation_error([mix_channels(basis, fill_missing(one))[0] for one in samples])
    return min(1 + error**2 / power[0].mean(), _MOST_JPEG_FACTOR)


def _with_white_levels(model: NoiseModel, noise: Array) -> NoiseModel:
    """The model with the levels of `noise`: coefficients as (block, component, frequency)."""
    count = noise[:, 0].size
    covariance = np.einsum("bik,bjk->ij", noise, noise) / count
    variances, chance = np.linalg.eigvalsh(covariance), _STANDARD_ERRORS * math.sqrt(2 / count)
    if variances[-1] > (_LEAST_IMBALANCE + chance * len(variances) ** 0.5) * variances[0]:
        mixing, variances = _decorrelated(covariance)
        spectra = variances.reshape(model.spectra.shape)
        return replace(model, basis=mixing @ model.basis, spectra=spectra)
    variance = variances.mean()
    if not model.varies:  # the floor is the surer figure, unless texture has raised it
        variance = min(model.floor**2, variance * (1 + chance))
    return replace(model, spectra=np.full_like(model.spectra, variance))


def _decorrelated(covariance: Array) -> tuple[Array, Array]:
    """A mixing of the components that decorrelates their noise, and the variances after it.

    The last components, which hold least of the scene, are taken out of the first.
    """
    covariance = covariance + _LEAST_SHARE * covariance.max() * np.eye(len(covariance))
    upper = np.linalg.cholesky(covariance[::-1, ::-1])[::-1, ::-1]
    return np.linalg.inv(upper / np.diag(upper)), np.diag(upper) ** 2
