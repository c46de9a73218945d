"""Reading a table from text."""

import itertools
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ._cells import MISSING, CellReader, decimal_marks, tidy
from ._chunk import CHUNK_CELLS, JUDGED_CELLS, Chunk, Table, TableOptions
from ._columns import Columns, choose_columns, settle_columns
from ._header import Heading, find_heading, is_comment
from ._lines import DELIMITERS, Row, detect_delimiter, detect_encoding, read_lines, split_rows
from ._long import Reading, pivot
from ._roles import Column, has_label_name

_SAMPLE_LINES, _SAMPLE_CHARACTERS = 400, 1 << 18
_PAIR = re.compile(r"(-?\d+,\d+)?\s*")
_SUMMARY = re.compile(r"(grand |sub)?totals?:?|sum:?|mean:?|average:?", re.IGNORECASE)
_WITH_UNIT = re.compile(
    r"-?\d+\.\d+[,;].*"  # several numbers in one cell
    r"|[$€£] ?-?[\d.,]+|-?[\d.,]+ ?[%°$€£].?"
    r"|-?\d+[.,]\d+ ?[^\d\s.,][^\d.]{0,7}"  # 1.5 km
    r"|-?\d+ (?![A-Z][a-z]{2}|[aApP][mM])[a-zA-Z/]{1,5}"  # 3 m/s, but not 3 May or 3 pm
    r"|\([\d.,]+\)|[\d.,]+-|=\"[-\d.,]+\""  # as accountants and spreadsheets write them
)


class Layout(NamedTuple):
    header: Row | None
    names: list[str]
    nodes: list[int]
    labels: list[int]


def open_text(path: Path, options: TableOptions, folder: Path) -> Table:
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

    def rows_from(line: int) -> Iterator[Row]:
        rows = split_rows(read_lines(path, encoding, mixed), delimiter)
        return (row for row in rows if row.line >= line)

    first_rows = list(itertools.islice(rows_from(1), len(sample)))
    reader = CellReader(options.decimal, options.missing)
    heading = find_heading(first_rows, reader, options.header)
    if skipped := [
        row.line for row in first_rows if row.line < heading.first_line and row != heading.header
    ]:
        notes.append(f"skipped as a title: line {', '.join(map(str, skipped))}")
        pairs = (_PAIR.fullmatch(line) for line in sample[heading.first_line - 1 :])
        if not options.delimiter and not heading.header and all(pairs):
            raise ValueError(
                f"line {skipped[-1]}: this may be a title above two columns, or the name of one "
                "with decimal commas; give --delimiter comma for two, or semicolon for one"
            )

    names = heading.names
    if options.long:
        node, value, *keys = choose_columns(names, list(map(tidy, options.long)))
        columns = Columns([value], [*keys, node], [])
    else:
        columns = _find_columns(rows_from(heading.first_line), heading, reader, options.columns)
    layout = Layout(heading.header, names, columns.nodes, columns.labels)
    for row, i in itertools.product(first_rows, layout.nodes):
        if row.line >= heading.first_line and len(row.cells) >= max(heading.width, i + 1):
            reader.learn(row.cells[i])
    notes += columns.notes
    every_column = options.columns is None and not options.long
    body = _full_rows(rows_from(heading.first_line), layout, every_column, notes)

    def titles(indices: list[int]) -> list[str]:
        return [names[i] or str(i + 1) for i in indices]

    if options.long:
        read = _row_reader(layout, reader)
        nodes, chunks = pivot(
            (Reading(row.line, _label(row, keys), row.cells[node], *read(row)) for row in body),
            folder / "long",
        )
        return Table(nodes, titles(keys), chunks, notes)
    chunks, has_names = _chunks(body, layout, reader), any(names[i] for i in layout.nodes)
    return Table(titles(layout.nodes), titles(layout.labels), chunks, notes, has_names)


def _is_summary(row: Row) -> bool:
    return bool(_SUMMARY.fullmatch(next(filter(None, row.cells))))


def _find_columns(
    rows: Iterator[Row], heading: Heading, reader: CellReader, wanted: list[str] | None
) -> Columns:
    header, width, names = heading.header, heading.width, heading.names
    rows = (
        row
        for row in rows
        if len(row.cells) >= width
        and not (
            is_comment(row, width) or _is_summary(row) or (header and row.cells == header.cells)
        )
    )
    body = list(itertools.islice(rows, max(JUDGED_CELLS // width, 20)))
    filled = [
        [(row.line, row.cells[i]) for row in body if not reader.is_missing(row.cells[i])]
        for i in range(width)
    ]
    # A column of events may be empty until far down.
    empty = {i for i in range(width) if not filled[i] and names[i]}
    while empty and (row := next(rows, None)):
        for i in [i for i in empty if not reader.is_missing(row.cells[i])]:
            filled[i].append((row.line, row.cells[i]))
            empty.remove(i)

    numeric, textual, unused = [], [], []
    for i, (name, cells) in enumerate(zip(names, filled, strict=False)):
        text = [(line, cell) for line, cell in cells if not decimal_marks(cell)]
        is_named_label = has_label_name(name) and (text or not cells)
        if is_named_label or (header and i == 0 and not name):
            textual.append(i)
        elif text and (len(text) == len(cells) or (i == 0 and 2 * len(text) > len(cells))):
            if wanted is None and all(_WITH_UNIT.fullmatch(cell) for _, cell in text):
                raise ValueError(
                    f"line {text[0][0]}: {text[0][1]!r} in column {name} is not a plain number; "
                    "take the unit or sign off, or leave the column out with --columns"
                )
            textual.append(i)
        else:
            values = np.array([reader.glance(cell) for _, cell in cells if decimal_marks(cell)])
            if (values := values[~np.isnan(values)]).size:
                numeric.append(Column(i, name if header else "", values))
            elif cells or (header and name) or (not header and i < width - 1):
                unused.append(i)
    wanted = wanted and list(map(tidy, wanted))
    return settle_columns(names, numeric, textual, unused, [row.cells for row in body], wanted)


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


def _label(row: Row, columns: list[int]) -> str:
    return " ".join(filter(None, [row.cells[i] for i in columns]))


def _row_reader(layout: Layout, reader: CellReader) -> Callable[[Row], list[float]]:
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

    return readings


def _chunks(rows: Iterator[Row], layout: Layout, reader: CellReader) -> Iterator[Chunk]:
    read, done = _row_reader(layout, reader), 0
    while some := list(itertools.islice(rows, max(1, CHUNK_CELLS // len(layout.names)))):
        if layout.labels:
            labels = [_label(row, layout.labels) for row in some]
        else:
            labels = [str(done + i + 1) for i in range(len(some))]
        yield Chunk(labels, np.array([read(row) for row in some]), [row.line for row in some])
        done += len(some)
