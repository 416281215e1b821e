"""What files say of axes, missing values and places, and what names may hold."""

import os
from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr
from astropy.io import fits
from PIL import Image
from scipy import ndimage

import csrecover as cs

QUICK = ("--psf", "gaussian:1", "--prior", "tv")
RNG = np.random.default_rng(0)
GREY = (ndimage.gaussian_filter(RNG.normal(size=(40, 48)), 2) * 200 + 128).astype(np.uint8)
HOLE = np.pad(np.ones((4, 30), bool), [(18, 18), (9, 9)])


def test_the_psf_follows_the_axes_whatever_their_order(command):
    volume = ndimage.gaussian_filter(RNG.normal(size=(12, 14, 16)), 1)
    psf = RNG.random((3, 5, 1))
    zarr.create_array("in.zarr", data=volume.transpose(2, 0, 1), dimension_names=list("xzy"))
    zarr.create_array("psf.zarr", data=psf.T, dimension_names=list("xyz"))
    assert command("deblur", "in.zarr", "--psf", "psf.zarr", "-o", "o.npy").status == 0
    assert np.allclose(np.load("o.npy").transpose(1, 2, 0), cs.deblur(volume, psf), atol=1e-5)


def test_wavelengths_are_not_mixed(command):
    cube = np.stack([GREY * gain for gain in (1.0, 1, 50, 1, 1)])
    fits.writeto("in.fits", cube, fits.Header({"CTYPE3": "WAVE"}))
    assert command("deblur", "in.fits", *QUICK, "-o", "o.fits").status == 0
    assert np.allclose(fits.getdata("o.fits").mean((1, 2)), cube.mean((1, 2)), rtol=0.01)


def test_a_data_set_in_two_files_needs_both(command, two_files):
    assert command("deblur", "part0.ome.tif", *QUICK, "-o", "o.npy", "--json").json[0]["shape"] == [
        2,
        20,
        24,
    ]
    os.remove("part1.ome.tif")
    done = command("deblur", "part0.ome.tif", *QUICK, "-o", "o.npy")
    assert done.status == 2 and "part1.ome.tif is missing" in done.err


@pytest.mark.parametrize("name", ["in.tif", "in.zarr", "in.fits"])
def test_a_no_data_value_is_missing(command, name):
    values = np.where(HOLE, 9999, GREY.astype(np.uint16))
    tags = [(42113, "s", 0, "9999", True), (33550, "d", 3, (30, 30, 0), True)]
    tifffile.imwrite("in.tif", values, extratags=tags)
    zarr.create_array("in.zarr", data=values, fill_value=9999)
    fits.writeto("in.fits", values, fits.Header({"BLANK": 9999 - 32768}))
    expected = cs.deblur(GREY, cs.psf.gaussian(1), prior="tv", mask=~HOLE)
    assert command("deblur", name, *QUICK, "-o", "o.npy").status == 0
    assert np.allclose(np.load("o.npy"), expected, atol=0.01)
    assert command("inpaint", name, "--prior", "tv", "-o", "o.npy").status == 0
    assert np.load("o.npy").max() < 256
    command("deblur", "in.tif", *QUICK, "-o", "o.tif")
    with tifffile.TiffFile("o.tif") as file:
        assert np.array_equal(file.asarray() == file.pages.first.nodata, HOLE)
        assert file.pages.first.tags.valueof(33550) == (30, 30, 0)


@pytest.mark.parametrize("mask", [[], ["--mask", "good.png"]])
def test_erased_pixels_come_back_visible(command, mask):
    Image.fromarray(np.dstack([GREY, 0 * GREY + 255]) * ~HOLE[..., None]).save("in.png")
    Image.fromarray(~HOLE).save("good.png")
    assert command("inpaint", "in.png", *mask, "--prior", "tv", "-o", "o.png").status == 0
    grey, alpha = np.moveaxis(np.array(Image.open("o.png")), -1, 0)
    assert alpha.min() == 255 and np.abs(grey * 1.0 - GREY)[HOLE].mean() < 20


@pytest.mark.parametrize("colour", [(0, 0, 0), (255, 255, 255), (255, 0, 0)])
@pytest.mark.parametrize("painted", [HOLE, ~HOLE], ids=["strokes", "erased"])
def test_a_mask_on_a_transparent_layer(command, colour, painted):
    Image.fromarray(GREY * ~HOLE).save("in.png")
    Image.fromarray(np.uint8([*colour, 255]) * painted[..., None]).save("layer.png")
    (done := command("inpaint", "in.png", "--mask", "layer.png", "--prior", "tv", "-o", "o.npy"))
    assert done.status == 0 and np.allclose(np.load("o.npy"), cs.inpaint(GREY, ~HOLE, prior="tv"))


@pytest.mark.parametrize("out", ["o.jpg", "o.png", "o.tif", "o.webp", "o.avif"])
def test_a_position_is_mentioned_or_stripped(command, out):
    tags = Image.Exif()
    tags.update({271: "Phone", 34853: {1: "N", 2: (1.0, 2.0, 3.0)}})
    Image.fromarray(GREY).save("in.jpg", exif=tags)
    assert "GPS" in command("deblur", "in.jpg", *QUICK, "-o", out).out
    assert Image.open(out).getexif().get_ifd(34853)[1] == "N"
    assert "GPS" not in command("deblur", "in.jpg", *QUICK, "--strip-metadata", "-o", out).out
    assert b"Phone" not in Path(out).read_bytes() and 34853 not in Image.open(out).getexif()


def test_a_format_that_is_only_read_becomes_png_in_a_folder(command):
    Image.fromarray(GREY).save("a.gif"), Image.fromarray(GREY).save("b.webp")
    assert command("deblur", "a.gif", "b.webp", *QUICK, "-o", "out").status == 0
    assert sorted(os.listdir("out")) == ["a.png", "b.webp"]


@pytest.mark.parametrize("stem", [os.fsdecode(b"caf\xe9"), "a\x1b[31m", "a\x9b\u202e\r"])
def test_no_name_reaches_the_terminal_raw(command, stem):
    Image.fromarray(GREY).save(name := f"{stem}.png")
    np.save("A.npy", np.eye(3))
    for status, *words in (
        (0, "deblur", name, *QUICK, "--compare", "-o", f"{stem}.fits"),
        (0, "inpaint", name, "--mask", name, "-o", f"{stem}.tif"),
        (0, "recover", "A.npy", "A.npy", "--mu", "0.1", "-o", f"{stem}.npy"),
        (2, "deblur", f"no{name}", *QUICK, "-o", "o.png"),
    ):
        done = command(*words)
        assert done.status == status and (done.out + done.err).replace("\n", "").isprintable()


def test_scores_by_tiles_are_those_of_the_whole(command):
    sharp = np.tile(GREY, (3, 3)) * 1.0
    np.save("sharp.npy", sharp), np.save("in.npy", ndimage.gaussian_filter(sharp, 1))
    words = ("deblur", "in.npy", *QUICK, "--truth", "sharp.npy", "-o", "o.npy", "--json")
    (row,) = command(*words, "--tile", "47").json
    assert row["tiles"] > 4 and row["psnr"] == pytest.approx(
        cs.metrics.psnr(sharp, np.load("o.npy"))
    )
    assert row["ssim"] == pytest.approx(cs.metrics.ssim(sharp, np.load("o.npy")))
    needs = [
        int(command(*words[:-5], *more, "-o", "o.npy", "--memory", "1MB").err.split("give ")[1][:3])
        for more in ([], ["--compare"])
    ]
    assert needs[1] > needs[0] + 100
