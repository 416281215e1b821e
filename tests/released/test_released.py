"""What was released keeps working: its interface, its files and its seeds' numbers."""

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
VERSIONS = ["0.2.0", "0.3.0", "0.4.0"]


@pytest.mark.parametrize("version", VERSIONS)
def test_every_released_name_argument_and_flag_is_still_there(version):
    released = json.loads((HERE / f"interface-{version}.json").read_text())
    present = runpy.run_path(str(HERE / "interface.py"))["interface"]()
    assert set(released) - set(present) == set()
    for name, old in released.items():
        if old:
            new = present[name]
            assert new["positional"][: len(old["positional"])] == old["positional"], name
            for argument, default in old["defaults"].items():
                # "auto" took the place of HDDM in 0.3.0, and of Gaussian noise in 0.5.0.
                is_root = version == "0.2.0" and name.endswith(".root") and argument == "method"
                if not is_root and argument.strip("-").replace("-", "_") != "noise_model":
                    assert default in ("required", new["defaults"][argument]), (name, argument)
            required = {key for key, value in new["defaults"].items() if value == "required"}
            assert required <= set(old["defaults"]), name


def test_a_seed_gives_the_released_numbers():
    released = np.load(HERE / "seeds-0.3.0.npz")
    present = runpy.run_path(str(HERE / "seeds.py"))["seeded_numbers"]()
    for name in released:
        assert np.allclose(present[name], released[name], rtol=0, atol=1e-10), name


@pytest.fixture(params=VERSIONS)
def store(request, tmp_path):
    """A release's: csrecover deblur blurred.npy --psf box:3 --prior tv --tile 24 -o out.zarr

    `values.npy` is what that version read back from it.
    """
    return shutil.copytree(HERE / f"zarr-{request.param}", tmp_path / "stored")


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
