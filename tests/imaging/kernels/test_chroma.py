"""The colours of the non-local prior, against NumPy."""

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from csrecover.imaging.kernels import chroma

COLOURS = np.ascontiguousarray(fft.dct(np.eye(3, dtype="f4"), axis=0, norm="ortho"))


def window_mean(values):
    return sliding_window_view(values, (3, 3), (-2, -1)).mean(axis=(-2, -1))


def test_mixing_is_a_matrix_product_that_leaves_the_rest_alone():
    planes = np.random.default_rng(0).random((3, 7, 13), np.float32)
    expected = np.full((2, 7, 20), 9, np.float32)
    chroma.mix(1, 6, planes, COLOURS[:2], found := expected.copy())
    expected[:, 1:6, :13] = np.tensordot(COLOURS[:2], planes[:, 1:6], 1)
    assert np.allclose(found, expected, atol=1e-6)


@pytest.mark.parametrize("shape", [(9, 8), (20, 27)])
def test_following_is_a_guided_filter_that_keeps_what_fits_poorly(shape):
    rng, variance = np.random.default_rng(0), 0.02
    image, luma = rng.random((3, *shape), np.float32), rng.random(shape, np.float32)
    own = np.tensordot(COLOURS[1:], image, 1)
    y, c = np.pad(luma, 2, "edge"), np.pad(own, [(0, 0), (2, 2), (2, 2)], "edge")
    covariance = window_mean(y * c) - window_mean(y) * window_mean(c)
    slope = covariance / (window_mean(y * y) - window_mean(y) ** 2 + chroma._RIDGE * variance)
    intercept = window_mean(c) - slope * window_mean(y)
    residual = np.sum(window_mean(c * c) - window_mean(c) ** 2 - slope * covariance, axis=0)
    trust = 1 / (1 + (residual / (chroma._POOR_FIT * variance)) ** 2)
    fit = window_mean(trust * slope) * luma + window_mean(trust * intercept)
    expected = np.tensordot(COLOURS.T, [luma, *(fit + window_mean(1 - trust) * own)], 1)

    found = np.empty_like(image)
    for band in ((0, 4), (4, shape[0])):
        chroma.follow(*band, image, luma, COLOURS, variance, found)
    assert np.allclose(found, expected, atol=1e-5)
