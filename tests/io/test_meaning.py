"""A reader accepts what it understands, and names the rest."""

import struct
import sys
from pathlib import Path
from xml.etree import ElementTree

import imagecodecs
import numpy as np
import pytest
import scipy.io
import tifffile
import zarr
from astropy.io import fits
from PIL import Image, ImageCms, PngImagePlugin

from csrecover import InputError
from csrecover.io.arrays import read_dense
from csrecover.io.outputs import check_writable
from csrecover.io.stacks import read_image, read_mask, read_stack, write_stack

pytestmark = pytest.mark.filterwarnings("error")
BYTES = np.random.default_rng(0).integers(256, size=(12, 16, 4), dtype=np.uint8)
GREY, RGB = BYTES[..., 0].copy(), BYTES[..., :3].copy()
RAMP = np.dstack(np.broadcast_arrays(np.arange(64) * 3 + 30, np.arange(48)[:, None] * 4, 90))


def convert(source, target):
    stack = read_stack(source)
    check_writable(Path(target), stack)
    write_stack(Path(target), np.asarray(stack.values), stack, "")
    return target


@pytest.mark.parametrize("model", ["YCbCr", "LAB"])
def test_an_unknown_colour_model_is_refused_by_name(model):
    Image.frombytes(model, (16, 12), RGB.tobytes()).save("a.tif")
    with pytest.raises(InputError, match=f"colour model is .*{model.upper()}"):
        read_stack("a.tif")


def test_a_bayer_mosaic_is_refused():
    tifffile.imwrite("a.tif", GREY, photometric="cfa")
    fits.writeto("a.fits", GREY, fits.Header({"BAYERPAT": "RGGB"}))
    for name in ("a.tif", "a.fits"):
        with pytest.raises(InputError, match="Bayer"):
            read_stack(name)


@pytest.mark.parametrize(("model", "count"), [("minisblack", 2), ("minisblack", 4), ("rgb", 4)])
@pytest.mark.parametrize("planes", ["contig", "separate"])
def test_further_bands_are_data_and_not_alpha(model, count, planes):
    values = BYTES[..., :count] if planes == "contig" else np.moveaxis(BYTES, -1, 0)[:count]
    extra = (0,) * (count - (3 if model == "rgb" else 1))
    tifffile.imwrite(
        "a.tif", values, photometric=model, planarconfig=planes, extrasamples=extra, metadata=None
    )
    with tifffile.TiffFile(convert("a.tif", "b.tif")) as file:
        assert np.array_equal(file.asarray(), values) and file.pages.first.extrasamples == extra
    with pytest.raises(InputError, match="cannot hold"):
        convert("a.tif", "b.png")


def test_white_is_zero_turns_the_greys_alone():
    tifffile.imwrite("stack.tif", stack := np.stack([GREY] * 5), photometric="miniswhite")
    assert np.array_equal(read_stack("stack.tif").values, 255 - stack)
    tifffile.imwrite("a.tif", BYTES[..., :2], photometric="miniswhite", extrasamples=[2])
    picture = read_image("a.tif")
    assert np.array_equal(picture.pixels, 255 - GREY) and np.array_equal(
        picture.alpha, BYTES[..., 1]
    )


def test_twelve_bits_have_their_own_white():
    tifffile.imwrite("a.tif", values := GREY * np.uint16(16), bitspersample=12)
    assert np.abs(imagecodecs.imread(convert("a.tif", "b.bmp")) - values / 4095 * 255).max() < 0.51
    with tifffile.TiffFile(convert("a.tif", "b.tif")) as file:
        assert file.pages.first.bitspersample == 12 and np.array_equal(file.asarray(), values)


@pytest.mark.parametrize("dtype", ["i2", "u2", "i4", "u4", "i8", "u8", "f4"])
@pytest.mark.parametrize("source", ["a.npy", "a.tif"])
def test_numbers_of_any_width_make_a_visible_picture(dtype, source):
    write = np.save if source == "a.npy" else tifffile.imwrite
    if (dtype, source) != ("u2", "a.tif"):  # that one states its white
        write(source, GREY.astype(dtype))
        assert np.array_equal(Image.open(convert(source, "b.bmp")), GREY)
    if dtype[0] != "u":
        write(source, GREY.astype(dtype) * 100 - 9000)
        with pytest.warns(UserWarning, match="spread from black to white"):
            shown = imagecodecs.imread(convert(source, "b.png"))
        assert np.abs(shown / 65535 - (GREY - GREY.min()) / np.ptp(GREY)).max() < 0.01


def test_the_fourth_channel_of_an_array_is_alpha():
    np.save("a.npy", BYTES)
    assert np.array_equal(Image.open(convert("a.npy", "b.png")), BYTES)


def test_alpha_is_kept_or_its_loss_is_told():
    Image.fromarray(BYTES).save("a.png")
    for name in ("b.bmp", "b.webp", "b.tif"):
        assert np.array_equal(read_image(convert("a.png", name)).alpha, BYTES[..., 3])
    with pytest.warns(UserWarning, match="b.jpg: .* transparency"):
        convert("a.png", "b.jpg")


def test_colour_tags_are_kept_or_their_loss_is_told():
    tags = {
        b"gAMA": struct.pack(">I", 55000),
        b"cHRM": struct.pack(">8I", 31270, 32900, 68000, 32000, 26500, 69000, 15000, 6000),
        b"cICP": b"\x0c\x0d\0\1",
    }
    info = PngImagePlugin.PngInfo()
    for name, body in tags.items():
        info.add(name, body)
    info.add_text("Comment", "x" * 1_100_000, zip=True)  # more than Pillow would read
    Image.fromarray(RGB).save("a.png", pnginfo=info)
    written = Path(convert("a.png", "b.png")).read_bytes()
    assert all(name + body in written for name, body in tags.items())
    with pytest.warns(UserWarning, match="colour tags"):
        convert("a.png", "b.jpg")


@pytest.mark.parametrize("suffix", [".png", ".gif", ".webp", ".avif", ".mpo"])
def test_further_frames_are_mentioned(suffix):
    Image.fromarray(RGB).save(f"a{suffix}", save_all=True, append_images=[Image.fromarray(~RGB)])
    with pytest.warns(UserWarning, match="first of its 2 frames"):
        assert read_image(f"a{suffix}").pixels.shape == RGB.shape


def test_a_thumbnail_is_passed_over():
    with tifffile.TiffWriter("a.tif") as file:
        file.write(RGB[::2, ::2], subfiletype=1, metadata=None)
        file.write(GREY, metadata=None)
    assert np.array_equal(read_image("a.tif").pixels, GREY)


def test_a_calibration_that_is_not_applied_is_mentioned():
    tifffile.imwrite("a.tif", GREY, imagej=True, metadata={"cf": 0, "c0": -32768, "c1": 1})
    notes = '<GDALMetadata><Item name="SCALE" role="scale">0.01</Item></GDALMetadata>'
    tifffile.imwrite("b.tif", GREY, extratags=[(42112, "s", 0, notes, True)])
    zarr.create_array("a.zarr", data=GREY, attributes={"scale_factor": 0.01})
    for name in ("a.tif", "b.tif", "a.zarr"):
        with pytest.warns(UserWarning, match="calibration"):
            read_stack(name)


@pytest.mark.parametrize(
    ("names", "axes"),
    [
        ("time lat lon", "TYX"),
        ("y x band", "YXC"),
        ("x y z", "XYZ"),
        ("p q r", "ZYX"),
        ("t a b", "TYX"),
    ],
)
def test_zarr_axes_go_by_their_names(names, axes):
    zarr.create_array("a.zarr", data=np.ones((5, 6, 7)), dimension_names=names.split())
    assert read_stack("a.zarr").axes == axes


def test_ome_zarr_axes_go_by_their_types():
    group = zarr.open_group("a.zarr", mode="w", zarr_format=2)
    group.create_array("0", shape=(2, 5, 6, 7), dtype=float)[:] = 1
    axes = [{"name": "z", "type": "channel"}, *({"name": name, "type": "space"} for name in "tuv")]
    group.attrs["multiscales"] = [{"axes": axes, "datasets": [{"path": "0"}]}]
    assert read_stack("a.zarr").axes == "CZYX"


@pytest.mark.parametrize(
    ("types", "axes"),
    [
        ("RA---TAN DEC--TAN WAVE", "CYX"),
        ("FREQ GLON-CAR GLAT-CAR", "YXC"),
        ("X Y Z", "ZYX"),
        ("RA---SIN DEC--SIN VRAD STOKES", "CQYX"),
        ("HPLN-TAN HPLT-TAN UTC", "TYX"),
        ("RA---TAN DEC--TAN LINEAR", "QYX"),
    ],
)
def test_fits_axes_go_by_their_types(types, axes):
    header = fits.Header({f"CTYPE{k}": name for k, name in enumerate(types.split(), 1)})
    fits.writeto("a.fits", np.ones((5,) * len(axes)), header)
    assert read_stack("a.fits").axes == axes


def test_imagej_leaves_out_a_step_of_one():
    about = {"axes": "ZYX", "unit": "micron"}
    tifffile.imwrite(
        "a.tif", np.stack([GREY] * 5), imagej=True, resolution=(10, 10), metadata=about
    )
    assert read_stack("a.tif").voxel == {"Z": 1, "Y": 0.1, "X": 0.1}


def test_odd_characters_leave_headers_valid():
    labels = {"axes": "CYX", "Labels": ["a\x02", 'b"<\uffff']}
    tifffile.imwrite("a.tif", np.stack([GREY] * 2), imagej=True, metadata=labels)
    xml = ElementTree.fromstring(tifffile.tiffcomment(convert("a.tif", "b.ome.tif")))
    assert [one.get("Name") for one in xml.iterfind(".//{*}Channel")] == ["a\\x02", 'b"<\\uffff']
    fits.writeto("a.fits", GREY, fits.Header({"OBJECT": "M_31"}))
    Path("a.fits").write_bytes(Path("a.fits").read_bytes().replace(b"M_31", b"M\t31"))
    assert fits.getheader(convert("a.fits", "b.fits"))["OBJECT"] == "M 31"
    np.save("a.npy", GREY * 1.0)
    assert np.array_equal(read_stack(convert("a.npy", "a::b.zarr")).values, GREY)


@pytest.mark.parametrize("suffix", [".webp", ".avif", ".jp2", ".ppm", ".tga", ".qoi", ".heic"])
def test_what_phones_and_other_programs_save(suffix):
    """ramp.heic is RAMP lying on its side, with the orientation 6 and the make "Phone"."""
    path = Path(__file__).with_name("ramp.heic")
    if suffix != ".heic":
        tags = Image.Exif()
        tags.update({274: 6, 271: "Phone"})
        image = Image.fromarray(np.rot90(RAMP, suffix in (".webp", ".avif")).astype(np.uint8))
        image.save(path := f"a{suffix}", exif=tags, quality=95)
    picture = read_image(path)
    assert np.abs(picture.pixels - RAMP).mean() < 2
    assert (b"Phone" in (picture.exif or b"")) == (suffix in (".webp", ".avif", ".heic"))


def test_more_than_eight_bits_are_kept():
    deep = (RAMP * 4 + 1).astype(np.uint16)
    Path("a.avif").write_bytes(imagecodecs.avif_encode(deep, bitspersample=10))
    Path("a.jp2").write_bytes(imagecodecs.jpeg2k_encode(deep, bitspersample=10))
    Path("a.ppm").write_bytes(b"P6 64 48 1023\n" + deep.astype(">u2").tobytes())
    for name in ("a.avif", "a.jp2", "a.ppm"):
        assert np.array_equal(np.rint(read_image(name).pixels * (1023 / 65535)), deep)


@pytest.mark.parametrize("name", ["a.dng", "a.tif"])
def test_raw_is_developed_to_linear_light_and_shown_rightly(write_dng, name):
    write_dng(name, RAMP * 16)
    light, inner = RAMP * 16 / 4095, np.s_[4:-4, 4:-4]
    assert np.abs(read_image(name).pixels / 65535 - light)[inner].max() < 0.01
    expected = 255 * (1.055 * light ** (1 / 2.4) - 0.055)
    assert np.abs(Image.open(convert(name, "b.bmp")) - expected)[inner].max() < 3
    with Image.open(convert(name, "b.tif")) as image:
        Path("linear.icc").write_bytes(image.info["icc_profile"])
        shown = ImageCms.profileToProfile(image, "linear.icc", ImageCms.createProfile("sRGB"))
    assert np.abs(shown - expected)[inner].mean() < 2


def test_a_missing_extra_is_named(write_dng, monkeypatch):
    write_dng("a.dng", RAMP)
    for module in ("rawpy", "pi_heif"):
        monkeypatch.setitem(sys.modules, module, None)
    for name in ("a.dng", Path(__file__).with_name("ramp.heic")):
        with pytest.raises(InputError, match=r"\[photo\]"):
            read_stack(name)


def test_a_matlab_string_beside_the_array_does_no_harm():
    def element(kind, body):
        return struct.pack("<II", kind, len(body)) + body + bytes(-len(body) % 8)

    scipy.io.savemat("a.mat", {"A": GREY})
    names = b"".join(element(1, word) for word in (b"label", b"MCOS", b"string"))
    with open("a.mat", "ab") as file:
        file.write(element(14, element(6, struct.pack("<II", 17, 0)) + names + element(14, b"")))
    assert np.array_equal(read_dense("a.mat"), GREY)


def test_a_mask_saved_from_an_array_keeps_its_sense():
    good = GREY > 50
    tifffile.imwrite("a.tif", good)
    zarr.create_array("a.zarr", data=good, fill_value=True)
    assert all(np.array_equal(read_mask(name, False), good) for name in ("a.tif", "a.zarr"))


@pytest.mark.parametrize("stated", [{"_FillValue": "AAAAAICHw8A="}, {"missing_value": [-9999]}])
def test_what_xarray_states_is_understood_and_kept(stated):
    names = ("valid_time", "latitude", "longitude")
    zarr.create_array("a.zarr", data=RGB * 1.0, dimension_names=names, attributes=stated)
    assert read_stack("a.zarr").nodata == -9999
    assert zarr.open_array(convert("a.zarr", "b.zarr")).metadata.dimension_names == names


def test_a_stacks_axes_and_lookup_table_are_kept():
    red = np.outer([257, 0, 0], np.arange(256)).astype(np.uint16)
    tifffile.imwrite(
        "a.tif", np.stack([GREY] * 5), imagej=True, colormap=red, metadata={"axes": "TYX"}
    )
    assert read_stack(convert("a.tif", "b.fits")).axes == "TYX"
    with tifffile.TiffFile(convert("a.tif", "b.tif")) as file:
        assert np.array_equal(file.pages.first.colormap, red) and (file.asarray() == GREY).all()


def test_a_stacks_alpha_is_mentioned():
    tifffile.imwrite("a.tif", np.stack([BYTES] * 5), photometric="rgb", extrasamples=[2])
    with pytest.warns(UserWarning, match="alpha is restored"):
        read_stack("a.tif")
