"""PNG, JPEG, TIFF and BMP pictures: read upright at full depth, and written back alike."""

import struct
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from csrecover._checks import Array
from csrecover.errors import InputError
from csrecover.io.atomic import replacing

MAX_PIXELS = 500_000_000
SUFFIXES = (".png", ".jpg", ".jpeg", ".tif", ".tiff", ".bmp")
TIFF_MAGIC = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_ORIENTATION = 274


@dataclass(frozen=True, eq=False)
class Picture:
    """Grey (H, W) or colour (H, W, C) pixels in the file's own type, with what goes with them.

    Under 8 bits, values are spread over 0 to 255. Four channels are CMYK.
    """

    pixels: Array
    alpha: Array | None = None
    icc: bytes | None = None
    bits: int | None = None  # 1, 2 or 4, for a grey file of that depth

    @property
    def white(self) -> float:
        """The value of full brightness; 1 for floats."""
        return float(np.iinfo(self.pixels.dtype).max) if self.pixels.dtype.kind in "iu" else 1.0

    @property
    def channel_axis(self) -> int | None:
        return -1 if self.pixels.ndim == 3 else None


def read_image(path: str | Path) -> Picture:
    path = Path(path)
    try:
        with path.open("rb") as file:
            magic = file.read(4)
        is_tiff = magic in TIFF_MAGIC
        pixels, has_alpha, icc, bits, orientation = (_read_tiff if is_tiff else _read_other)(path)
    except InputError:
        raise
    except Exception as error:  # each decoder has errors of its own
        cause = getattr(error, "strerror", None) or f"not a whole PNG, JPEG, TIFF or BMP ({error})"
        raise InputError(f"{path}: {cause}") from error
    if pixels.dtype == bool:
        pixels, bits = pixels.astype(np.uint8) * 255, 1
    pixels = _upright(pixels.astype(pixels.dtype.newbyteorder("="), copy=False), orientation)
    alpha = pixels[..., -1] if has_alpha else None
    pixels = pixels[..., :-1] if has_alpha else pixels
    return Picture(pixels[..., 0] if pixels.shape[2:] == (1,) else pixels, alpha, icc, bits)


def _check_size(path: Path, pixels: int) -> None:
    if pixels > MAX_PIXELS:
        raise InputError(f"{path}: claims {pixels:,} pixels; the limit is {MAX_PIXELS:,}")


def _read_other(path: Path) -> tuple[Array, bool, bytes | None, int | None, int]:
    import imagecodecs
    from PIL import BmpImagePlugin, JpegImagePlugin, PngImagePlugin

    with path.open("rb") as file:
        head = file.read(26)
    # Opened by class, since Image.open has a pixel limit below ours.
    kinds: dict[bytes, Any] = {
        b"\x89P": PngImagePlugin.PngImageFile,
        b"\xff\xd8": JpegImagePlugin.JpegImageFile,
        b"BM": BmpImagePlugin.BmpImageFile,
    }
    if head[:2] not in kinds:
        raise InputError(f"{path}: is not a PNG, JPEG, TIFF or BMP picture")
    with kinds[head[:2]](str(path)) as image:
        _check_size(path, image.width * image.height)
        icc, orientation = image.info.get("icc_profile"), image.getexif().get(_ORIENTATION, 1)
        if image.format == "PNG":  # Pillow would cut 16-bit colour to 8 bits
            pixels = imagecodecs.png_decode(path.read_bytes())
            bits = head[24] if head[24] < 8 and pixels.ndim == 2 else None
            return pixels, pixels.shape[2:] in ((2,), (4,)), icc, bits, orientation
        decoded = image.convert("RGB") if image.mode == "P" else image
        return np.asarray(decoded), decoded.mode == "RGBA", icc, None, orientation


def _read_tiff(path: Path) -> tuple[Array, bool, bytes | None, int | None, int]:
    import tifffile

    with tifffile.TiffFile(path) as file:
        page = file.pages.first
        _check_size(path, page.size // min(page.samplesperpixel, 5))
        if np.prod(file.series[0].shape) > page.size or page.imagedepth > 1:
            raise InputError(f"{path}: is a stack of shape {file.series[0].shape}, not one picture")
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
        if page.tags.valueof(262) == tifffile.PHOTOMETRIC.MINISWHITE and pixels.dtype.kind == "u":
            pixels = ~pixels
        has_alpha = len(page.extrasamples) == 1
        return pixels, has_alpha, page.tags.valueof(34675), bits, page.tags.valueof(_ORIENTATION, 1)


def _upright(pixels: Array, orientation: int) -> Array:
    if orientation in (5, 6, 7, 8):
        pixels = pixels.swapaxes(0, 1)
    if orientation in (2, 3, 6, 7):
        pixels = pixels[:, ::-1]
    return pixels[::-1] if orientation in (3, 4, 7, 8) else pixels


def write_image(path: str | Path, pixels: Array, like: Picture) -> None:
    """Write pixels given in `like`'s units, with its depth, alpha and profile where they fit.

    JPEG and BMP hold 8 bits, and JPEG no alpha. Outside TIFF, floats run from 0 to 1.
    """
    suffix = Path(path).suffix.lower()
    if suffix not in SUFFIXES:
        raise InputError(f"{path}: a picture's extension must be one of {', '.join(SUFFIXES)}")
    dtype, icc, alpha = like.pixels.dtype, like.icc, like.alpha
    if suffix not in (".tif", ".tiff"):
        dtype = np.dtype(np.uint16 if suffix == ".png" and dtype != np.uint8 else np.uint8)
    cmyk = pixels.shape[2:] == (4,)
    if cmyk and suffix in (".png", ".bmp"):
        pixels, icc, cmyk = as_rgb(pixels, like.white), None, False
    if alpha is not None and suffix not in (".jpg", ".jpeg"):
        pixels = np.dstack([pixels, alpha])
    if dtype.kind in "iu" and not pixels.dtype == dtype == like.pixels.dtype:
        limits = np.iinfo(dtype)
        pixels = np.rint(pixels * (limits.max / like.white)).clip(limits.min, limits.max)
    pixels = np.ascontiguousarray(pixels, dtype)
    with replacing(path) as temporary:
        if suffix == ".png":
            temporary.write_bytes(_png(pixels, icc, like.bits))
        elif suffix in (".tif", ".tiff"):
            import tifffile

            colour = "separated" if cmyk else "rgb" if pixels.shape[2:] >= (3,) else "minisblack"
            tifffile.imwrite(
                temporary, pixels, photometric=colour, iccprofile=icc, compression="zlib",
                planarconfig="contig" if pixels.ndim == 3 else None, metadata=None,
                extrasamples=None if alpha is None else ["unassalpha"],
            )  # fmt: skip
        else:
            from PIL import Image

            image = Image.fromarray(pixels)
            if cmyk:
                image = Image.frombytes("CMYK", image.size, pixels.tobytes())
            image = image.convert("RGBA") if image.mode == "LA" else image
            image.save(temporary, quality=95, subsampling=0, icc_profile=icc)


def as_rgb(pixels: Array, white: float) -> Array:
    """CMYK as plain RGB, without a profile; other pixels as they are."""
    if pixels.shape[2:] != (4,):
        return pixels
    return (white - pixels[..., :3]) * (1 - pixels[..., 3:] / white)


def _png(pixels: Array, icc: bytes | None, bits: int | None) -> bytes:
    import imagecodecs

    def chunk(name: bytes, body: bytes) -> bytes:
        return (
            struct.pack(">I", len(body)) + name + body + struct.pack(">I", zlib.crc32(name + body))
        )

    if bits and pixels.ndim == 2:  # no library at hand writes grey of 2 or 4 bits
        levels = np.rint(pixels * ((2**bits - 1) / 255)).astype(np.uint8)
        digits = np.unpackbits(levels[..., None], axis=-1)[..., -bits:].reshape(len(levels), -1)
        rows = np.pad(np.packbits(digits, axis=1), [(0, 0), (1, 0)])
        header = struct.pack(">IIBBBBB", *pixels.shape[::-1], bits, 0, 0, 0, 0)
        parts = [(b"IHDR", header), (b"IDAT", zlib.compress(rows.tobytes())), (b"IEND", b"")]
        data = b"\x89PNG\r\n\x1a\n" + b"".join(chunk(*part) for part in parts)
    else:
        data = bytes(imagecodecs.png_encode(pixels))
    # A profile goes straight after the 33 bytes of signature and header.
    return data[:33] + chunk(b"iCCP", b"ICC\0\0" + zlib.compress(icc)) + data[33:] if icc else data
