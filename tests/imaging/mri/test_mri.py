import dask.array as da
import numpy as np
import pytest
from numpy.fft import fft2, fftshift, ifft2, ifftshift
from scipy import ndimage
from skimage.data import shepp_logan_phantom
from skimage.transform import resize

import csrecover as cs
from csrecover.imaging.mri.gridding import coil_images
from csrecover.imaging.mri.scan import as_scan
from csrecover.operators import NUFFT

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
SHAPE = (63, 56)
ROWS, COLUMNS = np.mgrid[-1:1:63j, -1:1:56j]
HEAD = np.pad(resize(shepp_logan_phantom(), (51, 56)), [(6, 6), (0, 0)]) * np.exp(1j * ROWS)
LINES = (np.arange(63)[:, None] % 3 == 0) | (abs(np.arange(63)[:, None] - 31) < 9)
SPOKES = np.exp(1j * np.pi * np.arange(24) / 24)[:, None] * np.arange(-63, 63) / 126


def coils(count):
    turns = np.arange(count)[:, None, None] * 2 * np.pi / count
    distance = (ROWS - np.cos(turns)) ** 2 + (COLUMNS - np.sin(turns)) ** 2
    maps = np.exp(-distance + 1j * (turns + ROWS * np.sin(turns)))
    return maps / np.linalg.norm(maps, axis=0)


def centred(transform, values):
    return fftshift(transform(ifftshift(values, (-2, -1))), (-2, -1))


def error(truth, x):
    return np.linalg.norm(x - truth) / np.linalg.norm(truth)


MAPS = coils(6)
KSPACE = centred(fft2, MAPS * HEAD)


def test_one_full_coil_is_its_inverse_transform():
    assert error(HEAD, cs.mri.reconstruct(centred(fft2, HEAD), noise=0)) < 1e-4


def test_given_maps_give_the_phase_too_and_values_outside_the_mask_are_ignored():
    x = cs.mri.reconstruct(np.where(LINES, KSPACE, np.nan), LINES, maps=MAPS)
    assert error(HEAD, x) < 0.03


@pytest.mark.parametrize("count", [4, 20])
def test_maps_are_found_and_serve_as_given_ones(count):
    maps = coils(count)
    kspace = centred(fft2, maps * HEAD) * LINES
    found = cs.mri.coil_maps(kspace)
    assert found.shape == maps.shape
    assert abs((found * maps.conj()).sum(axis=0))[abs(HEAD) > 0.1].min() > 0.99
    x = cs.mri.reconstruct(kspace)
    assert error(abs(HEAD), abs(x)) < 0.05
    assert error(x, cs.mri.reconstruct(kspace, maps=found)) < 0.01


def test_a_dead_coil_and_masked_samples_are_missing():
    kspace = np.ma.array(KSPACE * (np.arange(6) != 2)[:, None, None], mask=False)
    kspace[:, ~LINES[:, 0]] = np.ma.masked
    assert error(HEAD, cs.mri.reconstruct(kspace, maps=MAPS)) < 0.04


def test_an_asymmetric_echo_without_its_zeros():
    kspace = KSPACE[:, 18:]
    truth = np.linalg.norm(centred(ifft2, kspace), axis=0)
    assert error(truth, abs(cs.mri.reconstruct(kspace, LINES[18:, 0]))) < 0.08


def test_a_folded_head_gets_a_second_set():
    whole = MAPS * HEAD
    folded = whole[:, 12:52].copy()
    folded[:, :11] += whole[:, 52:]
    folded[:, -12:] += whole[:, :12]
    kspace = centred(fft2, folded) * LINES[11:51]
    assert cs.mri.coil_maps(kspace).shape == (2, *kspace.shape)
    truth = np.linalg.norm(folded, axis=0)
    two = error(truth, abs(cs.mri.reconstruct(kspace)))
    assert two < 0.05 and two < error(truth, abs(cs.mri.reconstruct(kspace, sets=1, noise=3))) / 2


@pytest.mark.parametrize("maps", [np.ones((1, *SHAPE)), MAPS])
def test_spokes(maps):
    kspace = np.stack([NUFFT(SPOKES, SHAPE) @ (coil * HEAD) for coil in maps]) * np.sqrt(HEAD.size)
    x = cs.mri.reconstruct(kspace.squeeze(), trajectory=SPOKES, shape=SHAPE)
    assert error(abs(HEAD), abs(x)) < 0.12


def test_density_weights_make_gridding_an_inverse():
    spokes = np.exp(1j * np.pi * np.arange(110) / 110)[:, None] * np.arange(-63, 63) / 126
    blob = np.exp(-40 * ((ROWS - 0.2) ** 2 + COLUMNS**2))
    A = NUFFT(spokes, SHAPE)
    for density in (None, 7 * abs(spokes).clip(1 / 504)):
        scan = as_scan(A @ blob * np.sqrt(blob.size), None, A.trajectory, density, SHAPE)
        assert error(blob, coil_images(scan)[0]) < 0.08


@pytest.mark.parametrize("factor", [1e-9, 1e9])
def test_units_do_not_matter(factor):
    kspace = (KSPACE + np.random.default_rng(0).normal(size=KSPACE.shape)) * LINES
    x = cs.mri.reconstruct((factor * kspace).astype(">c8"))
    assert error(cs.mri.reconstruct(kspace), x / factor) < 0.01


def test_slices_go_one_by_one_and_lazily_for_dask():
    stack, seen = np.stack([KSPACE, 0 * KSPACE, 2 * KSPACE]) * LINES, []
    x = cs.mri.reconstruct(stack, callback=seen.append)
    assert np.array_equal(x[0], cs.mri.reconstruct(stack[0])) and not x[1].any()
    assert seen == sorted(seen) and seen[-1] == pytest.approx(1)
    lazy = cs.mri.reconstruct(da.from_array(stack, chunks=(2, 3, -1, -1)), LINES)
    assert lazy.chunksize == (1, *SHAPE) and np.allclose(lazy.compute(), x, atol=1e-3)
    maps = cs.mri.coil_maps(stack[::2])
    assert np.allclose(cs.mri.reconstruct(stack[::2], maps=maps), x[::2], atol=0.01)


@pytest.mark.parametrize(
    ("kspace", "options", "message"),
    [
        (KSPACE, {"mask": np.arange(56) % 4 < 3}, "calibration region.* 24 x 3"),
        (KSPACE, {"mask": np.arange(56) % 2}, "calibration region.* 0 x 0"),
        (KSPACE, {"mask": LINES.T}, "mask has shape"),
        (KSPACE, {"mask": 0 * LINES}, "all false"),
        (KSPACE, {"maps": MAPS[:3]}, "maps must have shape"),
        (KSPACE, {"sets": 3}, "sets"),
        (KSPACE * np.nan, {}, "NaN"),
        (np.moveaxis(KSPACE, 0, -1), {}, "last axis"),
        (KSPACE[0, 0], {}, "must be"),
        (SPOKES, {"trajectory": SPOKES}, "needs shape"),
        (SPOKES.T, {"trajectory": SPOKES, "shape": SHAPE}, "must end in"),
    ],
)
def test_bad_input_is_named(kspace, options, message):
    with pytest.raises(cs.InputError, match=message):
        cs.mri.reconstruct(kspace, **options)


@pytest.mark.parametrize(
    ("kspace", "options", "message"),
    [
        (ifftshift(KSPACE[0]), {}, "fftshift"),
        (NUFFT(SPOKES, SHAPE) @ HEAD, {}, "trajectory"),
        (KSPACE[0].real, {}, "is real"),
        (KSPACE * LINES, {"mask": np.ones(SHAPE)}, "exactly 0"),
        (KSPACE, {"maps": MAPS[::-1]}, "check the maps"),
    ],
)
def test_doubtful_input_is_named(kspace, options, message):
    with pytest.warns(UserWarning, match=message):
        cs.mri.reconstruct(kspace, prior="tv", **options)


def head_psnr(truth, x):
    head = ndimage.binary_fill_holes(truth > 0.08 * truth.max())
    truth, x = truth[head], abs(x)[head]
    return cs.metrics.psnr(truth, x * (x @ truth) / (x @ x), truth.max())


@pytest.mark.parametrize(
    ("name", "mask", "bart"),
    [("brain", "points", 34.02), ("brain", "lines", 33.38), ("brain_folded", "lines", 33.52)],
)
def test_real_brains_beat_bart(shared_data, name, mask, bart):
    scan = np.load(shared_data / "scans" / f"{name}.npz")
    truth = np.linalg.norm(centred(ifft2, scan["kspace"]), axis=0)
    assert head_psnr(truth, cs.mri.reconstruct(scan["kspace"], scan[mask])) > bart + 1.4


def test_a_real_spiral(shared_data):
    scan = np.load(shared_data / "scans" / "spiral.npz")
    strongest = np.linalg.svd(scan["kspace"].reshape(8, -1), full_matrices=False)[0][:, 0]
    kspace, shape = np.tensordot(strongest.conj(), scan["kspace"], 1), (260, 360)
    truth = abs(NUFFT(scan["k"], shape).adjoint(kspace * scan["dcf"]))
    x = cs.mri.reconstruct(kspace[::3], trajectory=scan["k"][::3], shape=shape)
    assert head_psnr(truth, x) > 32


@pytest.mark.parametrize("places", [[(3, 9), (48, 40), (48, 41), (27, 5)], [(34, 25)]])
def test_spikes_are_left_out_even_of_the_calibration(places):
    clean = abs(cs.mri.reconstruct(KSPACE * LINES, prior="tv"))
    kspace = KSPACE * LINES
    kspace[1:3, *np.transpose(places)] += abs(KSPACE).max()
    with pytest.warns(UserWarning, match=f"^{len(places)} of the .* outliers"):
        assert error(clean, abs(cs.mri.reconstruct(kspace, prior="tv"))) < 0.02


def test_a_fine_grating_is_no_spike():
    grating = 1 + 0.5 * np.cos(2 * np.pi * 14 * np.arange(56) / 56) * np.ones(SHAPE)
    noise = np.random.default_rng(0).normal(0, 0.3, (*SHAPE, 2)) @ [1, 1j]
    assert error(grating, cs.mri.reconstruct(centred(fft2, grating) + noise, prior="tv")) < 0.05


@pytest.mark.parametrize("is_dim", [np.hypot(ROWS, COLUMNS) < 0.6, ROWS > -0.1])
def test_dim_tissue_keeps_its_brightness(is_dim):
    body = (np.hypot(ROWS, COLUMNS) < 0.85) * np.where(is_dim, 0.02, 1)
    noise = np.random.default_rng(0).normal(0, 0.03, (*KSPACE.shape, 2)) @ [1, 1j]
    x = abs(cs.mri.reconstruct(centred(fft2, MAPS * body) + noise))
    assert np.quantile(x[ndimage.binary_erosion(body == 0.02, iterations=4)], 0.02) > 0.015
