"""Separable filters and the local Wiener filter, against SciPy and NumPy."""

import numpy as np
import pytest
from scipy import ndimage

from csrecover.imaging.denoising.local_wiener import local_wiener
from csrecover.imaging.kernels.separable import filtered


@pytest.mark.parametrize(
    ("shape", "axes"), [((1,), [0]), ((3, 2), [0, 1]), ((2, 37, 70), [1, 2]), ((9, 5, 4), [0])]
)
def test_a_separable_filter_agrees_with_scipy(shape, axes):
    values, taps = np.random.default_rng(0).normal(size=shape), [1, -2, 4, 0.5, 3]
    expected = values
    for axis in axes:
        expected = ndimage.correlate1d(expected, taps, axis)
    assert np.allclose(filtered(values, taps, axes), expected, atol=1e-4)


@pytest.mark.parametrize("edge", [16, 32])
def test_the_local_wiener_filter_agrees_with_complex_transforms(edge):
    rng, stride = np.random.default_rng(0), edge // 2
    noisy, pilot = rng.normal(size=(2, 20, 27))
    spectrum = rng.uniform(0.5, 2, (edge // 2,) * 2)
    window = np.outer(*[np.sin(np.pi * (np.arange(edge) + 0.5) / edge)] * 2)
    half_step = np.outer(*[np.exp(-1j * np.pi * np.arange(edge) / edge)] * 2)
    noise = 0.8 * np.mean(window**2) * np.pad(spectrum, (0, edge // 2), "symmetric")
    padded = np.pad([noisy, pilot], [(0, 0), (edge, edge), (edge, edge)], "symmetric")
    total, weights = np.zeros_like(padded)
    for row in range(0, 20 + edge, stride):
        for column in range(0, 27 + edge, stride):
            block = np.s_[row : row + edge, column : column + edge]
            means = (padded[:, *block] * window).sum(axis=(1, 2), keepdims=True) / window.sum()
            own, guide = np.fft.fft2((padded[:, *block] - means) * window * half_step, norm="ortho")
            gains = abs(guide) ** 2 / (abs(guide) ** 2 + noise)
            result = (np.fft.ifft2(gains * own, norm="ortho") / half_step).real + means[0] * window
            weight = window / (1 + np.sum(gains**2) / 2)
            total[block] += weight * result
            weights[block] += weight * window
    inside = np.s_[edge:-edge, edge:-edge]
    found = local_wiener(noisy, pilot, 0.8, spectrum, stride, (0, 0))
    assert np.allclose(found, total[inside] / weights[inside], atol=1e-4)
