"""The fused steps of Gaussian deconvolution, against plain NumPy."""

import numpy as np
import pytest
from scipy import fft, ndimage

from csrecover.imaging.data.blurred import BlurredData
from csrecover.imaging.deblurring.gaussian import admm
from csrecover.imaging.kernels import admm_steps, staged_fft
from csrecover.imaging.kernels.fourier import laplacian, transfer_function


def plain_admm(data, psf, weight, spacing, steps):
    """Each split s moves by relaxation·(its value at x − prox(s)), and x fits 2·prox(s) − s."""
    y, axes = data.guess.astype(float), range(1, data.guess.ndim)
    transfer, penalty = transfer_function(psf, data.shape), admm._GRADIENT_PENALTY * weight
    on_data = 1 if data.is_uniform else min(admm._DATA_PENALTY * penalty**0.5, 1)
    on_floor, floor = admm._BOUNDS_PENALTY * (data.floor is not None), data.floor or 0
    system = on_data * abs(transfer) ** 2 + penalty * (laplacian(data.shape, spacing) + on_floor)

    def filtered(x, response):
        return fft.irfftn(response * fft.rfftn(x, axes=axes), data.shape, axes)

    def shrunk(field):
        length = np.sqrt(np.square(field).sum(axis=(0, 1)))
        return field * (1 - 1 / np.maximum(admm._GRADIENT_PENALTY * length, 1))

    def fitted(canvas):
        is_met = (data.state == admm_steps.SATURATED) & (canvas > y)
        counts = (data.state != admm_steps.UNSEEN) & ~is_met
        return canvas - counts * weights / (weights + on_data) * (canvas - y)

    x, canvas, above, target, field, weights = y, y, y, y, np.zeros((len(axes), *y.shape)), 1
    for step in range(steps):
        gradient = np.array([(np.roll(x, -1, k) - x) / spacing[k - 1] for k in axes])
        field = field + (admm_steps.RELAXATION if step else 1) * (gradient - shrunk(field))
        above = above + admm_steps.RELAXATION * (x - above.clip(floor))
        flow = 2 * shrunk(field) - field
        prior = sum((np.roll(flow[k - 1], 1, k) - flow[k - 1]) / spacing[k - 1] for k in axes)
        prior += on_floor * (2 * above.clip(floor) - above)
        x = filtered(prior, penalty / system) + filtered(target, on_data * transfer.conj() / system)
        blurred = filtered(x, transfer)
        if (step + 1) % admm._REWEIGHTING_PERIOD == 0:
            variance = (filtered(x**2, transfer) - blurred**2).mean(axis=0).clip(0)
            weights = 1 / (1 + (data.psf_error / data.noise) ** 2 * variance)
        if not data.is_uniform:
            canvas = canvas + admm_steps.RELAXATION * (blurred - fitted(canvas))
            target = 2 * fitted(canvas) - canvas
    return x


@pytest.mark.parametrize(
    ("shape", "spacing", "boundary", "options"),
    [
        ((1, 32, 45), (1, 1), "periodic", {}),
        ((2, 31, 37), (1, 2), "periodic", {"floor": 0.3}),  # a size for SciPy's FFT
        ((3, 70, 60), (1, 1), "unknown", {"saturation": 0.7, "floor": 0.3, "psf_error": 0.05}),
        ((1, 90), (1,), "unknown", {}),
        ((2, 6, 9, 20), (2, 1, 1), "unknown", {"saturation": 0.7}),
    ],
)
def test_the_fused_admm_is_the_plain_one(shape, spacing, boundary, options, monkeypatch):
    monkeypatch.setattr(staged_fft, "_PART", 1000)  # so that there are several bands and strips
    rng = np.random.default_rng(0)
    psf = rng.random((3,) * len(spacing))
    psf /= psf.sum()
    y = ndimage.convolve(rng.random(shape).round(), psf[None]).astype("f4")
    if boundary == "unknown":
        y[rng.random(shape) < 0.05] = np.nan
    data = BlurredData(y, psf, boundary, 0.02, **options)
    found = admm.deconvolve(data, 0.004, spacing, 8, lambda _: None)
    assert np.allclose(found, plain_admm(data, psf, 0.004, spacing, 8), atol=2e-4)


@pytest.mark.parametrize("channels", [1, 3])
def test_the_fitted_spectrum_couples_brightness_and_colour_apart(channels):
    rng, stages = np.random.default_rng(0), staged_fft.StagedFft(channels, (30, 40))
    z, y = rng.standard_normal((2, channels, 30, 40), np.float32)
    transfer = transfer_function(rng.random((3, 4)) / 6, (30, 40))
    misfit = fft.rfft2(y) - transfer * fft.rfft2(z)
    parts = {0.3: misfit.mean(axis=0), 0.8: misfit - misfit.mean(axis=0)}
    change = transfer.conj() * sum(part / (abs(transfer) ** 2 + c) for c, part in parts.items())

    found = stages.spectrum(z)
    given = stages.spectrum(y), stages.laid_out(transfer), *np.float32([*parts])
    stages.by_strips(lambda *strip: admm_steps.fit_spectrum(*strip, found, *given))
    assert np.allclose(stages.on_grid(found), fft.rfft2(z) + change, atol=1e-3)
