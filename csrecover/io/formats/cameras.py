"""HEIC and camera RAW, which need the `[photo]` extra."""

import dataclasses
import io
import re
from pathlib import Path
from typing import Any

import numpy as np

from csrecover._checks import Array, require
from csrecover.errors import InputError
from csrecover.io.formats import colours, exif, pictures
from csrecover.io.formats.base import Format, Source
from csrecover.io.formats.stills import warn_of_gain_map, widened
from csrecover.io.formats.tiff_parts import TIFF_MAGIC
from csrecover.io.guards import check_pixels, warn_about, warn_of_frames
from csrecover.io.metadata import Picture

_RAW_SUFFIXES = (
    ".dng",
    ".cr2",
    ".cr3",
    ".crw",
    ".nef",
    ".nrw",
    ".arw",
    ".sr2",
    ".srf",
    ".orf",
    ".rw2",
    ".raf",
    ".pef",
    ".srw",
    ".3fr",
    ".iiq",
    ".mrw",
    ".erf",
    ".rwl",
    ".raw",
    ".dcr",
    ".kdc",
    ".mef",
    ".mos",
    ".fff",
    ".x3f",
)
_HEIF_HEADER = 2**18  # bytes, within which the boxes that describe the picture lie
_PROBE = b"\x55" * 2**16  # appended to a RAW file, to see whether its decoder reads past the end
_DNG_VERSION = 50706  # a tag
_SENSOR_MODELS = (32803, 34892)  # the photometric interpretations CFA and LinearRaw


def _is_heic(source: Source) -> bool:
    head = source.head
    brands = head[8 : int.from_bytes(head[:4])]
    return head[4:8] == b"ftyp" and b"avi" not in brands and (b"hei" in brands or b"mif1" in brands)


def _decode_heic(source: Source) -> pictures.Decoded:
    from PIL import Image

    path = source.path
    file = require("pi_heif", "photo", "HEIC").open_heif(path, convert_hdr_to_8bit=False)
    check_pixels(file.size[0] * file.size[1])
    warn_of_frames(path, len(file))
    pixels, carrier, stated = np.array(file), Image.Image(), file.info.get("nclx_profile")
    if file.mode.endswith(("10", "12")):
        pixels = widened(pixels, 2 ** int(file.mode[-2:]) - 1)
    carrier.info["exif"] = file.info.get("exif") or b""
    tags = stated and colours.coded(stated["color_primaries"], stated["transfer_characteristics"])
    kept, orientation = exif.of_image(path, carrier)
    warn_of_gain_map(path, repr(file.info.get("aux")).encode() + (file.info.get("xmp") or b""))
    picture = Picture(
        pixels,
        icc=file.info.get("icc_profile"),
        exif=kept,
        colour=tags or {},
    )
    return picture, file.has_alpha, 1 if _is_turned_by_boxes(path) else orientation


def _is_turned_by_boxes(path: Path) -> bool:
    """The decoder obeys HEIF's own boxes. Some phones leave them out, and rely on EXIF."""
    with path.open("rb") as file:
        boxes = file.read(_HEIF_HEADER)
    return re.search(b"\0\0\0\x09(irot|imir)", boxes) is not None


def has_raw_suffix(path: Path) -> bool:
    return path.suffix.lower() in _RAW_SUFFIXES


def is_raw_tiff(file: Any, head: bytes) -> bool:
    """Whether an open TIFF is a camera's RAW file, whose first page is often a thumbnail."""
    first = file.pages.first
    has_sensor = any(page.photometric in _SENSOR_MODELS for page in first.pages or ())
    return has_sensor or _DNG_VERSION in first.tags or head[8:10] == b"CR"


def _decode_raw(source: Source) -> pictures.Decoded:
    """Demosaiced under the camera's white balance, with no curve, brightening or sharpening."""
    path, head = source.path, source.head
    rawpy = require("rawpy", "photo", "a camera's RAW file")
    try:
        with rawpy.imread(io.BytesIO(data := path.read_bytes())) as raw:
            if _reads_past_the_end(rawpy, data, raw.raw_image):
                raise InputError("it is truncated: its sensor data are cut short")
            tags = exif.read_from_tiff(path) if head[:4] in TIFF_MAGIC else _of_preview(path, raw)
            pixels = raw.postprocess(
                gamma=(1, 1),
                no_auto_bright=True,
                output_bps=16,
                use_camera_wb=True,
                adjust_maximum_thr=0,
            )
    except rawpy.LibRawError as error:
        cause = error.args[0].decode() if isinstance(error.args[0], bytes) else error
        raise InputError(f"it is damaged, or a RAW file of an unknown kind ({cause})") from None
    picture = colours.linear_picture(pixels[..., 0] if pixels.shape[2] == 1 else pixels)
    return dataclasses.replace(picture, exif=tags), False, 1


def _reads_past_the_end(rawpy: Any, data: bytes, sensor: Array) -> bool:
    """LibRaw fills a cut file up without a word. A whole one does not depend on what follows it."""
    try:
        with rawpy.imread(io.BytesIO(data + _PROBE)) as longer:
            other = longer.raw_image
            return other.shape == sensor.shape and not np.array_equal(other, sensor)
    except rawpy.LibRawError:  # some formats are known only by their length
        return False


def _of_preview(path: Path, raw: Any) -> bytes | None:
    """The EXIF of a RAW file that is no TIFF, from the JPEG inside it."""
    from PIL import Image

    try:
        with Image.open(io.BytesIO(raw.extract_thumb().data)) as preview:
            tags = exif.of_image(path, preview)[0]
    except Exception:  # LibRaw and Pillow each have errors of their own
        tags = None
    if tags is None:
        warn_about(path, "no EXIF data can be read from it, so the result has no camera or date")
    return tags


read_raw = pictures.reader(_decode_raw)
RAW = Format("RAW", claims=_RAW_SUFFIXES, read=read_raw, result_suffix=".png")
HEIC = Format("HEIC", signature=_is_heic, read=pictures.reader(_decode_heic), result_suffix=".png")
