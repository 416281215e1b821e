"""Every mask and no-data value is honoured or refused, and huge values give no NaN."""

import contextlib
from functools import partial

import dask.array as da
import numpy as np
import pytest
import zarr
from astropy.nddata import CCDData, NDData
from astropy.utils.masked import Masked
from scipy import ndimage

import csrecover as cs

PSF = cs.psf.gaussian(1)
RNG = np.random.default_rng(0)
IMAGE = ndimage.gaussian_filter(RNG.random((50, 52)), 2) * 100 + RNG.normal(0, 0.1, (50, 52))
BAD = RNG.random(IMAGE.shape) < 0.03
SPOILT, WITH_NAN = np.where(BAD, -9999, IMAGE), np.where(BAD, np.nan, IMAGE)
CARRIERS = {
    "numpy": lambda: np.ma.array(SPOILT, mask=BAD),
    "rows": lambda: list(np.ma.array(SPOILT, mask=BAD)),
    "dask": lambda: da.ma.masked_equal(da.from_array(SPOILT, chunks=30), -9999),
    "masked": lambda: Masked(SPOILT, mask=BAD),
    "ccd": lambda: CCDData(SPOILT, mask=BAD, unit="adu"),
    "nddata": lambda: NDData(SPOILT, mask=BAD),
    "zarr": lambda: zarr.create_array({}, data=SPOILT, fill_value=-9999),
}
each_carrier = pytest.mark.parametrize("make", CARRIERS.values(), ids=CARRIERS)


@each_carrier
@pytest.mark.parametrize(
    "call",
    [
        lambda x: cs.deblur(x, PSF, prior="tv", robust=False),
        lambda x: cs.inpaint(x, prior="tv"),
        cs.estimate_noise,
    ],
)
def test_a_masked_pixel_is_as_nan(make, call):
    assert np.allclose(call(make()), call(WITH_NAN))


@each_carrier
@pytest.mark.parametrize(
    "call",
    [
        lambda x: cs.recover(x, np.ones(50), 1),
        lambda x: cs.recover(np.eye(50), x, 1),
        lambda x: cs.deblur(IMAGE, x),
        lambda x: cs.metrics.mse(IMAGE, x),
        cs.prepare_psf,
        lambda x: cs.operators.Blur(PSF, IMAGE.shape) @ x,
        lambda x: cs.root(np.tanh, x),
        lambda x: cs.fused_lasso(x, np.ones(50)),
    ],
)
def test_elsewhere_it_is_refused(make, call):
    with pytest.raises(cs.InputError, match="masked|NaN"):
        call(make())


@each_carrier
def test_masked_measurements_are_left_out_or_refused(make):
    solve = partial(cs.reconstruct, cs.operators.Blur(PSF, IMAGE.shape), prior="tv", noise=1)
    if isinstance(y := make(), np.ma.MaskedArray):
        assert np.array_equal(solve(y), solve(WITH_NAN, mask=~BAD))
    else:
        with pytest.raises(cs.InputError, match="masked|NaN"):
            solve(y)


@pytest.mark.parametrize("huge", [-3.4e38, 1e20, 1.7e308])
@pytest.mark.parametrize("model", ["gaussian", "poisson"])
def test_a_huge_value_is_taken_for_missing(huge, model):
    options = {"prior": "tv", "noise_model": model}
    with pytest.warns(UserWarning, match="huge values"):
        x = cs.deblur(np.where(BAD, huge, IMAGE), PSF, **options)
    assert np.allclose(x, cs.deblur(WITH_NAN, PSF, **options))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("size", [1e11, 1e30, 1e99, 1e300])
@pytest.mark.parametrize(
    "call",
    [
        lambda c: cs.deblur(IMAGE * c, PSF),
        lambda c: cs.deblur(IMAGE, PSF, noise=c),
        lambda c: cs.deblur(IMAGE, PSF, weight=c),
        lambda c: cs.deblur(IMAGE, PSF * c),
        lambda c: cs.deblur(IMAGE * c),
        lambda c: cs.deblur(np.where(BAD, c, IMAGE), PSF, robust=False),
        lambda c: cs.deblur(IMAGE * c, PSF, noise_model="poisson", prior="tv"),
        lambda c: cs.deblur(IMAGE, PSF, noise_model="poisson", prior="tv", noise=c, gain=1),
        lambda c: cs.deblur(IMAGE, PSF, noise_model="poisson", prior="tv", gain=c),
        lambda c: cs.deblur(IMAGE, PSF, noise_model="poisson", prior="tv", weight=c),
        lambda c: cs.deblur(IMAGE, PSF, noise_model="poisson", prior="tv", background=c),
        lambda c: cs.inpaint(WITH_NAN * c),
        lambda c: cs.inpaint(WITH_NAN, noise=c),
        lambda c: cs.inpaint(WITH_NAN, weight=c),
        lambda c: cs.estimate_noise(IMAGE * c),
        lambda c: cs.recover(IMAGE * c, IMAGE[:, 0] * c).x,
    ],
)
def test_huge_numbers_give_finite_results_or_a_refusal(call, size):
    with contextlib.suppress(cs.InputError):
        assert np.isfinite(call(size)).all()
