"""What real cameras put in their files, and what happens to it."""

import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import scipy.io
from PIL import Image, PngImagePlugin

import csrecover as cs
from csrecover.io.arrays import read_array
from csrecover.io.stacks import read_image

SCENE = np.random.default_rng(0).integers(60, 200, (24, 32, 3), dtype=np.uint8)
QUICK = {"psf": "gaussian:0.7", "prior": "tv"}


@pytest.mark.parametrize("suffix", [".jpg", ".png", ".tif"])
def test_texts_keep_their_accents(suffix):
    tags, text = Image.Exif(), "© Zoë Øre".encode()
    tags[33432], tags[34665] = "x" * len(text), {42032: "x" * len(text)}
    Image.fromarray(SCENE).save("a.jpg", exif=tags.tobytes().replace(b"x" * len(text), text))
    cs.deblur_file("a.jpg", f"o{suffix}", **QUICK)
    assert Path(f"o{suffix}").read_bytes().count(text) == 2


def test_the_mark_of_adobe_rgb_is_kept_or_its_loss_is_named():
    tags = Image.Exif()
    tags[34665] = {40961: 65535, 40965: {1: "R03"}}
    Image.fromarray(SCENE).save("a.jpg", exif=tags.tobytes())
    cs.deblur_file("a.jpg", "o.jpg", **QUICK)
    assert Image.open("o.jpg").getexif().get_ifd(40965) == {1: "R03"}
    with pytest.warns(UserWarning, match="Adobe RGB"):
        cs.deblur_file("a.jpg", "o.tif", **QUICK)


def test_a_gain_map_is_named():
    Image.fromarray(SCENE).save("a.jpg", xmp=b'<x hdrgm:Version="1.0"/>')
    with pytest.warns(UserWarning, match="gain map"):
        read_image("a.jpg")


def test_a_deep_avif_sequence_gives_its_first_frame():
    frames = np.stack([np.full((24, 32, 3), level, np.uint16) for level in (200, 800)])
    Path("a.avif").write_bytes(imagecodecs.avif_encode(frames, bitspersample=10, speed=10))
    with pytest.warns(UserWarning, match="first of its 2 frames"):
        assert np.allclose(read_image("a.avif").pixels, 200 * 65535 / 1023, atol=200)


def test_stray_bytes_after_a_pngs_exif_text():
    tags, texts = Image.Exif(), PngImagePlugin.PngInfo()
    tags[272] = "Camera"
    raw = tags.tobytes()
    texts.add_text("Raw profile type exif", f"\nexif\n{len(raw)}\n{raw.hex()}\n\xe9\x07")
    Image.fromarray(SCENE).save("a.png", pnginfo=texts)
    assert b"Camera" in read_image("a.png").exif


def test_real_files_are_upright_and_cropped(shared_data):
    folder = shared_data / "cameras"
    assert read_image(folder / "galaxy_s24_fe.heic").pixels.shape == (4000, 1848, 3)
    whole = np.asarray(Image.open(folder / "blue-and-magenta-crop.avif").convert("RGB"))
    crop = read_image(folder / "blue-and-magenta-crop.avif").pixels
    assert np.array_equal(crop, whole[80:180, 40:220])


def test_a_cut_raw_is_refused_and_a_headerless_one_is_read(shared_data):
    cut = shared_data / "cameras" / "Panasonic.rw2"
    with pytest.raises(cs.InputError, match="truncated"):
        read_image(cut)
    with pytest.warns(UserWarning, match="no EXIF"):
        kodak = read_image(shared_data / "cameras" / "RAW_KODAK_C330_FORMAT_NONE_YRGB.raw")
    assert kodak.pixels.shape == (912, 1216, 3)


def test_unsigned_matrix_market():
    scipy.io.mmwrite("A.mtx", np.arange(6, dtype=np.uint32).reshape(2, 3))
    assert read_array("A.mtx").tolist() == [[0, 1, 2], [3, 4, 5]]


def test_overlapping_threads_each_get_their_own_warnings():
    Image.fromarray(SCENE).save("a.png")
    first_in, second_in, first_out = (threading.Event() for _ in range(3))

    def work(name, arrived, awaited):
        def step(_):
            arrived.set()
            awaited.wait(60)
            warnings.warn(name, stacklevel=1)

        return cs.deblur_file("a.png", f"{name}.png", callback=step, **QUICK).warnings

    with warnings.catch_warnings(record=True, action="always") as shown:
        with ThreadPoolExecutor(2) as pool:
            first = pool.submit(work, "first", first_in, second_in)
            first_in.wait(60)
            second = pool.submit(work, "second", second_in, first_out)
            assert first.result() == ("first",)
            first_out.set()
            assert second.result() == ("second",)
        warnings.warn("later", stacklevel=1)
    assert [str(one.message) for one in shown] == ["first", "second", "later"]
