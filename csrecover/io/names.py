"""What a file's name says, as in data.mat:A or x.ome.tif, and how any name is shown."""

import os
import re
from pathlib import Path

_FILE = r"(.+\.(?:npz|mat|h5|hdf5?|nxs|czi|lif|nd2|tiff?|fz|(?:fits?|fts)(?:\.gz)?))"
_PART = re.compile(_FILE + r"(?::([^:/]*)|\[([^\]]*)\])", re.IGNORECASE)
_UNPRINTABLE = re.compile(
    r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]"
)


def split_variable(name: str | Path) -> tuple[Path, str | None]:
    """`scan.h5:entry/data` or `mef.fits[SCI]` as the file, and the part of it that is meant."""
    found = _PART.fullmatch(str(name))
    if found and not Path(name).exists():
        return Path(found[1]), found[2] or found[3] or ""
    path = Path(name)
    file, _, part = str(name).rpartition(":")
    if len(file) > 1 and os.path.exists(file) and not os.path.exists(name):  # not a drive's letter
        return Path(file), part
    pair = Path(f"{str(name).removesuffix('.hdr')}.cfl")  # BART's files go by their stem
    is_stem = path.suffix == ".hdr" or not os.path.exists(path)
    return pair if is_stem and os.path.isfile(pair) else path, None


def suffix_of(path: Path) -> str:
    """In lower case, and whole for .nii.gz."""
    return ".nii.gz" if path.name.lower().endswith(".nii.gz") else path.suffix.lower()


def is_ome(path: Path) -> bool:
    return path.stem.lower().endswith(".ome")


def printable(text: object) -> str:
    """With escapes for what a terminal would obey, or XML and UTF-8 cannot hold. Lines are kept."""
    return _UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], str(text))
