"""From bytes to rows of cells: the encoding and the delimiter."""

import codecs
import contextlib
import csv
import itertools
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from ._cells import decimal_marks, tidy

MAX_LINE = 1 << 20
DELIMITERS = {"tab": "\t", "semicolon": ";", "comma": ",", "bar": "|", "space": " "}

_BYTE_ORDER_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
]


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("sumcomp.cp1252", _as_windows_1252)


class Row(NamedTuple):
    line: int
    cells: list[str]


def detect_encoding(path: Path) -> tuple[str, bool]:
    """The encoding, and whether there are bytes that it does not cover."""
    with path.open("rb") as file:
        head = file.read(4096)
        for mark, encoding in _BYTE_ORDER_MARKS:
            if head.startswith(mark):
                return encoding, False
        for start, encoding in (1, "utf-16-le"), (0, "utf-16-be"):
            if head[start::2].count(0) > len(head) / 4:
                return encoding, False
        file.seek(0)
        decoder = codecs.getincrementaldecoder("utf-8")()
        try:
            while block := file.read(1 << 20):
                decoder.decode(block)
                if b"\0" in block or b"\n" not in block and b"\r" not in block:
                    break  # reading it will fail, and should do so soon
            else:
                decoder.decode(b"", final=True)
        except UnicodeDecodeError:
            return "utf-8", True
    return "utf-8", False


def read_lines(path: Path, encoding: str, mixed: bool) -> Iterator[str]:
    number = 0
    try:
        with path.open(encoding=encoding, errors="sumcomp.cp1252" if mixed else "strict") as file:
            while line := file.readline(MAX_LINE):
                number += 1
                if "\0" in line:
                    raise ValueError(
                        f"line {number}: this is binary, and no table that we know; save it as CSV"
                    )
                if len(line) == MAX_LINE:
                    raise ValueError(f"line {number}: it is longer than {MAX_LINE} characters")
                yield line.rstrip("\x1a")
    except LookupError:
        raise ValueError(f"there is no text encoding {encoding!r}") from None
    except UnicodeError:
        raise ValueError(f"line {number + 1} or later is not {encoding}; give --encoding") from None


def split_rows(lines: Iterable[str], delimiter: str) -> Iterator[Row]:
    """The rows that hold anything."""
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            cells = list(map(tidy, cells))
            if cells and not cells[-1].strip(",;"):  # padded by a program with another delimiter
                cells[-1] = ""
            if reader.line_num > line and any(
                cell.count(delimiter) > 1
                and "\n" in cell
                and any(map(decimal_marks, cell.split(delimiter)))
                for cell in cells
            ):
                raise ValueError(
                    f"line {line}: a quotation mark opens here and swallows later rows"
                )
            if any(cells):
                yield Row(line, cells)
            line = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"line {line}: {error}; is a quotation mark left open?") from None


def usual_width(rows: list[Row]) -> int:
    """The commonest length of the rows that hold numbers; the greater of two as common."""
    widths = Counter(len(row.cells) for row in rows if any(map(decimal_marks, row.cells)))
    return max(widths, key=lambda width: (widths[width], width), default=0)


class _Split:
    """What a delimiter makes of some lines."""

    def __init__(self, lines: list[str], delimiter: str) -> None:
        rows = []
        with contextlib.suppress(ValueError):
            for row in split_rows(lines, delimiter):
                rows.append(row)
        self.delimiter, self.width = delimiter, usual_width(rows)
        full = [
            [cell for cell in row.cells if cell] for row in rows if len(row.cells) == self.width
        ]
        cells = list(itertools.chain(*full))
        self.numbers = sum(bool(decimal_marks(cell)) for cell in cells)
        #: The most numbers in rows of one length, and then the least text.
        self.merit = self.numbers, self.numbers - len(cells)
        self.has_header = self.width > 1 and not any(map(decimal_marks, full[0]))
        #: Side by side in one cell, unlike those of "1 Mar 2021".
        self.hides_numbers = any(
            not decimal_marks(cell) and decimal_marks(left) and decimal_marks(right)
            for cell in cells
            for left, right in itertools.pairwise(cell.split())
        )


def detect_delimiter(lines: list[str]) -> str:
    first = lines[0].strip().strip('"') if lines else ""
    if len(first) == 5 and first.lower().startswith("sep="):
        return first[4]
    present = [mark for mark in "\t;,|" if any(mark in line for line in lines)] or [","]
    best = max((_Split(lines, mark) for mark in present), key=lambda split: split.merit)

    # Spaces also stand inside labels, as in "May 1", so more numbers alone do not make them win.
    if (
        best.numbers == 0
        and best.delimiter != ","
        and all(best.delimiter in line for line in lines)
    ):
        return best.delimiter
    spaces = _Split(lines, " ")
    if spaces.has_header and not best.has_header and spaces.numbers >= best.numbers / 2:
        return " "
    cuts_badly = best.hides_numbers and (spaces.has_header or not best.has_header)
    if spaces.merit > best.merit and (best.width < 2 or cuts_badly):
        return " "
    return best.delimiter
