"""The pages and files that make up a TIFF data set, and whether they are all there."""

import contextlib
import glob
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from csrecover.errors import InputError
from csrecover.io.formats.base import Source
from csrecover.io.formats.tiff_pages import NO_DATA
from csrecover.io.guards import logged

TIFF_MAGIC = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")


@contextlib.contextmanager
def open_tiff(path: Path) -> Iterator[Any]:
    """With the OME metadata that it keeps in another file, if it does."""
    import tifffile

    with tifffile.TiffFile(path) as file:
        if (other := _metadata_file(path, file)) is None:
            yield file
            return
    if not other.is_file():
        raise InputError(f"its metadata are in {other.name}, which is missing")
    is_tiff = other.suffix.lower() in (".tif", ".tiff")
    xml = tifffile.tiffcomment(other) if is_tiff else other.read_text("utf-8-sig")
    with tifffile.TiffFile(path, omexml=xml) as file:
        yield file


def _metadata_file(path: Path, file: Any) -> Path | None:
    if not file.is_ome or "BinaryOnly" not in file.ome_metadata:
        return None
    found = ElementTree.fromstring(file.ome_metadata).find("{*}BinaryOnly")
    return None if found is None else path.parent / found.get("MetadataFile", "")


def companions(path: Path) -> list[Path]:
    """The other files that reading this one would read."""
    found: list[Path] = []
    with contextlib.suppress(Exception), logged():  # reading will report what is wrong with it
        if not path.is_file() or Source(path).head[:4] not in TIFF_MAGIC:
            return found
        import tifffile

        with tifffile.TiffFile(path) as file:
            metadata = _metadata_file(path, file)
            found += filter(None, [metadata])
            if file.is_micromanager:
                prefix = glob.escape(path.name.partition("_MMStack")[0].partition("_NDTiff")[0])
                found += path.parent.glob(f"{prefix}_[MN][MD]*Stack*.tif")
            if metadata is None:
                return found + _named_files(path, file)
        with open_tiff(path) as file:  # again, now with the metadata from that other file
            found += _named_files(path, file)
    return found


def _named_files(path: Path, file: Any, series: int | None = None) -> list[Path]:
    """The files besides itself in which an OME-TIFF says that its planes are."""
    if not file.is_ome:
        return []
    root = ElementTree.fromstring(file.ome_metadata)
    images = root.findall("{*}Image")
    parts = [
        part
        for image in (images if series is None else images[series : series + 1])
        for part in image.iterfind(".//{*}UUID[@FileName]")
    ]
    names = (part.attrib["FileName"] for part in parts if part.text != root.get("UUID"))
    return [path.parent / name for name in dict.fromkeys(names)]


def check_whole(path: Path, file: Any, number: int) -> None:
    """Refuse a series with a missing file, page or strip, which tifffile would fill with zeros."""
    series = file.series[number]
    pages = [*series] if series.dataoffset is None else [series.keyframe]
    if (place := next((k for k, page in enumerate(pages) if page is None), None)) is not None:
        absent = [other.name for other in _named_files(path, file, number) if not other.exists()]
        what = f"its part {absent[0]}" if absent else f"page {place + 1} of {len(pages)}"
        raise InputError(f"it is incomplete: {what} is missing")
    for place, page in enumerate(pages, 1):
        source = page.parent.filehandle
        ends = map(sum, zip(page.dataoffsets, page.databytecounts, strict=False))
        if max(ends, default=0) > source.size:
            owner = "it" if page.parent is file else f"its part {source.name}"
            raise InputError(f"{owner} is truncated, in page {place} of {len(pages)}")
        may_be_sparse = NO_DATA in page.keyframe.tags  # GDAL leaves out tiles with no data
        if not all(page.databytecounts) and not may_be_sparse:
            raise InputError(f"it is incomplete: a strip or tile of page {place} is missing")
    declared = (file.imagej_metadata or {}).get("images", 1)
    is_short = (series.dataoffset or 0) + series.nbytes > series.keyframe.parent.filehandle.size
    if (series.dataoffset and is_short) or declared > series.size // series.keyframe.size:
        raise InputError("it is truncated: it holds fewer images than it declares")
