"""Seeded photographs for blind deconvolution: blurred all over, blurred in part, or sharp."""

import io
import string
from typing import NamedTuple

import numpy as np
from flawed_photographs import shake
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage, signal
from skimage import data as samples

import csrecover as cs

BLURRED = ("shake", "shake", "turning shake", "line", "defocus", "defocus", "soft lens")
NOT_BLURRED = ("sharp", "depth of field", "depth of field", "subject", "moving object")
DRAWN = ("architecture", "fence", "text")
SMALL, LARGE = (176, 224, 288), (352, 448)  # edges in pixels
_MARGIN = 32


class Photograph(NamedTuple):
    sharp: np.ndarray  # grey, from 0 to 255
    photo: np.ndarray
    scene: str
    blur: str


def soft_scenes(data, held_out):
    """Crops at a camera's full size, soft even in focus: a half for fitting, a half for testing."""
    return sorted(map(str, data.glob("noise/polyu/*clean*")))[held_out::2]


def scenes(data, held_out):
    """The names of the sharp pictures for fitting, or of others for testing."""
    if held_out:
        files = [*soft_scenes(data, True) * 2, *sorted(data.glob("images/[hls]*.png"))]
        return [*map(str, files), "coffee", "rocket", "page", "grass", *DRAWN * 2]
    files = [*data.glob("photographs/pairs/[dg]*/*_sharp.png"), *data.glob("images/[bp]*.png")]
    files += data.glob("noise/cc/*_[13]_clean.png")
    bundled = ["astronaut", "camera", "chelsea", "brick", "gravel", "coins", "text"]
    return [*sorted(map(str, files)), *bundled, *DRAWN * 3]


def drawn(kind, edge, rng):
    """A corridor's converging lines, a mesh before a soft ground, or print."""
    size = 2 * edge
    ground = ndimage.gaussian_filter(rng.normal(size=(size, size)), rng.uniform(8, 40))
    ground = 20 * ground / ground.std() + (215 if kind == "text" else rng.uniform(70, 150))
    picture = Image.fromarray(ground.clip(0, 255).astype(np.uint8))
    pen = ImageDraw.Draw(picture)
    if kind == "text":
        height = int(rng.uniform(26, 70))
        for top in range(height, size - height, int(1.5 * height)):
            line = "".join(rng.choice(list(string.ascii_letters + " " * 9), size // height * 2))
            pen.text((height, top), line, int(rng.uniform(10, 60)), ImageFont.load_default(height))
    elif kind == "fence":
        step, tone, width = rng.uniform(20, 70), int(rng.choice([25, 220])), int(rng.uniform(3, 9))
        for slope in np.tan(rng.uniform(0, 0.8) + np.array([0, -np.pi / 2 + 0.1])).clip(-8, 8):
            for at in np.arange(-8 * size, 9 * size, step * np.hypot(1, slope)):
                pen.line([(0, at), (size, at + slope * size)], tone, width)
    else:
        centre = rng.uniform(0.3, 0.8, 2) * size
        for scale in 0.86 ** np.arange(22):
            box = [*(centre - 0.9 * size * scale), *(centre + 0.7 * size * scale)]
            pen.rectangle(box, int(rng.uniform(30, 220)), int(rng.uniform(0, 255)), 3)
        for turn in rng.uniform(0, 2 * np.pi, 9):
            end = centre + 2 * size * np.array([np.cos(turn), np.sin(turn)])
            pen.line([tuple(centre), tuple(end)], int(rng.uniform(0, 255)), 4)
    grain = ndimage.gaussian_filter(rng.normal(0, rng.uniform(2, 14), (edge, edge)), 0.8)
    return np.asarray(picture.resize((edge, edge), Image.Resampling.LANCZOS)) + grain


def crop_of(name, edge, rng):
    if name in DRAWN:
        return drawn(name, edge, rng).clip(0, 255)
    picture = Image.open(name) if "/" in name else Image.fromarray(getattr(samples, name)())
    picture = picture.convert("L")
    zoom = min(max(rng.uniform(0.6, 1.25), edge / min(picture.size)), 1.25)
    x = np.asarray(
        picture.resize([round(n * zoom) for n in picture.size], Image.Resampling.LANCZOS)
    )
    x = np.pad(x, [(0, max(edge - n, 0)) for n in x.shape], "symmetric")
    top, left = (rng.integers(n - edge + 1) for n in x.shape)
    return np.rot90(x[top : top + edge, left : left + edge], rng.integers(4)).astype(float)


def convolve(light, psf):
    padded = np.pad(light, [(n // 2, n // 2) for n in psf.shape], "symmetric")
    return signal.fftconvolve(padded, psf, "valid")


def lens(radius, rng):
    numbers = rng.uniform(0, 0.12) * radius, rng.uniform(-0.6, 0.6), rng.choice([0, 0, 0, 5, 6, 7])
    return cs.psf.defocus(radius, *numbers, rng.uniform(0, 70))


def blended(light, psfs, place):
    """Each pixel under the kernel at its `place`, from 0 to 1, among several."""
    place = place * (len(psfs) - 1)
    return sum((1 - abs(place - k)).clip(0) * convolve(light, psf) for k, psf in enumerate(psfs))


def blurred(light, kind, rng):
    rows, columns = np.indices(light.shape) / len(light)
    turn, size = rng.uniform(0, 2 * np.pi), np.exp(rng.uniform(np.log(4), np.log(40)))
    ramp = np.cos(turn) * rows + np.sin(turn) * columns
    ramp = (ramp - ramp.min()) / np.ptp(ramp)
    middle = rng.uniform(0.35, 0.65, 2)
    subject = np.hypot(rows - middle[0], columns - middle[1]) < rng.uniform(0.15, 0.35)
    subject, point = ndimage.gaussian_filter(subject * 1.0, 2), np.ones((1, 1))
    path, line = shake(size, rng), cs.psf.motion(size, rng.uniform(0, 180))
    radius = np.exp(rng.uniform(np.log(1.6), np.log(11)))
    match kind:
        case "shake":
            return convolve(light, path)
        case "line":
            return convolve(light, line)
        case "turning shake":
            turned = ndimage.rotate(path, rng.uniform(5, 30), reshape=False, order=1)
            return blended(light, [path, turned / turned.sum()], ramp)
        case "defocus":
            seed, spread = rng.integers(2**31), rng.choice([1, 1.05, 1.2])
            psfs = [lens(r, np.random.default_rng(seed)) for r in (radius, radius * spread)]
            return blended(light, psfs, ramp)
        case "soft lens":
            return convolve(light, cs.psf.gaussian(rng.uniform(0.8, 3)))
        case "depth of field":
            depth = abs(ramp - rng.uniform(0.15, 0.85))
            psfs = [cs.psf.disk(r) for r in np.linspace(rng.uniform(0.4, 1.2), radius + 1, 5)]
            return blended(light, psfs, depth / depth.max())
        case "subject":
            focus = cs.psf.disk(rng.uniform(0.4, 1.2))
            return blended(
                light, [line if rng.random() < 0.4 else lens(radius + 1, rng), focus], subject
            )
        case "moving object":
            return blended(
                light, [point, line], subject if rng.random() < 0.5 else (ramp > 0.4) * 1.0
            )
    return light


def developed(levels, rng):
    """With a camera's noise, smoothing, sharpening and compression."""
    noise = rng.normal(0, np.exp(rng.uniform(np.log(0.5), np.log(5))), levels.shape)
    photo = levels + ndimage.gaussian_filter(noise, rng.choice([0, 0, 0.5, 0.8]))
    if rng.random() < 0.35:
        photo += rng.uniform(0.3, 1) * (
            photo - ndimage.gaussian_filter(photo, rng.uniform(0.8, 1.8))
        )
    picture = Image.fromarray(photo.round().clip(0, 255).astype(np.uint8))
    if rng.random() < 0.5:
        picture.save(file := io.BytesIO(), "JPEG", quality=int(rng.uniform(70, 97)))
        picture = Image.open(file)
    return np.asarray(picture)


def make_photograph(seed, names, blurs, edges=SMALL):
    rng = np.random.default_rng(seed)
    scene, kind = str(rng.choice(names)), str(rng.choice(blurs))
    sharp = crop_of(scene, int(rng.choice(edges)) + 2 * _MARGIN, rng)
    gamma, exposure = rng.choice([1, 2.2, 2.2]), rng.choice([0.4, 1, 1, 1, 1, 1.8])
    light = exposure * (sharp / 255) ** gamma
    if rng.random() < 0.15:  # lamps, far brighter than white
        lamps = np.zeros_like(light)
        lamps[*rng.integers(len(light), size=(2, 14))] = rng.uniform(20, 250, 14)
        light = 0.4 * light + ndimage.gaussian_filter(lamps, 0.8)
    inner = np.s_[_MARGIN:-_MARGIN, _MARGIN:-_MARGIN]
    sharp, soft = (
        255 * a[inner].clip(0, 1) ** (1 / gamma) for a in (light, blurred(light, kind, rng))
    )
    return Photograph(sharp, developed(soft, rng), scene, kind)


def make_textbook(seed, names, kind=None, edges=(160, 200, 240)):
    """An exact blur of the grey levels and white noise, as papers simulate it; a third at night."""
    rng = np.random.default_rng(seed)
    scene = str(rng.choice([name for name in names if "/pairs/" not in name and name not in DRAWN]))
    sharp, size = crop_of(scene, int(rng.choice(edges)), rng), rng.uniform(1.5, 6)
    kinds = {
        "disk": cs.psf.disk(size),
        "gaussian": cs.psf.gaussian(size / 2),
        "line": cs.psf.motion(4 * size, rng.uniform(0, 180)),
        "shake": shake(4 * size, rng),
    }
    kind = kind or str(rng.choice([*kinds, "night", "night"]))
    if kind == "night":
        sharp *= rng.uniform(0.15, 0.5)
        sharp[*rng.integers(15, len(sharp) - 15, (2, 12))] = rng.uniform(2000, 30_000, 12)
    photo = convolve(sharp, kinds.get(kind, shake(10 + 3 * size, rng)))
    photo += rng.normal(0, rng.uniform(0.7, 3), photo.shape)
    return Photograph(sharp.clip(0, 255), photo.round().clip(0, 255).astype(np.uint8), scene, kind)
