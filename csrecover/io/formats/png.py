"""PNG. Pillow would cut 16-bit colour to 8 bits, drop colour tags, and refuse long texts."""

import re
import struct
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO

import numpy as np

from csrecover._checks import Array
from csrecover.errors import InputError
from csrecover.io.formats import colours, exif, pictures
from csrecover.io.formats.base import Format, Holds, Source, begins
from csrecover.io.guards import check_pixels, warn_about, warn_of_calibration, warn_of_frames
from csrecover.io.metadata import Picture
from csrecover.io.units import METRES_PER_INCH

_MAGIC = b"\x89PNG\r\n\x1a\n"
_MOST_UNPACKED = 2**26  # bytes of a profile or a text, so that a small file cannot fill the memory


def _decode(source: Source) -> pictures.Decoded:
    import imagecodecs
    from PIL import Image

    path = source.path
    data, carrier = path.read_bytes(), Image.Image()
    width, height, depth = struct.unpack_from(">IIB", data, 16)
    check_pixels(width * height)
    chunks = {}
    for name, body in _chunks(path, data):
        chunks[name] = body
        # Older programs keep EXIF, and so the orientation, in a text.
        key, _, text = body.partition(b"\0")
        if name in (b"tEXt", b"zTXt") and key == b"Raw profile type exif":
            carrier.info[key.decode()] = _hex_profile(_unpacked(text) if name == b"zTXt" else text)
        elif name == b"iTXt" and key == b"XML:com.adobe.xmp":
            carrier.info[key.decode()] = text.decode(errors="replace")
    pixels = imagecodecs.png_decode(data)
    if b"acTL" in chunks:
        warn_of_frames(path, int.from_bytes(chunks[b"acTL"][:4]))
    if b"pCAL" in chunks:
        warn_of_calibration(path, "pCAL")
    if b"eXIf" in chunks:
        carrier.info["exif"] = b"Exif\0\0" + chunks[b"eXIf"].removeprefix(b"Exif\0\0")
    across, down, is_metric = struct.unpack(">IIB", chunks.get(b"pHYs", bytes(9)))
    kept, orientation = exif.of_image(path, carrier)
    picture = Picture(
        pixels,
        exif=kept,
        bits=depth if depth < 8 and pixels.ndim == 2 else None,
        icc=_unpacked(chunks[b"iCCP"].partition(b"\0")[2]) if b"iCCP" in chunks else None,
        dpi=(across * METRES_PER_INCH, down * METRES_PER_INCH) if is_metric else None,
        colour={name: chunks[name] for name in colours.CHUNKS if name in chunks},
    )
    return picture, pixels.shape[2:] in ((2,), (4,)), orientation


def _chunks(path: Path, data: bytes) -> Iterator[tuple[bytes, bytes]]:
    """Those that describe the pixels. The decoder checks the pixels' own."""
    start = len(_MAGIC)
    while (name := data[start + 4 : start + 8]) != b"IEND":
        end = start + 8 + int.from_bytes(data[start : start + 4])
        if end + 4 > len(data):
            if start == len(data):
                return warn_about(path, "it is truncated after its last whole chunk")
            raise InputError(f"it is truncated, in its {name.decode('latin-1')} chunk")
        if name not in (b"IDAT", b"fdAT"):
            if zlib.crc32(data[start + 4 : end]) == int.from_bytes(data[end : end + 4]):
                yield name, data[start + 8 : end]
            else:
                warn_about(path, f"its {name.decode('latin-1')} chunk is damaged, and is left out")
        start = end + 4


def _hex_profile(text: bytes) -> str:
    """A name, a length and hexadecimal digits, without any stray bytes after them."""
    return re.sub(r"[^\s0-9a-fA-F]*$", "", text.decode("latin-1").rstrip("\x1e\0"))


def _unpacked(body: bytes) -> bytes:
    return zlib.decompressobj().decompress(body[1:], _MOST_UNPACKED)


def _write(file: IO[bytes], pixels: Array, like: Picture, _: bool) -> None:
    import imagecodecs

    if (bits := like.bits) and bits < 8 and pixels.ndim == 2:  # no library at hand writes these
        levels = np.rint(pixels * ((2**bits - 1) / 255)).astype(np.uint8)
        digits = np.unpackbits(levels[..., None], axis=-1)[..., -bits:].reshape(len(levels), -1)
        rows = np.pad(np.packbits(digits, axis=1), [(0, 0), (1, 0)])
        header = struct.pack(">IIBBBBB", *pixels.shape[::-1], bits, 0, 0, 0, 0)
        parts = [(b"IHDR", header), (b"IDAT", zlib.compress(rows.tobytes())), (b"IEND", b"")]
        data = _MAGIC + _joined(parts)
    else:
        # For a photograph this is eight times as quick as zlib's default, and 2 % larger.
        quick = {"strategy": imagecodecs.PNG.STRATEGY.RLE, "filter": imagecodecs.PNG.FILTER.PAETH}
        data = bytes(imagecodecs.png_encode(pixels, level=1, **quick))
    extra = dict(like.colour)
    if like.icc:
        extra[b"iCCP"] = b"ICC\0\0" + zlib.compress(like.icc)
    if like.dpi and max(like.dpi) / METRES_PER_INCH < 2**31:
        extra[b"pHYs"] = struct.pack(">IIB", *(round(n / METRES_PER_INCH) for n in like.dpi), 1)
    if like.exif:
        extra[b"eXIf"] = like.exif.removeprefix(b"Exif\0\0")
    file.write(data[:33] + _joined(extra.items()) + data[33:])  # straight after the header


def _joined(chunks: Iterable[tuple[bytes, bytes]]) -> bytes:
    return b"".join(
        struct.pack(">I", len(body)) + name + body + struct.pack(">I", zlib.crc32(name + body))
        for name, body in chunks
    )


PNG = Format(
    "PNG",
    (".png",),
    signature=begins(_MAGIC),
    read=pictures.reader(_decode),
    result_suffix=".png",
    write_picture=_write,
    holds=pictures.USUAL | Holds.SIXTEEN_BITS | Holds.ALPHA | Holds.COLOUR_CHUNKS,
    can_hold=pictures.up_to(),
)
