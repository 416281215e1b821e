"""Video clips and animations as time series, by imageio."""

import itertools
from pathlib import Path
from typing import Any

import numpy as np

from csrecover._checks import Array, require
from csrecover.errors import InputError
from csrecover.io.formats.base import Format, Source, begins
from csrecover.io.guards import check_pixels, check_size, warn_about, warn_of_frames
from csrecover.io.metadata import Picture, Stack

_ANIMATIONS = ("GIF", "PNG", "WEBP", "AVIF")
_SLACK_FRAMES = 2  # by which a container's stated length may exceed the frames that it shows


def is_animation(path: Path) -> bool:
    from PIL import Image

    try:
        with Image.open(path) as image:
            return image.format in _ANIMATIONS and getattr(image, "is_animated", False)
    except Exception:  # the reader of pictures will say what is wrong
        return False


def read_animation(path: Path, head: bytes) -> Stack:
    from imageio import v3

    with path.open("rb") as source, v3.imopen(source, "r", plugin="pillow") as file:
        check_size((*file.properties(index=...).shape[:3], 4), 1)
        frames = np.stack([*file.iter(mode="RGBA")])
        duration = file.metadata(index=len(frames) - 1).get("duration")
    if frames[..., 3].min() < 255:
        warn_about(path, "its transparency is not kept, as it is read as a time series")
    if head.startswith(b"\x89PNG") and head[24] == 16 or b"avis" in head[:64] and _is_deep(head):
        warn_about(path, "its frames are read at 8 bits")
    return _series(frames[..., :3], duration, "ms")


def _is_deep(head: bytes) -> bool:
    return (at := head.find(b"pixi")) >= 0 and head[at + 9] > 8


def _read_video(video: Source) -> Stack:
    """All of its frames, or else the first as a picture, turned as a player would show them."""
    from imageio import v3

    path, is_series = video.path, video.all_frames
    av = require("av", "video", "a video")
    # Given the open file, FFmpeg cannot take its name for an address or a pattern.
    with path.open("rb") as source, av.open(source) as container:
        if not container.streams.video:
            raise InputError("it holds no video, only sound or data")
        stream = container.streams.video[0]
        check_pixels(stream.width * stream.height)
        first, rate = next(container.decode(stream)), stream.average_rate or stream.guessed_rate
        stated = _stated_frames(container, stream, rate)
    is_deep = max(part.bits for part in first.format.components) > 8
    model = "gray" if first.format.name.startswith("gray") else "rgb"
    layout = {"gray": ("gray", "gray16le"), "rgb": ("rgb24", "rgb48le")}[model][is_deep]
    shape = first.height, first.width, 1 if model == "gray" else 3
    check_size((stated if is_series else 1, *shape), 1 + is_deep)
    frames = []
    with path.open("rb") as source, v3.imopen(source, "r", plugin="pyav") as file:
        for frame in itertools.islice(file.iter(format=layout), None if is_series else 1):
            frames.append(np.rot90(frame.reshape(shape), round(first.rotation / 90)).copy())
            check_size((len(frames), *shape), 1 + is_deep)
    if is_series and len(frames) < stated - _SLACK_FRAMES:
        raise InputError(f"it is truncated: it states {stated} frames, but holds {len(frames)}")
    stack = _series(np.stack(frames), rate and float(1 / rate), "s")
    if len(frames) > 1:
        return stack
    warn_of_frames(path, stated)
    return Stack(stack.values[0], stack.axes[1:], picture=Picture(stack.values[0]))


def _stated_frames(container: Any, stream: Any, rate: Any) -> int:
    """By the count and by the length, whichever is less: an edit may hide some frames."""
    seconds = (container.duration or 0) / 1e6 * (len(container.streams) == 1)
    if stream.duration and container.format.name != "avi":
        seconds = float(stream.duration * stream.time_base)
    by_length = round(seconds * float(rate or 0)) * (container.format.name != "avi")
    return min(filter(None, (stream.frames, by_length)), default=1)


def _series(frames: Array, step: Any, unit: str) -> Stack:
    is_grey = all((frame == frame[..., :1]).all() for frame in frames)
    values = np.ascontiguousarray(frames[..., 0] if is_grey else frames)
    tiff = {} if is_grey else {"photometric": "rgb"}
    return Stack(values, "TYXS"[: values.ndim], tiff=tiff).with_steps({"T": (step, unit)})


VIDEO = Format(
    "video",
    signature=begins(
        rb"RIFF.{4}AVI |\x1a\x45\xdf\xa3|\0.{3}(moov|mdat|wide)"
        rb"|\0.{3}ftyp(iso.|mp4.|avc1|qt  |M4V |3g..|XAVC|MSNV)"
    ),
    description="a video",
    read=_read_video,
)
