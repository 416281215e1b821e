import numpy as np
import pytest
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage, signal
from skimage import data

import csrecover as cs
from csrecover.imaging.deblurring.regions import restore_by_parts
from csrecover.imaging.frames import Frame
from csrecover.imaging.layers import Piece
from csrecover.imaging.psf.blind import views
from csrecover.imaging.psf.blind.features import KernelFeatures
from csrecover.imaging.psf.blind.framing import width
from csrecover.imaging.psf.blind.gain_model import stored_weights
from csrecover.imaging.psf.blind.light_streaks import light_streak
from csrecover.metrics import isnr, psnr

pytestmark = pytest.mark.filterwarnings("error")
CAMERA = data.camera()[40:296, 130:386].astype(float)


def blur(sharp, psf, noise=1.0):
    return ndimage.convolve(sharp, psf) + np.random.default_rng(0).normal(0, noise, sharp.shape)


def hook(size):
    """A curved, lopsided shake, with its centre of mass in the middle."""
    t = np.linspace(0, 1, 2000) ** 1.3
    path = size * np.array([0.45 * np.sin(4 * t), t])
    edges = np.arange(-size, size + 2) - 0.5
    psf = np.histogram2d(*(path - path.mean(axis=1, keepdims=True)), [edges, edges])[0]
    psf = ndimage.gaussian_filter(psf, 0.4)
    return psf / psf.sum()


def likeness(a, b):
    return signal.correlate(a, b).max() / (np.linalg.norm(a) * np.linalg.norm(b))


def test_a_shake_is_found_and_undone_without_a_shift():
    image, done = blur(CAMERA, hook(17)), []
    x, settings = cs.deblur(image, full_output=True, callback=done.append)
    assert settings.psf_kind == "shake" and likeness(settings.psf, hook(17)) > 0.8
    assert isnr(CAMERA, image, x) > 6 and done == sorted(done) and done[-1] == pytest.approx(1)
    assert np.allclose(x, cs.deblur(image, cs.estimate_psf(image)), atol=0.01)


@pytest.mark.parametrize("psf", [cs.psf.disk(4), cs.psf.motion(17, 65), cs.psf.gaussian(2)])
def test_shapes_are_found_in_texture(psf):
    found = cs.estimate_psf(blur(data.gravel()[:200, :200].astype(float), psf, 2))
    assert likeness(found, psf) > 0.97 and found.sum() == pytest.approx(1)


def test_light_streaks_give_the_kernel():
    scene, rng = 0.2 * CAMERA, np.random.default_rng(0)
    scene[*rng.integers(25, 231, (2, 12))] = rng.uniform(3000, 30_000, 12)
    image = blur(scene, hook(25), 2).clip(0, 255)
    assert likeness(light_streak(image / 255, 71), hook(25)) > 0.85
    assert likeness(cs.estimate_psf(image), hook(25)) > 0.8


def test_a_drawing_and_a_gradient_are_not_blurred():
    assert cs.estimate_psf(data.shepp_logan_phantom()).shape == (1, 1)
    with pytest.warns(UserWarning, match="no PSF was found"):
        assert cs.estimate_psf(data.colorwheel()).shape == (1, 1)


@pytest.mark.parametrize("name", ["astronaut", "brick", "grass", "gravel", "text", "horse"])
def test_a_sharp_picture_comes_back_unchanged(name):
    image = getattr(data, name)()[:256, :256]
    x, settings = cs.deblur(image, full_output=True)
    assert np.array_equal(x, image) and settings.psf_kind == "none"


def test_a_sharp_subject_before_a_soft_background_is_left_but_a_region_can_be_named():
    image = blur(CAMERA, cs.psf.disk(4))
    image[70:170, 60:160] = CAMERA[70:170, 60:160]
    assert cs.estimate_psf(image).shape == (1, 1)
    assert likeness(cs.estimate_psf(image, region=(164, 0, 92, 256)), cs.psf.disk(4)) > 0.9


def test_units_gaps_and_hot_pixels_do_not_matter():
    image = blur(CAMERA, hook(13))
    image[*np.random.default_rng(0).integers(256, size=(2, 20))] = 500
    good = np.ones(image.shape, bool)
    good[200:220, 30:60] = False
    found = cs.estimate_psf(1e-9 * np.where(good, image, -1e4), mask=good, size=21)
    assert likeness(found, hook(13)) > 0.8


def test_a_shake_that_turns_is_restored_by_parts():
    sharp = np.tile(data.astronaut()[:210, 100:310, 1], (2, 2)).astype(float)
    turned = ndimage.rotate(hook(15), 15, reshape=False, order=1)
    image = blur(sharp, hook(15))
    image[:, 210:] = blur(sharp, turned / turned.sum())[:, 210:]
    x, settings = cs.deblur(image, prior="tv", full_output=True)
    assert settings.psf_kind == "varying shake" and settings.psf.shape[:2] == (2, 2)
    assert psnr(sharp, x) > psnr(sharp, cs.deblur(image, cs.estimate_psf(image), prior="tv")) + 0.3


@pytest.mark.parametrize("origin", [(0, 0), (90, 130)])
def test_the_parts_weights_add_to_one_and_each_has_its_own_kernel(origin):
    field = np.arange(1.0, 7).reshape(2, 3, 1, 1)

    def solve(piece, psf, *_):
        first = piece.image[0]
        return np.stack([first, np.full(first.shape, psf.item())]), first < 0

    tile = np.random.default_rng(0).random((2, 200 - origin[0], 300 - origin[1]))
    x, _ = restore_by_parts(solve, Piece(tile), field, origin, (200, 300), lambda _: None, 2)
    assert np.allclose(x[0], tile[0]) and x[1, -1, -1] == 6 and np.abs(np.diff(x[1])).max() < 0.05


@pytest.mark.parametrize("shape", [(100,), (8, 60, 60)])
def test_a_stack_or_a_signal_needs_a_psf(shape):
    with pytest.raises(cs.InputError, match="give psf"):
        cs.deblur(np.ones(shape))


def test_flat_and_tiny_pictures():
    assert cs.estimate_psf(np.ones((64, 64))).tolist() == [[1]]
    with pytest.warns(UserWarning, match="no PSF was found"):
        assert np.array_equal(cs.deblur(CAMERA[:20, :30]), CAMERA[:20, :30])


def test_a_captured_photograph(shared_data):
    file = np.load(shared_data / "captured" / "scene1_shake6.npz")
    assert likeness(cs.estimate_psf(file["blurred"]), file["psf"]) > 0.85


def in_linear_light(sharp, psf):
    light = ndimage.convolve((sharp / 255) ** 2.2, psf)
    return 255 * light ** (1 / 2.2) + np.random.default_rng(0).normal(0, 1, sharp.shape)


def test_the_radius_of_a_ringed_defocus_is_found_to_a_few_percent():
    lens = cs.psf.defocus(6.3, ring=0.5)
    found = cs.estimate_psf(in_linear_light(CAMERA, lens))
    assert width(found) == pytest.approx(width(lens), rel=0.04) and likeness(found, lens) > 0.95


@pytest.mark.parametrize("blades", [0, 5, 6])
def test_a_polygon_has_the_area_of_its_disk_and_a_corner_at_its_angle(blades):
    psf = cs.psf.defocus(20, blades=blades, angle=90)
    assert 1 / psf.max() == pytest.approx(np.pi * 20**2, rel=0.005)
    upright = psf[: len(psf) // 2, len(psf) // 2].sum() / psf.max() + 0.5
    corner = np.sqrt(2 * np.pi / (blades * np.sin(2 * np.pi / blades))) if blades else 1
    assert upright == pytest.approx(20 * corner, abs=0.2)


@pytest.mark.parametrize("overlay", ["time stamp", "frame"])
def test_an_overlay_does_not_make_a_picture_sharp(overlay):
    image = blur(CAMERA, hook(17))
    if overlay == "frame":
        image[:8], image[-8:], image[:, :8], image[:, -8:] = 255, 255, 255, 255
    else:
        picture = Image.fromarray(image.clip(0, 255).astype(np.uint8))
        ImageDraw.Draw(picture).text(
            (130, 230), "2024/05/17 18:42", 255, ImageFont.load_default(15)
        )
        image = np.asarray(picture)
    assert likeness(cs.estimate_psf(image), hook(17)) > 0.75


def test_what_was_seen_is_said():
    soft = blur(CAMERA, cs.psf.disk(4))
    soft[70:170, 60:160] = CAMERA[70:170, 60:160]
    seen = [cs.deblur(image, full_output=True)[1].seen for image in (CAMERA, soft)]
    assert seen == ["sharp", "partly blurred"]


@pytest.mark.parametrize(
    ("blur", "kinds"), [("motion", ("shake", "motion")), ("defocus", ("d", "gaussian"))]
)
def test_the_users_word_gives_a_kernel_with_a_warning(blur, kinds):
    with pytest.warns(UserWarning) as caught:
        _, settings = cs.deblur(CAMERA[:128, :128], blur=blur, prior="tv", full_output=True)
    assert any(
        f"no kernel clearly explains the picture as {blur}" in str(w.message) for w in caught
    )
    assert settings.psf_kind.startswith(kinds)


def test_the_first_candidate_is_the_estimate():
    image = blur(CAMERA[:160, :160], cs.psf.motion(11, 30))
    first, *others = cs.psf_candidates(image)
    assert first.is_safe and np.array_equal(first.psf, cs.estimate_psf(image))
    assert len(others) >= 4 and not others[-1].is_safe


def test_the_stored_model_is_for_these_features():
    assert stored_weights()["features"] == list(KernelFeatures._fields)


def test_a_sharp_corridor_is_not_taken_for_a_shake(shared_data):
    image = np.asarray(Image.open(shared_data / "photographs/pairs/dpdd/1P0A2397_blurred.png"))
    assert cs.estimate_psf(image).shape == (1, 1)


def test_the_defocus_of_real_text(shared_data):
    image = np.asarray(Image.open(shared_data / "photographs/text/step09_blurred.png"))
    assert width(cs.estimate_psf(image)) == pytest.approx(width(cs.psf.disk(6.66)), rel=0.05)


def test_overlapping_views_are_screened_once(monkeypatch):
    screened, screen = [], views.without_defects
    monkeypatch.setattr(views, "without_defects", lambda *a: screened.append(1) or screen(*a))
    picture = ndimage.gaussian_filter(data.camera()[:300, :330] * 1.0, 2)
    picture[200, 250] += 200
    frame = Frame.of(picture, 2, None, None)
    area = views.Area(frame, views.window_of(frame.shape, None), 256)
    *_, last = (views.View.of(area, part) for part in views.spread(area.window, area.edge))
    assert len(screened) == 1
    assert np.ptp(last.y[155:158, 175:178]) < 0.1  # the hot pixel is gone from its place there
