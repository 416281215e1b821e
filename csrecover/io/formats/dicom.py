"""DICOM, by pydicom: a file, or a folder of slices. Nothing about the patient is taken from it."""

import contextlib
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from csrecover._checks import Array, require
from csrecover._warnings import collecting
from csrecover.errors import InputError, naming
from csrecover.io.formats.base import Format, Source, begins
from csrecover.io.guards import check_size, warn_about
from csrecover.io.metadata import Stack, squeezed, with_stated_steps
from csrecover.io.variables import series_number

_SAME_PLACE = 0.01  # mm
_UNEVEN = 0.05  # of the slices' spacing
_LPS_TO_RAS = np.diag([-1.0, -1, 1, 1])
# Where a file of many frames keeps what a file of one states at its top.
_GROUPS = {
    "ImagePositionPatient": "PlanePositionSequence",
    "ImageOrientationPatient": "PlaneOrientationSequence",
    "PixelSpacing": "PixelMeasuresSequence",
    "SliceThickness": "PixelMeasuresSequence",
    "RescaleSlope": "PixelValueTransformationSequence",
    "RescaleIntercept": "PixelValueTransformationSequence",
}


class _Plane(NamedTuple):
    path: Path
    header: Any
    frame: int

    def get(self, key: str, default: Any = None) -> Any:
        own = self.header.get("PerFrameFunctionalGroupsSequence", [])[self.frame : self.frame + 1]
        groups = [*own, *self.header.get("SharedFunctionalGroupsSequence", [])]
        name = _GROUPS.get(key, "")
        places = [*(item for group in groups if name for item in group.get(name, [])), self.header]
        return next((p.get(key) for p in places if p.get(key) not in (None, "")), default)


def _read_folder(source: Source) -> Stack:
    paths = (path for path in sorted(source.path.iterdir()) if path.is_file())
    if not (files := [*filter(_is_dicom, paths)]):
        raise InputError("it is a folder; name the files in it, a DICOM series or a Zarr array")
    return _read(source, files)


def _is_dicom(path: Path) -> bool:
    with contextlib.suppress(OSError):  # a folder may also hold files that cannot be read
        return path.suffix.lower() in DICOM.claims or _has_signature(Source(path))
    return False


def _read(source: Source, files: Sequence[Path] = ()) -> Stack:
    path, part = source.path, source.part
    pydicom = require("pydicom", "medical", "a DICOM file")
    series: dict[tuple[Any, ...], list[_Plane]] = {}
    with collecting():  # of values that break the standard, in fields that are not used here
        for file in files or [path]:
            header = pydicom.dcmread(file, stop_before_pixels=True, force=True)
            if "Rows" in header:
                count = int(header.get("NumberOfFrames") or 1)
                check_size((count, header.Rows, header.Columns), 4)
                planes = [_Plane(file, header, frame) for frame in range(count)]
                series.setdefault(_series_of(planes[0]), []).extend(planes)
            elif file.name != "DICOMDIR" and "Image" in _kind_of(header):
                raise InputError(f"{file.name} has no pixels, so it is no image, or is truncated")
    planes = series[sorted(series)[series_number(path, part, len(series))]]
    grid, axes, step = _arranged(path, planes)
    first = grid[0][0]
    values = _pixels(pydicom, [plane for row in grid for plane in row])
    values = values.reshape(len(grid), -1, *values.shape[1:])
    if first.get("PhotometricInterpretation") == "MONOCHROME1":
        warn_about(
            path, "its lowest values are meant to show as white; the result keeps the values"
        )
    if first.get("BurnedInAnnotation") == "YES":
        warn_about(
            path, "its pixels hold text, which may name the patient, and the result shows it too"
        )
    down, across = first.get("PixelSpacing") or first.get("ImagerPixelSpacing") or (None, None)
    steps = {"Y": (down, "mm"), "X": (across, "mm"), "T": (first.get("FrameTime"), "ms")}
    steps["Z"] = (first.get("SliceThickness") if step is None else np.linalg.norm(step)), "mm"
    axes += "YXS"[: values.ndim - 2]
    return with_stated_steps(squeezed(path, values, axes, placement=_placed(first, step)), steps)


def _kind_of(header: Any) -> str:
    return getattr(header.file_meta.get("MediaStorageSOPClassUID"), "name", "Image")


def _series_of(plane: _Plane) -> tuple[Any, ...]:
    """A scout view or another echo may share a series' number, but is another stack."""
    turn = np.round(np.array(plane.get("ImageOrientationPatient", ()), float), 2).tolist()
    texts = (str(plane.get(key, "")) for key in ("SeriesInstanceUID", "EchoNumbers"))
    size = plane.get("Rows"), plane.get("Columns")
    return int(plane.get("SeriesNumber", 0)), *texts, *size, tuple(turn)


def _arranged(path: Path, planes: list[_Plane]) -> tuple[list[list[_Plane]], str, Array | None]:
    """The planes by time and depth, those two axes' letters, and the step from slice to slice."""
    planes = sorted(planes, key=lambda plane: (int(plane.get("InstanceNumber", 0)), plane.frame))
    turn = planes[0].get("ImageOrientationPatient")
    places = [plane.get("ImagePositionPatient") for plane in planes]
    if turn is None or any(place is None for place in places):
        is_clip = planes[0].get("FrameTime") or planes[0].get("FrameTimeVector")
        return [[plane] for plane in planes], "TZ" if is_clip else "QZ", None
    corners, turn = np.array(places, float), np.array(turn, float)
    heights = np.rint(corners @ np.cross(turn[:3], turn[3:]) / _SAME_PLACE)
    if len(set(Counter(heights.tolist()).values())) > 1:
        raise InputError("its slices have unequal numbers of images; some are missing or copied")
    order = np.argsort(heights, kind="stable").reshape(len(set(heights.tolist())), -1).T
    steps = np.diff(corners[order[0]], axis=0)
    step = np.median(steps, axis=0) if len(steps) else None
    if step is not None and np.abs(steps - step).max() > _UNEVEN * np.linalg.norm(step):
        warn_about(
            path, "its slices are unevenly spaced, so some may be missing; they are taken as even"
        )
    return [[planes[at] for at in row] for row in order], "TZ", step


def _pixels(pydicom: Any, planes: list[_Plane]) -> Array:
    """In the modality's own units, such as Hounsfield's."""
    header, pixels = planes[0].header, pydicom.pixels
    check_size((len(planes), header.Rows, header.Columns, header.get("SamplesPerPixel", 1)), 4)
    found = []
    for plane in planes:
        syntax = plane.header.file_meta.get("TransferSyntaxUID")
        with naming(plane.path.name), collecting():
            try:
                values = _frame(pydicom, plane)
            except RuntimeError:  # none of pydicom's plugins can decode it
                raise InputError(
                    f"its compression, {getattr(syntax, 'name', 'unknown')}, could not be decoded; "
                    "run pip install python-gdcm, or convert it"
                ) from None
            if "ModalityLUTSequence" in plane.header:
                values = pixels.apply_modality_lut(values, plane.header)
            elif plane.get("PhotometricInterpretation") == "PALETTE COLOR":
                values = pixels.apply_color_lut(values, plane.header)
        slope = float(plane.get("RescaleSlope") or plane.get("DoseGridScaling", 1))
        offset = float(plane.get("RescaleIntercept", 0))
        found.append(values if (slope, offset) == (1, 0) else np.float32(values * slope + offset))
    return np.stack(found)


def _frame(pydicom: Any, plane: _Plane) -> Array:
    """Reading one frame from the file is quick, but needs its preamble and no deflation."""
    syntax = plane.header.file_meta.get("TransferSyntaxUID")
    if plane.header.preamble and syntax and not syntax.is_deflated:
        with contextlib.suppress(ValueError):  # nor may it be encoded otherwise than it says
            return pydicom.pixels.pixel_array(plane.path, index=plane.frame)
    whole = pydicom.dcmread(plane.path, force=True)
    whole.file_meta.TransferSyntaxUID = syntax or pydicom.uid.ImplicitVRLittleEndian
    return pydicom.pixels.pixel_array(whole, index=plane.frame)


def _placed(first: _Plane, step: Array | None) -> dict[str, Array]:
    """NIfTI's affine, from a column, a row and a slice to the scanner's millimetres."""
    stated = [first.get(k) for k in ("ImageOrientationPatient", "ImagePositionPatient")]
    if None in stated or not (spacing := first.get("PixelSpacing")):
        return {}
    (across, down), affine = np.reshape(np.array(stated[0], float), (2, 3)), np.eye(4)
    if step is None:
        step = np.cross(across, down) * float(first.get("SliceThickness") or 1)
    columns = across * float(spacing[1]), down * float(spacing[0]), step, np.array(stated[1], float)
    affine[:3] = np.column_stack(columns)
    return {"affine": _LPS_TO_RAS @ affine}


_has_signature = begins(rb".{128}DICM")
DICOM = Format(
    "DICOM",
    signature=_has_signature,
    claims=(".dcm", ".ima"),  # old files have no signature
    description="an image in DICOM",
    read=_read,
)
FOLDER = Format("DICOM series", signature=lambda source: source.path.is_dir(), read=_read_folder)
