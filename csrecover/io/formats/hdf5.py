"""HDF5, by h5py. A dataset is read only when it is sliced."""

import contextlib
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from csrecover._checks import require
from csrecover.errors import InputError
from csrecover.io.formats.base import Format, Source, begins
from csrecover.io.guards import check_size, warn_of_calibration
from csrecover.io.variables import Variable, Variables

_MOST_LINKS = 16  # in a chain, as in HDF5 itself
_COMPLEX_FIELDS = (("real", "imag"), ("re", "im"), ("r", "i"))


class MissingFile(InputError):
    """A link leads to a file that is not there."""


def open_hdf5(path: Path) -> Any:
    """It stays open while any of its datasets is in use."""
    h5py = require("h5py", "hdf5", "an HDF5 file")
    with contextlib.suppress(ImportError):
        import hdf5plugin  # noqa: F401  (it registers the filters that detectors use)
    return h5py.File(path, "r")


def follow(node: Any, place: str, links: int = 0) -> Any:
    """What is at `place`, or None. A linked file may also lie beside the one that names it."""
    import h5py

    node = node.file if place.startswith("/") else node
    for part in filter(None, place.split("/")):
        if links > _MOST_LINKS or not isinstance(node, h5py.Group):
            return None
        link = node.get(part, getlink=True)
        if isinstance(link, h5py.ExternalLink):
            node = follow(h5py.File(_linked(node, link.filename, True), "r"), link.path, links + 1)
        elif isinstance(link, h5py.SoftLink):
            node = follow(node, link.path, links + 1)
        else:
            node = None if link is None else node[part]
    return node


def _linked(node: Any, name: str, may_be_beside: bool) -> Path:
    folder = Path(node.file.filename).parent
    for path in (folder / name, *[folder / Path(name).name] * may_be_beside):
        if path.is_file():
            return path
    raise MissingFile(f"it links to {name}, which is missing")


def walk(group: Any, above: str = "", seen: set[Any] | None = None) -> Iterator[tuple[str, Any]]:
    """Each group and dataset that can be reached, under its first name."""
    import h5py

    seen = {group} if seen is None else seen
    for name in group:
        with contextlib.suppress(MissingFile):
            if (item := follow(group, name)) is not None and item not in seen:
                seen.add(item)
                yield above + name, item
                if isinstance(item, h5py.Group):
                    yield from walk(item, f"{above}{name}/", seen)


def text_of(value: Any) -> str:
    """An attribute or a small dataset, however its string is stored."""
    value = next(iter(np.ravel(value)), "")
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def ismrmrd_groups(file: Any) -> list[str]:
    """The MRI scans in a file: the groups with an XML header and a table of acquisitions."""
    import h5py

    own = (name for name in file if isinstance(file.get(name, getlink=True), h5py.HardLink))
    groups = (name for name in own if isinstance(file[name], h5py.Group))
    return [name for name in groups if {"xml", "data"} <= set(file[name])]


def _variables(source: Source) -> Variables:
    file, name = open_hdf5(source.path), source.part
    if not name and ismrmrd_groups(file):
        raise InputError("it is an ISMRMRD file, which `csrecover mri` reads")
    named = follow(file, name) if name else None
    items: Any = [(name or "", named)] if _holds_numbers(named) else walk(file)
    return {
        key: Variable(item.shape, partial(opened, item), text_of(item.attrs.get("units", "")))
        for key, item in items
        if _holds_numbers(item)
    }


def _holds_numbers(item: Any) -> bool:
    import h5py

    is_array = isinstance(item, h5py.Dataset) and item.shape is not None
    return is_array and (item.dtype.kind in "biufc" or item.dtype.names in _COMPLEX_FIELDS)


def opened(dataset: Any) -> Any:
    """The dataset, if all of it can be read; HDF5 would fill a missing part without a word."""
    import h5py

    for source in dataset.virtual_sources() if dataset.is_virtual else ():
        if source.file_name != ".":
            _linked(dataset, source.file_name, Path(source.file_name).is_absolute())
    layout = dataset.id.get_create_plist()
    for code, *_, name in map(layout.get_filter, range(layout.get_nfilters())):
        if not h5py.h5z.filter_avail(code):
            method = text_of(name).partition(";")[0] or f"filter {code}"
            raise InputError(f"it is compressed by {method}; run pip install hdf5plugin")
    if stated := sorted({"scale_factor", "add_offset"} & set(dataset.attrs)):
        warn_of_calibration(Path(dataset.file.filename), " and ".join(stated))
    if not dataset.dtype.names:
        return dataset
    check_size(dataset.shape, dataset.dtype.itemsize)
    pairs = dataset[()]
    return pairs[dataset.dtype.names[0]] + 1j * pairs[dataset.dtype.names[1]]


def links_elsewhere(path: Path) -> bool:
    """Whether any of its data lie in another file."""
    import h5py

    def is_outside(name: str, link: Any) -> bool | None:
        item = file[name] if isinstance(link, h5py.HardLink) else None
        is_spread = isinstance(item, h5py.Dataset) and (item.is_virtual or item.external)
        return True if is_spread or isinstance(link, h5py.ExternalLink) else None

    if not h5py.is_hdf5(path):
        return False
    with h5py.File(path, "r") as file:
        return bool(file.visititems_links(is_outside))


has_hdf5_signature = begins(rb"(.{512}|.{1024}|.{2048})?\x89HDF\r\n\x1a\n")
HDF5 = Format("HDF5", signature=has_hdf5_signature, claims=(".h5", ".hdf5"), variables=_variables)
