"""Input in the forms that other libraries give it."""

import numpy as np
import pytest
from PIL import Image
from scipy import sparse
from sklearn import linear_model, model_selection

import csrecover as cs
from csrecover.estimators import LassoCV

RNG = np.random.default_rng(0)
X = RNG.normal(size=(60, 6))
Y = X @ [2, -1, 0, 0, 0.1, 1] + 0.3 * RNG.normal(size=60)


@pytest.mark.parametrize(
    ("members", "numbers"),
    [([[0, 1, 5], [2, 3, 4]], [0, 0, 1, 1, 1, 0]), ([[4], [0, 1], [2, 3, 5]], [1, 1, 2, 2, 0, 2])],
)
def test_groups_that_list_their_entries(members, numbers):
    listed, numbered = (cs.recover(X, Y, 30, groups=groups).x for groups in (members, numbers))
    assert np.allclose(listed, numbered) and not np.allclose(listed, cs.recover(X, Y, 30).x)


@pytest.mark.parametrize("groups", [[0, 0, np.nan, 1, 1, np.nan], [[0, 1, 2], [2, 3, 4]]])
def test_missing_or_overlapping_groups_are_refused(groups):
    with pytest.raises(cs.InputError, match="groups"):
        cs.recover(X, Y, 30, groups=groups)


def test_cross_validation_hands_groups_to_its_splitter():
    splitter, subjects = model_selection.GroupKFold(3), np.arange(60) // 7
    theirs = linear_model.LassoCV(cv=list(splitter.split(X, Y, subjects)), tol=1e-8).fit(X, Y)
    ours = LassoCV(cv=splitter, tol=1e-8).fit(X, Y, groups=subjects)
    assert np.allclose(ours.mse_path_, theirs.mse_path_, rtol=1e-2)


def test_an_equation_in_single_precision():
    line = sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (16, 16))

    def solved(dtype):
        laplace = sparse.kronsum(line, line).tocsr().astype(dtype)
        return cs.root(lambda u: laplace @ u.astype(dtype) - dtype(0.02), np.zeros(256), tol=1e-4)

    single = solved(np.float32)
    assert single.success and single.nfev < 5 * solved(np.float64).nfev


def test_a_pillow_image_keeps_its_white():
    levels = RNG.integers(256, size=(24, 24), dtype=np.uint8)
    results = [
        cs.deblur(image, cs.psf.disk(2), linear=True, prior="tv")
        for image in (levels, Image.fromarray(levels))
    ]
    assert np.array_equal(*results)
