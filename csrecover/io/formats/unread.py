"""Formats that are recognised but not read, so that a sound file is never called damaged."""

from csrecover.errors import InputError

_DICOM = (128, b"DICM")
_TO_TIFF = "convert it to OME-TIFF, for example with Bio-Formats"
_UNREAD = {  # by where their mark stands, and what it is
    _DICOM: ("a DICOM file", _TO_TIFF),
    (0, b"ZISRAWFILE"): ("a Zeiss CZI file", _TO_TIFF),
    (0, b"\x70\0\0\0"): ("a Leica LIF file", _TO_TIFF),
    (0, b"\xda\xce\xbe\x0a"): ("a Nikon ND2 file", _TO_TIFF),
    (208, b"MAP "): ("an MRC file", _TO_TIFF),
    (344, b"n+1\0"): ("a NIfTI file", _TO_TIFF),
    (0, b"\x89HDF"): ("an HDF5 file", "save its array as .npy"),
}


def is_dicom(head: bytes) -> bool:
    """Its first 128 bytes are free, and often make it look like a TIFF."""
    return head.startswith(_DICOM[1], _DICOM[0])


def refuse_by_name(head: bytes) -> None:
    for (offset, mark), (name, advice) in _UNREAD.items():
        if head.startswith(mark, offset):
            raise InputError(f"it is {name}, which is not read; {advice}")
