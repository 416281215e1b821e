"""Formats that are recognised only so that a refusal can name them."""

import re

from csrecover.errors import InputError
from csrecover.io.formats.base import Format, begins

TWIX = Format(  # read in io/scans/, but neither as an image nor as an array
    "twix",
    # Software VD and later begin with a table of measurements, and VB with its protocol.
    signature=begins(rb"\0{4}[\x01-\x40]\0{3}.{8}\0\x28\0{6}|.{8}Config\0"),
    description="a Siemens raw file, which `csrecover mri` reads",
)
_TO_TIFF = "convert it to OME-TIFF, for example with Bio-Formats"
_TO_NIFTI = "convert it to NIfTI"
_TO_ISMRMRD = "convert it to ISMRMRD"
_TO_PICTURE = "export it as PNG or TIFF"
_UNREAD = {
    rb"OLYMPUSRAWFORMAT": ("an Olympus OIR file", _TO_TIFF),
    rb"\xd0\xcf\x11\xe0": (
        "an OLE container, as of Olympus OIB, Zeiss ZVI or TXRM, or Excel's .xls",
        f"{_TO_TIFF}, or save a table as CSV",
    ),
    rb"\0\0\0\x03.{4}\0\0\0\x01|\0\0\0\x04\0\0\0.{5}\0\0\0\x01": ("a Gatan DM file", _TO_TIFF),
    rb".{96}(\xa0\xc0|\xc0\xa0).{110}\0{4}": ("a DeltaVision file", _TO_TIFF),
    rb"\0\0\0\x0cjP  \r\n.{1,200}LABORATORY IMAGING": ("an ND2 file of the old kind", _TO_TIFF),
    rb"II\x97\x01": ("an FEI TIA series", _TO_TIFF),
    rb"NRRD000": ("an NRRD file", _TO_NIFTI),
    rb"ObjectType *= *Image": ("a MetaImage file", _TO_NIFTI),
    rb"(\x5c\x01\0\0|\0\0\x01\x5c).{344}": ("an Analyze header", _TO_NIFTI),
    rb"# === DATA DESCRIPTION FILE": ("a Philips PAR file", _TO_NIFTI),
    rb"##TITLE=Parameter List": ("a Bruker ParaVision file", f"{_TO_NIFTI} or ISMRMRD"),
    rb".{34}(.{34})?GE_MED_NMR": ("a GE P-file", _TO_ISMRMRD),
    rb"\x0e\x03\x13\x01": ("an HDF4 file", "convert it with h4toh5"),
    rb"CDF[\x01\x02\x05]": ("a classic NetCDF file", "convert it with nccopy -k nc4"),
    rb"XISF0100": ("a PixInsight XISF file", "export it as FITS"),
    rb"LUCAM-RECORDER": ("a SER video", "export it as FITS or AVI"),
    rb"v/1\x01": ("an OpenEXR file", "export it as a float TIFF"),
    rb"%PDF": ("a PDF document", _TO_PICTURE),
    rb"(<\?xml.{1,300})?<svg": ("an SVG drawing", _TO_PICTURE),
    rb"RIFF.{4}WAVE|fLaC|ID3[\2\3\4]\0|OggS\0": ("a sound recording", "save its samples as .npy"),
    rb"\0\0\x01[\xba\xb3]|\x30\x26\xb2\x75|FLV\x01": (
        "an old kind of video",
        "convert it to MP4",
    ),
    rb"PK\x03\x04.{26}(\[Content_Types|_rels/|xl/|docProps/|mimetype)": (
        "a spreadsheet or another office document",
        "save it as CSV",
    ),
    rb"PK\x03\x04|7z\xbc\xaf|Rar!\x1a|BZh\d1AY|\xfd7zXZ|.{256}\0ustar": ("an archive", "unpack it"),
}


def refuse_by_name(head: bytes) -> None:
    """So that a sound file is never called damaged."""
    for mark, (name, advice) in _UNREAD.items():
        if re.match(mark, head, re.DOTALL):
            raise InputError(f"it is {name}, which is not read; {advice}")
