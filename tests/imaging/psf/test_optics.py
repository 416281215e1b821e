import numpy as np
import pytest
import tifffile
from scipy import special

import csrecover as cs
from csrecover.imaging.psf.measured import resampled


def correlation(a, b):
    return np.corrcoef(a.ravel(), b.ravel())[0, 1]


def test_the_focal_plane_is_airys_pattern():
    psf = cs.psf.microscope(0.5, 500, 0.02, shape=(101, 101))
    v = 2 * np.pi / 0.5 * 0.5 * 0.02 * np.arange(1, 51)
    assert np.allclose(psf[50, 51:] / psf[50, 50], (2 * special.j1(v) / v) ** 2, atol=3e-3)


def test_the_first_dark_point_on_the_axis():
    axis = cs.psf.microscope(0.3, 500, (0.1, 0.05, 0.05), shape=(301, 3, 3))[150:, 1, 1]
    assert 0.1 * axis.argmin() == pytest.approx(0.5 / (1 - np.sqrt(1 - 0.3**2)), rel=0.02)


def test_a_closed_pinhole_squares_the_wide_field():
    optics = {"na": 1.2, "wavelength": 500, "voxel": (0.1, 0.02, 0.02), "shape": (15, 41, 41)}
    confocal = cs.psf.microscope(confocal=True, excitation=500, pinhole=0.01, **optics)
    assert correlation(confocal, cs.psf.microscope(**optics) ** 2) > 0.9999


def test_depth_in_water_lengthens_the_focus_and_keeps_it_in_the_middle():
    shallow, deep = (
        cs.psf.microscope(1.3, 520, (0.1, 0.1, 0.1), sample=1.33, depth=depth, shape=(61, 21, 21))[
            :, 10, 10
        ]
        for depth in (0, 15)
    )
    assert (
        deep.argmax() == 30
        and (deep > deep.max() / 2).sum() > 1.3 * (shallow > shallow.max() / 2).sum()
    )


def test_agreement_with_other_programs(shared_data):
    folder = shared_data / "scientific" / "optics"
    ours = cs.psf.microscope(1.45, 461, (0.3, 0.13, 0.13), immersion=1.512, shape=(31, 41, 41))
    assert correlation(ours, np.load(folder / "psfmodels_scalar_dapi.npy")) > 0.99
    # This one is centred between its voxels, so take every other one of a grid twice as fine.
    fine = cs.psf.microscope(1.4, 610, (0.125, 0.05, 0.05), immersion=1.5, shape=(17, 33, 33))
    theirs = tifffile.imread(folder / "psfgenerator_gibson_lanni.tif")
    assert correlation(fine[1::2, 1::2, 1::2], theirs) > 0.99


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((1.6, 500, 0.1), "immersion"),
        ((1.2, 0.5, 0.1), "nanometres"),
        ((1.2, 500, 100), "micrometres"),
    ],
)
def test_optics_in_the_wrong_units(arguments, cause):
    with pytest.raises(cs.InputError, match=cause):
        cs.psf.microscope(*arguments)


def test_moffat_agrees_with_astropy():
    from astropy.modeling.models import Moffat2D

    star = cs.psf.moffat(5, 3.5)
    model = Moffat2D(gamma=5 / (2 * np.sqrt(2 ** (1 / 3.5) - 1)), alpha=3.5)
    assert model.fwhm == pytest.approx(5)
    assert np.allclose(star / star.max(), model(*(np.indices(star.shape) - len(star) // 2)))


@pytest.mark.parametrize(("size", "ratio"), [(65, 4), (64, 4), (65, 0.7)])
def test_resampling_keeps_the_centre_and_the_width(size, ratio):
    fine = np.exp(-0.5 * ((np.arange(size) - (size - 1) / 2) / 6) ** 2)
    psf = resampled(fine / fine.sum(), [ratio])
    offsets = np.arange(len(psf)) - len(psf) // 2
    assert abs(psf @ offsets) < 1e-6
    assert psf @ offsets**2 == pytest.approx((6 / ratio) ** 2 + 1 / 12, rel=0.01)
