import json
import sys

import numpy as np
import pytest
import zarr
from PIL import Image
from skimage import data

import csrecover as cs
from csrecover.cli.common import run
from csrecover.cli.experiments.compressive_imaging import compressive_imaging
from csrecover.cli.inpaint import inpaint
from csrecover.cli.reconstruct import reconstruct

PICTURE = data.camera()[100:164:2, 220:284:2]


@pytest.fixture
def call(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def status(command, line):
        monkeypatch.setattr(sys, "argv", ["csrecover", *line.split()])
        with pytest.raises(SystemExit) as end:
            run(command)
        return end.value.code

    return status


def test_a_block_camera(call, capsys):
    matrix = np.random.default_rng(0).normal(size=(32, 64))
    np.savez("c.npz", matrix=matrix, y=cs.operators.Blockwise(matrix, (32, 32)) @ PICTURE)
    for name in ("x.npy", "x.tif", "x.png"):
        assert call(reconstruct, f"c.npz c.npz --shape 32,32 --block 8 -o {name}") == 0
    assert cs.metrics.psnr(PICTURE, np.load("x.npy")) > 25
    assert np.corrcoef(np.ravel(Image.open("x.png")), PICTURE.ravel())[0, 1] > 0.97
    assert call(reconstruct, "c.npz c.npz --shape 32,32 -o bad.png") == 2
    assert "c.npz" in capsys.readouterr().err


def test_inpainting_a_colour_picture(call):
    picture = data.astronaut()[100:140, 200:240]
    holes = np.random.default_rng(0).random((40, 40)) < 0.5
    Image.fromarray(picture * ~holes[..., None]).save("in.png")
    Image.fromarray(holes).save("holes.png")
    assert call(inpaint, "in.png --mask holes.png --invert -o out.png") == 0
    assert cs.metrics.psnr(picture, np.asarray(Image.open("out.png"))) > 30
    assert call(inpaint, "in.png --mask holes.png -o in.png") == 2
    assert call(inpaint, "in.png -o other.png") == 2


@pytest.mark.parametrize("name", ["in.png", "in.tif"])
def test_inpainting_takes_no_colour_from_transparent_pixels(call, name):
    pixels = np.full((24, 24, 4), 200, np.uint8)
    pixels[:, :10] = 0
    holes = np.zeros((24, 24), bool)
    holes[:, 10:14] = True
    Image.fromarray(np.where(holes[..., None], np.uint8([9, 9, 9, 200]), pixels)).save(name)
    np.save("holes.npy", holes)
    assert call(inpaint, f"{name} --mask holes.npy --invert -o o{name}") == 0
    assert np.array_equal(Image.open(f"o{name}"), pixels)


def test_inpainting_reads_every_flag_of_a_mask_and_writes_zarr(call):
    flags = np.zeros((16, 16), np.int16)
    flags[3, 3], flags[9, 9] = 4, 4096
    np.savez("a.npz", image=5.0 + flags, flags=flags)
    assert call(inpaint, "a.npz:image --mask a.npz:flags --invert -o out.zarr") == 0
    assert np.allclose(zarr.open("out.zarr")[...], 5)


def test_the_demo_compares_the_priors(call, capsys):
    Image.fromarray(PICTURE).save("small.png")
    assert call(compressive_imaging, "small.png --rate 0.4 --json") == 0
    scores = {row["prior"]: row["psnr"] for row in json.loads(capsys.readouterr().out)}
    assert scores["nonlocal"] > scores["wavelet"] > 18
    assert Image.open("out/small_sampled_comparison.png").width > 1000
