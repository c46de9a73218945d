"""From bytes to rows of cells: the encoding and the delimiter."""

import codecs
import contextlib
import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from ._cells import is_number, tidy

MAX_LINE = 1 << 20
DELIMITERS = {"tab": "\t", "semicolon": ";", "comma": ",", "bar": "|", "space": " "}

_BYTE_ORDER_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
]
# Python's "surrogateescape" turns a byte that is not UTF-8 into 0xDC00 plus that byte.
_WINDOWS_1252 = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(128, 256)}
_NOT_UTF_8 = "what is not UTF-8 was read as Windows-1252; --encoding names another"
_QUOTED, _QUOTED_NUMBER = re.compile(r'"[^"]*"'), re.compile(r'"\d+"')


class Row(NamedTuple):
    line: int
    cells: list[str]


class NamedRow(Row):
    """A row that starts with a whole number in quotation marks, while its readings have none. R
    writes the names of rows so."""


def _starts_with_a_name(line: str) -> bool:
    return bool(_QUOTED_NUMBER.match(line) and re.search(r"\d", _QUOTED.sub("", line)))


def _detect_encoding(path: Path) -> str:
    with path.open("rb") as file:
        head = file.read(4096)
    for mark, encoding in _BYTE_ORDER_MARKS:
        if head.startswith(mark):
            return encoding
    for start, encoding in (1, "utf-16-le"), (0, "utf-16-be"):
        if head[start::2].count(0) > len(head) / 4:
            return encoding
    return "utf-8"


def read_lines(path: Path, given: str | None, notes: list[str]) -> Iterator[str]:
    number, encoding = 0, given or _detect_encoding(path)
    try:
        with path.open(encoding=encoding, errors="strict" if given else "surrogateescape") as file:
            while line := file.readline(MAX_LINE):
                number += 1
                if "\0" in line:
                    raise ValueError(f"line {number}: this is binary, and no table; save it as CSV")
                if len(line) == MAX_LINE:
                    raise ValueError(f"line {number}: it is longer than {MAX_LINE} characters")
                if not line.isascii() and (mended := line.translate(_WINDOWS_1252)) != line:
                    notes += [_NOT_UTF_8] * (_NOT_UTF_8 not in notes)
                    line = mended
                yield line.rstrip("\x1a")
    except LookupError:
        raise ValueError(f"there is no text encoding {encoding!r}") from None
    except UnicodeError:
        raise ValueError(f"line {number + 1} or later is not {encoding}; see --encoding") from None


def _holds_rows(cell: str, delimiter: str) -> bool:
    return "\n" in cell and cell.count(delimiter) > 1 and any(map(is_number, cell.split(delimiter)))


def split_rows(lines: Iterable[str], delimiter: str) -> Iterator[Row]:
    """Gives the rows that hold anything."""
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    latest = [""]  # the line that the reader has taken last

    def noted(text: str) -> str:
        latest[0] = text
        return text

    reader = csv.reader(map(noted, lines), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            cells = list(map(tidy, cells))
            if cells and not cells[-1].strip(",;"):  # padded by a program with another delimiter
                cells[-1] = ""
            if reader.line_num > line and any(_holds_rows(cell, delimiter) for cell in cells):
                raise ValueError(f"line {line}: a quotation mark opens here, and swallows rows")
            if any(cells):
                yield (NamedRow if _starts_with_a_name(latest[0]) else Row)(line, cells)
            line = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"line {line}: {error}; is a quotation mark left open?") from None


def usual_width(rows: list[Row]) -> int:
    """Gives the commonest length of the rows that hold numbers, or the greater of two."""
    widths = Counter(len(row.cells) for row in rows if any(map(is_number, row.cells)))
    return max(widths, key=lambda width: (widths[width], width), default=0)


class _Split:
    """What a delimiter makes of some lines."""

    def __init__(self, lines: list[str], delimiter: str) -> None:
        rows = []
        with contextlib.suppress(ValueError):
            for row in split_rows(lines, delimiter):
                rows.append(row)
        self.delimiter, self.width = delimiter, usual_width(rows)
        full = [list(filter(None, row.cells)) for row in rows if len(row.cells) == self.width]
        cells = list(itertools.chain(*full))
        self.numbers = sum(is_number(cell) for cell in cells)
        self.has_header = self.width > 1 and not any(map(is_number, full[0]))
        #: The most numbers in rows of one length win; then a header that fits; then the least text.
        self.merit = self.numbers, self.has_header, self.numbers - len(cells)
        #: Side by side in one cell, unlike those of "1 Mar 2021".
        self.hides_numbers = any(
            not is_number(cell) and is_number(left) and is_number(right)
            for cell in cells
            for left, right in itertools.pairwise(cell.split())
        )


def detect_delimiter(lines: list[str]) -> str:
    first = lines[0].strip().strip('"') if lines else ""
    if len(first) == 5 and first.lower().startswith("sep="):
        return first[4]
    present = [mark for mark in "\t;,|" if any(mark in line for line in lines)] or [","]
    best = max((_Split(lines, mark) for mark in present), key=lambda split: split.merit)

    if not best.numbers and best.delimiter != "," and all(best.delimiter in line for line in lines):
        return best.delimiter
    # Spaces also stand inside labels, as in "May 1", so more numbers alone do not make them win.
    spaces = _Split(lines, " ")
    if spaces.has_header and not best.has_header and spaces.numbers >= best.numbers / 2:
        return " "
    cuts_badly = best.hides_numbers and (spaces.has_header or not best.has_header)
    if spaces.merit > best.merit and (best.width < 2 or cuts_badly):
        return " "
    return best.delimiter
