"""Deblurring with total variation: a prior of its own, and the start of the others."""

import numpy as np
from scipy import fft

from csrecover._checks import Array
from csrecover.imaging.data_term import Progress
from csrecover.imaging.deblurring.gaussian.convolution import BlurredData
from csrecover.imaging.priors.total_variation import Spacing, divergence, gradient, share_within

# These set only how fast ADMM converges.
RELAXATION = 1.8
PENALTY = 12.0  # on the split gradient, per unit of weight
TRUST = 0.3  # on the split canvas, per root of that penalty


def deconvolve(
    data: BlurredData, weight: float, spacing: Spacing, steps: int, progress: Progress
) -> Array:
    """Minimise misfit + weight·TV by ADMM, with the gradient and the blurred canvas split off."""
    penalty = PENALTY * weight
    partial = data.clipped is not None or not data.seen.all()
    trust = min(TRUST * penalty**0.5, 1.0) if partial else 1.0
    denominator = trust * data.power + penalty * _laplacian(data.shape, spacing)
    from_data, from_field = trust * data.transfer.conj() / denominator, -penalty / denominator
    share = data.seen * np.float32(1 / (1 + trust))

    # Each split is kept as one array, the sum of its variable and its scaled multiplier.
    field, canvas = gradient(data.guess, spacing), data.guess.copy()
    anchored = from_data * data.spectrum(canvas)
    for step in range(steps):
        multiplier = share_within(field, weight / penalty)  # its share of the field
        if partial:
            excess = share * (canvas - data.guess)
            if data.clipped is not None:
                excess[data.clipped & (excess > 0)] = 0
            canvas -= excess
            anchored = from_data * data.spectrum(canvas - excess)
        spectrum = data.spectrum(divergence(field * (1 - 2 * multiplier), spacing))
        spectrum *= from_field
        spectrum += anchored
        if partial:
            blurred = data.image(data.transfer * spectrum)
            canvas *= 1 - RELAXATION
            canvas += excess
            canvas += RELAXATION * blurred
        x = data.image(spectrum)
        field *= 1 - RELAXATION * (1 - multiplier)
        field += gradient(RELAXATION * x, spacing)
        progress((step + 1) / steps)
    if partial:
        data.complete(blurred)
    return x


def _laplacian(shape: tuple[int, ...], spacing: Spacing) -> Array:
    """The frequency response of minus the divergence of the gradient."""
    frequencies = np.ix_(*map(fft.fftfreq, shape[:-1]), fft.rfftfreq(shape[-1]))
    terms = [(2 * np.sin(np.pi * f) / h) ** 2 for f, h in zip(frequencies, spacing, strict=True)]
    return np.asarray(sum(terms), np.float32)
