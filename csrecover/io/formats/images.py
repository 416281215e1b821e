"""PNG, JPEG, TIFF and BMP pictures: read upright at full depth, and written back alike."""

import dataclasses
import struct
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from csrecover._checks import Array
from csrecover.errors import InputError
from csrecover.io.atomic import replacing
from csrecover.io.formats import exif
from csrecover.io.guards import reading
from csrecover.io.metadata import Picture, as_rgb, white_of

MAX_PIXELS = 500_000_000
TIFF_SUFFIXES, JPEG_SUFFIXES = (".tif", ".tiff"), (".jpg", ".jpeg")
INTEGER_SUFFIXES = (".png", *JPEG_SUFFIXES, ".bmp")
SUFFIXES = (*INTEGER_SUFFIXES, *TIFF_SUFFIXES)
TIFF_MAGIC = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")


def read_image(path: str | Path) -> Picture:
    with reading(Path(path)):
        return decode_picture(Path(path))


def decode_picture(path: Path) -> Picture:
    """As `read_image`, with the decoders' own errors."""
    with path.open("rb") as file:
        head = file.read(26)
    stored, has_alpha, orientation = (
        _read_tiff(path) if head[:4] in TIFF_MAGIC else _read_other(path, head)
    )
    pixels, bits, dpi = stored.pixels, stored.bits, stored.dpi
    if pixels.dtype == bool:
        pixels, bits = pixels.astype(np.uint8) * 255, 1
    pixels = _upright(pixels.astype(pixels.dtype.newbyteorder("="), copy=False), orientation)
    alpha = pixels[..., -1] if has_alpha else None
    pixels = pixels[..., :-1] if has_alpha else pixels
    pixels = pixels[..., 0] if pixels.shape[2:] == (1,) else pixels
    if dpi and all(0 < density < np.inf for density in map(float, dpi)):
        across, down = map(float, dpi[::-1] if orientation in (5, 6, 7, 8) else dpi)
        return dataclasses.replace(
            stored, pixels=pixels, alpha=alpha, bits=bits, dpi=(across, down)
        )
    return dataclasses.replace(stored, pixels=pixels, alpha=alpha, bits=bits, dpi=None)


def _check_size(pixels: int) -> None:
    if pixels > MAX_PIXELS:
        raise InputError(f"claims {pixels:,} pixels; the limit is {MAX_PIXELS:,}")


def _read_other(path: Path, head: bytes) -> tuple[Picture, bool, int]:
    """The picture as it is stored, whether its last channel is alpha, and its orientation."""
    import imagecodecs
    from PIL import BmpImagePlugin, JpegImagePlugin, PngImagePlugin

    # Opened by class, since Image.open has a pixel limit below ours.
    kinds: dict[bytes, Any] = {
        b"\x89P": PngImagePlugin.PngImageFile,
        b"\xff\xd8": JpegImagePlugin.JpegImageFile,
        b"BM": BmpImagePlugin.BmpImageFile,
    }
    if head[:2] not in kinds:
        raise InputError("is not a PNG, JPEG, TIFF or BMP picture")
    with kinds[head[:2]](str(path)) as image:
        _check_size(image.width * image.height)
        tags, bits = image.getexif(), None
        if image.format == "PNG":  # Pillow would cut 16-bit colour to 8 bits
            pixels = imagecodecs.png_decode(path.read_bytes())
            bits = head[24] if head[24] < 8 and pixels.ndim == 2 else None
            has_alpha = pixels.shape[2:] in ((2,), (4,))
        else:
            pixels = np.asarray(image.convert("RGB") if image.mode == "P" else image)
            has_alpha = image.mode == "RGBA"
        icc, dpi = image.info.get("icc_profile"), image.info.get("dpi")
        picture = Picture(pixels, icc=icc, bits=bits, dpi=dpi, exif=exif.carried(tags))
        return picture, has_alpha, tags.get(exif.ORIENTATION, 1)


def _read_tiff(path: Path) -> tuple[Picture, bool, int]:
    import tifffile

    with tifffile.TiffFile(path) as file:
        page = file.pages.first
        _check_size(page.size // min(page.samplesperpixel, 5))
        if np.prod(file.series[0].shape) > page.size or page.imagedepth > 1:
            raise InputError(f"is a stack of shape {file.series[0].shape}, not one picture")
        pixels = page.asarray()
        if page.axes.startswith("S"):
            pixels = np.moveaxis(pixels, 0, -1)
        bits = page.bitspersample if page.bitspersample in (1, 2, 4) else None
        if page.photometric == tifffile.PHOTOMETRIC.PALETTE:
            table = page.colormap.T >> (8 if page.colormap.max() > 255 else 0)
            pixels, bits = table.astype(np.uint8)[pixels.astype(np.intp)], None
            pixels = pixels[..., 0] if (pixels == pixels[..., :1]).all() else pixels
        elif bits:
            pixels = pixels.astype(np.uint8) * np.uint8(255 // (2**bits - 1))
        if page.extrasamples == (tifffile.EXTRASAMPLE.ASSOCALPHA,):
            _undo_premultiplying(pixels)
        if page.tags.valueof(262) == tifffile.PHOTOMETRIC.MINISWHITE and pixels.dtype.kind == "u":
            pixels = ~pixels
        stated = page.tags.valueof("XResolution") and page.resolutionunit > 1
        picture = Picture(
            pixels, icc=page.tags.valueof(34675), bits=bits, exif=exif.read_from_tiff(path),
            dpi=page.get_resolution("INCH") if stated else None,
        )  # fmt: skip
        return picture, len(page.extrasamples) == 1, page.tags.valueof(exif.ORIENTATION, 1)


def _undo_premultiplying(pixels: Array) -> None:
    white, alpha = white_of(pixels.dtype), pixels[..., -1:]
    colours = pixels[..., :-1] * (white / np.where(alpha > 0, alpha, white))
    pixels[..., :-1] = colours if pixels.dtype.kind == "f" else np.rint(colours).clip(max=white)


def _upright(pixels: Array, orientation: int) -> Array:
    if orientation in (5, 6, 7, 8):
        pixels = pixels.swapaxes(0, 1)
    if orientation in (2, 3, 6, 7):
        pixels = pixels[:, ::-1]
    return pixels[::-1] if orientation in (3, 4, 7, 8) else pixels


def write_image(path: str | Path, pixels: Array, like: Picture) -> None:
    """Write pixels given in `like`'s units, with its depth, alpha and metadata where they fit.

    JPEG and BMP hold 8 bits, and JPEG no alpha. Outside TIFF, floats run from 0 to 1.
    """
    suffix = Path(path).suffix.lower()
    if suffix not in SUFFIXES:
        raise InputError(f"{path}: a picture's extension must be one of {', '.join(SUFFIXES)}")
    dtype = like.pixels.dtype
    if suffix in INTEGER_SUFFIXES:
        dtype = np.dtype(np.uint16 if suffix == ".png" and dtype != np.uint8 else np.uint8)
    cmyk = pixels.shape[2:] == (4,)
    if cmyk and suffix in (".png", ".bmp"):
        pixels, like, cmyk = as_rgb(pixels, like.white), dataclasses.replace(like, icc=None), False
    if like.alpha is not None and suffix not in JPEG_SUFFIXES:
        pixels = np.dstack([pixels, like.alpha])
    if dtype.kind in "iu" and not pixels.dtype == dtype == like.pixels.dtype:
        limits = np.iinfo(dtype)
        pixels = np.nan_to_num(pixels * (limits.max / like.white), copy=False)
        pixels = np.rint(pixels).clip(limits.min, limits.max)
    pixels = np.ascontiguousarray(pixels, dtype)
    with replacing(path) as temporary:
        if suffix == ".png":
            temporary.write_bytes(_png(pixels, like))
        else:
            (_write_tiff if suffix in TIFF_SUFFIXES else _write_other)(
                temporary, pixels, like, cmyk
            )


def _write_tiff(path: Path, pixels: Array, like: Picture, cmyk: bool) -> None:
    import tifffile

    is_big = pixels.nbytes > 2**32 - 2**25
    tags = None if is_big else like.exif  # EXIF's offsets have 32 bits
    options = exif.tiff_options(tags)
    if like.dpi:
        unit, inches = ("CENTIMETER", 1 / 2.54) if like.metric else ("INCH", 1)
        options |= {"resolution": [n * inches for n in like.dpi], "resolutionunit": unit}
    colour = "separated" if cmyk else "rgb" if pixels.shape[2:] >= (3,) else "minisblack"
    tifffile.imwrite(
        path, pixels, photometric=colour, iccprofile=like.icc, compression="zlib", bigtiff=is_big,
        planarconfig="contig" if pixels.ndim == 3 else None, metadata=None,
        extrasamples=None if like.alpha is None else ["unassalpha"], **options,
    )  # fmt: skip
    exif.complete_tiff(path, tags)


def _write_other(path: Path, pixels: Array, like: Picture, cmyk: bool) -> None:
    from PIL import Image

    image = Image.fromarray(pixels)
    if cmyk:
        image = Image.frombytes("CMYK", image.size, pixels.tobytes())
    image = image.convert("RGBA") if image.mode == "LA" else image
    dpi: dict[str, Any] = {"dpi": like.dpi} if like.dpi and max(like.dpi) < 2**16 else {}
    image.save(path, quality=95, subsampling=0, icc_profile=like.icc, exif=like.exif or b"", **dpi)


def _png(pixels: Array, like: Picture) -> bytes:
    import imagecodecs

    def chunks(parts: dict[bytes, bytes]) -> bytes:
        return b"".join(
            struct.pack(">I", len(body)) + name + body + struct.pack(">I", zlib.crc32(name + body))
            for name, body in parts.items()
        )

    if (bits := like.bits) and pixels.ndim == 2:  # no library at hand writes grey of 2 or 4 bits
        levels = np.rint(pixels * ((2**bits - 1) / 255)).astype(np.uint8)
        digits = np.unpackbits(levels[..., None], axis=-1)[..., -bits:].reshape(len(levels), -1)
        rows = np.pad(np.packbits(digits, axis=1), [(0, 0), (1, 0)])
        header = struct.pack(">IIBBBBB", *pixels.shape[::-1], bits, 0, 0, 0, 0)
        parts = {b"IHDR": header, b"IDAT": zlib.compress(rows.tobytes()), b"IEND": b""}
        data = b"\x89PNG\r\n\x1a\n" + chunks(parts)
    else:
        data = bytes(imagecodecs.png_encode(pixels))
    extra = {}
    if like.icc:
        extra[b"iCCP"] = b"ICC\0\0" + zlib.compress(like.icc)
    if like.dpi and max(like.dpi) / 0.0254 < 2**31:
        extra[b"pHYs"] = struct.pack(">IIB", *(round(n / 0.0254) for n in like.dpi), 1)
    if like.exif:
        extra[b"eXIf"] = like.exif.removeprefix(b"Exif\0\0")
    return data[:33] + chunks(extra) + data[33:]  # straight after the signature and the header
