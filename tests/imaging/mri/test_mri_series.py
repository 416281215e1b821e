"""MRI over time, and coils whose noise is uneven."""

import numpy as np
import pytest
from numpy.fft import fft2, fftshift, ifftshift
from scipy import ndimage
from skimage import data
from skimage.transform import resize

import csrecover as cs
from csrecover.metrics import psnr

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
SIZE, FRAMES = 64, 8
ROWS, COLUMNS = np.indices((SIZE, SIZE)) / (SIZE / 2) - 1
BODY = (np.hypot(ROWS / 0.8, COLUMNS / 0.9) < 1) * (0.3 + resize(data.coins() / 400, ROWS.shape))
SPOT = np.hypot(ROWS - 0.4, COLUMNS - 0.3) < 0.09
TURNS = np.arange(6)[:, None, None] * np.pi / 3
MAPS = np.exp(-((ROWS - np.cos(TURNS)) ** 2) - (COLUMNS - np.sin(TURNS)) ** 2 + 1j * TURNS)
MAPS /= np.linalg.norm(MAPS, axis=0)
LINES = (np.arange(SIZE) % 3 == 0) | (abs(np.arange(SIZE) - SIZE // 2) < 10)


def beating():
    """A disk that swells, and a spot that lights up in frame 3 alone."""
    radii = 0.25 + 0.08 * np.sin(np.arange(FRAMES) * 2 * np.pi / FRAMES)[:, None, None]
    series = BODY + 0.4 / (1 + np.exp(80 * (np.hypot(ROWS + 0.1, COLUMNS + 0.2) - radii)))
    series[3] += 0.3 * SPOT
    return series


def noise(shape, seed=0):
    return np.random.default_rng(seed).normal(size=(*shape, 2)) @ [1, 1j]


def spectra(images):
    return fftshift(fft2(ifftshift(images, (-2, -1))), (-2, -1))


def interleaved():
    """A quarter of the lines, shifted in each frame, so that no frame has a calibration region."""
    lines = np.arange(SIZE)
    mask = (lines % 4 == np.arange(FRAMES)[:, None] % 4) | (abs(lines - SIZE // 2) < 2)
    return np.broadcast_to(mask[:, None], (FRAMES, SIZE, SIZE))


def spot_kept(x):
    return (abs(x[3]) - abs(x[[1, 5]]).mean(axis=0))[SPOT].mean() / 0.3


def test_frames_fill_each_others_gaps_and_a_brief_change_survives():
    truth, mask = beating(), interleaved()
    kspace = spectra(truth[:, None] * MAPS) + 0.5 * noise((FRAMES, 6, SIZE, SIZE))
    x = cs.mri.reconstruct(kspace, mask, dynamic=True)
    alone = cs.mri.reconstruct(kspace[3], mask[3], maps=MAPS)
    assert (
        x.shape == truth.shape and psnr(truth[3], abs(x[3])) > psnr(truth[3], abs(alone)) + 2
    )  # which knows the maps
    assert spot_kept(x) == pytest.approx(1, abs=0.2)


def test_spokes_that_turn_from_frame_to_frame():
    truth = beating()
    turns = np.exp(1.9416j * np.arange(FRAMES * 12)).reshape(FRAMES, 12, 1)
    spokes = turns * np.arange(-SIZE, SIZE) / (2 * SIZE)
    kspace = SIZE * np.array(
        [
            cs.operators.Sense(MAPS, cs.operators.NUFFT(own, BODY.shape)) @ frame
            for own, frame in zip(spokes, truth, strict=True)
        ]
    )
    x = cs.mri.reconstruct(
        kspace + 0.5 * noise(kspace.shape), trajectory=spokes, shape=BODY.shape, dynamic=True
    )
    assert psnr(truth, abs(x)) > 33 and spot_kept(x) == pytest.approx(1, abs=0.25)


def test_one_coil_slices_and_a_frame_without_samples():
    truth = beating()[:, ::2, ::2]
    kspace = spectra(truth)
    kspace[6] = 0
    x = cs.mri.reconstruct(kspace, dynamic=True)
    assert psnr(truth[:6], abs(x[:6])) > 40 and psnr(truth[6], abs(x[6])) > 22
    both = cs.mri.reconstruct(np.stack([kspace, 2 * kspace])[:, :, None], dynamic=True)
    assert both.shape == (2, *truth.shape) and psnr(abs(x), abs(both[1]) / 2) > 60


def test_a_single_image_is_no_series():
    with pytest.raises(cs.InputError, match="frame, coil, row, column"):
        cs.mri.reconstruct(spectra(BODY), dynamic=True)


@pytest.mark.parametrize("has_noise_scan", [False, True])
@pytest.mark.parametrize("kind", ["one loud coil", "a hum in all"])
def test_uneven_noise_is_whitened(kind, has_noise_scan):
    colour = np.diag([1, 1, 8, 1, 1, 1]) if kind == "one loud coil" else np.eye(6) + 1.5
    clean, errors = spectra(BODY * MAPS), noise(MAPS.shape)
    given = {"noise_scan": colour @ noise((6, 500), 1)} if has_noise_scan else {}
    kspace = clean + np.tensordot(colour, errors, 1)
    x, even = cs.mri.reconstruct(kspace, LINES, **given), cs.mri.reconstruct(clean + errors, LINES)
    assert psnr(BODY, abs(x)) > psnr(BODY, abs(even)) - 4
    inside = ndimage.binary_erosion(BODY > 0, iterations=2)
    assert abs(x)[inside].mean() == pytest.approx(BODY[inside].mean(), rel=0.02)
    maps = cs.mri.coil_maps(kspace, LINES, **given)
    assert np.allclose(np.linalg.norm(maps, axis=0)[inside], 1, atol=1e-4)


def test_a_noise_scan_of_other_coils_is_refused():
    with pytest.raises(cs.InputError, match="noise_scan must be"):
        cs.mri.reconstruct(spectra(BODY * MAPS), noise_scan=noise((4, 100)))


def test_half_an_echo_shows_the_whole_phantom(shared_data):
    with pytest.warns(UserWarning, match="calibrates the coils poorly"):
        x = abs(cs.mri.reconstruct(np.load(shared_data / "scans" / "partial_echo.npz")["kspace"]))
    rows, columns = np.indices(x.shape)
    phantom = (np.hypot(rows - 100, columns - 96) < 72) & (rows < 158)
    assert ndimage.median_filter(x, 15)[phantom].min() > 0.3 * np.median(x[phantom])


def test_a_real_cine(shared_data):
    scan = np.load(shared_data / "scans" / "cine.npz")
    truth, x = scan["frames"], abs(cs.mri.reconstruct(scan["kspace"], dynamic=True))
    inside = ndimage.binary_fill_holes(truth.mean(axis=0) > 0.08)
    assert psnr(truth[:, inside], x[:, inside] * (truth * x).sum() / (x * x).sum(), 1) > 37.5
