"""A cache of compiled loops that is safe against damage. It builds on numba's private classes."""

import contextlib
import functools
import hashlib
import pickle
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from numba.core import caching
from numba.core.runtime import rtsys

_CHECKSUM = hashlib.sha256().digest_size  # bytes before each stored loop
Announce = Callable[[bool], None]  # is told that a loop must be compiled, and whether it is kept


def cache_for(function: Callable[..., Any], announce: Announce) -> Any:
    try:
        return _Cache(function, announce)
    except (RuntimeError, OSError):  # neither the package's folder nor the user's cache is writable
        return _NoCache(announce)


class _NoCache(caching.NullCache):
    def __init__(self, announce: Announce) -> None:
        self._announce = announce

    def load_overload(self, *_: Any) -> None:
        self._announce(False)


class _Cache(caching.FunctionCache):
    """numba's own goes stale when a helper's file changes, and fails when damaged or full."""

    def __init__(self, function: Callable[..., Any], announce: Announce) -> None:
        super().__init__(function)
        stamp = _digest_of_sources(Path(function.__code__.co_filename))
        self._cache_file = _CheckedFiles(self._cache_path, self._impl.filename_base, stamp)
        self._announce = announce

    def load_overload(self, signature: Any, context: Any) -> Any:
        # numba's own way first sets up the whole compiler, which takes longer than most loops run.
        with contextlib.suppress(Exception):
            rtsys.initialize(context)
            if found := self._load_overload(signature, context):
                return found
        with contextlib.suppress(Exception):
            if found := super().load_overload(signature, context):
                return found
        return self._announce(True)

    def save_overload(self, *arguments: Any) -> None:
        with contextlib.suppress(Exception):  # the disk may be full
            super().save_overload(*arguments)


class _CheckedFiles(caching.IndexDataCacheFile):
    """Code is stored with a checksum and what it is for, as a bad byte would crash the process."""

    def save(self, key: Any, data: Any) -> None:
        body = self._dump((self._source_stamp, key, data))
        super().save(key, hashlib.sha256(body).digest() + body)

    def load(self, key: Any) -> Any:
        stored = super().load(key)
        if stored is None or hashlib.sha256(stored[_CHECKSUM:]).digest() != stored[:_CHECKSUM]:
            return None
        *purpose, data = pickle.loads(stored[_CHECKSUM:])
        return data if purpose == [self._source_stamp, key] else None

    def _load_index(self) -> Any:
        try:
            return dict(super()._load_index())
        except Exception:  # unpickling damaged data can raise anything
            return {}


@functools.cache
def _digest_of_sources(module: Path) -> str:
    """Of a module, and of all that it imports from this package."""
    root, digest, files = Path(__file__).parent, hashlib.sha256(), [module]
    for file in files:
        digest.update(text := file.read_bytes())
        for place, names in re.findall(r"from csrecover(\S*) import (.*)", text.decode()):
            base = root.joinpath(*place.split("."))
            paths = [base, *(base / name.strip() for name in names.split(","))]
            paths = [path.with_name(f"{path.name}.py") for path in paths]
            files += [path for path in paths if path.is_file() and path not in files]
    return digest.hexdigest()
