"""Every command takes the same way from file to file."""

import dataclasses
import json
import sys
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
from PIL import Image
from scipy import ndimage
from skimage import data

import csrecover as cs
from csrecover._progress import silent
from csrecover._warnings import warn
from csrecover.cli import main
from csrecover.imaging.task import Slice, Slices
from csrecover.io.stacks import read_stack
from csrecover.pipeline.inpaint import InpaintRequest
from csrecover.pipeline.psfs import read_psf
from csrecover.pipeline.request import Plan, Request
from csrecover.pipeline.runner import run_file

SCENE = data.camera()[60:156, 180:276]
BLURRED = ndimage.convolve(SCENE, cs.psf.motion(9, 30))
RNG = np.random.default_rng(0)


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def candidates(monkeypatch, capsys):
    def rows(name):
        monkeypatch.setattr(sys, "argv", ["csrecover", "candidates", name, "-o", "s.png", "--json"])
        with pytest.raises(SystemExit, match="0"):
            main()
        return json.loads(capsys.readouterr().out)

    return rows


def doubled(values, progress):
    if values.min() < 0:
        raise cs.InputError("it is negative")
    if values.min() > 0:
        warn(f"it begins at {values.min()}")
    return Slice(2 * values, {"least": values.min()})


def doubling(values, is_lazy=False):
    return Slices(
        solver=doubled,
        arguments=lambda number: (values[number],),
        shape=values.shape,
        depth=1,
        is_lazy=is_lazy,
    )


@dataclasses.dataclass(frozen=True)
class Doubling(Request):
    def plan(self, name, target, progress):
        return Plan(doubling(np.load(name)), lambda outcome: outcome, name)


def test_a_new_request_gets_progress_and_named_messages():
    values, done = np.arange(6.0).reshape(3, 2), []
    np.save("a.npy", values)
    with pytest.warns(UserWarning) as heard:
        outcome = run_file(Doubling(), "a.npy", Path("b.npy"), None, done.append)
    assert [str(one.message) for one in heard] == ["a.npy, slice 1 and 1 more: it begins at 2.0"]
    assert np.array_equal(outcome.result, 2 * values) and outcome.conclusion == {"least": 2}
    assert done == pytest.approx([1 / 3, 2 / 3, 1])
    np.save("a.npy", -values)
    with pytest.raises(cs.InputError, match="a.npy, slice 0: it is negative"):
        run_file(Doubling(), "a.npy", Path("b.npy"), None, done.append)


def test_a_task_gives_the_same_at_once_and_lazily():
    values = RNG.random((3, 4, 5)) * [0, 1, 1, 1, 1]
    lazy = doubling(da.from_array(values), is_lazy=True).compute(silent)[0]
    assert np.array_equal(lazy.compute(), doubling(values).compute(silent)[0])


def test_tiles_of_several_volumes_go_back_to_their_places():
    series = RNG.normal(100, 5, (2, 3, 2, 70, 12))
    mask = RNG.random((2, 2, 70, 12)) < 0.95
    options = {"noise": 5, "channel_axis": 1, "tile": 40}
    clean = cs.denoise(series, mask=mask, **options)
    assert np.allclose(cs.denoise(da.from_array(series), mask=mask, **options).compute(), clean)
    alone = cs.denoise(series[1], mask=mask[1], **options | {"channel_axis": 0})
    assert np.array_equal(clean[1], alone)


def test_candidates_finds_the_picture_that_deblur_finds(candidates):
    np.save("plain.npy", BLURRED)
    np.savez("several.npz", blurred=BLURRED, sharp=SCENE)
    assert candidates("several.npz") == candidates("plain.npy")


def test_inpaint_finds_it_too():
    np.savez("several.npz", image=np.where(np.eye(16), np.nan, 5), other=SCENE)
    run_file(InpaintRequest.of(prior="tv"), "several.npz", Path("b.npy"), None, silent)
    assert np.allclose(np.load("b.npy"), np.full((16, 16), 5))


def test_candidates_and_deblur_both_leave_out_transparent_pixels(candidates):
    pixels = np.dstack([BLURRED, np.full_like(BLURRED, 255)])
    pixels[:20, :20] = RNG.integers(0, 256, (20, 20, 1)) * [1, 0]
    Image.fromarray(pixels).save("a.png")
    report = cs.deblur_file("a.png", "b.png", candidate=1, prior="tv")
    pixels[:20, :20] = 0
    Image.fromarray(pixels).save("black.png")
    rows = candidates("a.png")
    assert rows == candidates("black.png") and rows[0]["kind"] == report.settings.psf_kind


@pytest.mark.parametrize("background", [5, "5", "auto", np.full(SCENE.shape, 5), "sky.npy"])
def test_linear_is_refused_with_any_background(background):
    np.save("a.npy", BLURRED)
    np.save("sky.npy", np.full(SCENE.shape, 5))
    with pytest.raises(cs.InputError, match="leave out linear"):
        cs.deblur_file("a.npy", "b.npy", psf="box:3", linear=True, background=background)
    assert not Path("b.npy").exists()


@pytest.mark.parametrize("suffix", [".npy", ".tif", ".zarr"])
@pytest.mark.parametrize("colours", [2, 3])
def test_a_file_has_its_colours_where_an_array_has(suffix, colours):
    clip = RNG.normal(100, 5, (5, 20, 24, colours))
    np.save("a.npy", clip)
    cs.deblur_file("a.npy", f"b{suffix}", psf="gaussian:1", prior="tv")
    expected = cs.deblur(clip, cs.psf.gaussian(1, 3), prior="tv")
    assert np.allclose(read_stack(f"b{suffix}").values, expected)


def test_a_grid_of_narrow_kernels_is_no_colour_clip():
    np.save("grid.npy", np.ones((2, 2, 3, 3)))
    assert np.allclose(read_psf("grid.npy"), np.full((2, 2, 3, 3), 1 / 9))


@pytest.fixture
def brightening(monkeypatch):
    def doubled(image, *arguments, **options):
        return 2 * image, cs.inpaint(image, *arguments, **options)[1]

    monkeypatch.setattr("csrecover.pipeline.inpaint.inpaint", doubled)


def test_inpaint_warns_if_a_stack_is_clipped(brightening):
    np.save("a.npy", np.full((8, 8), 200, np.uint8))
    np.save("mask.npy", 1 - np.eye(8))
    request = InpaintRequest.of(prior="tv", mask="mask.npy")
    with pytest.warns(
        UserWarning, match="64 values \\(.*%.*\\) were clipped to fit uint8; a .npy file keeps"
    ):
        run_file(request, "a.npy", Path("b.tif"), None, silent)


def test_a_black_ground_does_not_excuse_clipped_highlights(brightening):
    Image.fromarray(200 * np.eye(8, dtype=np.uint8)).save("a.png")
    np.save("mask.npy", 1 - np.eye(8))
    with pytest.warns(UserWarning, match="8 values .* were clipped"):
        run_file(
            InpaintRequest.of(prior="tv", mask="mask.npy"), "a.png", Path("b.png"), None, silent
        )
