"""Matrix Market. SciPy's reader cuts a number short at an odd character, and pads a short file."""

import re
from io import StringIO
from pathlib import Path
from typing import Any

import numpy as np

from csrecover._checks import Array
from csrecover.errors import InputError
from csrecover.io.atomic import replacing
from csrecover.io.formats.base import Format, begins
from csrecover.io.formats.text import plain_text, to_number
from csrecover.io.guards import check_size, warn_about
from csrecover.io.variables import lone

_HEADER = re.compile(
    r"\s*%+MatrixMarket\s+matrix\s+(array|coordinate)\s+([\w-]+)\s+([\w-]+).*\n"
    r"(?:[ \t]*(?:%.*)?\n)*(.*)",
    re.IGNORECASE,
)
_ENTRY = re.compile(r"^[^\S\n]*[^%\s]", re.MULTILINE)
_WIDTHS = {"pattern": 0, "real": 1, "double": 1, "integer": 1, "unsigned-integer": 1, "complex": 2}
_SYMMETRIES = ("general", "symmetric", "skew-symmetric", "hermitian")


def _read(path: Path) -> Any:
    from scipy import sparse

    text = plain_text(path).replace("\r\n", "\n").replace("\r", "\n")
    if not (header := _HEADER.match(text)):
        raise InputError("it does not begin as in '%%MatrixMarket matrix array real general'")
    layout, field, symmetry, sizes = (word.lower() for word in header.groups())
    is_dense, line = layout == "array", text.count("\n", 0, header.end()) + 1
    if field not in _WIDTHS or symmetry not in _SYMMETRIES or (is_dense and field == "pattern"):
        raise InputError(f"it declares a '{layout} {field} {symmetry}' matrix, which is unknown")
    if not re.fullmatch(r"(\s*\+?[0-9]+\b)" + ("{2}" if is_dense else "{3}") + r"\s*", sizes):
        wanted = "rows and columns" if is_dense else "rows, columns and entries"
        raise InputError(f"line {line}: {sizes[:40]!r} should be the numbers of {wanted}")
    rows, columns, *stated = map(int, sizes.split())
    if symmetry != "general" and rows != columns:
        raise InputError(f"it declares a {symmetry} matrix of shape {(rows, columns)}")
    check_size((rows, columns) if is_dense else (max(rows, columns, *stated),), 8)
    is_skew = symmetry == "skew-symmetric"
    count = rows * columns if symmetry == "general" else rows * (rows + 1 - 2 * is_skew) // 2
    count, body = stated[0] if stated else count, text[header.end() :]
    table = _numbers(body, line, _WIDTHS[field] + 2 * (not is_dense), is_dense)
    if len(table) != count:
        fault = "it is truncated: " * (len(table) < count)
        raise InputError(f"{fault}it declares {count} entries but holds {len(table)}")
    if not text[-1].isspace():
        warn_about(path, "its last line has no end, so its last number may be cut short")
    values = table[:, -1] if _WIDTHS[field] else np.ones(count)
    values = table[:, -2] + 1j * values if field == "complex" else values
    if is_dense and symmetry == "general":
        return values.reshape(columns, rows).T
    j, i = np.triu_indices(rows, is_skew) if is_dense else _places(table, rows, columns)[::-1]
    if symmetry != "general":
        i, j, values = _mirrored(i, j, values, rows, symmetry)
    matrix = sparse.coo_array((values, (i, j)), shape=(rows, columns))
    return matrix.toarray() if is_dense else matrix


def _numbers(body: str, first_line: int, width: int, is_dense: bool) -> Array:
    """A row of `width` numbers for each entry."""
    try:
        if _ENTRY.search(body):  # NumPy would warn of no lines at all
            table = np.loadtxt(StringIO(body), comments="%", ndmin=2)
            if table.shape[1] == width:
                return table
    except ValueError:
        pass
    numbers: list[float] = []
    for line, content in enumerate(body.split("\n"), first_line):
        cells = content.partition("%")[0].split()
        if len(cells) % width or (len(cells) > width and not is_dense):
            raise InputError(f"line {line} has {len(cells)} numbers, but an entry has {width}")
        for cell in cells:
            try:
                numbers.append(float(to_number(cell)))  # type: ignore[arg-type]
            except (ValueError, TypeError):
                hint = "; the format has decimal points, and no commas" * ("," in cell)
                raise InputError(f"line {line}: {cell[:40]!r} is not a number{hint}") from None
    return np.reshape(numbers, (-1, width))


def _places(table: Array, rows: int, columns: int) -> Array:
    places = table[:, :2]
    if not (good := (places >= 1) & (places <= [rows, columns]) & (places == places.round())).all():
        entry = int(np.argmin(good.all(axis=1)))
        raise InputError(
            f"entry {entry + 1} is at row {places[entry, 0]:g}, column {places[entry, 1]:g}; "
            f"they count from 1 to {rows} and {columns}"
        )
    return places.T.astype(np.int64) - 1


def _mirrored(i: Array, j: Array, values: Array, size: int, symmetry: str) -> tuple[Array, ...]:
    if (twice := np.intersect1d((i * size + j)[i > j], (j * size + i)[i < j])).size:
        row, column = divmod(int(twice[0]), size)
        raise InputError(
            f"it is declared {symmetry}, but holds both ({row + 1}, {column + 1}) and its mirror"
        )
    off = i != j
    other = values[off].conj() if symmetry == "hermitian" else values[off]
    other = -other if symmetry == "skew-symmetric" else other
    return np.r_[i, j[off]], np.r_[j, i[off]], np.r_[values, other]


def _write(path: Path, x: Array) -> None:
    from scipy import io

    with replacing(path) as file:
        io.mmwrite(file, x.reshape(len(x), -1), symmetry="general")


MARKET = Format(
    "market",
    (".mtx",),
    signature=begins(rb"\s*%%MatrixMarket", in_gzip=True),
    claims=(".mtx",),
    variables=lambda source: lone(_read(source.path)),
    pads_vectors=True,
    write_array=_write,
    can_hold=lambda _, like: like.values.ndim <= 2,
)
