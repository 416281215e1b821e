"""No run harms a file: inputs, other outputs, and the result that it replaces."""

import contextlib
import os
from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr
from PIL import Image

from csrecover import InputError
from csrecover.io.registry import SUFFIXES
from csrecover.io.stacks import read_stack

resource = pytest.importorskip("resource")
QUICK = ("--psf", "gaussian:1", "--prior", "tv", "--no-linear")
GREY = np.random.default_rng(0).integers(80, 180, (40, 48), dtype=np.uint8)


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.fixture
def refused(command, monkeypatch):
    """Whether a run ends with this message before any solving, and changes no file."""
    Image.fromarray(GREY).save("in.png")
    monkeypatch.setattr("csrecover.pipeline.deblur.DeblurRequest.tiles", None)

    def check(line, message):
        before, done = contents(), command("deblur", *QUICK, *line.split())
        assert done.status == 2 and message in done.err and contents() == before

    return check


@pytest.mark.parametrize("out", ["new/../in.png", "new/..", "soft.png", "hard.png", "here/in.png"])
def test_an_input_is_known_under_any_name(refused, out):
    os.symlink("in.png", "soft.png"), os.link("in.png", "hard.png"), os.symlink(".", "here")
    refused(f"in.png -o {out}", "also an input")


def test_outputs_do_not_replace_each_other(refused):
    Image.fromarray(GREY).save("in_comparison.png")
    refused("in.png in_comparison.png --compare -o out", "two of this run's outputs")
    refused("in.png --save-psf x/../o.png -o o.png", "two of this run's outputs")
    refused("in.png --save-psf o.zarr/psf.npy -o o.zarr", "inside another output")


def test_the_other_parts_of_a_data_set_are_inputs_too(refused, two_files):
    refused("part0.ome.tif -o part1.ome.tif", "also an input")
    zarr.create_array("store", data=GREY)
    refused("store -o store/c/x.npy", "overlaps an input")


def test_what_would_fail_at_writing_is_found_first(refused):
    Path("folder.png").mkdir(), Path("folder.png/in.png").mkdir(), Path("mine.zarr").mkdir()
    Path("mine.zarr/notes").touch()
    np.save("long.npy", np.zeros((2, 70_000), np.uint8))
    refused("in.png -o in.png/o.png", "in.png/o.png: cannot be written")
    refused("in.png -o folder.png", "a folder")
    refused(f"in.png -o {'x' * 300}.png", "too long")
    refused("in.png -o mine.zarr", "not an earlier result")
    refused("long.npy -o o.jpg", "cannot hold")


def test_a_replaced_file_keeps_its_permissions_and_a_link_stays_one(command):
    np.save("in.npy", GREY)
    Path("real.npy").touch(0o600), os.symlink("real.npy", "o.npy")
    for out in ("o.npy", "o.zarr", "o.zarr"):
        assert command("deblur", "in.npy", *QUICK, "-o", out).status == 0
        if out == "o.zarr" and not Path("seen").exists():
            Path("seen").touch(), Path(out).chmod(0o700)
    assert Path("o.npy").is_symlink() and np.load("real.npy").shape == GREY.shape
    assert [os.stat(name).st_mode & 0o777 for name in ("real.npy", "o.zarr")] == [0o600, 0o700]


@contextlib.contextmanager
def files_up_to(size):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.parametrize("suffix", [*SUFFIXES, ".ome.tif", ".ome.zarr"])
def test_a_write_that_fails_at_any_size_leaves_the_old_file_or_none(command, suffix):
    tifffile.imwrite("in.tif", GREY)
    words, out = ("deblur", "in.tif", *QUICK, "--noise", "9", "-o"), Path(f"o{suffix}")
    assert command(*words, out).status == 0
    names = {out.name, "o.hdr"} if suffix == ".cfl" else {out.name}
    old = {path: data for path, data in contents().items() if path.parts[0] in names}
    size = max(map(len, old.values()))
    for limit in [*np.linspace(0, size - 1, 7, dtype=int).tolist(), size - 40]:
        with files_up_to(limit):
            statuses = [command(*words, name).status for name in (out, f"n{suffix}")]
        assert statuses == [2, 2] and old.items() <= contents().items(), limit
        assert {name for name in os.listdir() if "zarr.partial" not in name} == {"in.tif", *names}
    for name in Path().glob("*.partial"):
        with pytest.raises(InputError, match="unfinished"):
            read_stack(name)
