import tracemalloc

import numpy as np
import pytest
from scipy import ndimage
from skimage import data

import csrecover as cs
from csrecover.imaging.deblurring.options import DeblurOptions
from csrecover.imaging.deblurring.tiling import plan_tiles, support_radii
from csrecover.imaging.frames import Frame

SHARP = data.camera()[60:252, 150:342].astype(float)
PSF = cs.psf.gaussian(1.5)


def blurred(mode):
    return ndimage.convolve(SHARP, PSF, mode=mode) + np.random.default_rng(0).normal(
        0, 2, SHARP.shape
    )


@pytest.mark.parametrize(
    ("mode", "options"),
    [
        ("nearest", {}),
        ("wrap", {"boundary": "periodic", "prior": "tv"}),
        ("reflect", {"boundary": "reflect", "prior": "tv"}),
        ("nearest", {"noise_model": "poisson", "prior": "tv"}),
    ],
)
def test_tiles_match_the_whole_without_seams(mode, options):
    whole, tiled = (cs.deblur(blurred(mode), PSF, tile=tile, **options) for tile in (None, 96))
    assert cs.metrics.snr(SHARP, tiled) == pytest.approx(cs.metrics.snr(SHARP, whole), abs=0.1)
    jumps = np.abs(np.diff(tiled - whole, axis=1)).mean(axis=0)
    assert 0 < jumps[95] < max(2 * np.median(jumps), 0.3)  # in grey levels


def test_tiles_match_the_whole_in_colour_under_a_motion_blur():
    sharp, psf = data.astronaut()[:256, 100:356].astype(float), cs.psf.motion(15, 30)
    image = ndimage.convolve(sharp, psf[..., None])
    image += np.random.default_rng(0).normal(0, 2, sharp.shape)
    whole, tiled = (cs.deblur(image, psf, tile=tile) for tile in (None, 128))
    assert cs.metrics.snr(sharp, tiled) == pytest.approx(cs.metrics.snr(sharp, whole), abs=0.1)
    assert np.abs(np.diff(tiled - whole, axis=1))[:, 127].mean() < 1.5


@pytest.mark.parametrize(("boundary", "mode"), [("periodic", "wrap"), ("reflect", "symmetric")])
def test_halos_continue_the_image_as_numpy_pads_it(boundary, mode):
    frame = Frame.of(SHARP, 2, None, None)
    tiling = plan_tiles(frame, PSF, DeblurOptions(boundary=boundary, tile=100))
    halo = tiling.halo[0]
    padded = np.pad(SHARP, halo, mode)
    for core in tiling.cores():
        window = tuple(slice(span.start, span.stop + 2 * halo) for span in core)
        assert np.array_equal(tiling.read(frame, core)[0], padded[window])


def test_the_overlap_ignores_a_psfs_empty_margin():
    assert support_radii(np.pad(np.ones((3, 7)), 40)) == [1, 3]


def test_a_psf_as_large_as_the_data_is_not_tiled():
    assert len(plan_tiles(Frame.of(SHARP, 2, None, None), SHARP, DeblurOptions(tile=32))) == 1


@pytest.mark.parametrize("prior", ["tv", "nonlocal", "wavelet"])
def test_the_memory_budget_holds(prior):
    image, done = np.tile(blurred("wrap"), (2, 1 if prior == "wavelet" else 2)), []
    cs.deblur(image[:32, :32], PSF, prior=prior)  # compiles
    tracemalloc.start()
    result = cs.deblur(image, PSF, noise=2, memory="16MB", callback=done.append, prior=prior)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 16e6 + result.nbytes
    assert done == sorted(done) and done[-1] == pytest.approx(1)


def test_channels_and_masks_follow_their_tiles():
    image = np.stack([blurred("nearest")] * 2, axis=1) * [[1], [0.5]]
    mask = np.random.default_rng(1).random(SHARP.shape) > 0.1
    spoiled = np.where(mask[:, None], image, 1e6)
    result = cs.deblur(spoiled, PSF, prior="tv", mask=mask, channel_axis=1, tile=100)
    assert cs.metrics.isnr(SHARP / 2, image[:, 1], result[:, 1]) > 2
