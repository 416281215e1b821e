"""Tables of numbers in CSV or text, as people and spreadsheets save them."""

import codecs
import csv
import gzip
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from csrecover._checks import Array
from csrecover._warnings import warn
from csrecover.errors import InputError
from csrecover.io.atomic import replacing
from csrecover.io.formats.base import HEAD_BYTES, Format, Source
from csrecover.io.formats.unread import refuse_by_name
from csrecover.io.variables import lone

MAX_TEXT_BYTES = 2**28
_WRITTEN_DELIMITERS = {".csv": ",", ".tsv": "\t", ".txt": " ", ".dat": " "}

Row = tuple[int, list[str]]  # a line's number and its cells


@dataclass(frozen=True)
class _Sniffing:
    """How a file's encoding and delimiter are guessed."""

    head_bytes: int = 2000  # that are searched for UTF-16's zero bytes
    zero_share: float = 1 / 4  # of them; plain digits in UTF-16 have a half, all on one side
    last_lines: int = 20  # that show the delimiter; the first may be titles
    whole_digits: int = 6  # more than this after the comma of every line are taken for decimals


_SNIFFING = _Sniffing()
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_PLAIN = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " "}
    | dict.fromkeys("\ufeff\u200b\x1a")
)
_MISSING = {"na", "n/a", "null", "none"}
_COMMA_DECIMAL = re.compile(r"[-+]?\d+(,\d+)?([eE][-+]?\d+)?")
# A number among words: not the end of a name such as x1, nor a part of a date.
_LOOSE_NUMBER = re.compile(r"(?<![\w.,/-])[-+]?\d+(?:[.,]\d+)?(?:[eE][-+]?\d+)?(?![\w.,/:-])")
_GROUPED = r"[-+]?[1-9]\d{0,2}(%s\d{3})+(%s\d*)?"


def read_table(path: Path, *, whole: bool = False) -> Array:
    """The numbers in a text file as a 2-D array, without titles, headers and row labels.

    If the numbers are known to be `whole`, a comma is never taken for a decimal mark.
    """
    if (size := path.stat().st_size) > MAX_TEXT_BYTES:
        raise InputError(
            f"{size / 2**20:.0f} MiB of text is above the limit of {MAX_TEXT_BYTES // 2**20} MiB; "
            "save it as .npy"
        )
    text = plain_text(path)
    lines = [(n, line) for n, line in enumerate(text.splitlines(), 1) if _has_content(line)]
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?\s*', lines[0][1])):
        delimiter, lines = declared[1], lines[1:]
    else:
        delimiter = _find_delimiter([line for _, line in lines], whole)
    rows = _body([(n, _split(line, delimiter)) for n, line in lines])
    parse = _number_parser(rows, delimiter)
    return np.array([_parse_row(row, parse) for row in rows])


def plain_text(path: Path) -> str:
    """In any usual encoding, with ordinary minus signs and spaces."""
    if not Source(path).is_gzipped:
        raw = path.read_bytes()
    else:
        with gzip.open(path) as file:
            if len(raw := file.read(MAX_TEXT_BYTES + 1)) > MAX_TEXT_BYTES:
                raise InputError(f"it unpacks to over {MAX_TEXT_BYTES >> 20} MiB; unpack it first")
    refuse_by_name(raw[:HEAD_BYTES])
    text = _decode(raw)
    return text.replace("\x1a", "") if text.isascii() else text.translate(_PLAIN)


def _decode(raw: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if raw.startswith(mark):
            return raw.decode(encoding)
    head = raw[: _SNIFFING.head_bytes]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if abs(even - odd) > _SNIFFING.zero_share * len(head):  # UTF-16 with no mark
        return raw.decode("utf-16-be" if even > odd else "utf-16-le")
    if b"\0" in raw.rstrip(b"\0"):
        raise InputError("this is not a text file; save it as CSV, .npy, .npz, .mat or .mtx")
    try:
        return raw.rstrip(b"\0").decode()
    except UnicodeDecodeError:  # whatever the code page, digits are the same
        return raw.decode("cp1252", errors="replace")


def _has_content(line: str) -> bool:
    if line.strip() == '""':  # how pandas writes a lone column's missing value
        return True
    line = line.strip(' \t,;|"')
    is_spreadsheet_error = re.match(r"#(N/A|[A-Z/0]+[!?])", line)
    return bool(line) and (line[0] not in "#%`" or bool(is_spreadsheet_error))


def _find_delimiter(lines: list[str], whole: bool) -> str:
    """The mark between cells, judged by the lines of numbers. A space means any white space."""
    sample = [re.sub(r'"[^"]*"', "0", line).strip(" ") for line in lines[-_SNIFFING.last_lines :]]
    sample = [line for line in sample if re.search(r"\d[ij)\W]*$", line)] or sample[-1:]
    for mark in ";\t|":
        if 2 * sum(mark in line.strip() for line in sample) > len(sample):
            return mark
    if not any("," in line for line in sample):
        return ";" if sample and all(line.endswith(";") for line in sample) else " "
    if all(re.fullmatch(r"[-+\d,eE ]*\d +[-+]?\d[-+\d,eE ]*", line) for line in sample):
        return " "  # 1,5 2,25
    numeric = [line.strip() for line in lines if not re.search(r"[^-+\d\s,.eE]", line)]
    if whole or not numeric or not all(_COMMA_DECIMAL.fullmatch(line) for line in numeric):
        return ","
    # Either two columns of whole numbers, or one column with decimal commas.
    if any(re.search(r"^[^,]*$|,0\d|^-0,|[eE]", line) for line in numeric):
        return ";"
    header = lines[-len(numeric) - 1] if len(lines) > len(numeric) else ""
    if header.count(",") == 1 or {*"".join(numeric)} <= {*"01,"}:
        return ","
    if all(len(line.split(",")[1]) > _SNIFFING.whole_digits for line in numeric):
        return ";"
    raise InputError(
        f"{numeric[0]!r} may be two whole numbers or one with a decimal comma; "
        "add a first line 'sep=,' for two columns or 'sep=;' for one"
    )


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = " ".join(line.split())
    return [
        cell.strip()
        for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    ]


def _is_label(cell: str) -> bool:
    """Whether a cell is a word, as opposed to a number, a mistyped number or a missing one."""
    if cell.lower() in _MISSING or cell.startswith("#") or not re.search(r"[^\W\d]", cell):
        return False
    try:
        to_number(cell.replace(",", "."))
    except ValueError:
        return not re.fullmatch(r"[-+]?[\d.,]+\w?[\d.,]*", cell)
    return not re.search(r"\d|nan|inf", cell.lower())  # a bare i or j


def _body(rows: list[Row]) -> list[Row]:
    """The rectangle of numbers: no titles, header, empty columns or row labels."""
    labelled = len(rows) > 1 and all(_is_label(cells[0]) for _, cells in rows[-2:])
    start, header = int(_is_pandas_header(rows)), [""]
    while start < len(rows) and _is_heading(rows[start][1], rows[-1][1], labelled, header):
        start, header = start + 1, rows[start][1]
        start += _is_gap(header, rows[start : start + 2])
    above, rows = rows[:start], rows[start:]
    if not rows:
        raise InputError("no rows of numbers were found")
    if above and any(above[-1][1]) and above[-1][0] + 1 == rows[0][0] and not labelled:
        _check_heading(above[-1], rows)
    width = max(len(cells) for _, cells in rows)
    used = [j for j in range(width) if any(j < len(cells) and cells[j] for _, cells in rows)]
    first = [cells[0] for _, cells in rows]
    if len(used) > 1 and (
        all(map(_is_label, first)) or (start and not header[0] and _counts(first))
    ):
        del used[0]
    if not used:
        raise InputError("no rows of numbers were found")
    for j, name in enumerate(header if len(header) == width > 1 else ()):
        if name and not any(j < len(cells) and cells[j] for _, cells in rows):
            raise InputError(f"column {j + 1}, {name[:40]!r}, is empty; fill it in or remove it")
    for line, cells in rows:
        if len(cells) <= used[-1]:
            raise InputError(f"line {line} has {len(cells)} cells but others have {used[-1] + 1}")
    if len(used) > 2 and not start and _counts_columns(rows[0][1]):
        warn(
            f"line {rows[0][0]} counts 0, 1, 2... and is read as data; if a header, remove it",
            stacklevel=2,
        )
    return [(line, [cells[j] for j in used]) for line, cells in rows]


def _is_gap(above: list[str], rows: list[Row]) -> bool:
    """A lone "" is a blank row after a title or before a header, and else a missing value."""
    if len(rows) < 2 or rows[0][1] != [""]:
        return False
    return len(" ".join(above).split()) > 1 or _is_label(rows[1][1][0])


def _check_heading(heading: Row, rows: list[Row]) -> None:
    """A first row with a word beside its numbers, as in "y = 1.5", would vanish as a title."""
    line, text = heading[0], " ".join(heading[1]).strip()
    numbers = _LOOSE_NUMBER.findall(text)
    words = re.findall(r"[^\W\d]\w*", _LOOSE_NUMBER.sub(" ", text))
    is_whole, are_whole = (
        all(re.fullmatch(r"[-+]?\d*", cell) for cell in cells)
        for cells in (numbers, (cell for _, cells in rows for cell in cells))
    )
    is_assigned = len(words) == 1 and "=" in text
    is_a_row = len(numbers) == sum(map(bool, rows[0][1])) > 0
    if not is_a_row or (is_whole != are_whole and not is_assigned):
        return
    if is_assigned or (len(words) == 1 and not is_whole):
        raise InputError(
            f"line {line}: {text[:40]!r} has a word beside its number; remove the word, or put # "
            "before the line if it is a title"
        )
    warn(
        f"line {line}, {text[:40]!r}, is taken for a title; if it is data, remove the words",
        stacklevel=2,
    )


def _is_pandas_header(rows: list[Row]) -> bool:
    """An empty cell and the columns' numbers, above the rows' numbers or names."""
    if len(rows) < 2 or len(top := rows[0][1]) < 2 or top[0] or not _counts_columns(top[1:]):
        return False
    first = [cells[0] for _, cells in rows[1:]]
    return all(map(_is_label, first)) or (_counts(first) and (len(first) > 1 or first == ["0"]))


def _counts(cells: list[str]) -> bool:
    return any(cells == [str(i + base) for i in range(len(cells))] for base in (0, 1))


def _is_heading(cells: list[str], last: list[str], labelled: bool, above: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    if labelled and len(filled) == 1 and len(cells) == len(last) == len(above) > 1 and above[-1]:
        return False  # under the header, a label with no numbers
    if filled and all(map(_is_label, filled)):
        return True
    # A title may hold numbers, as in "Run 3", but does not have the shape of the data.
    width = sum(map(bool, last))
    is_title = len(filled) != width and any(map(_is_label, filled if width == 1 else filled[:2]))
    return is_title and not (labelled and len(cells) == len(last) and len(filled) > 1)


def _counts_columns(cells: list[str]) -> bool:
    return cells == [str(j) for j in range(len(cells))]


def _number_parser(rows: list[Row], delimiter: str) -> Callable[[str], complex]:
    """A reader of cells that knows this file's decimal mark."""
    marked = [(n, cell) for n, cells in rows for cell in cells if "," in cell]
    if not marked:
        return to_number
    decimal, group = ",", "."
    if all(re.fullmatch(_GROUPED % (",", r"\."), cell) for _, cell in marked):
        if any("." in cell or cell.count(",") > 1 for _, cells in rows for cell in cells):
            decimal, group = ".", ","
        elif delimiter != ";":
            raise InputError(
                f"line {marked[0][0]}: the comma in {marked[0][1]!r} may mark decimals or "
                "thousands; save the numbers with a decimal point and no thousands separator"
            )
    grouped = re.compile(_GROUPED % (re.escape(group), re.escape(decimal)))

    def parse(cell: str) -> complex:
        if group in cell and not grouped.fullmatch(cell):
            raise ValueError(cell)
        return to_number(cell.replace(group, "").replace(decimal, "."))

    return parse


def to_number(cell: str) -> complex:
    if "_" in cell:  # Python would skip it
        raise ValueError(cell)
    try:
        return float(cell)
    except ValueError:
        if re.fullmatch(_GROUPED % ("[ ']", r"\."), cell):
            return float(re.sub("[ ']", "", cell))
        if re.search(r"[ij]\)?$", cell):
            return complex(re.sub(r"i(?=\)?$)", "j", cell.replace(" ", "").replace("+-", "-")))
        return float(re.sub("(?<=[\\d.])[dD]", "e", cell))  # Fortran's 1.0D+00


def _parse_row(row: Row, parse: Callable[[str], complex]) -> Array:
    line, cells = row
    values = []
    for column, cell in enumerate(cells, 1):
        try:
            values.append(parse(cell))
        except ValueError:
            found = f"{cell[:40]!r} is not a number" if cell else "the cell is empty"
            hint = (
                ", or mixes decimal marks with others" if re.fullmatch(r"-?[\d.,]+", cell) else ""
            )
            raise InputError(f"line {line}, column {column}: {found}{hint}") from None
    return np.array(values)


def _write(path: Path, x: Array) -> None:
    delimiter = _WRITTEN_DELIMITERS[path.suffix.lower()]
    with replacing(path) as file:
        for row in x.reshape(len(x), -1).tolist():
            cells = (repr(value).strip("()") for value in row)
            file.write(f"{delimiter.join(cells)}\n".encode())


TEXT = Format(
    "text",
    tuple(_WRITTEN_DELIMITERS),
    claims=tuple(_WRITTEN_DELIMITERS),
    variables=lambda source: lone(read_table(source.path)),
    pads_vectors=True,
    write_array=_write,
    can_hold=lambda _, like: like.values.ndim <= 2,
)
