import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

from csrecover.imaging.priors import _groups, _low_rank, block_matching
from csrecover.imaging.priors.block_matching import FILTERS, BlockMatching


def with_spare_columns(image):
    return np.pad(image, [(0, 0), (0, _groups.SPARE)], constant_values=_groups.FAR)


def match(image, size, members, row, column):
    groups = np.empty((1, 1, members), np.int32)
    plane = with_spare_columns(image)
    _groups.match(plane, (0,) * size, np.array([row]), np.array([column]), groups)
    return np.divmod(groups.ravel(), plane.shape[1])


@pytest.mark.parametrize("chosen", FILTERS)
@pytest.mark.parametrize("unit", [1e-4, 1, 1e3])
@pytest.mark.parametrize(("row", "column"), [(0, 0), (20, 25), (42, 52)])
def test_a_group_holds_the_nearest_blocks(chosen, unit, row, column):
    image = unit * np.random.default_rng(0).random((50, 60), np.float32)
    blocks = sliding_window_view(image, (chosen.size, chosen.size))
    distances = np.square(blocks - blocks[row, column]).sum(axis=(2, 3))
    left = max(column - 16, 0)
    within_reach = distances[max(row - 15, 0) : row + 16, left : left + 32]
    found = distances[match(image, chosen.size, chosen.members, row, column)]
    assert np.allclose(np.sort(found), np.sort(within_reach, None)[: chosen.members], 1e-3, 0)


def test_ties_give_distinct_blocks_and_the_block_itself():
    found = set(zip(*match(np.ones((16, 16), np.float32), 6, 32, 10, 10), strict=True))
    assert len(found) == 32 and (10, 10) in found and max(map(max, found)) == 10


@pytest.mark.parametrize("chosen", FILTERS)
def test_shrinking_agrees_with_a_singular_value_decomposition(chosen):
    size, _, members, _ = chosen
    rng = np.random.default_rng(0)
    blocks = rng.normal(size=(members, 3)) @ rng.normal(size=(3, size**2))
    blocks += rng.normal(0, 0.3, blocks.shape)
    mean = blocks.mean(axis=0)
    u, values, vt = np.linalg.svd(blocks - mean, full_matrices=False)
    a = 1 / (1 + (values / (0.4 * (size + members**0.5))) ** 2)
    expected = mean + u * (values * (1 - 3 * a**2 + 2 * a**3)) @ vt

    plane = with_spare_columns(blocks.reshape(-1, size).astype(np.float32))
    groups = np.arange(members, dtype=np.int32)[None] * (size * plane.shape[1])
    window = np.pad(np.ones((size, size), np.float32), [(0, 0), (0, 8 - size)])
    total, weights = np.zeros((2, *plane.shape), np.float32)
    _low_rank.shrink(plane, (0,) * size, (0,) * members, groups, window, 0.4, total, weights)
    assert np.allclose(total[:, :size] / weights[:, :size], expected.reshape(-1, size), atol=1e-3)


def test_a_spike_far_above_the_noise_is_kept():
    image = np.random.default_rng(0).normal(0, 1e-3, (1, 40, 40)).astype(np.float32)
    image[0, 20, 20], denoise = 1e4, BlockMatching(1)
    for _ in FILTERS:
        assert np.allclose(denoise(image, 1e-3), image, atol=1)


def test_it_is_the_identity_without_noise_and_alike_on_any_cores(monkeypatch):
    image = np.random.default_rng(0).random((3, 201, 37), np.float32)
    assert np.allclose(BlockMatching(1)(image, 1e-4), image, atol=1e-3)
    results = []
    for cores in (1, 4):
        monkeypatch.setattr(block_matching, "thread_count", lambda cores=cores: cores)
        denoise = BlockMatching(1)
        results.append([denoise(image, 0.1) for _ in block_matching.FILTERS])
    assert np.array_equal(*results)
