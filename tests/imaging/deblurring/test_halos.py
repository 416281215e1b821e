import numpy as np

from csrecover.imaging.deblurring.gaussian.halos import without_halos


def test_a_halo_is_filled_but_darkness_far_from_the_highlight_stays():
    y = np.full((1, 80, 80), 0.2)
    y[0, 18:23, 18:23] = 1
    x = y.copy()
    x[0, 24:27, 18:23] = x[0, 60:63, 60:63] = 0
    filled = without_halos(x, y, 1, 9)
    assert np.allclose(filled[0, 24:27, 18:23], 0.2) and np.array_equal(filled[0, 40:], x[0, 40:])
    assert filled.max() == 1
