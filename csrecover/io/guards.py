"""What every reader does about files that are too large or damaged."""

import contextlib
import math
from collections.abc import Iterator, Sequence
from pathlib import Path

from csrecover.errors import InputError

MAX_BYTES = 8 * 2**30


def check_size(shape: Sequence[int], itemsize: int) -> None:
    """Refuse an array by its header, before anything is allocated."""
    if (size := math.prod(map(int, shape)) * itemsize) > MAX_BYTES:
        raise InputError(
            f"its shape {tuple(shape)} takes {size / 2**30:,.0f} GiB; "
            f"the limit is {MAX_BYTES // 2**30} GiB"
        )


@contextlib.contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn whatever goes wrong into an InputError that names the file."""
    try:
        if not path.stat().st_size and path.is_file():
            raise InputError("the file is empty")
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except Exception as error:  # each library has errors of its own
        cause = (
            getattr(error, "strerror", None) or f"damaged, or not a {path.suffix} file ({error})"
        )
        raise InputError(f"{path}: {cause}") from error
