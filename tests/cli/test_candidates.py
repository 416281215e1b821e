from pathlib import Path

import numpy as np
from PIL import Image
from scipy import ndimage
from skimage import data

import csrecover as cs

SHARP = data.camera()[60:220, 180:340]


def test_each_psf_on_the_sheet_restores_the_picture(command):
    Image.fromarray(ndimage.convolve(SHARP, cs.psf.disk(4))).save("soft.png")
    done = command("candidates", "soft.png", "-o", "sheet.png", "--json")
    assert done.status == 0 and Image.open("sheet.png").width > 1000
    files = [row["psf"] for row in done.json if row["kind"] == "shake"]
    assert files and all(Path(name).exists() for name in files)
    for psf in (done.json[0]["psf"], files[0]):
        assert command("deblur", "soft.png", "--psf", psf, "-o", "x.png").status == 0
        before, after = (np.asarray(Image.open(name)) for name in ("soft.png", "x.png"))
        assert cs.metrics.isnr(SHARP, before, after) > 0.5


def test_the_sheet_never_replaces_the_picture(command):
    Image.fromarray(SHARP).save("sheet_psf3.png")
    done = command("candidates", "sheet_psf3.png", "-o", "sheet.png")
    assert done.status == 2 and "is also an input" in done.err
