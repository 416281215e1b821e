"""CT on data as scanners give them: few photons, stripes, and a geometry that is not as stated."""

import warnings

import dask.array as da
import numpy as np
import pytest
from scipy import ndimage

import csrecover as cs
from csrecover.imaging.ct.fourier_slice import FourierSlice
from csrecover.imaging.ct.geometry import Geometry
from csrecover.metrics import psnr

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
SIZE = 80
DISKS = [(1, -2, 30, 1), (9, 7, 8, 0.6), (-12, -5, 6, -0.5), (2, -17, 4, 1), (-7, 15, 3, 0.8)]
TUBE = [(0, 0, 33, 1), (0, 0, 31, -0.7), (0, 0, 14, 0.4), (0, 0, 12.5, -0.4)]
HALF, WHOLE = np.arange(0, 180, 2.0), np.arange(0, 360, 3.0)


def picture(disks=DISKS, size=SIZE):
    x = (np.arange(4 * size) - 1.5) / 4 - size // 2
    fine = sum(value * (np.hypot(x - a, -x[:, None] - b) < r) for a, b, r, value in disks)
    return fine.reshape(size, 4, size, 4).mean(axis=(1, 3))


def chords(angles, disks=DISKS, detectors=SIZE, center=SIZE // 2, source=np.inf, noise=0.2):
    """The exact line integrals, averaged over each detector column."""
    across = (np.arange(4 * detectors) - 1.5) / 4 - center
    tilt = np.arctan(across / source)
    turn, offset = np.radians(angles)[:, None] - tilt, across * np.cos(tilt)
    fine = sum(
        2 * value * np.sqrt((r**2 - (offset - a * np.cos(turn) - b * np.sin(turn)) ** 2).clip(0))
        for a, b, r, value in disks
    )
    rays = fine.reshape(len(angles), detectors, 4).mean(axis=2)
    return rays + np.random.default_rng(1).normal(0, noise, rays.shape)


@pytest.mark.parametrize(("center", "spacing"), [(32, 1), (30.3, 1), (41.5, 0.7)])
def test_fourier_slices_are_radons_projections(center, spacing):
    detectors, x = round(64 / spacing), ndimage.gaussian_filter(picture()[8:-8, 8:-8], 0.7)
    A = FourierSlice(64, HALF, detectors, center, spacing, 2.0)
    exact = cs.operators.Radon(
        64, HALF, detectors, center=center, pixel=2, detector_pixel=2 * spacing
    )
    assert psnr(exact @ x, A @ x) > 60 and cs.operators.dot_test(A)


def test_a_large_slice_is_the_same_without_finufft(monkeypatch):
    disks, angles = [(4 * a, 4 * b, 4 * r, v) for a, b, r, v in DISKS], np.arange(0, 180, 1.5)
    y, done = chords(angles, disks, 320, 160, noise=1), []
    fast = cs.ct.reconstruct(y, angles, callback=done.append)
    monkeypatch.setattr("importlib.util.find_spec", lambda name: None)
    traced = cs.ct.reconstruct(y, angles)
    assert psnr(picture(disks, 320), fast) > 40 and 50 < psnr(traced, fast) < np.inf
    assert done == sorted(done) and len(done) > 10


@pytest.mark.parametrize("given", ["counts", "counts in other units", "line integrals"])
def test_few_photons_draw_no_texture_and_no_bias(given):
    counts = np.random.default_rng(0).poisson(150 * np.exp(-chords(HALF, noise=0) / 20))
    if given == "line integrals":
        x = cs.ct.reconstruct(np.log(150 / (counts + 0.5)), HALF)
    else:
        gain = 1 if given == "counts" else 1e-3
        x = cs.ct.reconstruct(gain * counts, HALF, flat=gain * 150)
    uniform = 20 * x[ndimage.binary_erosion(picture() == 1, iterations=4)]
    assert uniform.std() < 0.07 and uniform.mean() == pytest.approx(1, abs=0.03)


def test_a_flat_of_the_sinograms_shape_applies_ray_by_ray():
    y = chords(HALF) / 40
    beam = np.random.default_rng(0).uniform(1e5, 2e5, y.shape)
    x = cs.ct.reconstruct(beam * np.exp(-y), HALF, flat=beam)
    assert psnr(picture(), 40 * x) > 35
    beams = np.stack([beam, beam[::-1]])
    stack = cs.ct.reconstruct(beams * np.exp(-y), HALF, flat=beams)
    assert psnr(x, stack[0]) > 60 and psnr(picture(), 40 * stack[1]) > 35


@pytest.mark.parametrize("angles", [HALF, WHOLE], ids=["half", "whole"])
@pytest.mark.parametrize("kind", ["everywhere", "a few"])
def test_stripes_are_removed_and_named(kind, angles):
    rng, y = np.random.default_rng(2), chords(angles)
    stripes = rng.normal(0, 0.4, SIZE)
    if kind == "a few":
        stripes = np.bincount([17, 30, 45, 58], [2, -1.5, 2.5, -2], SIZE)
    clean = psnr(picture(), cs.ct.reconstruct(y, angles))
    with pytest.warns(UserWarning, match="stripes"):
        removed = cs.ct.reconstruct(y + stripes, angles, center=40)
    kept = cs.ct.reconstruct(y + stripes, angles, center=40, rings=False)
    assert psnr(picture(), removed) > clean - 1
    assert angles is WHOLE or psnr(picture(), kept) < clean - 4  # a whole turn halves the harm


@pytest.mark.parametrize("center", [40, 39.5, 38.7, 38.4])
def test_a_round_object_is_left_alone(center):
    y = chords(HALF, TUBE, center=center)
    x = cs.ct.reconstruct(y, HALF, center=center)
    assert np.array_equal(x, cs.ct.reconstruct(y, HALF, center=center, rings="off"))


def test_a_round_object_survives_the_removal_of_stripes():
    y = chords(HALF, TUBE) + np.random.default_rng(0).normal(0, 0.3, SIZE)
    with pytest.warns(UserWarning, match="stripes"):
        x = cs.ct.reconstruct(y, HALF, center=40)
    kept = cs.ct.reconstruct(y, HALF, center=40, rings=False)
    assert psnr(picture(TUBE), x) > psnr(picture(TUBE), kept)


def test_faulty_columns_are_left_out_but_a_wire_near_the_axis_is_not():
    y = chords(HALF)
    y[:, 22], y[:, 60] = 0, y[:, 60] * np.linspace(0.5, 1.5, len(y))
    with pytest.warns(UserWarning, match="180 of the rays .* faulty column"):
        assert psnr(picture(), cs.ct.reconstruct(y, HALF)) > 35
    wire = [DISKS[0], (0.8, 0.3, 0.6, 12)]
    assert cs.ct.reconstruct(chords(HALF, wire), HALF)[39:42, 40:43].sum() > 9 + 10


@pytest.mark.parametrize(
    ("angles", "center", "fan"),
    [(HALF, 39.5, None), (HALF, 43.2, None), (WHOLE, 39.5, None), (WHOLE, 37.4, (100, 200))],
)
def test_an_axis_that_the_data_show_is_used_and_named(angles, center, fan):
    y = chords(angles, center=center, source=fan[0] if fan else np.inf)
    with pytest.warns(UserWarning, match=f"axis near column {center}, not 40, so that is used"):
        x = cs.ct.reconstruct(y, angles, fan=fan, detector_pixel=2 if fan else 1)
    assert psnr(picture(), x) > 35


def test_a_tilted_flat_field_does_not_move_the_axis():
    y = chords(HALF) + np.linspace(0, 3, SIZE)
    with warnings.catch_warnings(record=True, action="always") as caught:
        cs.ct.reconstruct(y, HALF)
    assert not any("axis near" in str(warning.message) for warning in caught)


@pytest.mark.parametrize("center", [4.5, 40.2])
@pytest.mark.parametrize("fan", [None, (100, 200)])
def test_a_half_acquisition_shows_its_whole_disk(center, fan):
    y = chords(WHOLE, detectors=46, center=center, source=fan[0] if fan else np.inf)
    geometry = {"fan": fan, "detector_pixel": 2 if fan else 1}
    assert cs.ct.find_center(y, WHOLE, **geometry) == pytest.approx(center, abs=0.15)
    x = cs.ct.reconstruct(y, WHOLE, center="auto", **geometry)
    assert len(x) > 70 and psnr(picture(size=len(x)), x) > 33
    assert cs.ct.reconstruct(da.from_array(y), WHOLE, center="auto", **geometry).shape == x.shape
    direct = Geometry(WHOLE, 46, center, fan, 1, geometry["detector_pixel"], SIZE)
    assert psnr(picture(), direct.filtered_back_projection(y)) > 27


@pytest.mark.parametrize("angles", [WHOLE, np.arange(0, 240, 2.0)], ids=["whole", "short"])
def test_a_fan_that_turns_the_other_way_is_reversed(angles):
    with pytest.warns(UserWarning, match="turns the other way"):
        x = cs.ct.reconstruct(chords(-angles, source=100), angles, fan=(100, 200), detector_pixel=2)
    assert psnr(picture(), x) > 35


def test_size_only_pads_and_crops():
    y = chords(HALF)
    x = cs.ct.reconstruct(y, HALF, size=81)
    assert np.array_equal(cs.ct.reconstruct(y, HALF, size=401), np.pad(x, 160))
    assert np.array_equal(cs.ct.reconstruct(y, HALF, size=40), x[20:60, 20:60])


def test_a_real_scan_of_few_photons_is_smooth_and_shows_the_table(shared_data):
    scan = np.load(shared_data / "scans" / "low_count.npz")
    flat = scan["blank"] * scan["counts"][:, :12].sum() / scan["blank"][:, :12].sum()
    x = cs.ct.reconstruct(scan["counts"], scan["angles"], flat=flat)
    middle = x[72:92, 72:88]
    assert middle.std() < 0.03 * middle.mean()
    assert np.median(x[20:42, 50:100].max(axis=0)) > 0.08 * middle.mean()


@pytest.mark.parametrize(("name", "center"), [("dendrite", 627.1), ("rods", 244.9)])
def test_the_axis_of_real_scans(shared_data, name, center):
    scan = np.load(shared_data / "scans" / f"{name}.npz")
    values, flat = (scan["counts"], scan["flat"]) if "flat" in scan else (scan["sinogram"], None)
    assert cs.ct.find_center(values, scan["angles"], flat=flat) == pytest.approx(center, abs=0.3)
