"""K-space from a scanner's own file."""

from csrecover.errors import InputError
from csrecover.io.formats.hdf5 import HDF5, has_hdf5_signature, ismrmrd_groups, open_hdf5
from csrecover.io.formats.unread import TWIX
from csrecover.io.registry import format_of, opening
from csrecover.io.scans.ismrm import read_ismrmrd
from csrecover.io.scans.readouts import RawScan, assemble
from csrecover.io.scans.siemens import read_twix


def read_raw_scan(name: str, slices: str | None) -> RawScan | None:
    """None for a file that holds plain arrays."""
    with opening(name) as source:
        path, part = source.path, source.part
        if (format := format_of(source)) is TWIX:
            return assemble(*read_twix(path), slices)
        is_hdf5 = format is HDF5 and has_hdf5_signature(source)
        groups = ismrmrd_groups(open_hdf5(path)) if is_hdf5 else []
        if part is None and len(groups) > 1:
            raise InputError(f"it holds several scans; name one, as in {path.name}:{groups[0]}")
        if groups and (group := groups[0] if part is None else part.strip("/")) in groups:
            return assemble(*read_ismrmrd(path, group), slices)
    return None
