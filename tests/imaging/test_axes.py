"""One rule says which axis holds the channels, and every function follows it."""

import dask.array as da
import numpy as np
import pytest

import csrecover as cs
from csrecover._checks import channel_axis_of

RNG = np.random.default_rng(0)


@pytest.mark.parametrize(
    ("shape", "given", "ndim", "expected"),
    [
        ((9, 3), None, None, None),
        ((9, 9, 4), None, None, 2),
        ((9, 9, 5), None, None, None),
        ((9, 9, 3), None, 3, None),
        ((6, 9, 9, 3), None, None, 3),
        ((6, 9, 9, 3), None, 3, 3),
        ((7, 9, 3), -3, None, 0),
    ],
)
def test_the_rule(shape, given, ndim, expected):
    assert channel_axis_of(shape, given, ndim) == expected


def test_a_colour_clip_is_one_to_every_function():
    clip, psf = RNG.normal(100, 5, (5, 16, 16, 3)), cs.psf.gaussian(0.6, 3)
    A, good = cs.operators.Mask(np.ones(clip.shape)), RNG.random(clip.shape) < 0.8
    for call in [
        lambda **axis: cs.denoise(clip, **axis),
        lambda **axis: cs.deblur(clip, psf, prior="tv", **axis),
        lambda **axis: cs.inpaint(clip, good, prior="tv", **axis),
        lambda **axis: cs.reconstruct(A, clip.ravel(), prior="tv", noise=5, **axis),
        lambda **axis: cs.operators.Blur(psf, clip.shape, **axis) @ clip,
        lambda **axis: cs.metrics.ssim(clip, clip[::-1], **axis),
    ]:
        assert np.array_equal(call(), call(channel_axis=-1))


@pytest.mark.parametrize("shape", [(6, 48, 48, 3), (64, 64, 2), (2, 6, 40, 40), (4000,)])
@pytest.mark.parametrize("unit", [[1, 0], [1, 1j]])
def test_noise_that_can_be_measured_can_be_whitened(shape, unit):
    noise = RNG.normal(0, 5, (*shape, 2)) @ unit
    white = cs.measure_noise(100 + noise).whiten(noise, 100 + 0 * noise)
    assert white.shape == shape and white.real.std() == pytest.approx(1, rel=0.1)


@pytest.mark.parametrize("form", [np.asarray, da.from_array])
@pytest.mark.parametrize("blank", [0, 1])
def test_a_blank_volume_is_copied(form, blank):
    series = RNG.normal(100, 5, (2, 6, 20, 20))
    mask = np.broadcast_to(np.arange(2).reshape(2, 1, 1, 1) != blank, series.shape)
    clean = np.asarray(cs.denoise(form(series), mask=mask, noise=5))
    assert np.array_equal(clean[blank], series[blank]) and clean[1 - blank].std() < 2.5
    series[blank] = np.nan
    assert cs.estimate_noise(form(series)) == pytest.approx(5, rel=0.15)
    with pytest.raises(cs.InputError, match="no good pixel"):
        cs.denoise(np.nan * series)


def test_volumes_go_back_to_their_places():
    series = RNG.normal(100, 5, (2, 2, 3, 5, 16, 16))
    clean = cs.denoise(series, noise=5, channel_axis=1)
    assert np.array_equal(clean[1, :, 2], cs.denoise(series[1, :, 2], noise=5, channel_axis=0))
