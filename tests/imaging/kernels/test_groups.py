"""Block matching, and the two ways to shrink blocks, against NumPy and SciPy."""

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from csrecover.imaging.kernels import low_rank, matching
from csrecover.imaging.priors.non_local import FILTERS, blocks
from csrecover.imaging.priors.non_local.cosine import shrink_cosines


def with_spare_columns(image):
    margins = [(0, 0)] * (image.ndim - 1) + [(0, matching.SPARE)]
    return np.pad(image, margins, constant_values=matching.FAR)


def match(image, size, members, row, column):
    groups, volume = np.empty((1, 1, members), np.int32), with_spare_columns(image[None, None])
    lines, last = np.arange(size) * volume.shape[-1], np.array([0, *image.shape]) - [0, size, size]
    search = blocks._strips(blocks._IN_PICTURE), blocks._IN_PICTURE.vectors
    places = np.array([[0, row]]), np.array([column])
    pixels = np.add.outer(lines, np.arange(size)).ravel()
    matching.match(volume, pixels, last, *search, *places, groups)
    return np.divmod(groups.ravel(), volume.shape[-1])


@pytest.mark.parametrize("chosen", FILTERS)
@pytest.mark.parametrize("unit", [1e-4, 1, 1e3])
@pytest.mark.parametrize(("row", "column"), [(0, 0), (20, 25), (42, 52)])
def test_a_group_holds_the_nearest_blocks(chosen, unit, row, column):
    image = unit * np.random.default_rng(0).random((50, 60), np.float32)
    every = sliding_window_view(image, (chosen.size, chosen.size))
    distances = np.square(every - every[row, column]).sum(axis=(2, 3))
    left = max(column - 16, 0)
    within_reach = distances[max(row - 15, 0) : row + 16, left : left + 32]
    found = distances[match(image, chosen.size, chosen.members, row, column)]
    assert np.allclose(np.sort(found), np.sort(within_reach, None)[: chosen.members], 1e-3, 0)


def test_ties_give_distinct_blocks_and_the_block_itself():
    found = set(zip(*match(np.ones((16, 16), np.float32), 6, 32, 10, 10), strict=True))
    assert len(found) == 32 and (10, 10) in found and max(map(max, found)) == 10


@pytest.mark.parametrize("is_wiener", [False, True])
@pytest.mark.parametrize("chosen", FILTERS)
def test_shrinking_agrees_with_a_singular_value_decomposition(chosen, is_wiener):
    size, members, rng = chosen.size, chosen.members, np.random.default_rng(0)
    clean = rng.normal(size=(members, 3)) @ rng.normal(size=(3, size**2))
    noisy = clean + rng.normal(0, 0.3, clean.shape)
    guide, mean = clean if is_wiener else noisy, noisy.mean(axis=0)
    u, values, vt = np.linalg.svd(guide - guide.mean(axis=0), full_matrices=False)
    a = 1 / (1 + (values / (0.4 * (size + members**0.5))) ** 2)
    gains = 1 - a if is_wiener else 1 - 3 * a**2 + 2 * a**3
    if size**2 <= members:
        expected = mean + (noisy - mean) @ vt.T * gains @ vt
    else:
        expected = mean + u * gains @ u.T @ (noisy - mean)

    volume, pilot = (
        with_spare_columns(one.reshape(1, 1, -1, size).astype(np.float32)) for one in (noisy, guide)
    )
    lines = np.arange(size) * volume.shape[-1]
    groups = np.arange(members, dtype=np.int32)[None] * (size * volume.shape[-1])
    window = np.pad(np.ones((size, size), np.float32), [(0, 0), (0, 8 - size)])
    total, weights = np.zeros((2, *volume.shape), np.float32)
    low_rank.shrink(
        volume,
        pilot if is_wiener else None,
        size,
        lines,
        window,
        groups,
        0.2,
        np.float32([4]),
        total,
        weights,
    )
    result = total[0, 0, :, :size] / weights[0, 0, :, :size]
    assert np.allclose(result, expected.reshape(-1, size), atol=1e-3)


def test_cosine_shrinkage_agrees_with_scipy_on_one_block():
    block = np.random.default_rng(0).normal(size=(16, 16)).astype(np.float32)
    coefficients = fft.dctn(block, norm="ortho")
    shrunk = coefficients**3 / (coefficients**2 + 0.7**2)
    shrunk[0, 0] = coefficients[0, 0]
    result = shrink_cosines(with_spare_columns(block[None, None]), 5, 0.7, np.zeros(2, int))
    assert np.allclose(result[0, 0], fft.idctn(shrunk, norm="ortho"), atol=1e-4)
