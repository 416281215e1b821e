"""What a file's name says: a part of the file, as in data.mat:A, and the OME formats."""

import re
from pathlib import Path

_FILE = r"(.+\.(?:npz|mat|tiff?|fz|(?:fits?|fts)(?:\.gz)?))"
_PART = re.compile(_FILE + r"(?::([^:/]*)|\[([^\]]*)\])", re.IGNORECASE)


def split_variable(name: str | Path) -> tuple[Path, str | None]:
    """`data.mat:A` or `mef.fits[SCI]` as the file, and the variable, extension or series in it."""
    found = _PART.fullmatch(str(name))
    if found and not Path(name).exists():
        return Path(found[1]), found[2] or found[3] or ""
    return Path(name), None


def is_ome(path: Path) -> bool:
    return path.stem.lower().endswith(".ome")
