import numpy as np
import pytest
from scipy import ndimage

from csrecover.imaging.layout import dilated, fill_missing, running


@pytest.mark.parametrize("edge", [1, 3, 7, 9, 41])
@pytest.mark.parametrize("shape", [(50,), (23, 31), (3, 1, 12)])
def test_running_extremes_agree_with_scipys(shape, edge):
    x = np.random.default_rng(0).random(shape)
    assert np.array_equal(running(np.minimum, x, edge), ndimage.minimum_filter(x, edge))
    spatial = ndimage.maximum_filter(x > 0.9, (1, *[edge] * (x.ndim - 1)))
    assert np.array_equal(dilated(x > 0.9, edge, first_axis=1), spatial)


@pytest.mark.parametrize("share", [0.001, 0.03, 0.6])
@pytest.mark.parametrize("shape", [(4000,), (90, 70), (20, 25, 30)])
def test_each_gap_is_filled_from_a_nearest_pixel_of_its_own_channel(shape, share):
    gaps = np.random.default_rng(0).random((3, *shape)) < share
    gaps[0][*(slice(5),) * len(shape)] = gaps[2][*(slice(9, 15),) * len(shape)] = True
    gaps[1] = gaps[0]
    places = np.arange(gaps[0].size, dtype=float).reshape(shape)
    for own, filled in zip(gaps, fill_missing(np.where(gaps, np.nan, places)), strict=True):
        nearest = ndimage.distance_transform_edt(own, return_distances=False, return_indices=True)
        assert np.array_equal(filled, places[*nearest])
