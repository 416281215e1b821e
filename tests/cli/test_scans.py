from pathlib import Path

import numpy as np
import pytest
import tifffile
from numpy.fft import fft2, fftshift, ifftshift

import csrecover as cs
from csrecover.io.arrays import read_array
from csrecover.operators import NUFFT, Radon

IMAGE = np.pad(np.kron([[1, 2], [3, 1.5]], np.ones((8, 6))), [(8, 8), (9, 7)])  # 32 × 28
RAMP = np.linspace(0.2, 1.3, 32)[:, None] * np.ones(28)
MAPS = np.stack([np.cos(RAMP), 1j * np.sin(RAMP)])
KSPACE = fftshift(fft2(ifftshift(MAPS * IMAGE, (1, 2))), (1, 2))
MASK = np.broadcast_to((np.arange(32) % 2 == 0) | (abs(np.arange(32) - 16) < 6), (28, 32)).T
ANGLES = np.arange(0, 180, 10)
SINOGRAM = Radon(IMAGE.shape, ANGLES) @ IMAGE / 50


def save_as_bart(name, values):
    sizes = " ".join(map(str, values.shape))
    Path(f"{name}.hdr").write_text(f"# Dimensions\n{sizes} 1 \n# Command\nphantom -k {name}\n")
    values.astype(np.complex64).T.tofile(f"{name}.cfl")


def test_mri_with_a_report_and_a_comparison(command):
    np.savez("scan.npz", kspace=KSPACE, mask=MASK)
    done = command("mri", "scan.npz", "--mask", "scan.npz", "-o", "x.npy", "--compare", "--json")
    assert (done.status, done.err, done.json["shape"], done.json["sets"]) == (0, "", [32, 28], 1)
    assert np.allclose(np.load("x.npy"), cs.mri.reconstruct(KSPACE, MASK), atol=1e-3)
    assert Path(done.json["comparison"]).name == "x_comparison.png"
    assert Path("x_comparison.png").stat().st_size


def test_a_mask_in_a_table_is_of_columns_even_if_saved_as_one(command):
    kspace, columns = KSPACE[:, 2:30], MASK[2:30, 0]
    np.save("k.npy", kspace)
    np.savetxt("mask.csv", columns)
    assert command("mri", "k.npy", "--mask", "mask.csv", "-o", "x.npy").status == 0
    assert np.allclose(np.load("x.npy"), cs.mri.reconstruct(kspace * columns), atol=1e-3)


def test_barts_axes_of_space_coils_and_slices_are_kept(command):
    stack = np.stack([KSPACE, 2 * KSPACE], axis=-1).transpose(1, 2, 0, 3)
    save_as_bart("k", stack.reshape(1, 32, 28, 2, *[1] * 9, 2))
    save_as_bart("maps", MAPS.transpose(1, 2, 0)[None])
    save_as_bart("pattern", MASK[None])
    done = command("mri", "k", "--maps", "maps.cfl", "--mask", "pattern.hdr", "-o", "x.cfl")
    assert done.status == 0, done.err
    assert Path("x.hdr").read_text() == "# Dimensions\n1 32 28 1 1 1 1 1 1 1 1 1 1 2 1 1\n"
    x = np.fromfile("x.cfl", np.complex64).reshape(2, 28, 32).T
    assert np.allclose(x, IMAGE[..., None] * [1, 2], atol=0.1)


def test_barts_frames_are_solved_together_with_a_noise_scan(command):
    turns = np.pi * (np.arange(10)[:, None] + np.arange(3) / 3) / 10  # (spoke, frame)
    spokes = np.arange(-32, 32)[:, None, None] / 64 * np.exp(1j * turns)
    samples = [NUFFT(spokes[..., frame], IMAGE.shape) @ IMAGE for frame in range(3)]
    layout = (64, 10, *[1] * 7, 3)
    save_as_bart("k", np.stack(samples, axis=-1).reshape(1, *layout) * np.sqrt(IMAGE.size))
    cycles = np.stack([32 * spokes.real, 28 * spokes.imag, 0 * spokes.real])
    save_as_bart("t", cycles.reshape(3, *layout))
    np.save("noise.npy", np.exp(1j * np.arange(50.0)))
    words = "k --trajectory t --shape 32,28 --dynamic --noise-scan noise.npy -o x.cfl --compare"
    done = command("mri", *words.split())
    assert done.status == 0, done.err
    x = read_array("x.cfl")
    assert x.shape[:11] == (32, 28, *[1] * 8, 3)
    assert cs.metrics.psnr(IMAGE, abs(x.squeeze()[..., 1])) > 28


def test_barts_trajectory_is_in_cycles_a_field_of_view(command):
    spokes = np.arange(-32, 32)[:, None] / 64 * np.exp(1j * np.pi * np.arange(20) / 20)
    save_as_bart("k", (NUFFT(spokes, IMAGE.shape) @ IMAGE * np.sqrt(IMAGE.size))[None])
    save_as_bart("t", np.stack([32 * spokes.real, 28 * spokes.imag, 0 * spokes.real]))
    done = command("mri", "k.cfl", "--trajectory", "t", "--shape", "32,28", "-o", "x.tif")
    assert done.status == 0 and cs.metrics.psnr(IMAGE, tifffile.imread("x.tif")) > 28


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ("# Dimensions\n3 3\n", "truncated"),
        ("# Dimensions\n99999 99999 99\n", "limit"),
        ("# Dimensions\n2 -3\n", "whole numbers"),
        ("2 3\n", "Dimensions"),
        (None, "missing"),
    ],
)
def test_a_bad_header_is_named(command, header, message):
    save_as_bart("k", np.arange(6).reshape(2, 3))
    assert read_array("k").tolist() == [[0, 1, 2], [3, 4, 5]]
    Path("k.hdr").unlink()
    if header:
        Path("k.hdr").write_text(header)
    with pytest.raises(cs.InputError, match=message):
        read_array("k.cfl")


def test_ct_from_a_cameras_stack_on_workers(command):
    counts = 1000 * np.exp(-np.stack([SINOGRAM, 2 * SINOGRAM], axis=1)) + 50
    counts[0, 1, 2] = 0
    tifffile.imwrite("raw.tif", counts.astype(np.float32), photometric="minisblack")
    np.savez("fields.npz", flat=np.full((2, 32), 1050), dark=np.full((5, 2, 32), 50))
    done = command(
        "ct",
        "raw.tif",
        "--angles",
        "0:180",
        "--views-first",
        "--flat",
        "fields.npz",
        "--dark",
        "fields.npz",
        "--center",
        "auto",
        "--workers",
        1,
        "--compare",
        "-o",
        "x.tif",
        "--json",
    )
    assert done.status == 0 and "raw.tif, slice 1: 1 of the rays are left out" in done.err
    assert done.json["center"] == pytest.approx(16, abs=0.1) and done.json["views"] == 18
    x = tifffile.imread("x.tif")[:, :, 2:30]
    assert cs.metrics.psnr(np.stack([IMAGE, 2 * IMAGE]) / 50, x) > 28


def test_ct_reads_angles_from_a_table(command):
    np.save("s.npy", SINOGRAM)
    Path("angles.csv").write_text("angle\n" + "\n".join(map(str, ANGLES)))
    assert command("ct", "s.npy", "--angles", "angles.csv", "-o", "x.npy").status == 0
    assert np.allclose(np.load("x.npy"), cs.ct.reconstruct(SINOGRAM, ANGLES), atol=1e-6)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("mri thin.npy -o x.npy", "thin.npy: the calibration region"),
        ("mri k.zarr -o x.npy", "k.zarr: No such file"),
        ("mri volume -o volume.cfl", "also an input"),
        ("ct s.npy --angles 0:180:1 -o x.npy", "START:STOP"),
        ("ct s.npy --angles s.npy -o x.npy", "s.npy: angles must be a list"),
        ("ct s.npy --angles 0:180 --center left -o x.npy", "--center"),
        ("ct s.npy --angles 0:180 --fan 400 -o x.npy", "fan must be"),
    ],
)
def test_bad_input_is_one_line(command, words, message):
    np.save("thin.npy", KSPACE * (np.arange(28) % 2 == 0))
    np.save("s.npy", SINOGRAM)
    save_as_bart("volume", KSPACE)
    done = command(*words.split())
    assert done.status == 2 and message in done.err and done.err.count("\n") == 1
    assert not Path("x.npy").exists()


def test_a_volume_is_reported_in_the_order_of_its_file(command):
    volume = np.pad(np.ones((8, 8, 3)), [(4, 4), (5, 5), (0, 0)])
    np.save("k.npy", fftshift(np.fft.fftn(ifftshift(volume))) + 0.01)
    done = command("mri", "k.npy", "--axes", "partition,row,column", "--prior", "tv", "-o", "x.npy")
    assert "16 x 18 x 3" in done.out and np.load("x.npy").shape == (16, 18, 3)


def test_a_mask_and_a_noise_map_follow_the_slice_that_is_picked(command):
    good = np.random.default_rng(0).random((2, *SINOGRAM.shape)) > 0.1
    noise = np.where(good, [[[0.01]], [[0.03]]], np.inf)
    np.savez("scan.npz", sinogram=np.where(good, SINOGRAM, np.nan), mask=good, noise=noise)
    flags = "--angles 0:180 --mask scan.npz --noise scan.npz --slices 1 --bounds 0,0.04 --prior tv"
    done = command("ct", "scan.npz", *flags.split(), "-o", "x.npy", "--json")
    assert done.json["noise"] == pytest.approx(0.03) and done.json["outliers"] == 0
    given = {"mask": good[1], "noise": noise[1], "bounds": (0, 0.04), "prior": "tv"}
    assert np.allclose(np.load("x.npy"), cs.ct.reconstruct(SINOGRAM, ANGLES, **given), atol=1e-4)
