import json
import re
import sys
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
import zarr
from astropy.io import fits
from PIL import Image, ImageOps
from scipy import ndimage
from skimage import data

import csrecover as cs
from csrecover.imaging.deblurring.jobs import DeblurJob

QUICK = ("--psf", "gaussian:1.5", "--prior", "tv")


def scene(*shape):
    """Random blocks, and their blur with noise."""
    rng = np.random.default_rng(0)
    sharp = ndimage.zoom(rng.uniform(30, 220, [n // 8 for n in shape]), 8, order=0)
    return sharp, ndimage.gaussian_filter(sharp, 1.5) + rng.normal(0, 1, shape)


@pytest.fixture
def photo(command):
    for name, pixels in zip(("sharp.png", "in.png"), scene(64, 80), strict=True):
        Image.fromarray(pixels.round().astype(np.uint8)).save(name)


def test_a_picture_is_restored_scored_and_drawn(command, photo):
    words = "deblur in.png --psf gaussian:1.5 -o out.png --truth sharp.png --compare --json"
    (row,) = command(*words.split()).json
    sharp, out = (np.asarray(Image.open(name)) for name in ("sharp.png", "out.png"))
    assert row["psnr"] == pytest.approx(10 * np.log10(255**2 / np.mean((out - 1.0 * sharp) ** 2)))
    assert row["isnr"] > 3 and row["prior"] == "nonlocal"
    assert Path("out_comparison.png").exists()


@pytest.mark.parametrize("lens", [True, False])
def test_a_lens_is_told_from_a_blur_of_grey_levels(command, lens):
    power, psf = 2.2 if lens else 1, cs.psf.motion(11, 30)
    sharp = data.camera()[60:200, 180:320]
    blurred = 255 * ndimage.convolve((sharp / 255) ** power, psf) ** (1 / power)
    blurred += np.random.default_rng(0).normal(0, 1, sharp.shape)
    Image.fromarray(sharp).save("sharp.png")
    Image.fromarray(blurred.clip(0, 255).round().astype(np.uint8)).save("in.png")
    words = "deblur in.png --psf motion:11,30 -o out.png --truth sharp.png --json"
    (chosen,) = command(*words.split()).json
    (other,) = command(*words.split(), "--no-linear" if lens else "--linear").json
    assert chosen["linear"] == lens != other["linear"] and chosen["psnr"] > other["psnr"] + 2


def test_spacing_as_ratios_leaves_the_files_voxel_size(command):
    stack, metadata = (
        scene(8, 24, 24)[1].astype(np.float32),
        {"axes": "ZYX", "spacing": 0.2, "unit": "um"},
    )
    tifffile.imwrite("in.tif", stack, imagej=True, resolution=(10, 10), metadata=metadata)
    (row,) = command("deblur", "in.tif", *QUICK, "--spacing", "3,1,1", "-o", "o.tif", "--json").json
    with tifffile.TiffFile("o.tif") as file:
        assert file.imagej_metadata["spacing"] == pytest.approx(0.2)
    assert row["spacing"] == [3, 1, 1] and not row["warnings"]


def test_one_bad_file_does_not_stop_the_rest(command, photo):
    Path("[red]bad.png").write_bytes(Path("in.png").read_bytes()[:300])
    done = command("deblur", "[red]bad.png", "in.png", *QUICK, "-o", "out")
    assert done.status == 2 and done.err.startswith("error: [red]bad.png: ")
    assert done.err.count("\n") == 1 and "noise" in done.out
    assert [path.name for path in Path("out").iterdir()] == ["in.png"]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("-o .", "also an input"),
        ("-o out.gif", "must end in"),
        ("sharp.png -o out.png", "must name a folder"),
        ("-o out.png --memory 1MB", "the program itself"),
        ("-o out.png --spacing 0,1", "positive numbers"),
        ("-o out.png --spacing 1,1,1", "axes are YX"),
        ("-o out.png --prepare-psf", "measured PSF in a file"),
        ("-o out.png --memory lots", "such as 2GB"),
        ("sharp.png -o out --noise-model speckle", "gaussian, poisson"),
    ],
)
def test_bad_requests_give_one_line(command, photo, words, cause):
    done = command("deblur", "in.png", *QUICK, *words.split())
    assert done.status == 2 and cause in done.err and done.err.count("\n") == 1


def test_real_files_keep_depth_orientation_alpha_and_brightness(command, shared_data):
    paths = [path for path in shared_data.glob("formats/*/*") if path.suffix != ".txt"]
    assert (
        command("deblur", *paths, "--psf", "gaussian:0.5", "--prior", "tv", "-o", "out").status == 0
    )

    def decode(path):
        if path.suffix == ".jpg":
            return np.asarray(ImageOps.exif_transpose(Image.open(path)))
        return imagecodecs.imread(path) if path.suffix == ".png" else tifffile.imread(path)

    for path in paths:
        before, after = decode(path), decode(Path("out", path.name))
        assert (after.shape, after.itemsize) == (before.shape, before.itemsize), path
        assert abs(after.mean() - before.mean()) < 0.01 * np.ptp(before), path
        assert np.corrcoef(before.ravel(), after.ravel())[0, 1] > 0.75, path
        if path.suffix == ".png" and before.shape[2:] in ((2,), (4,)):
            assert np.array_equal(after[..., -1], before[..., -1]), path
        if path.suffix == ".jpg":
            profiles = {Image.open(p).info.get("icc_profile") for p in (path, f"out/{path.name}")}
            assert len(profiles) == 1, path


def test_imagej_axes_and_voxel_size_are_used_and_kept(command):
    blurred = scene(16, 24, 24)[1]
    stack = np.stack([blurred, 20 * blurred], axis=1).astype(np.float32)
    metadata = {"axes": "ZCYX", "spacing": 0.3, "unit": "um"}
    tifffile.imwrite("in.tif", stack, imagej=True, resolution=(10, 10), metadata=metadata)
    assert command("deblur", "in.tif", "--psf", "gaussian:1.5", "-o", "out.tif").status == 0
    with tifffile.TiffFile("out.tif") as file:
        assert file.series[0].axes == "ZCYX" and file.pages[0].resolution == (10, 10)
        assert (file.imagej_metadata["spacing"], file.imagej_metadata["unit"]) == (0.3, "um")
        expected = cs.deblur(stack[:, 1], cs.psf.gaussian(1.5, 3), spacing=(3, 1, 1))
        assert np.allclose(file.asarray()[:, 1], expected, rtol=1e-3)


def test_ome_and_plain_stacks(command):
    stack = scene(8, 24, 24)[1].astype(np.uint16)
    sizes = {"PhysicalSizeZ": 0.4, "PhysicalSizeY": 0.2, "PhysicalSizeX": 0.2}
    tifffile.imwrite("a.ome.tif", stack, metadata={"axes": "ZYX", **sizes})
    first, *rest = map(Image.fromarray, stack)
    first.save("pages.tif", save_all=True, append_images=rest)
    rows = command("deblur", "a.ome.tif", "pages.tif", *QUICK, "-o", "out", "--json").json
    assert [row["spacing"] for row in rows] == [[2, 1, 1], [1, 1, 1]]
    with tifffile.TiffFile("out/a.ome.tif") as file:
        assert 'PhysicalSizeZ="0.4"' in file.ome_metadata and file.series[0].axes == "ZYX"
    pages = tifffile.imread("out/pages.tif")
    assert (pages.shape, pages.dtype) == (stack.shape, np.uint16)


def test_fits_keeps_its_header_and_masked_pixels_are_filled(command):
    sharp, blurred = scene(48, 48)
    blurred[20, 20] = 30_000
    fits.writeto("in.fits", blurred.astype(np.uint16), fits.Header({"OBJECT": "M31"}))
    fits.writeto("bad.fits", (blurred > 1000).astype(np.int32))
    done = command(
        "deblur", "in.fits", *QUICK, "--mask", "bad.fits", "--invert-mask", "-o", "o.fits"
    )
    assert done.status == 0 and fits.getheader("o.fits")["OBJECT"] == "M31"
    assert abs(fits.getdata("o.fits")[20, 20] - sharp[20, 20]) < 15


def test_an_interrupted_zarr_run_resumes(command, monkeypatch):
    blurred = scene(96, 96)[1]
    source = zarr.create_array("in.zarr", data=blurred, chunks=(40, 40))
    words = ("deblur", "in.zarr", *QUICK, "--noise", 1, "--tile", 48, "-o", "out.zarr", "--json")
    restore, calls = DeblurJob.restore, []

    def interrupted(*arguments):
        calls.append(1)
        if len(calls) == 3:
            raise KeyboardInterrupt
        return restore(*arguments)

    monkeypatch.setattr(DeblurJob, "restore", interrupted)
    assert command(*words).status == 130 and not Path("out.zarr").exists()
    assert "unfinished" in command("deblur", "out.zarr.partial", *QUICK, "-o", "x.npy").err
    assert command(*words).json[0]["reused"] == 2 and not Path("out.zarr.partial").exists()
    expected = cs.deblur(blurred, cs.psf.gaussian(1.5), prior="tv", noise=1, tile=48)
    assert np.array_equal(zarr.open("out.zarr")[...], expected)

    source[0, 0] += 0.01
    assert command(*words).json[0]["reused"] == 3
    Path("out.zarr/.csrecover/1.json").write_text(json.dumps({"format": 2}))
    assert command(*words).json[0]["reused"] == 3
    assert command(*words, "--weight", 2).json[0]["reused"] == 0


def test_a_folder_of_other_files_is_never_replaced(command, photo):
    Path("out.zarr").mkdir()
    Path("out.zarr/notes.txt").write_text("mine")
    assert command("deblur", "in.png", *QUICK, "-o", "out.zarr").status == 2
    assert Path("out.zarr/notes.txt").exists()


def test_workers_give_the_same_files(command, photo):
    for folder, words in (("one", ()), ("two", ("--workers", 2))):
        assert command("deblur", "in.png", "sharp.png", *QUICK, "-o", folder, *words).status == 0
    assert Path("one/in.png").read_bytes() == Path("two/in.png").read_bytes()


def test_the_memory_that_is_asked_for_is_enough(command, photo):
    words = ("deblur", "in.png", *QUICK, "-o", "out.png", "--memory")
    needed = re.search(r"give (\d+MB)", command(*words, "200MB").err)[1]
    assert command(*words, needed).status == 0


def test_a_missing_extra_is_blamed_on_the_output(command, photo, monkeypatch):
    monkeypatch.setitem(sys.modules, "zarr", None)
    error = command("deblur", "in.png", *QUICK, "-o", "s.zarr").err
    assert error.startswith("error: s.zarr: Zarr needs") and "pip install '.[cluster]'" in error


@pytest.mark.parametrize("out", ["out.png", "out.tif", "out.zarr"])
def test_transparent_pixels_are_not_data_and_keep_their_values(command, out):
    sharp, blurred = scene(64, 80)
    alpha = np.zeros((64, 80), np.uint8)
    alpha[10:50, 12:70] = 255
    grey = np.where(alpha, blurred.round(), 3).astype(np.uint8)
    grey[30, 30] = 255
    Image.fromarray(np.dstack([grey] * 3 + [alpha])).save("in.png")
    np.save("good.npy", grey < 255)
    assert command("deblur", "in.png", *QUICK, "--mask", "good.npy", "-o", out).status == 0
    result = zarr.open(out)[...] if out == "out.zarr" else np.asarray(Image.open(out))
    seen = alpha > 0
    assert cs.metrics.isnr(sharp[seen], blurred[seen], result[seen, 0]) > 3
    assert (result[~seen, :3] == 3).all()
    assert out == "out.zarr" or np.array_equal(result[..., 3], alpha)


def test_a_small_shape_on_a_large_transparent_canvas_is_found(command, monkeypatch):
    monkeypatch.setattr("csrecover.imaging.tiles.samples._SAMPLE_SIZE", 16**2)
    pixels = np.zeros((96, 96, 2), np.uint8)
    pixels[:8, 40:56] = np.dstack([scene(8, 16)[1], np.full((8, 16), 255)])
    Image.fromarray(pixels).save("in.png")
    assert command("deblur", "in.png", *QUICK, "-o", "out.png").status == 0


def test_the_summary_spans_all_frames(command):
    noise = np.random.default_rng(0).normal(100, [[[1]], [[10]]], (2, 32, 32))
    tifffile.imwrite("in.tif", noise.astype("f4"), imagej=True, metadata={"axes": "CYX"})
    out = command("deblur", "in.tif", *QUICK, "-o", "out.tif").out
    low, high = map(float, re.search(r"2 planes, .*noise (\S+) to (\S+),", out).groups())
    assert low < 2 and high > 7 and "tiles" not in out


def test_help_version_and_spellings(command, photo):
    assert command("--version").out == f"csrecover {cs.__version__}\n"
    assert "gaussian:2,1,1" in command("deblur", "--help").out
    for name in ("deblur", "recover", "reconstruct", "inpaint"):
        text = command(name, "--help").out
        assert "<bool>" not in text and "--output" in text
    np.save("bad.npy", np.eye(64, 80))
    for flags in (("--invert", "--output"), ("--invert-mask", "--out")):
        for words in (("deblur", *QUICK), ("inpaint", "--prior", "tv")):
            assert command(*words, "in.png", "--mask", "bad.npy", *flags, "o.png").status == 0


def test_a_noise_map_and_bounds_reach_the_solver(command):
    rng = np.random.default_rng(0)
    image, deviations = rng.random((2, 24, 30)) * [[[9]], [[1]]] + 1
    np.save("a.npy", image)
    tifffile.imwrite("sigma.tif", deviations)
    words = "a.npy --psf box:3 --prior tv --noise sigma.tif --bounds 4,7 -o b.npy --json"
    assert command("deblur", *words.split()).status == 0
    expected = cs.deblur(image, cs.psf.box(3), prior="tv", noise=deviations, bounds=(4, 7))
    assert np.allclose(np.load("b.npy"), expected, atol=1e-4)
    assert "sigma.tif" in command("deblur", *words.replace("b.npy", "sigma.tif").split()).err


@pytest.mark.parametrize(("dtype", "name"), [(np.uint8, "b.png"), (np.uint16, "b.tif")])
def test_a_clipped_result_draws_a_warning_with_its_share(command, dtype, name):
    white = np.iinfo(dtype).max
    stripes = np.tile(np.repeat([0.3, 1.3, 0.3], [5, 2, 5]), (40, 4))
    blurred = white * ndimage.convolve(stripes, cs.psf.box(3), mode="wrap")
    tifffile.imwrite("a.tif", blurred.round().astype(dtype))
    done = command("deblur", "a.tif", "--psf", "box:3", "--no-linear", "--noise", 0.1, "-o", name)
    assert done.status == 0 and "(17% of all) were clipped" in done.err and "--float" in done.err
