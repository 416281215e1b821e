"""The data of the denoising benchmark and its calibration."""

import numpy as np
import skimage.data
from PIL import Image
from scipy import ndimage


def camera_pairs(data, name):
    """The name, the mean of many frames and one noisy frame, for each scene of a set."""
    for path in sorted((data / "noise" / name).glob("*_noisy.*")):
        clean = path.with_name(path.name.replace("_noisy", "_clean"))
        yield path.stem, *(np.asarray(Image.open(one), float) for one in (clean, path))


def read_colour(data, name):
    return np.asarray(Image.open(data / "images" / f"{name}.png").convert("RGB"), float)


def head(data):
    """An MRI volume, with a peak of 1."""
    import nibabel

    volume = nibabel.load(data / "noise" / "head.nii.gz").get_fdata()
    return volume / volume.max()


def moving_picture(picture, frames, edge):
    """A simulated clip: the camera pans and turns over a grey picture."""
    middle = tuple(slice((n - edge) // 2, (n + edge) // 2) for n in picture.shape)
    moved = (
        ndimage.rotate(
            ndimage.shift(picture, (0.4 * t, 1.3 * t), mode="mirror"),
            t / 2,
            reshape=False,
            mode="mirror",
        )
        for t in np.arange(frames) - frames / 2
    )
    return np.array([frame[middle] for frame in moved])


def sharp_photographs(data):
    """Pillow images with little noise, many of them rich in texture."""
    paths = sorted((data / "photographs").glob("pairs/[dg]*/*_sharp.png"))
    paths += sorted((data / "photographs").glob("kohler/*_sharp.jpg"))
    names = "grass gravel chelsea immunohistochemistry coffee brick astronaut camera"
    samples = [Image.fromarray(getattr(skimage.data, name)()) for name in names.split()]
    return [Image.open(path) for path in paths] + samples


def reduced(photograph, factor, is_grey):
    size = [int(n / factor) for n in photograph.size]
    image = photograph.convert("L") if is_grey else photograph
    return np.asarray(image.resize(size, Image.Resampling.LANCZOS), float)


def busiest(picture, edge):
    """The square crop that is most evenly filled with fine detail."""
    grey, edge = np.atleast_3d(picture).mean(axis=2), min(edge, *picture.shape[:2])
    detail = np.log1p(ndimage.uniform_filter(ndimage.laplace(grey) ** 2, 8).clip(0))
    means = ndimage.uniform_filter(detail, edge, origin=-(edge // 2))
    means = means[: len(grey) - edge + 1, : grey.shape[1] - edge + 1]
    top, left = np.unravel_index(means.argmax(), means.shape)
    return picture[top : top + edge, left : left + edge]
