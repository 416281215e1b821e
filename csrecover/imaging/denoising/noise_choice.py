"""The noise model of a denoising job, from the options and from samples of the image."""

from dataclasses import replace

import numpy as np

from csrecover._checks import Array
from csrecover.errors import InputError
from csrecover.imaging.layers import Piece
from csrecover.imaging.layout import fill_missing, usable_deviations
from csrecover.imaging.noise import NoiseModel, measure
from csrecover.imaging.noise.model import white_model
from csrecover.imaging.noise.photons import estimate_detector
from csrecover.imaging.options import RestorationOptions

_LEAST_PHOTONS = 0.1  # whose variance the darkest parts are given, so that it can be stabilised
_MOST_RATIO = 1e3  # between a pixel's deviation and the typical one, for single precision
_LIGHT_WIDTH = 2.0  # pixels, of the Gaussian under which the light at a pixel is read


def model_for(pieces: list[Piece], options: RestorationOptions, is_complex: bool) -> NoiseModel:
    """With an array as `noise`, it is that of the typical pixel."""
    images, given = [piece.image for piece in pieces], options.noise
    channels, ndim = len(images[0]), images[0].ndim - 1
    if given is None or isinstance(given, NoiseModel):
        model = measure(images) if given is None else given.for_data(images[0].shape)
        if options.noise_model == "gaussian":
            return replace(model, levels=np.zeros(1), variances=np.ones(1))
        is_settled = options.noise_model == "auto" or given is not None or is_of_photons(model)
        return model if is_settled else _photon_model(images, None)
    typical = _typical(pieces) if np.ndim(given) else np.full(channels, given)
    if options.noise_model == "poisson":
        return _photon_model(images, float(typical.mean()))
    model = white_model(float(typical.mean()) / root_of_parts(is_complex), channels, ndim)
    if np.ptp(typical):
        spectra = (typical / root_of_parts(is_complex)).reshape(model.spectra.shape) ** 2
        model = replace(model, basis=np.eye(channels), spectra=spectra)
    return model


def is_of_photons(model: NoiseModel) -> bool:
    """Whether the variance is a rising line in the brightness."""
    return len(model.levels) == 2 and bool(model.variances[1] > model.variances[0])


def root_of_parts(is_complex: bool) -> float:
    """The deviation of complex noise is the root of its mean squared magnitude."""
    return 2**0.5 if is_complex else 1.0


def typical_variances(pieces: list[Piece]) -> Array | None:
    """For each channel, if the pieces have an array of deviations."""
    return None if pieces[0].noise is None else _typical(pieces) ** 2


def variance_from_map(piece: Piece, typical: Array, model: NoiseModel) -> Array:
    """That at each pixel, over the model's. Under photon noise, the map is of the read noise."""
    from csrecover.imaging.kernels.separable import smoothed

    typical = typical.reshape(-1, *(1,) * (piece.image.ndim - 1))
    usual, own = typical, np.where(np.isfinite(piece.noise), piece.noise**2, typical)
    if model.varies:
        axes = range(max(own.ndim - 2, 1), own.ndim)
        light = smoothed(fill_missing(piece.image), _LIGHT_WIDTH, axes)
        usual = np.maximum(
            model.deviation**2 * np.interp(light, model.levels, model.variances), typical
        )
    return (1 + (own - typical) / usual).mean(axis=0).clip(_MOST_RATIO**-2, _MOST_RATIO**2)


def _typical(pieces: list[Piece]) -> Array:
    """The median deviation in each channel."""
    deviations = np.hstack([piece.noise.reshape(len(piece.image), -1) for piece in pieces])
    usable = [usable_deviations(row) for row in deviations]
    medians = np.array([np.median(row) if row.size else 0 for row in usable])
    return np.maximum(medians, (medians.max() or 1) / _MOST_RATIO)


def _photon_model(images: list[Array], read_noise: float | None) -> NoiseModel:
    mean = float(np.mean([np.nanmean(image) for image in images]))
    if mean < 0:
        raise InputError(f'noise_model="poisson" needs photon counts, but their mean is {mean:.3g}')
    planes = [plane for image in images for plane in image if not np.isnan(plane).all()]
    gain, offset = estimate_detector(planes, noise=read_noise)
    darkest = _LEAST_PHOTONS * gain - offset
    levels = np.array([darkest, max(*map(np.nanmax, planes), darkest + gain)])
    usual = max(mean, darkest) + offset
    model = white_model((gain * usual) ** 0.5, len(images[0]), images[0].ndim - 1)
    return replace(model, levels=levels, variances=(levels + offset) / usual)
