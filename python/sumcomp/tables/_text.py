"""The grid of a text file."""

import itertools
import pickle
import re
from collections.abc import Iterator
from pathlib import Path

from ._cells import CellReader, Content, Form, form_of, is_number
from ._grid import Block, Grid, block_rows
from ._header import ONE_COLUMN, Heading, find_heading, is_comment
from ._lines import DELIMITERS, Row, detect_delimiter, read_lines, split_rows
from ._options import Choice, Doubt, TableOptions

# The delimiter and the header are sought in so much of the file. Every later row must fit them.
_HEAD_LINES, _HEAD_CHARACTERS = 400, 1 << 18


def _head(lines: Iterator[str]) -> list[str]:
    head, size = [], 0
    for line in itertools.islice(lines, _HEAD_LINES):
        head.append(line)
        size += len(line)
        if size > _HEAD_CHARACTERS and len(head) > 4:
            break
    return head


def _records(rows: Iterator[Row], heading: Heading, notes: list[str]) -> Iterator[Row]:
    """Gives the rows of readings at the table's width, without comments, remarks and a footer."""
    width, footer, has_remarks = len(heading.names), None, False
    for row in rows:
        line, cells = row
        if line < heading.first_line or is_comment(row, width) or cells == heading.header:
            continue
        if len(cells) == width and not footer:
            yield row
            continue
        beyond = list(filter(None, cells[width:]))
        # After a last column of text, more text could mean that the row's cells have shifted.
        is_remark = heading.ends_in_numbers and bool(beyond) and form_of(beyond[0]) is Form.TEXT
        is_remark = is_remark and not beyond[0][0].isdigit()
        is_ragged = len(cells) < heading.least_width or (beyond and not is_remark)
        most_numbers = 0 if re.match(r"-?\d", cells[0]) else len(cells) // 3
        is_prose = sum(map(is_number, cells)) <= most_numbers
        if is_prose and (is_ragged or (is_remark and form_of(cells[width - 1]) is Form.TEXT)):
            footer = footer or row
            continue
        if is_ragged or footer:
            bad = footer or row
            raise ValueError(
                f"line {bad.line}: it has {len(bad.cells)} cells where the table has {width}; "
                "a missing value needs its delimiter or a mark such as NaN"
            )
        if is_remark and not has_remarks:
            notes.append(f"skipped as a remark: {' '.join(beyond)[:40]!r}, first in line {line}")
            has_remarks = True
        yield Row(line, (cells + [""] * width)[:width])
    if footer:
        notes.append(f"skipped as a footer: from line {footer.line}")


def _doubt_decimal_commas(rows: list[Row], heading: Heading) -> None:
    """Raises a Doubt if the commas between the cells may be decimal marks.

    1,5 is two cells, unless too few names stand above it or its like all look like fractions.
    """
    title, width = [row for row in rows if row.line in heading.title_lines[-1:]], len(heading.names)
    body = [",".join(c) for line, c in rows if line >= heading.first_line and len(c) == width]
    pairs = min((len(re.findall(r"(?<![^,])-?\d+,\d+(?![^,])", each)) for each in body), default=0)
    lacks_names = title and 0 < width - sum(map(bool, title[0].cells)) <= pairs
    like_fractions = re.search(r",0\d|^(-?\d\d+,\d ){5,}$", " ".join(body) + " ")
    if lacks_names or (like_fractions and width == 2 and pairs):
        line = title[0].line if title else heading.first_line
        question = f"line {line}: the commas from here on may part columns, or be decimal marks"
        as_columns = Choice(f"for {width} columns", ["--delimiter", "comma"])
        raise Doubt(question, as_columns, *([ONE_COLUMN] if width == 2 else []))


def text_grid(path: Path, options: TableOptions, reader: CellReader, folder: Path) -> Grid:
    """Splits the whole file once, and keeps its cells in the folder."""
    notes: list[str] = []
    head = _head(text := read_lines(path, options.encoding, notes))
    delimiter = DELIMITERS[options.delimiter] if options.delimiter else detect_delimiter(head)
    rows = split_rows(itertools.chain(head, text), delimiter)
    first_rows = list(itertools.islice(rows, len(head)))
    heading = find_heading(first_rows, options, reader)
    if heading.title_lines:
        notes.append(f"skipped as a title: line {', '.join(map(str, heading.title_lines))}")
    if delimiter == "," and not heading.header and not options.delimiter:
        _doubt_decimal_commas(first_rows, heading)

    records = _records(itertools.chain(first_rows, rows), heading, notes)
    contents, store = [Content() for _ in heading.names], folder / "cells"
    with store.open("wb") as file:
        while some := list(itertools.islice(records, block_rows(len(contents)))):
            lines, cells = zip(*some, strict=True)
            columns = list(zip(*cells, strict=True))
            for content, column in zip(contents, columns, strict=True):
                content.add(reader.without_marks(column), lines)
            pickle.dump(Block(lines, list(map("\0".join, columns)), reader), file)

    def blocks() -> Iterator[Block]:
        with store.open("rb") as file:
            while file.peek(1):
                yield pickle.load(file)

    return Grid(heading.names, bool(heading.header), contents, blocks, notes)
