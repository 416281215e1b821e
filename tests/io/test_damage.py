"""Cut and corrupted files, of every format that is read."""

import os
import shutil
import warnings
from pathlib import Path

import h5py
import imagecodecs
import numpy as np
import pytest
import scipy.io
import tifffile
import zarr
from astropy.io import fits
from PIL import Image
from scipy import sparse

from csrecover import InputError
from csrecover.io.stacks import read_stack

STACK = np.random.default_rng(0).integers(1, 256, (3, 24, 32), dtype=np.uint8)
COLOUR, FLOATS = np.moveaxis(STACK, 0, -1).copy(), STACK[0, :6, :6] / 7


def page_by_page(name):
    with tifffile.TiffWriter(name) as file:
        for plane in STACK:
            file.write(plane, metadata=None, compression="zlib")


def extensions(name):
    units = [fits.PrimaryHDU(), fits.CompImageHDU(STACK[0]), fits.BinTableHDU(np.ones(99, "f4,i4"))]
    fits.HDUList(units).writeto(name)


def matlab_7_3(name):
    with h5py.File(name, "w") as file:
        file["x"] = FLOATS


WRITERS = {
    f"a.{suffix}": Image.fromarray(COLOUR).save
    for suffix in ("png", "jpg", "bmp", "webp", "avif", "gif", "jp2", "ppm", "tga", "tif")
} | {
    "a.jxl": lambda name: imagecodecs.imwrite(name, COLOUR),
    "a.heic": lambda name: shutil.copy(Path(__file__).with_name("ramp.heic"), name),
    "stack.tif": lambda name: tifffile.imwrite(name, STACK, photometric="minisblack"),
    "pages.tif": page_by_page,
    "tiles.tif": lambda name: tifffile.imwrite(name, COLOUR, tile=(16, 16), compression="jpeg"),
    "imagej.tif": lambda name: tifffile.imwrite(name, STACK, imagej=True, metadata={"axes": "ZYX"}),
    "a.ome.tif": lambda name: tifffile.imwrite(name, STACK, metadata={"axes": "ZYX"}),
    "a.fits": lambda name: fits.writeto(name, STACK),
    "a.fits.gz": lambda name: fits.writeto(name, STACK),
    "several.fits": extensions,
    "a.npy": lambda name: np.save(name, FLOATS),
    "a.npz": lambda name: np.savez_compressed(name, FLOATS),
    "sparse.npz": lambda name: sparse.save_npz(name, sparse.coo_array(FLOATS), compressed=False),
    "a.mat": lambda name: scipy.io.savemat(name, {"x": FLOATS}),
    "packed.mat": lambda name: scipy.io.savemat(name, {"x": FLOATS}, do_compression=True),
    "4.mat": lambda name: scipy.io.savemat(name, {"x": FLOATS}, format="4"),
    "7.mat": matlab_7_3,
    "a.mtx": lambda name: scipy.io.mmwrite(name, FLOATS + FLOATS.T),
    "sparse.mtx": lambda name: scipy.io.mmwrite(name, sparse.coo_array(FLOATS)),
    "a.csv": lambda name: np.savetxt(name, FLOATS, delimiter=","),
    "a.zarr": lambda name: zarr.create_array(name, data=STACK, chunks=(3, 12, 16)),
    "a.dng": None,
}


def overwrite(path, data):
    """Without emptying the file first, which makes some file systems wait for the disk."""
    with path.open("r+b") as file:
        file.write(data)
        file.truncate()


def outcome(name):
    """The values and the warnings; None for a refusal."""
    with warnings.catch_warnings(record=True, action="always") as said:
        try:
            return np.asarray(read_stack(name).values), said
        except InputError as error:
            assert str(error).startswith(f"{name}: ")
            return None, said


@pytest.mark.parametrize("name", WRITERS)
def test_a_cut_file_is_whole_or_says_so(name, write_dng):
    (WRITERS[name] or (lambda name: write_dng(name, np.tile(COLOUR, (2, 2, 1)))))(name)
    whole, said = outcome(name)
    assert whole is not None and len(said) == (name == "a.jxl")
    path = Path(name, "c/0/1/1") if name == "a.zarr" else Path(name)
    data, rng = path.read_bytes(), np.random.default_rng(0)
    for length in {*range(12), *rng.integers(len(data), size=80), *range(len(data))[-12:]}:
        overwrite(path, data[:length])
        values, more = outcome(name)
        if values is not None and len(more) <= len(said):
            if name == "a.csv":  # it does not say how long it is, so can only be read as it is
                values = values.ravel()[:-1]
                assert np.array_equal(values, whole.ravel()[: values.size])
            else:
                assert np.array_equal(values, whole), length


@pytest.mark.parametrize(
    "name",
    [
        name
        for name in WRITERS
        if name.endswith((".png", "tif", ".fits", ".mat", ".mtx", ".csv", ".npy", ".npz"))
    ],
)
def test_a_bad_byte_gives_an_array_or_a_refusal(name):
    WRITERS[name](name)
    data, rng, refusals = Path(name).read_bytes(), np.random.default_rng(0), 0
    for trial in range(150):
        damaged = bytearray(data)
        place = rng.integers(len(data) if trial % 2 else min(len(data), 300))
        damaged[place] = rng.choice([rng.integers(256), *b',;"\n-9 \0'])
        overwrite(Path(name), damaged)
        refusals += outcome(name)[0] is None
    assert refusals > 0


def test_what_is_lacking_is_named():
    extensions("a.fits"), page_by_page("a.tif"), WRITERS["a.zarr"]("a.zarr")
    for path, length in (("a.fits", -2800), ("a.tif", -9), ("a.zarr/c/0/1/1", -9)):
        os.truncate(path, os.path.getsize(path) + length)
    for name, message in (("a.fits", "extension 2"), ("a.tif", "page 3"), ("a.zarr", "c/0/1/1")):
        with pytest.raises(InputError, match=f"{name}: .*{message}"):
            np.asarray(read_stack(name).values)
    os.remove("a.zarr/c/0/1/1")
    with pytest.warns(UserWarning, match="c/0/1/1 first, are not stored"):
        read_stack("a.zarr")


def test_lack_of_memory_is_not_called_damage(monkeypatch):
    np.save("a.npy", FLOATS)
    monkeypatch.setattr(np.lib.format, "read_array", lambda *_, **__: np.empty(2**58, np.uint8))
    with pytest.raises(InputError, match="a.npy: there is not enough memory"):
        read_stack("a.npy")
