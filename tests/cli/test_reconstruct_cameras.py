import numpy as np
import pytest
import tifffile
from skimage import data

import csrecover as cs
from csrecover.io.stacks import read_stack
from csrecover.operators import CodedAperture, Hadamard

SCENE = data.camera()[80:208:8, 180:308:4] * 1.0
MASKS = np.random.default_rng(0).integers(0, 2, (3, *SCENE.shape))
CLIP = np.stack([np.roll(SCENE, k, 1) for k in range(3)])
QUICK = "--prior", "tv", "--noise", "0"


def test_hadamard_readings_as_a_list_or_a_table(command):
    every, half = Hadamard(SCENE.shape, 1), Hadamard(SCENE.shape, 0.5)
    table = np.zeros(SCENE.shape)
    table[*every.patterns.T] = every @ SCENE
    np.save("table.npy", table)
    np.save("y.npy", half @ SCENE)
    np.savetxt("patterns.csv", half.patterns, "%d", ",")
    run = command("reconstruct", "hadamard", "table.npy", *QUICK, "-o", "x.npy", "--json")
    assert run.json["noise"] == 0 and run.json["held_out_error"] < 0.3 and not run.err
    assert cs.metrics.snr(SCENE, np.load("x.npy")) > 40
    expected = cs.reconstruct(half, half @ SCENE, prior="tv", noise=0)
    for words in (
        ("hadamard:0.5", "table.npy"),
        ("hadamard:patterns.csv", "y.npy", "--shape", "16,32"),
    ):
        assert "held-out error" in command("reconstruct", *words, *QUICK, "-o", "x.npy").out
        assert np.allclose(np.load("x.npy"), expected, atol=0.1)


@pytest.mark.parametrize(
    ("words", "shift", "output", "axes"),
    [
        (["aperture:all.npz:masks"], 0, "x.tif", "TYX"),
        (["aperture:all.npz:masks", "--axis", "depth"], 0, "x.ome.tif", "ZYX"),
        (["aperture:one.tif", "--shift", "2"], 2, "x.ome.tif", "CYX"),
    ],
)
def test_a_snapshot_becomes_a_clip_or_a_cube(command, words, shift, output, axes):
    np.savez("all.npz", masks=MASKS, other=SCENE)
    tifffile.imwrite("one.tif", MASKS[0].astype(np.uint8))
    A = CodedAperture(MASKS[[0, 0, 0]] if shift else MASKS, shift)
    tifffile.imwrite("y.tif", (A @ CLIP).astype(np.uint16))
    run = command("reconstruct", words[0], "y.tif", *words[1:], *QUICK, "-o", output, "--json")
    result = read_stack(output)
    assert result.axes == run.json["axes"] == axes and not run.err
    assert cs.metrics.snr(CLIP, result.values) > 10


def test_masks_that_are_a_pixel_off_draw_a_warning(command):
    np.save("masks.npy", np.roll(MASKS, 1, 1))
    np.save("y.npy", CodedAperture(MASKS) @ CLIP)
    run = command("reconstruct", "aperture:masks.npy", "y.npy", *QUICK, "-o", "x.npy")
    assert run.status == 0 and "masks.npy" in run.err and "1 pixel up" in run.err


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ("aperture:masks.npy y.npy -o masks.npy", ["also an input"]),
        ("hadamard:list.npy y.npy -o list.npy", ["also an input"]),
        ("aperture:masks.npy turned.npy", ["(16, 32)", "(32, 16)", "transposed"]),
        ("aperture:last.npy y.npy", ["(16, 32, 3)", "(16, 32)", "axes must be"]),
        ("aperture:masks.npy y.npy --shape 32,16", ["(32, 16)", "(3, 16, 32)"]),
        ("aperture:masks.npy y.npy --bands 4", ["4", "(3, 16, 32)"]),
        ("aperture:y.npy y.npy --shift 2 --bands 3", ["(16, 36)", "(16, 32)"]),
        ("aperture:y.npy turned.npy --shift 2", ["(16, 32)", "(32, 16)"]),
        ("aperture:y.npy y.npy", ["--shift"]),
        ("aperture y.npy", ["aperture:masks.npy"]),
        ("hadamard y.npy --shape 32,16", ["(16, 32)", "(32, 16)"]),
        ("hadamard:0.25 list.npy --shape 8,8", ["(16,)", "(7,)"]),
        ("hadamard:0.25 list.npy", ["--shape"]),
        ("hadamard y.npy --shift 1", ["--shift"]),
        ("y.npy list.npy", ["--shape"]),
    ],
)
def test_bad_input_gets_one_line(command, words, said):
    arrays = {"masks": MASKS, "last": MASKS.transpose(1, 2, 0), "y": SCENE, "turned": SCENE.T}
    for name, values in (arrays | {"list": np.ones(7)}).items():
        np.save(name, values)
    run = command("reconstruct", "-o", "x.npy", *words.split())
    assert run.status == 2 and run.err.count("\n") == 1
    assert [part for part in said if part not in run.err] == []
