import dask.array as da
import numpy as np
import pytest
from skimage.data import shepp_logan_phantom
from skimage.filters import threshold_otsu
from skimage.transform import iradon, radon, resize

import csrecover as cs
from csrecover.imaging.ct.geometry import Geometry
from csrecover.metrics import psnr
from csrecover.operators import Radon

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
HEAD = np.pad(resize(shepp_logan_phantom(), (52, 52)), [(3, 9), (8, 4)]) / 8
ANGLES = np.arange(0, 180, 7.5)
SINOGRAM = radon(HEAD, ANGLES).T
FAN = {"fan": (60, 100), "detector_pixel": 0.8}


def test_it_has_iradons_axes_and_units_and_is_better():
    x, plain = cs.ct.reconstruct(SINOGRAM, ANGLES), iradon(SINOGRAM.T, ANGLES)
    assert x.min() == 0 and x.sum() == pytest.approx(HEAD.sum(), rel=0.01)
    assert psnr(HEAD, x) > psnr(HEAD, plain) + 4
    for factor in (1e-9, 1e9):
        assert psnr(x, cs.ct.reconstruct(factor * SINOGRAM, ANGLES) / factor) > 45
    assert psnr(-x, cs.ct.reconstruct(-SINOGRAM, ANGLES, bounds=(None, 0))) > 40


def test_back_projection_is_iradons_and_inverts_a_fan():
    ours = Geometry(ANGLES, 64, 32, None, 1, 1, 64).filtered_back_projection(SINOGRAM)
    assert np.allclose(ours[11:-11, 11:-11], iradon(SINOGRAM.T, ANGLES)[11:-11, 11:-11])
    fan = Geometry(np.arange(0, 360, 2), 90, 44.2, (60, 100), 0.5, 0.8, 64)
    assert psnr(HEAD, fan.filtered_back_projection(fan.radon(64) @ HEAD)) > 24


def test_a_fan_with_finer_rays_than_pixels_and_an_unknown_axis():
    angles = np.arange(0, 360, 10)
    y = Radon(128, angles, 150, center=71.3, pixel=0.5, **FAN) @ resize(HEAD, (128, 128), order=0)
    assert cs.ct.find_center(y, angles, fan=FAN["fan"]) == pytest.approx(71.3, abs=0.2)
    x = cs.ct.reconstruct(y, angles, center="auto", pixel=1, size=64, **FAN)
    assert psnr(HEAD, x) > 22


@pytest.mark.parametrize(
    ("angles", "detectors", "center"),
    [
        (ANGLES, 80, 36.4),
        (np.arange(0, 120, 5), 90, 50),
        (np.arange(0, 181, 4), 36, 15.6),
        (np.arange(0, 360, 8), 36, 21.2),
    ],
)
def test_the_axis_is_found_even_if_the_object_is_wider_than_the_detector(angles, detectors, center):
    y = Radon(64, angles, detectors, center=center) @ HEAD
    y += np.random.default_rng(0).normal(0.01, 0.005, y.shape)
    assert cs.ct.find_center(y, angles) == pytest.approx(center, abs=0.3)


def test_raw_counts_with_a_dead_column():
    rng = np.random.default_rng(0)
    beam, dark = rng.uniform(3e4, 5e4, 80), rng.uniform(90, 110, 80)
    beam[50] = 0
    counts = rng.poisson(beam * np.exp(-(Radon(64, ANGLES, 80, center=36.5) @ HEAD))) + dark
    with pytest.warns(UserWarning, match="24 of the rays are left out"):
        x = cs.ct.reconstruct(
            counts.astype(np.uint16),
            ANGLES,
            flat=[beam + dark] * 3,
            dark=dark,
            center="auto",
            size=64,
        )
    assert psnr(HEAD, x) > 27


def test_a_stuck_shutter_and_a_zinger_are_left_out():
    counts = 1000 * np.exp(-SINOGRAM) + 50
    counts[3], counts[7] = 1050, 50 + np.random.default_rng(0).normal(size=64)
    counts[12, 30] = 51
    assert cs.ct.find_center(counts, ANGLES, flat=1050, dark=50) == pytest.approx(32, abs=0.1)
    with pytest.warns(UserWarning, match="2 of the views.*: 3, 7$|1 of the rays") as caught:
        x = cs.ct.reconstruct(counts, ANGLES, flat=1050, dark=50)
    assert len(caught) == 2 and psnr(HEAD, x) > 30


def test_coarse_pixels_draw_no_stripes():
    disk = (np.hypot(*np.ogrid[-48:48, -45:51]) < 35) * 0.1
    angles = np.arange(0, 180, 3)
    x = cs.ct.reconstruct(radon(disk, angles).T, angles, pixel=2)
    assert x.shape == (48, 48) and np.abs(x[16:32, 16:32] - 0.1).max() < 0.001


def test_pixels_under_gaussian_noise_come_back_sharp():
    y = Radon(64, ANGLES) @ HEAD + np.random.default_rng(0).normal(0, 0.008, SINOGRAM.shape)
    assert psnr(HEAD, cs.ct.reconstruct(y, ANGLES)) > 33


def test_a_wide_object_is_named_and_its_middle_still_shown():
    angles = np.arange(0, 180, 3)
    with pytest.warns(UserWarning, match="wider than the detector"):
        x = cs.ct.reconstruct(Radon(64, angles, 40) @ HEAD, angles)
    assert np.corrcoef(x[8:32, 8:32].ravel(), HEAD[20:44, 20:44].ravel())[0, 1] > 0.9


def test_slices_in_either_order_and_lazily_for_dask():
    stack = np.stack([SINOGRAM, 0 * SINOGRAM, 2 * SINOGRAM])
    x = cs.ct.reconstruct(stack, ANGLES, center="auto", prior="tv")
    assert psnr(HEAD, x[0]) > 27 and not x[1].any() and np.allclose(x[2], 2 * x[0], atol=1e-4)
    counts = da.from_array(900 * np.exp(-stack.swapaxes(0, 1)), chunks=(5, 2, -1))
    lazy = cs.ct.reconstruct(counts, ANGLES, flat=900, center="auto", prior="tv")
    assert lazy.chunksize == (1, 64, 64) and psnr(x, lazy.compute()) > 45


@pytest.mark.parametrize(
    ("sinogram", "angles", "options", "message"),
    [
        (SINOGRAM.T, ANGLES, {}, "Transpose"),
        (SINOGRAM, ANGLES[1:], {}, "23 angles"),
        (SINOGRAM * np.nan, ANGLES, {}, "NaN"),
        (SINOGRAM, ANGLES, {"mask": 0 * SINOGRAM}, "all false"),
        (SINOGRAM, ANGLES, {"mask": np.ones(7)}, "mask has shape"),
        (SINOGRAM, ANGLES, {"noise_model": "poisson"}, "need flat"),
        (SINOGRAM, ANGLES, {"center": 70}, "column from 0 to 63"),
        (SINOGRAM, ANGLES, {"center": "middle"}, "auto"),
        (SINOGRAM, ANGLES, {"center": "auto", **FAN}, "whole turn"),
        (SINOGRAM, ANGLES, {"dark": 1}, "needs flat"),
        (SINOGRAM, ANGLES, {"flat": np.ones(60)}, "flat must be"),
        (SINOGRAM, ANGLES, {"flat": 900, "dark": 50}, "raw counts"),
        (SINOGRAM, ANGLES, {"pixel": 1e-3}, "one unit"),
    ],
)
def test_bad_input_is_named(sinogram, angles, options, message):
    with pytest.raises(cs.InputError, match=message):
        cs.ct.reconstruct(sinogram, angles, **options)


@pytest.mark.parametrize(
    ("sinogram", "angles", "message"),
    [
        (SINOGRAM, np.radians(ANGLES), "radians"),
        (np.roll(SINOGRAM, 2, axis=1), ANGLES, "axis near column 34.0"),
        (np.exp(-SINOGRAM), ANGLES, "transmitted light"),
        (radon(HEAD, np.arange(0, 180, 2)).T, np.arange(0, 360, 4), "no image fits"),
    ],
)
def test_doubtful_input_is_named(sinogram, angles, message):
    with pytest.warns(UserWarning) as caught:
        cs.ct.reconstruct(sinogram, angles)
    assert any(message in str(warning.message) for warning in caught)


@pytest.mark.parametrize(("views", "least"), [(20, 29.5), (60, 31.5)])
def test_a_real_tooth(shared_data, views, least):
    scan = np.load(shared_data / "scans" / "tooth.npz")
    chosen = np.linspace(0, 181, views, endpoint=False).astype(int)
    angles, truth = scan["angles"][chosen], iradon(scan["sinogram"].T, scan["angles"])
    x, inside = cs.ct.reconstruct(scan["sinogram"][chosen], angles), truth != 0
    assert psnr(truth[inside], x[inside], truth.max()) > least
    for first, last in ((0, 640), (90, 480)):
        raw = {name: scan[name][:, first:last] for name in ("flat", "dark")}
        center = cs.ct.find_center(scan["counts"][chosen, first:last], angles, **raw)
        assert first + center == pytest.approx(295.9, abs=0.5)


def test_a_real_fan_over_sixty_degrees(shared_data):
    scan = np.load(shared_data / "scans" / "limited_angle.npz")
    x = cs.ct.reconstruct(
        scan["sinogram"],
        scan["theta_deg"],
        fan=(scan["source_origin"], scan["source_detector"]),
        detector_pixel=scan["detector_pixel"],
        pixel=4 * scan["image_pixel"],
        size=128,
    )
    # Our axis is on a pixel, and the segmentation's between two.
    truth = np.roll(scan["segmentation"], 2, (0, 1)).reshape(128, 4, 128, 4).mean(axis=(1, 3)) > 0.5
    assert np.corrcoef((x > threshold_otsu(x)).ravel(), truth.ravel())[0, 1] > 0.78
