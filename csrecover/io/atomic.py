"""Writing that is complete or absent."""

import contextlib
import io
import os
import secrets
import stat
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from csrecover.errors import InputError


def resolved(path: str | Path) -> Path:
    """Without links and "..", even after folders that are yet to be made."""
    return Path(os.path.realpath(path))


@contextlib.contextmanager
def writing(path: str | Path) -> Iterator[None]:
    """Turn the system's errors into an InputError that names the file."""
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from error


@contextlib.contextmanager
def replacing(path: str | Path) -> Iterator[Any]:
    """A binary file that takes the name, owner and permissions of `path` if the block ends well."""
    place = resolved(path)
    temporary = place.with_name(f".partial-{secrets.token_hex(6)}")
    try:
        with writing(path):
            place.parent.mkdir(parents=True, exist_ok=True)
            with temporary.open("x+b") as file:
                copy_permissions(place, temporary)
                yield (watched := _Watched(file, temporary))
                if watched.failure:
                    raise watched.failure
                file.flush()
                os.fsync(file.fileno())  # some file systems report a full disk only now
            os.replace(temporary, place)
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()


def copy_permissions(old: Path, new: Path) -> None:
    with contextlib.suppress(OSError):  # there may be no old one, or no permissions on this disk
        status = old.stat()
        with contextlib.suppress(OSError, AttributeError):
            os.chown(new, -1, status.st_gid)
            os.chown(new, status.st_uid, -1)
        new.chmod(stat.S_IMODE(status.st_mode))


def write_text(path: str | Path, text: str) -> None:
    with replacing(path) as file:
        file.write(text.encode(errors="backslashreplace"))


class _Watched(io.BufferedIOBase):
    """A file with no descriptor: given one, Pillow and NumPy overlook a write that is cut short."""

    mode = "rb+"

    def __init__(self, file: IO[bytes], temporary: Path) -> None:
        self._file = file
        self.temporary = temporary  # for a library that opens a file itself
        self.failure: OSError | None = None

    def write(self, data: Any) -> int:
        try:
            return self._file.write(data)
        except OSError as error:
            self.failure = error
            raise

    def read(self, size: int | None = -1) -> bytes:
        return self._file.read(-1 if size is None else size)

    def seek(self, offset: int, whence: int = 0) -> int:
        return self._file.seek(offset, whence)

    def writable(self) -> bool:
        return True

    readable = seekable = writable
