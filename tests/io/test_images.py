import struct
import zlib

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image, ImageOps

from csrecover import InputError
from csrecover.io.atomic import replacing
from csrecover.io.stacks import read_image, write_image
from csrecover.pipeline.psfs import read_psf

PIXELS = np.random.default_rng(0).integers(2**16, size=(6, 9, 4), dtype=np.uint16)


@pytest.mark.parametrize("orientation", range(1, 9))
def test_pictures_are_read_upright(tmp_path, orientation):
    exif = Image.Exif()
    exif[274] = orientation
    Image.fromarray(PIXELS[..., :3].astype(np.uint8)).save(tmp_path / "a.jpg", exif=exif)
    upright = ImageOps.exif_transpose(Image.open(tmp_path / "a.jpg"))
    assert np.array_equal(read_image(tmp_path / "a.jpg").pixels, upright)


def test_depth_alpha_and_profile_pass_from_tiff_to_png(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", PIXELS, photometric="rgb", iccprofile=b"profile")
    picture = read_image(tmp_path / "a.tif")
    write_image(tmp_path / "b.png", picture.pixels.astype(float), picture)
    assert np.array_equal(imagecodecs.imread(tmp_path / "b.png"), PIXELS)
    assert Image.open(tmp_path / "b.png").info["icc_profile"] == b"profile"


@pytest.mark.parametrize("middle", [".jpg", ".png", ".tif"])
@pytest.mark.parametrize("last", [".jpg", ".png", ".tif"])
def test_exif_and_dpi_travel_and_are_turned_with_the_pixels(tmp_path, middle, last):
    exif = Image.Exif()
    exif.update({271: "Canon", 274: 6, 306: "2024:01:02 03:04:05", 34853: {1: "N"}})
    exif[34665] = {36867: "2023:05:06 07:08:09", 33434: 0.25, 40962: 9, 37500: b"offsets"}
    path = tmp_path / "a.jpg"
    Image.fromarray(PIXELS[..., :3].astype(np.uint8)).save(path, exif=exif, dpi=(300, 150))
    for name in (f"b{middle}", f"c{last}"):
        picture, path = read_image(path), tmp_path / name
        write_image(path, picture.pixels, picture)
    with Image.open(path) as image:
        found = image.getexif()
        assert image.size == (6, 9) and found.get(274, 1) == 1
        assert np.allclose(np.array(image.info["dpi"], float), (150, 300), atol=0.02)
        assert (found[271], found[306], found.get_ifd(34853)) == ("Canon", exif[306], {1: "N"})
        assert found.get_ifd(34665) == {36867: "2023:05:06 07:08:09", 33434: 0.25}


def test_a_camera_thumbnail_is_not_carried_over(tmp_path, shared_data):
    source = shared_data / "formats/jpeg/flower2.jpg"
    picture = read_image(source)
    write_image(tmp_path / "a.jpg", picture.pixels, picture)
    before, after = (Image.open(path).info["exif"] for path in (source, tmp_path / "a.jpg"))
    assert b"\xff\xd8\xff" in before and b"\xff\xd8\xff" not in after


def test_premultiplied_alpha_is_undone(tmp_path):
    pixels = np.uint8([[[40, 20, 10, 51], [0, 0, 0, 0]]])
    tifffile.imwrite(tmp_path / "a.tif", pixels, photometric="rgb", extrasamples=["assocalpha"])
    assert read_image(tmp_path / "a.tif").pixels.tolist() == [[[200, 100, 50], [0, 0, 0]]]


@pytest.mark.parametrize("suffix", [".png", ".jpg", ".tif", ".bmp"])
def test_truncated_pictures_are_refused(tmp_path, suffix):
    path = tmp_path / f"a{suffix}"
    Image.fromarray(np.random.default_rng(0).integers(256, size=(64, 64), dtype="u1")).save(path)
    path.write_bytes(path.read_bytes()[:1500])
    with pytest.raises(InputError, match=f"a{suffix}"):
        read_image(path)


def test_a_header_above_the_pixel_limit_is_refused(tmp_path):
    data = bytearray(imagecodecs.png_encode(PIXELS))
    data[16:24] = struct.pack(">II", 50_000, 50_000)
    data[29:33] = struct.pack(">I", zlib.crc32(data[12:29]))
    (tmp_path / "a.png").write_bytes(data)
    with pytest.raises(InputError, match="the limit is 500,000,000"):
        read_image(tmp_path / "a.png")


def test_an_interrupted_write_keeps_the_old_file(tmp_path):
    (tmp_path / "a.txt").write_text("old")
    with pytest.raises(KeyboardInterrupt), replacing(tmp_path / "a.txt") as file:
        file.write(b"half")
        raise KeyboardInterrupt
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_psfs_by_name_and_from_files(tmp_path):
    assert read_psf("gaussian:1", 3).shape == (9, 9, 9)
    assert read_psf("motion:5,90").shape == (5, 1)
    Image.fromarray(np.uint8([[10, 20, 10]])).convert("RGB").save(tmp_path / "k.png")
    assert read_psf(str(tmp_path / "k.png")).tolist() == [[0.25, 0.5, 0.25]]
    for wrong in ("gauss:2", "disk:1,2", "gaussian", "box:wide"):
        with pytest.raises(InputError, match="disk:RADIUS"):
            read_psf(wrong)
