"""Writing that leaves no half file and never overwrites an input."""

import contextlib
import os
import secrets
from collections.abc import Iterable, Iterator
from pathlib import Path

from csrecover.errors import InputError
from csrecover.io.names import split_variable


@contextlib.contextmanager
def replacing(path: str | Path) -> Iterator[Path]:
    """A temporary name with the same extension, renamed to `path` if the block ends well."""
    path = Path(path)
    temporary = path.with_name(f".partial-{secrets.token_hex(6)}{path.suffix}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield temporary
        os.replace(temporary, path)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from error
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()


def write_text(path: str | Path, text: str) -> None:
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8")


def protect(outputs: Iterable[str | Path], inputs: Iterable[str | Path]) -> None:
    """Refuse any output that is an input under whatever name, holds one, or lies inside one."""
    sources = {split_variable(name)[0].resolve() for name in inputs}
    sources = {source for source in sources if source.exists()}
    files = {_identity(source) for source in sources}
    folders = {folder for source in sources for folder in source.parents}
    for output in map(Path, outputs):
        if output.exists() and _identity(output) in files:
            raise InputError(f"{output}: is also an input; choose another place for the output")
        place = output.resolve()
        if place in folders or any(p in sources and p.suffix == ".zarr" for p in place.parents):
            raise InputError(f"{output}: overlaps an input; choose another place for the output")


def _identity(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_dev, status.st_ino
