"""What a file's name says, as in data.mat:A or x.ome.tif, and how any name is shown."""

import os
import re
from collections.abc import Callable, Mapping
from pathlib import Path

_FILE = r"(.+\.(?:npz|mat|tiff?|fz|(?:fits?|fts)(?:\.gz)?))"
_PART = re.compile(_FILE + r"(?::([^:/]*)|\[([^\]]*)\])", re.IGNORECASE)
_UNPRINTABLE = re.compile(
    r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]"
)
Chooser = Callable[[Mapping[str, tuple[int, ...]]], str]  # picks a variable by name and shape


def split_variable(name: str | Path) -> tuple[Path, str | None]:
    """`data.mat:A` or `mef.fits[SCI]` as the file, and the variable, extension or series in it."""
    found = _PART.fullmatch(str(name))
    if found and not Path(name).exists():
        return Path(found[1]), found[2] or found[3] or ""
    path = Path(name)
    pair = Path(f"{str(name).removesuffix('.hdr')}.cfl")  # BART's files go by their stem
    is_stem = path.suffix == ".hdr" or not os.path.exists(path)
    return pair if is_stem and os.path.isfile(pair) else path, None


def is_ome(path: Path) -> bool:
    return path.stem.lower().endswith(".ome")


def printable(text: object) -> str:
    """With escapes for what a terminal would obey, or XML and UTF-8 cannot hold. Lines are kept."""
    return _UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], str(text))
