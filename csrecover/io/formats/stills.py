"""JPEG, BMP, WebP, AVIF and the rarer still formats: by Pillow, or imagecodecs beyond 8 bits."""

import io
import re
import struct
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from csrecover._checks import Array
from csrecover.errors import InputError
from csrecover.io.formats import colours, exif, pictures
from csrecover.io.formats.base import Format, Holds, Source
from csrecover.io.formats.unread import refuse_by_name
from csrecover.io.guards import check_pixels, warn_about, warn_of_frames
from csrecover.io.metadata import Picture
from csrecover.io.units import METRES_PER_INCH

# Drawings, which would start another program, and containers that Pillow only recognises.
_NOT_STILLS = ("EPS", "WMF", "MPEG", "BUFR", "GRIB", "HDF5", "FITS")
_MODES = ("1", "L", "LA", "RGB", "RGBA", "CMYK", "I", "F", "I;16", "I;16B", "I;16L")
_JPEG_XL = (b"\xff\x0a", b"\0\0\0\x0cJXL ")
# How Adobe and Android, Apple, and ISO 21496-1 mark a gain map; the last is a brand of AVIF.
_GAIN_MAP = re.compile(rb"hdrgm:|hdrgainmap|HDRGainMap|iso:ts:21496|(?s:^.{4}ftyp.{8,40}tmap)")
_QUALITY = 95  # of 100, for the lossy formats; high, so that they keep the restored detail
_DPI_LIMIT = 2**16  # JPEG holds the resolution in 16 bits


def _decode(source: Source) -> pictures.Decoded:
    path, head = source.path, source.head
    if head.startswith(_JPEG_XL):
        return _read_jpeg_xl(path)
    with _opened(path, head) as image:
        check_pixels(image.width * image.height)
        if image.mode not in (*_MODES, "P", "PA"):
            raise InputError(f"its colour model is {image.mode}; save it as RGB or grey")
        warn_of_frames(path, _frames(image))
        warn_of_gain_map(path, head + image.info.get("xmp", b""))
        icc, dpi, tags = image.info.get("icc_profile"), image.info.get("dpi"), {}
        if image.format == "AVIF" and (found := re.search(b"(?s)colrnclx.(.).(.)", head)):
            tags = colours.coded(ord(found[1]), ord(found[2]))
        kept, orientation = exif.of_image(path, image)
        mode = image.mode
        if (pixels := _deep_pixels(path, image, head)) is None:
            if mode in ("P", "PA"):
                mode = "RGBA" if image.has_transparency_data else "RGB"
            pixels = np.asarray(image if mode == image.mode else image.convert(mode))
        if image.format == "AVIF":
            pixels = _clean_aperture(pixels, head)
        picture = Picture(pixels, icc=icc, dpi=dpi, exif=kept, colour=tags)
        return picture, mode in ("LA", "RGBA"), orientation


def _opened(path: Path, head: bytes) -> Any:
    """Not by Image.open, whose limit on pixels is below ours."""
    from PIL import Image

    for register in (Image.preinit, Image.init):  # the common formats load quickly
        register()
        for name, (factory, accepts) in Image.OPEN.items():
            is_it = (
                accepts(head[:16]) is True
                if accepts
                else Image.EXTENSION.get(path.suffix.lower()) == name
            )
            if is_it and name not in _NOT_STILLS:
                try:
                    return factory(str(path), None)  # type: ignore[arg-type]
                except SyntaxError:  # Pillow's word for "not this format"
                    continue
    refuse_by_name(head)
    raise InputError("it is damaged, or in no picture format that is known here")


def _frames(image: Any) -> int:
    if image.format == "MPO":  # a phone's further images are previews and gain maps
        kinds = [entry["Attribute"]["MPType"] for entry in image.mpinfo[0xB002]]
        is_photograph = b"hdr" in image.info.get("xmp", b"").lower()
        return 1 if is_photograph else sum("Thumbnail" not in kind for kind in kinds)
    return 1 if image.format == "PSD" else getattr(image, "n_frames", 1)


def _deep_pixels(path: Path, image: Any, head: bytes) -> Array | None:
    """As 16 bits, if the file has more than Pillow's 8."""
    import imagecodecs

    bits = 8
    if image.format == "AVIF" and (found := re.search(b"(?s)pixi\0{4}.(.)", head)):
        bits, decode = ord(found[1]), _first_avif_frame
    elif (
        image.format == "JPEG2000"
        and (start := (data := path.read_bytes()).find(b"\xff\x4f\xff\x51")) >= 0
    ):
        bits, decode = (data[start + 42] & 0x7F) + 1, imagecodecs.jpeg2k_decode
    elif image.format == "PPM" and image.mode == "I":
        return np.asarray(image).astype(np.uint16)
    elif image.format == "PPM" and image.mode == "RGB" and image.tile[0][0] == "ppm":
        _, _, offset, (_, white) = image.tile[0]
        if white > 255:
            pixels = np.fromfile(path, ">u2", 3 * image.width * image.height, offset=offset)
            return widened(pixels.reshape(image.height, image.width, 3), white)
    elif image.format == "SGI" and head[3] == 2:
        warn_about(path, "its 16 bits are read as 8")
    return widened(decode(path.read_bytes()), 2**bits - 1) if bits > 8 else None


def _first_avif_frame(data: bytes) -> Array:
    """Asking imagecodecs for one frame of a sequence crashes the process, so all are decoded."""
    import imagecodecs
    from PIL import Image

    with Image.open(io.BytesIO(data)) as image:
        frames = getattr(image, "n_frames", 1)
        check_pixels(frames * image.width * image.height)
    pixels = imagecodecs.avif_decode(data)
    return pixels[0] if frames > 1 else pixels


def _clean_aperture(pixels: Array, head: bytes) -> Array:
    """Cut to the `clap` box: a width, a height, and their middle's offsets, each as a fraction."""
    if not (found := re.search(rb"(?s)\0\0\0\x28clap(.{32})", head)):
        return pixels
    numbers = struct.unpack(">8i", found[1])
    width, height, right, down = (a / b for a, b in zip(numbers[::2], numbers[1::2], strict=True))
    top = round((pixels.shape[0] - height) / 2 + down)
    left = round((pixels.shape[1] - width) / 2 + right)
    crop = pixels[max(top, 0) : top + round(height), max(left, 0) : left + round(width)]
    return crop if crop.shape[:2] == (height, width) else pixels  # viewers ignore an invalid box


def warn_of_gain_map(path: Path, metadata: bytes) -> None:
    if _GAIN_MAP.search(metadata):
        warn_about(path, "its HDR gain map is not kept, so the result is a standard-range picture")


def widened(pixels: Array, white: int) -> Array:
    return np.rint(pixels * np.float32(65535 / white)).clip(0, 65535).astype(np.uint16)


def _read_jpeg_xl(path: Path) -> pictures.Decoded:
    import imagecodecs

    pixels = imagecodecs.jpegxl_decode(path.read_bytes())
    if pixels.ndim == 4 or pixels.shape[2:] > (4,):
        raise InputError(f"it is an animation or a stack, of shape {pixels.shape}")
    warn_about(path, "a JPEG XL file's colour tags and EXIF are not read")
    return Picture(pixels), pixels.shape[2:] in ((2,), (4,)), 1


def _write(name: str, file: IO[bytes], pixels: Array, like: Picture, cmyk: bool) -> None:
    from PIL import Image

    image = Image.fromarray(pixels)
    if cmyk:
        image = Image.frombytes("CMYK", image.size, pixels.tobytes())
    image = image.convert("RGBA") if image.mode == "LA" else image
    if name == "BMP" and image.mode == "RGBA":  # Pillow's header would not say so
        import imagecodecs

        data = bytearray(imagecodecs.bmp_encode(np.asarray(image)))
        if like.dpi and max(like.dpi) < _DPI_LIMIT:
            struct.pack_into("<II", data, 38, *(round(n / METRES_PER_INCH) for n in like.dpi))
        file.write(data)
        return
    options: dict[str, Any] = {"dpi": like.dpi} if like.dpi and max(like.dpi) < _DPI_LIMIT else {}
    image.save(
        file,
        name,
        quality=_QUALITY,
        subsampling="4:4:4",
        icc_profile=like.icc,
        exif=like.exif or b"",
        exact=True,
        **options,
    )


def _lossy(name: str, suffixes: tuple[str, ...], holds: Holds, longest_edge: int) -> Format:
    return Format(
        name,
        suffixes,
        write_picture=partial(_write, name),
        holds=pictures.USUAL | holds,
        can_hold=pictures.up_to(longest_edge),
        is_lossy=True,
    )


# Pillow tells its formats apart by itself, so one entry reads them all.
ANY_STILL = Format("still", read=pictures.reader(_decode), result_suffix=".png")
JPEG = _lossy("JPEG", (".jpg", ".jpeg"), Holds.CMYK, 65500)
WEBP = _lossy("WEBP", (".webp",), Holds.ALPHA, 16383)
AVIF = _lossy("AVIF", (".avif",), Holds.ALPHA, 32768)
BMP = Format(
    "BMP",
    (".bmp",),
    write_picture=partial(_write, "BMP"),
    holds=Holds.PICTURE | Holds.ALPHA,
    can_hold=pictures.up_to(),
    most_bytes=2**32 - 2**10,  # a 32-bit size, less the header
)
