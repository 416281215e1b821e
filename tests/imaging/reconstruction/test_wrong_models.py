import numpy as np
import pytest
from scipy import linalg, ndimage
from skimage import data

import csrecover as cs
from csrecover._warnings import collecting
from csrecover.imaging.data.readings import Readings
from csrecover.imaging.reconstruction.cameras import warn_of_wrong_model
from csrecover.operators import CodedAperture, Hadamard

CLIP = np.stack([data.camera()[::3, k::3][:160, :160] * 1.0 for k in range(4)])
MASKS = np.random.default_rng(0).integers(0, 2, CLIP.shape)


def verdict(A, y, good=True):
    with collecting() as caught:
        warn_of_wrong_model(A, Readings(y.reshape(1, -1)).times(np.ravel(good)))
    return "".join(map(str, caught))


@pytest.mark.parametrize("shift", [0, 2])
@pytest.mark.parametrize(
    ("masks", "cause"),
    [
        (np.roll(MASKS, 1, 1), "them 1 pixel up"),
        (np.roll(MASKS, (-5, 1), (1, 2)), "5 pixels down and 1 pixel left"),
        (MASKS.transpose(0, 2, 1), "to be transposed"),
        (MASKS[:, ::-1], "upside down"),
        (np.roll(MASKS[:, :, ::-1], -2, 1), "to right; undo that, and move them 2 pixels down"),
    ],
)
def test_the_mistake_in_the_masks_is_named(masks, cause, shift):
    assert cause in verdict(CodedAperture(masks, shift), CodedAperture(MASKS, shift) @ CLIP)


@pytest.mark.parametrize("shift", [0, 1])
@pytest.mark.parametrize("masks", [MASKS, 2 * MASKS - 1, MASKS[[0] * 4], np.ones(CLIP.shape)])
def test_the_right_masks_pass_whatever_the_scene(masks, shift):
    A, rng = CodedAperture(masks, shift), np.random.default_rng(1)
    y, noise, good = A @ CLIP, rng.normal(size=A.out_shape), rng.random(A.out_shape) < 0.7
    one_band = A @ (CLIP * np.eye(4)[0, :, None, None])
    for snapshot in (y, y + 300 * noise, ndimage.gaussian_filter(y, 0.6), noise, one_band, 0 * y):
        assert not verdict(A, snapshot)
    assert not verdict(A, y * good, good)


def test_hadamard_readings_in_another_order():
    x, W = CLIP[0, 20:84, 50:114], linalg.hadamard(64)
    A = Hadamard(x.shape, 1)
    table = np.zeros(x.shape)
    table[*A.patterns.T] = A @ x
    assert not verdict(A, A @ x) and not verdict(A, (A @ x + x.sum()) / 2)
    assert "row by row" in verdict(A, table)
    assert "Sylvester" in verdict(A, (W @ x @ W.T)[*A.patterns.T])


def test_reconstruct_warns_and_refuses():
    masks, clip = MASKS[:, :24, :32], CLIP[:, :24, :32]
    y = CodedAperture(masks) @ clip
    with pytest.warns(UserWarning, match="1 pixel left") as caught:
        cs.reconstruct(CodedAperture(np.roll(masks, 1, 2)), y, prior="tv", noise=0)
    assert caught[0].filename == __file__
    with pytest.raises(cs.InputError, match=r"\(24, 32\).*\(32, 24\).*transposed"):
        cs.reconstruct(CodedAperture(masks), y.T)
