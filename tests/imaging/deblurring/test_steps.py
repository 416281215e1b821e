import pytest
from scipy import ndimage
from skimage import data

import csrecover as cs
from csrecover.imaging.data.blurred import BlurredData
from csrecover.imaging.deblurring.gaussian.admm import deconvolve


@pytest.mark.parametrize(("peak", "steps"), [(1.2, 21), (100, 60)])
def test_the_further_steps_are_only_for_highlights_that_hide_much_light(peak, steps):
    scene, psf = data.camera()[::4, ::4] / 400, cs.psf.motion(15, 30)
    if peak < 2:
        scene[40:70, 40:70] = peak
    else:
        scene[50, 50] = peak
    y = ndimage.convolve(scene, psf).clip(0, 1).astype("f4")[None]
    blurred, shares = BlurredData(y, psf, "unknown", 0.01, 0.999, 0.0, 0.05), []
    assert blurred.is_saturated
    deconvolve(blurred, 1e-3, (1.0, 1.0), 60, shares.append, enough=21)
    assert (len(shares), shares[-1]) == (steps, 1)
