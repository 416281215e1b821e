import numpy as np
import pytest
import tifffile
from astropy.io import fits
from scipy import ndimage

import csrecover as cs
from csrecover.imaging.psf.measured import prepare_psf
from csrecover.io.stacks import read_stack
from csrecover.pipeline.psfs import read_psf

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

STAR, BEAD = (
    np.pad(cs.psf.gaussian(1.5), 4),
    np.pad(cs.psf.gaussian((1.5, 1, 1)), [(0, 0), (5, 5), (5, 5)]),
)


def read(tmp_path, kernel, **options):
    np.save(tmp_path / "k.npy", kernel)
    return read_psf(str(tmp_path / "k.npy"), kernel.ndim, **options)


def measured(spot, peak, sky):
    return np.random.default_rng(0).poisson(spot / spot.max() * peak + sky)


@pytest.mark.parametrize("spot", [STAR, BEAD, STAR[10]])
@pytest.mark.parametrize(("peak", "sky"), [(5000, 100), (2000, 5000)])
def test_a_background_is_noticed(tmp_path, spot, peak, sky):
    with pytest.warns(UserWarning, match="level background"):
        read(tmp_path, measured(spot, peak, sky))
    read(tmp_path, measured(spot, peak, sky) - sky)


def test_a_spot_off_centre_is_noticed(tmp_path):
    with pytest.warns(UserWarning, match=r"\(1, -2\) pixels off"):
        read(tmp_path, np.roll(STAR, (1, -2), (0, 1)))
    comet = STAR + 0.3 * np.roll(STAR, 3, 1)
    with pytest.warns(UserWarning, match="pixels off"):
        read(tmp_path, np.pad(comet, [(12, 0), (0, 0)]))


@pytest.mark.parametrize("spot", [STAR, BEAD])
def test_preparing_gives_the_true_psf(tmp_path, spot):
    raw = measured(np.roll(spot, (3, -2), (-2, -1)), 5000, 100)
    found = read(tmp_path, raw, prepare=True)
    margins = (np.array(spot.shape) - found.shape) // 2
    assert np.abs(np.pad(found, np.c_[margins, margins]) - spot).sum() < 0.08
    with pytest.raises(cs.InputError, match="no peak"):
        prepare_psf(measured(spot, 0, 100))


def test_sound_psfs_raise_no_alarm(tmp_path):
    kernels = [cs.psf.box(n) for n in (1, 2, 3, 4, 9)] + [np.ones((4, 4)), np.ones((1, 8))]
    kernels += [cs.psf.disk(r) for r in (1, 1.5, 3, 7.3)]
    kernels += [cs.psf.motion(n, angle) for n in (3, 8, 15) for angle in (0, 3, 30, 45, 90)]
    for size in (3, 4, 5, 7, 10, 15, 25):
        x = np.arange(size) - (size - 1) / 2
        for sigma in (0.5, 1, 2, 4, 10):
            line = np.exp(-0.5 * (x / sigma) ** 2)
            kernels += [line, np.outer(line, line), line[:, None, None] * np.outer(line, line)]
            kernels += [
                np.outer(line, np.exp(-0.5 * x**2)),
                1 / (1 + (x[:, None] ** 2 + x**2) / sigma),
            ]
    for kernel in kernels:
        read(tmp_path, kernel)


def test_published_psfs_raise_no_alarm(shared_data):
    patterns = ("kernels/*.npy", "captured/*.npz", "scientific/*/kernel.tif", "scientific/*/psf_*")
    for pattern in patterns:
        for path in shared_data.glob(pattern):
            read_psf(str(path), 3)


def test_another_voxel_size_is_noticed(tmp_path):
    def stack(name, depth, unit="um", scale=1):
        metadata = {"axes": "ZYX", "spacing": depth * scale, "unit": unit}
        tifffile.imwrite(
            tmp_path / name,
            BEAD.astype("f4"),
            imagej=True,
            resolution=(10 / scale,) * 2,
            metadata=metadata,
        )
        return str(tmp_path / name)

    data = read_stack(stack("data.tif", 0.3))
    read_psf(stack("same.tif", 0.3, "nm", 1000), 3, data=data)
    with pytest.warns(UserWarning, match="0.1, 0.1, 0.1 µm but the data's are 0.3, 0.1, 0.1"):
        read_psf(stack("fine.tif", 0.1), 3, data=data)


def test_another_scale_on_the_sky_is_noticed(tmp_path):
    sky = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN"}
    fits.writeto(tmp_path / "data.fits", STAR, fits.Header(sky | {"CD1_2": 1e-4, "CD2_1": 1e-4}))
    fits.writeto(tmp_path / "psf.fits", STAR, fits.Header(sky | {"CDELT1": -5e-5, "CDELT2": 5e-5}))
    with pytest.warns(UserWarning, match="0.18, 0.18 arcseconds but the data's are 0.36, 0.36"):
        read_psf(str(tmp_path / "psf.fits"), data=read_stack(tmp_path / "data.fits"))


def test_a_real_stack_is_restored_from_its_optics_and_keeps_its_flux(shared_data, tmp_path):
    source = shared_data / "scientific/optics/deconwolf_dapi.tif"
    optics = {"psf": "microscope:1.45,461,1.512", "spacing": (0.3, 0.13, 0.13)}
    cs.deblur_file(source, tmp_path / "o.npy", noise_model="gaussian", **optics)
    before, after = tifffile.imread(source), np.load(tmp_path / "o.npy")
    assert (
        after.mean() == pytest.approx(before.mean(), rel=0.01) and after.std() > 1.3 * before.std()
    )


def test_each_dye_is_deblurred_under_its_own_psf(tmp_path):
    scene = np.kron(np.random.default_rng(0).uniform(50, 200, (4, 4)), np.ones((8, 8)))
    kernels = np.stack([np.outer(row, row) for row in ([1, 4, 6, 4, 1], [0, 1, 2, 1, 0])]) * 1.0
    dyes = np.float32([ndimage.convolve(scene, one / one.sum()) for one in kernels])
    given = {"prior": "tv", "noise": 1, "noise_model": "gaussian"}
    alone = [cs.deblur(*pair, **given) for pair in zip(dyes, kernels, strict=True)]
    assert np.allclose(cs.deblur(dyes, kernels, channel_axis=0, **given), alone, atol=0.01)

    for name, values in (("dyes", dyes), ("two", kernels), ("three", kernels[[0, 1, 1]])):
        tifffile.imwrite(
            tmp_path / f"{name}.tif", np.float32(values), imagej=True, metadata={"axes": "CYX"}
        )
    for psf in (tmp_path / "two.tif", kernels):
        cs.deblur_file(tmp_path / "dyes.tif", tmp_path / "x.tif", psf=psf, **given)
        assert np.allclose(tifffile.imread(tmp_path / "x.tif"), alone, atol=0.01)
    with pytest.raises(cs.InputError, match="3 channels but the image has 2"):
        cs.deblur_file(tmp_path / "dyes.tif", tmp_path / "x.tif", psf=tmp_path / "three.tif")
