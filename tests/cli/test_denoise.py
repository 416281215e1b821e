import json
from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr
from astropy.io import fits
from PIL import Image
from scipy import ndimage
from skimage import data

import csrecover as cs

CLEAN = data.coffee()[:256:2, 200:456:2]


def noisy(clean, level=15):
    return clean + np.random.default_rng(0).normal(0, level, clean.shape)


@pytest.fixture
def photo(command):
    noise = ndimage.gaussian_filter(noisy(np.zeros(CLEAN.shape), 25), (0.7, 0.7, 0))
    pixels = (CLEAN + noise).clip(0, 255).round().astype(np.uint8)
    Image.fromarray(pixels).save("photo.png", dpi=(300, 300))
    Image.fromarray(CLEAN).save("clean.png")
    return pixels


def test_a_photograph_is_scored_drawn_and_reported(command, photo):
    words = "photo.png -o out.png --truth clean.png --compare --json"
    (row,) = command("denoise", *words.split()).json
    assert row["isnr"] > 3 and row["correlated"] and row["noise"] == pytest.approx(10, rel=0.3)
    assert Image.open("out.png").info["dpi"] == pytest.approx((300, 300), abs=0.1)
    assert np.abs(np.asarray(Image.open("out.png")) - cs.denoise(photo).clip(0, 255)).max() < 1
    assert Image.open("out_comparison.png").width > 1000


def test_a_saved_model_serves_a_batch_and_deblur(command, photo):
    done = command("denoise", "photo.png", "-o", "a.png", "--save-noise", "n.json")
    assert "correlated" in done.out
    Image.fromarray(photo).save("other.png")
    assert not command("denoise", "photo.png", "other.png", "--noise", "n.json", "-o", "out").status
    assert np.array_equal(Image.open("out/other.png"), Image.open("a.png"))
    words = "photo.png --psf box:2 --prior tv --noise n.json -o b.png --json"
    (row,) = command("deblur", *words.split(), "--no-linear").json
    assert 10 < row["noise"] < 25  # between the noise's deviation and its spectrum's peak


def test_each_channel_of_a_series_has_its_own_noise(command):
    clip = np.array([CLEAN[t : 40 + t, :40, 1] for t in range(8)], float) + 500
    stack = np.stack([noisy(clip, 5), noisy(clip, 30)], axis=1).astype(np.uint16)
    tifffile.imwrite("in.tif", stack, imagej=True, metadata={"axes": "TCYX", "finterval": 2})
    report = cs.denoise_file("in.tif", "out.tif", save_noise="n.json")
    assert [one.noise for one in report.frames] == pytest.approx([5, 30], rel=0.25)
    with tifffile.TiffFile("out.tif") as file:
        assert file.series[0].axes == "TCYX" and file.imagej_metadata["finterval"] == 2
        assert np.std(file.asarray()[:, 1] - clip) < 9
    again = cs.denoise_file("in.tif", "again.tif", noise=Path("n.json"))
    assert [one.noise for one in again.frames] == [one.noise for one in report.frames]


def test_fits_with_a_mask(command):
    frame = noisy(CLEAN[..., 0] * 1.0)
    frame[30, 30] = 1e5
    fits.writeto("in.fits", frame, fits.Header({"OBJECT": "M27"}))
    np.save("bad.npy", frame > 1e4)
    assert (
        command(
            *["denoise", "in.fits", "--mask", "bad.npy", "--invert-mask", "-o", "o.fits"]
        ).status
        == 0
    )
    header = fits.getheader("o.fits")
    assert header["OBJECT"] == "M27" and "Denoised by csrecover" in str(header["HISTORY"])
    assert fits.getdata("o.fits")[30, 30] < 300


def test_complex_arrays_and_signals(command):
    image = noisy(CLEAN[..., :2] * 1.0) @ [1, 1j]
    np.save("in.npy", image)
    assert command(*["denoise", "in.npy", "-o", "out.npy", "--compare"]).status == 0
    assert np.allclose(np.load("out.npy"), cs.denoise(image))
    assert "complex values need" in command(*["denoise", "in.npy", "-o", "out.png"]).err
    np.savetxt("signal.csv", signal := noisy(np.repeat([0.0, 90, 30], 200)))
    assert command(*["denoise", "signal.csv", "-o", "out.csv"]).status == 0
    assert np.allclose(np.loadtxt("out.csv"), cs.denoise(signal))


def test_zarr_tiles_are_reused(command):
    zarr.create_array("in.zarr", data=(image := noisy(CLEAN[..., 0] * 1.0)))
    words = ["denoise", "in.zarr", "--tile", "64", "-o", "out.zarr", "--json"]
    assert [command(*words).json[0]["reused"] for _ in range(2)] == [0, 4]
    assert np.array_equal(zarr.load("out.zarr"), cs.denoise(image, tile=64))
    assert command(*words, "--weight", 2).json[0]["reused"] == 0


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--noise loud", "a number or a file"),
        ("--noise -3", "noise must be"),
        ("--noise later.json", "needs a later csrecover"),
        ("--noise negative.json", "not a whole noise model"),
        ("--noise grey.json", "1 channel(s) but the image has 3"),
        ("--noise grey.json --save-noise grey.json", "grey.json"),
        ("--save-noise model.txt", "must end in .json"),
        ("--memory 10MB", "--memory is too small"),
    ],
)
def test_bad_input_is_one_line(command, photo, words, cause):
    model = {"floor": 1, "levels": [0], "variances": [1], "basis": [[1]], "spectra": [[[4]]]}
    content = {"kind": "csrecover noise", "format": 1, "models": [model]}
    changes = {
        "grey": {},
        "later": {"format": 2},
        "negative": {"models": [model | {"spectra": [[-1]]}]},
    }
    for name, change in changes.items():
        Path(f"{name}.json").write_text(json.dumps(content | change))
    done = command("denoise", "photo.png", "-o", "out.png", *words.split())
    assert done.status == 2 and cause in done.err and done.err.count("\n") == 1
    assert not Path("out.png").exists()
