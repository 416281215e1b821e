"""A photograph's EXIF data, less what no longer holds once its pixels are upright and new."""

import struct
from pathlib import Path
from typing import Any

from csrecover._warnings import collecting
from csrecover.io.guards import warn_about

ORIENTATION = 274
_DESCRIPTION, _SOFTWARE, _EXIF, _GPS = 270, 305, 34665, 34853
# Description, make, model, software, date, artist, copyright; then the white point and primaries,
# and Windows' rating and captions.
_TEXTS = (_DESCRIPTION, 271, 272, _SOFTWARE, 306, 315, 33432)
_OTHERS = (318, 319, 18246, *range(40091, 40096))
# The maker's note and the interoperability block hold offsets into the old file, and previews.
# Sizes and the subject's place are those before turning.
_STALE = (37500, 40965, 40962, 40963, 37396, 41492)
_INTEROPERABILITY, _INDEX, _ADOBE_RGB = 40965, 1, "R03"  # as the DCF standard has them
_JPEG_LIMIT = 65533  # bytes in one segment


def carried(exif: Any, *, from_tiff: bool = False) -> bytes | None:
    """What is worth keeping of Pillow's `Exif`, as a JPEG holds it. Damaged data are dropped."""
    from PIL import Image

    kept = Image.Exif()
    try:
        with collecting():
            kept.update({tag: _as_stored(exif[tag]) for tag in (*_TEXTS, *_OTHERS) if tag in exif})
            if from_tiff and str(exif.get(_DESCRIPTION)).startswith("{"):  # the old array's shape
                del kept[_DESCRIPTION]
            for group in (_EXIF, _GPS):
                if tags := _directory(exif, group):
                    kept[group] = tags
            if not kept:
                return None
            kept[ORIENTATION] = 1
            data = kept.tobytes()
    except Exception:  # Pillow has no one error for a tag of the wrong type
        return None
    return data if len(data) <= _JPEG_LIMIT else None


def _directory(exif: Any, group: int) -> dict[int, Any]:
    """A directory's tags that still hold. Of the interoperability block, only its index does."""
    tags = exif.get_ifd(group)
    kept = {tag: _as_stored(value) for tag, value in tags.items() if tag not in _STALE}
    if _INTEROPERABILITY in tags and exif.get_ifd(_INTEROPERABILITY).get(_INDEX) == _ADOBE_RGB:
        kept[_INTEROPERABILITY] = {_INDEX: _ADOBE_RGB}
    return kept


def _as_stored(value: Any) -> Any:
    """Pillow reads a text's bytes as Latin-1, but writes any beyond ASCII as question marks."""
    is_accented = isinstance(value, str) and not value.isascii()
    return value.encode("latin-1", "replace") if is_accented else value


def says_adobe_rgb(data: bytes | None) -> bool:
    """Whether EXIF marks the colours as Adobe RGB, as cameras do in place of a profile."""
    return data is not None and _INTEROPERABILITY in _load(data).get_ifd(_EXIF)


def of_image(path: Path, image: Any) -> tuple[bytes | None, int]:
    """What is carried of a Pillow image's EXIF, and its orientation."""
    try:
        tags = image.getexif()
        return carried(tags), tags.get(ORIENTATION, 1)
    except (SyntaxError, ValueError, struct.error):
        warn_about(path, "its EXIF data are damaged, so it may not be upright")
        return None, 1


def has_position(data: bytes | None) -> bool:
    return data is not None and len(set(_load(data).get_ifd(_GPS)) - {0}) > 0  # 0 is the version


def read_from_tiff(path: Path) -> bytes | None:
    from PIL import Image

    exif = Image.Exif()
    with path.open("rb") as file, collecting():
        if b"+" in file.read(4):  # BigTIFF, which Pillow's Exif does not open
            return None
        file.seek(0)
        exif.load_from_fp(file)
        return carried(exif, from_tiff=True)


def tiff_options(data: bytes | None) -> dict[str, Any]:
    """Arguments of tifffile.imwrite. `complete_tiff` must follow.

    tifffile refuses to write the tags that point to EXIF's directories, so a stand-in with the
    number below holds the place of each.
    """
    exif = _load(data)
    texts = {tag: str(exif[tag]).encode("latin-1", "replace") for tag in _TEXTS if tag in exif}
    options = {"description": texts.pop(_DESCRIPTION, None), "software": texts.pop(_SOFTWARE, None)}
    tags = [(tag, "s", 0, text, True) for tag, text in texts.items()]
    return options | {
        "extratags": tags + [(g - 1, "I", 1, 0, True) for g in (_EXIF, _GPS) if g in exif]
    }


def complete_tiff(file: Any, data: bytes | None) -> None:
    """Append EXIF's directories, and turn their stand-ins into pointers."""
    import tifffile
    from PIL.TiffImagePlugin import ImageFileDirectory_v2

    exif = _load(data)
    file.seek(0)
    with tifffile.TiffFile(file) as tiff:
        order, tags = tiff.byteorder, tiff.pages.first.tags
        places = {group: tags[group - 1].offset for group in (_EXIF, _GPS) if group in exif}
    for group, place in places.items():
        directory = ImageFileDirectory_v2(prefix=b"II" if order == "<" else b"MM", group=group)
        directory.update(_directory(exif, group))
        directory.pop(_INTEROPERABILITY, None)  # its offset would not hold here
        end = file.seek(0, 2)
        end += file.write(b"\0" * (end % 2))
        file.write(directory.tobytes(end))
        file.seek(place)
        file.write(struct.pack(f"{order}HHII", group, 4, 1, end))


def _load(data: bytes | None) -> Any:
    from PIL import Image

    exif = Image.Exif()
    exif.load(data or b"")
    return exif
