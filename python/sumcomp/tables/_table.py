"""A table as chunks of labels and readings, whatever its size."""

import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from tokenize import TokenError
from typing import NamedTuple

import numpy as np

from ..core._arrays import Array, Floats
from ._cells import MISSING, CellReader, decimal_marks, tidy
from ._layout import MAX_COLUMNS, Layout, choose_columns, find_layout, is_comment
from ._lines import DELIMITERS, Row, detect_delimiter, detect_encoding, read_lines, split_rows

CHUNK_CELLS = 1 << 15
_SAMPLE_LINES, _SAMPLE_CHARACTERS = 400, 1 << 18
_PAIR = re.compile(r"(-?\d+,\d+)?\s*")
_SUMMARY = re.compile(r"(grand |sub)?totals?:?|sum:?|mean:?|average:?", re.IGNORECASE)


@dataclass
class TableOptions:
    """What is None is detected."""

    columns: list[str] | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header: bool | None = None
    missing: list[str] = field(default_factory=list)


class Chunk(NamedTuple):
    labels: list[str]
    readings: Floats  # rows by nodes, NaN where missing
    lines: list[int]


@dataclass
class Table:
    nodes: list[str]
    labels: list[str]
    chunks: Iterator[Chunk]
    #: What was assumed or skipped. It grows as the chunks are read.
    notes: list[str]


def open_table(path: Path, options: TableOptions) -> Table:
    """Raises ValueError, here or while reading, with the line and the cause."""
    with path.open("rb") as file:
        is_npy = file.read(6) == np.lib.format.MAGIC_PREFIX
    return _open_npy(path, options) if is_npy else _open_text(path, options)


def _open_text(path: Path, options: TableOptions) -> Table:
    encoding, mixed = (options.encoding, False) if options.encoding else detect_encoding(path)
    notes = [
        "what is not UTF-8 was read as Windows-1252; give --encoding if labels look wrong"
    ] * mixed
    sample, size = [], 0
    for line in itertools.islice(read_lines(path, encoding, mixed), _SAMPLE_LINES):
        sample.append(line)
        size += len(line)
        if size > _SAMPLE_CHARACTERS and len(sample) > 4:
            break
    delimiter = DELIMITERS[options.delimiter] if options.delimiter else detect_delimiter(sample)

    rows = split_rows(read_lines(path, encoding, mixed), delimiter)
    first_rows = list(itertools.islice(rows, len(sample)))
    reader = CellReader(options.decimal, options.missing)
    columns = options.columns and [tidy(name) for name in options.columns]
    layout = find_layout(first_rows, reader, columns, options.header)
    if skipped := [
        row.line for row in first_rows if row.line < layout.first_line and row is not layout.header
    ]:
        notes.append(f"skipped as a title: line {', '.join(map(str, skipped))}")
        pairs = (_PAIR.fullmatch(line) for line in sample[layout.first_line - 1 :])
        if not options.delimiter and not layout.header and all(pairs):
            raise ValueError(
                f"line {skipped[-1]}: this may be a title above two columns, or the name of one "
                "with decimal commas; give --delimiter comma for two, or semicolon for one"
            )
    body = (row for row in itertools.chain(first_rows, rows) if row.line >= layout.first_line)
    return Table(
        [layout.names[i] or str(i + 1) for i in layout.nodes],
        [layout.names[i] or str(i + 1) for i in layout.labels],
        _text_chunks(_full_rows(body, layout, columns is None, notes), layout, reader),
        notes,
    )


def _full_rows(
    rows: Iterator[Row], layout: Layout, every_column: bool, notes: list[str]
) -> Iterator[Row]:
    """Without comments, repeated headers, totals and a footer."""
    width = len(layout.names)
    needed = (
        max(
            i
            for i in range(width)
            if layout.names[i]
            and (layout.header or i <= max(layout.nodes + layout.labels))
            or i in layout.nodes + layout.labels
        )
        + 1
    )
    unused = sorted(set(range(width)) - {*layout.nodes, *layout.labels}) if every_column else []
    footer: Row | None = None
    for row in rows:
        cells = row.cells
        if is_comment(row, width) or (layout.header and cells == layout.header.cells):
            continue
        labels = [cells[i] for i in layout.labels if i < len(cells) and cells[i]]
        if len(labels) == 1 and _SUMMARY.fullmatch(labels[0]):
            if len(notes) < 10:
                notes.append(f"skipped as a summary: line {row.line}")
            continue
        if layout.labels and not labels and all(cell.lower() in MISSING for cell in cells):
            continue
        ragged = len(cells) < needed or any(cells[width:])
        if (
            ragged
            and not decimal_marks(cells[0])
            and sum(bool(decimal_marks(cell)) for cell in cells) <= len(cells) // 3
        ):
            footer = footer or row
            continue
        if ragged or footer:
            bad = footer or row
            raise ValueError(
                f"line {bad.line}: it has {len(bad.cells)} cells where the table has {width}; "
                "a missing value needs its delimiter or a mark such as NaN"
            )
        for i in unused:
            if i < len(cells) and cells[i]:
                raise ValueError(
                    f"line {row.line}: {cells[i]!r} stands in column {i + 1}, which has no name; "
                    "choose --columns"
                )
        yield row
    if footer:
        notes.append(f"skipped as a footer: from line {footer.line}")


def _text_chunks(rows: Iterator[Row], layout: Layout, reader: CellReader) -> Iterator[Chunk]:
    def readings(row: Row) -> list[float]:
        if numbers := reader.read_row([row.cells[i] for i in layout.nodes]):
            return numbers
        numbers = []
        for i in layout.nodes:
            try:
                numbers.append(reader.read(row.cells[i]))
            except ValueError as cause:
                raise ValueError(
                    f"line {row.line}: "
                    f"{row.cells[i][:40]!r} in column {layout.names[i] or i + 1} {cause}"
                ) from None
        return numbers

    done = 0
    while some := list(itertools.islice(rows, max(1, CHUNK_CELLS // len(layout.names)))):
        if layout.labels:
            labels = [" ".join(filter(None, [row.cells[i] for i in layout.labels])) for row in some]
        else:
            labels = [str(done + i + 1) for i in range(len(some))]
        yield Chunk(labels, np.array([readings(row) for row in some]), [row.line for row in some])
        done += len(some)


def _open_npy(path: Path, options: TableOptions) -> Table:
    def mapped() -> Array:  # anew for each chunk, so that the pages that were read are let go
        try:
            array = np.load(path, mmap_mode="r", allow_pickle=False)
        except (ValueError, OverflowError, EOFError, SyntaxError, TypeError, TokenError) as error:
            raise ValueError(f"this .npy file is damaged or holds objects ({error})") from None
        if array.ndim not in (1, 2) or array.dtype.kind not in "fiub" or array.size == 0:
            raise ValueError(
                "the array must be real numbers, rows by nodes, "
                f"not {array.dtype} of shape {array.shape}"
            )
        return array[:, None] if array.ndim == 1 else array

    length, width = mapped().shape
    if width > MAX_COLUMNS:
        raise ValueError(
            f"it has {width} columns, and the limit is {MAX_COLUMNS}; is it transposed?"
        )
    names = [str(i + 1) for i in range(width)]
    nodes = (
        list(range(width)) if options.columns is None else choose_columns(names, options.columns)
    )
    missing = CellReader(None, options.missing).missing_numbers

    def chunks() -> Iterator[Chunk]:
        step = max(1, CHUNK_CELLS // width)
        for first in range(0, length, step):
            readings = np.array(mapped()[first : first + step, nodes], np.float64)
            readings[np.isin(readings, list(missing))] = np.nan
            if np.isinf(readings).any():
                raise ValueError(
                    f"row {first + np.isinf(readings).any(axis=1).argmax() + 1}: "
                    "a reading is infinite; use NaN for a missing one"
                )
            rows = list(range(first + 1, first + len(readings) + 1))
            yield Chunk(list(map(str, rows)), readings, rows)

    return Table([names[i] for i in nodes], [], chunks(), [])
