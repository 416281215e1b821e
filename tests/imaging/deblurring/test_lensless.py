import numpy as np
import pytest
import tifffile
from scipy import ndimage
from skimage import data

import csrecover as cs
from csrecover.imaging.deblurring import lensless
from csrecover.io.stacks import read_stack


def caustic(shape, grain=1.5, seed=0):
    """Thin bright lines on a dark border."""
    waves = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), 3 * grain)
    lines = ndimage.gaussian_filter(np.exp(-((10 * waves / waves.std()) ** 2)), grain / 3)
    rim = [n // 6 for n in shape]
    return np.pad(lines[rim[0] : -rim[0], rim[1] : -rim[1]], [(n, n) for n in rim])


def shot(shape=(96, 128), grain=1.5, noise=0.002):
    inner = [n // 2 for n in shape]
    picture = ndimage.zoom(data.camera()[40:280:4, 130:370:4] * 1.0, np.divide(inner, 60))
    scene, psf = np.pad(picture, [(n // 2, n // 2) for n in inner]), caustic(shape, grain)
    frame = cs.operators.Blur(psf, shape, "zero") @ scene
    return scene, frame + np.random.default_rng(1).normal(0, noise * frame.max(), shape), psf


@pytest.mark.parametrize(("shape", "grain"), [((96, 128), 1.5), ((240, 240), 7)])
def test_a_lensless_frame_with_its_dark_level_gives_the_scene(shape, grain):
    scene, frame, psf = shot(shape, grain)
    frame[10:14, 20:24] = np.nan
    x, used = cs.deblur(frame + 9, psf + 0.002, full_output=True)
    assert used.boundary == "zero" and x.min() >= 0 and cs.metrics.snr(scene, x) > 14


def test_only_a_pattern_as_large_as_the_frame_is_taken_for_a_lensless_cameras():
    assert lensless.is_lensless(caustic((96, 96)), (96, 96))
    assert not lensless.is_lensless(caustic((96, 96)), (200, 200))
    for psf in (cs.psf.gaussian(9), cs.psf.disk(20), cs.psf.motion(60, 45), cs.psf.moffat(3, 2)):
        assert not lensless.is_lensless(psf, (64, 64))


def test_the_sensor_has_its_adjoint():
    weights, trust = np.random.default_rng(0).random((2, 2, 9, 12))
    assert cs.operators.dot_test(lensless._Sensor(caustic((12, 12)), weights, trust[0]), rtol=1e-5)


def test_the_brighter_result_is_not_clipped(command):
    scene, frame, psf = shot()
    scale = 60000 / frame.max()
    tifffile.imwrite("raw.tif", (scale * frame).clip(0).astype(np.uint16))
    np.save("psf.npy", psf)
    words = "deblur", "raw.tif", "--psf", "psf.npy", "--prior", "tv", "-o"
    assert "lensless" in command(*words, "a.tif").out
    assert cs.metrics.snr(scale * scene, exact := tifffile.imread("a.tif")) > 14
    assert "divided by" in command(*words, "a.png").err
    assert np.allclose(read_stack("a.png").values / 65535, exact / exact.max(), atol=1e-4)


@pytest.mark.parametrize("shape", [(1, 1), (6, 1)])
def test_a_frame_of_one_column_has_a_zero_boundary_too(shape):
    frame = np.random.default_rng(0).random(shape)
    assert np.isfinite(cs.deblur(frame, np.ones((3, 3)), boundary="zero", prior="tv")).all()


def test_a_zero_boundary_heeds_the_spacing_and_refuses_what_it_cannot_do():
    frame, psf = np.random.default_rng(0).random((12, 12)), np.ones((3, 3))
    zero = {"boundary": "zero", "prior": "tv", "noise": 0.1}
    assert not np.allclose(
        cs.deblur(frame, psf, **zero), cs.deblur(frame, psf, spacing=(1, 4), **zero)
    )
    with pytest.raises(cs.InputError, match="not negative"):
        cs.deblur(frame, psf, bounds=(None, -1), **zero)
    with pytest.raises(cs.InputError, match="not a grid"):
        cs.deblur(frame, np.ones((2, 2, 3, 3)), **zero)
