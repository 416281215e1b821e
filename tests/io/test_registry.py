"""The table of formats."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from csrecover.io.arrays import read_dense
from csrecover.io.registry import FORMATS, WRITTEN
from csrecover.io.stacks import read_stack

TOY = """
import numpy as np
from csrecover.io.formats.base import Format, begins
from csrecover.io.metadata import unlabelled

TOY = Format(
    "toy",
    (".toy",),
    signature=begins(b"TOY!"),
    read=lambda source: unlabelled(np.fromfile(source.path, "f4", offset=4).reshape(-1, 16)),
    write=lambda path, values, like, note: path.write_bytes(b"TOY!" + values.tobytes()),
)
"""


@pytest.mark.parametrize("format", FORMATS, ids=lambda format: format.name)
def test_a_format_is_written_under_suffixes_of_its_own(format):
    assert bool(format.suffixes) == bool(format.write or format.write_array or format.write_picture)
    assert all(WRITTEN[suffix] is format for suffix in format.suffixes)


def test_a_new_module_is_found_and_no_library_is_loaded_early():
    Path("toy.py").write_text(TOY)
    Path("in.bin").write_bytes(b"TOY!" + np.arange(256, dtype="f4").tobytes())
    code = """
import pathlib, sys
from csrecover.io import formats
formats.__path__.append(".")
from csrecover.io.outputs import check_writable
from csrecover.io.stacks import read_stack, write_stack
like, out = read_stack("in.bin"), pathlib.Path("out.toy")
check_writable(out, like)
write_stack(out, like.values, like, "")
assert not {"PIL", "astropy", "h5py", "scipy.io", "tifffile", "zarr"} & sys.modules.keys()
"""
    subprocess.run([sys.executable, "-c", code], check=True)
    assert Path("out.toy").read_bytes() == Path("in.bin").read_bytes()


def test_a_signature_counts_for_more_than_a_suffix():
    Image.new("L", (6, 5)).save("a.dat", "PNG")
    assert read_stack("a.dat").values.shape == (5, 6)
    Path("a.csv").write_text("SIMPLE example\n1,2,3\n4,5,6\n")
    assert read_dense("a.csv").tolist() == [[1, 2, 3], [4, 5, 6]]
