"""What was released keeps working: its interface, and the files that it wrote."""

import json
import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest
import zarr

import csrecover as cs
from csrecover.io.stacks import read_stack

HERE = Path(__file__).parent
RELEASED = json.loads((HERE / "interface.json").read_text())


def test_every_released_name_argument_and_flag_is_still_there():
    present = runpy.run_path(str(HERE / "interface.py"))["interface"]()
    assert set(RELEASED) - set(present) == set()
    for name, old in RELEASED.items():
        if old:
            new = present[name]
            assert new["positional"][: len(old["positional"])] == old["positional"], name
            for argument, default in old["defaults"].items():
                if not (
                    name.endswith(".root") and argument == "method"
                ):  # "auto" took HDDM's place
                    assert default in ("required", new["defaults"][argument]), (name, argument)
            required = {key for key, value in new["defaults"].items() if value == "required"}
            assert required <= set(old["defaults"]), name


@pytest.fixture
def store(tmp_path):
    """Version 0.2.0's: csrecover deblur blurred.npy --psf box:3 --prior tv --tile 24 -o out.zarr

    `values.npy` is what that version read back from it.
    """
    return shutil.copytree(HERE / "zarr_format_1", tmp_path / "stored")


def test_a_released_zarr_store_opens_whole(store):
    stack = read_stack(store / "out.zarr")
    assert stack.axes == "YX" and np.array_equal(stack.values[...], np.load(store / "values.npy"))


@pytest.mark.parametrize("interrupted", [False, True])
def test_a_released_zarr_store_is_taken_up_again(store, interrupted):
    if interrupted:
        (store / "out.zarr/.csrecover/1.json").unlink()
        (store / "out.zarr/c/0/1").unlink()
        (store / "out.zarr").rename(store / "out.zarr.partial")
    options = {"prior": "tv", "tile": 24}
    report = cs.deblur_file(store / "blurred.npy", store / "out.zarr", psf="box:3", **options)
    expected = cs.deblur(np.load(store / "blurred.npy"), cs.psf.box(3), **options)
    assert report.tiles == 3 and not (store / "out.zarr.partial").exists()
    assert np.allclose(zarr.load(store / "out.zarr"), expected)
