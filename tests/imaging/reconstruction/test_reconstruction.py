import numpy as np
import pytest
import pywt
from scipy.sparse.linalg import LinearOperator, aslinearoperator
from skimage import data, transform
from skimage.restoration import inpaint_biharmonic

import csrecover as cs
from csrecover import operators as ops
from csrecover.metrics import psnr

PICTURE = data.camera()[100:226:2, 200:330:2].astype(float)  # 63 × 65
SMALL = PICTURE[10:42, 10:42]
DCT = ops.ScrambledDCT(PICTURE.shape, 0.3)


def test_the_priors_rank_as_documented_through_a_plain_operator():
    A = LinearOperator(DCT.shape, DCT.matvec, DCT.rmatvec, dtype=float)
    wavelet, tv, best = (
        psnr(PICTURE, cs.reconstruct(A, DCT @ PICTURE, shape=PICTURE.shape, prior=prior), 255)
        for prior in ("wavelet", "tv", "nonlocal")
    )
    assert 20 < wavelet < tv < best


@pytest.mark.parametrize("wrap", [np.asarray, aslinearoperator])
@pytest.mark.parametrize("kind", ["gaussian", "binary"])
def test_rows_need_not_be_orthonormal(kind, wrap):
    A = np.random.default_rng(0).normal(size=(400, SMALL.size))
    A = 1e3 * A if kind == "gaussian" else (A > 0).astype(float)
    y = A @ SMALL.ravel()
    q, r = np.linalg.qr(A.T)
    reference = cs.reconstruct(q.T, np.linalg.solve(r.T, y), shape=SMALL.shape)
    x = cs.reconstruct(wrap(A), y, shape=SMALL.shape)
    assert psnr(SMALL, x, 255) > psnr(SMALL, reference, 255) - 0.7 > 21


@pytest.mark.parametrize("prior", ["nonlocal", "tv"])
def test_noise_is_found_from_the_data(prior):
    y = DCT @ PICTURE + np.random.default_rng(1).normal(0, 25, DCT.out_shape)
    found, told, ignored = (
        psnr(PICTURE, cs.reconstruct(DCT, y, prior=prior, noise=noise), 255)
        for noise in (None, 25, 0)
    )
    assert found > max(told - 0.7, ignored)


@pytest.mark.parametrize("factor", [1e-9, 1e9])
def test_units_do_not_matter(factor):
    x = cs.reconstruct(DCT, DCT @ PICTURE, prior="tv")
    assert np.allclose(
        cs.reconstruct(factor * DCT, DCT @ PICTURE, prior="tv") * factor, x, atol=0.1
    )


@pytest.mark.parametrize("level", [0, 3])
def test_a_flat_image_is_exact(level):
    assert np.allclose(cs.reconstruct(DCT, DCT @ np.full(PICTURE.shape, level)), level, atol=1e-9)


def test_colour_jointly_or_by_channel():
    picture = data.astronaut()[100:148, 200:248].astype(float)
    joint, each = ops.ScrambledDCT(picture.shape, 0.3), ops.ScrambledDCT((48, 48), 0.3)
    assert psnr(picture, cs.reconstruct(joint, joint @ picture), 255) > 29
    assert psnr(picture, cs.reconstruct(each, each @ picture.reshape(-1, 3)), 255) > 27


@pytest.mark.parametrize("prior", ["nonlocal", "tv", "wavelet"])
@pytest.mark.parametrize("real", [True, False])
def test_fourier_samples_of_real_and_complex_images(prior, real):
    image = SMALL if real else SMALL * np.exp(1j * np.linspace(0, 1, 32))
    A = ops.Fourier(ops.variable_density_mask(image.shape, 0.4), real=real)
    x = cs.reconstruct(A, A @ image, prior=prior, noise=0)
    assert x.dtype == image.dtype
    assert psnr(image, x, 255) > psnr(image, A.H @ (A @ image), 255) + 0.5


def test_the_phantom_is_exact_from_few_radial_lines():
    phantom = transform.resize(data.shepp_logan_phantom(), (96, 96), order=0, anti_aliasing=False)
    A = ops.Fourier(ops.radial_mask(phantom.shape, 22), real=True)
    assert psnr(phantom, cs.reconstruct(A, A @ phantom, prior="tv"), 1) > 50


def test_inpainting_keeps_good_pixels_and_beats_biharmonic():
    picture = data.brick()[:96, :96].astype(float)
    good = np.random.default_rng(0).random(picture.shape) < 0.2
    x = cs.inpaint(picture * good, good)
    assert np.array_equal(x[good], picture[good])
    assert psnr(picture, x) > psnr(picture, inpaint_biharmonic(picture, ~good)) + 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shape": (60, 60)}, "3600 values but A takes 4095"),
        ({"y": np.ones(5)}, "1228 measurements but y has 5"),
        ({"y": np.full(1228, np.nan)}, "y holds NaN"),
        ({"prior": "sharp"}, "nonlocal, sparse, tv, wavelet"),
        ({"A": np.ones((1228, 4))}, "give shape"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(cs.InputError, match=message):
        cs.reconstruct(**{"A": DCT, "y": DCT @ PICTURE} | options)


@pytest.mark.parametrize("scene", ["house", "cameraman"])
def test_a_captured_block_camera_scene_has_no_seams(shared_data, scene):
    file = np.load(shared_data / "compressive" / "reconnet" / f"{scene}.npz")
    x = cs.reconstruct(ops.Blockwise(file["matrix"], (264, 264)), file["measurements"])
    source = transform.resize(file["source_picture_unregistered"], x.shape)
    assert np.corrcoef(source.ravel(), x.ravel())[0, 1] > 0.87
    steps = np.abs(np.diff(x, axis=1))
    seams = np.median(steps[:, 32::33])
    assert seams < 1.3 * np.median([steps[:, 31:-1:33], steps[:, 33::33]])
    assert seams < 0.005 * np.ptp(x)  # about one grey level


@pytest.mark.parametrize(("name", "wavelet"), [("haar", "haar"), ("legall", "bior2.2")])
def test_the_captured_single_pixel_target_beats_zero_filling(shared_data, name, wavelet):
    file = np.load(shared_data / "compressive" / "spirit" / f"jaszczak_{name}.npz")
    kept = file["measured_mask"] & (np.random.default_rng(0).random((128, 128)) < 0.5)
    kept[:8, :8] = True
    values, valid = file["coefficients_pywt_signs"], file["ccd_valid_mask"]
    W = ops.Wavelet((128, 128), pywt.Wavelet(wavelet), 4)

    def likeness(x):
        return np.corrcoef(x[valid], file["ccd_image_registered"][valid])[0, 1]

    x = cs.reconstruct(ops.Mask(kept) @ W, values[kept])
    assert likeness(x) > likeness(W.inverse @ (values * kept))
