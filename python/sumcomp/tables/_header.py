"""Where the readings of a text table start, and what its columns are called."""

import re
from typing import NamedTuple

from ._cells import CellReader, decimal_marks
from ._columns import MAX_COLUMNS
from ._lines import Row, usual_width
from ._roles import has_label_name

#: No name or unit looks like this: a spreadsheet's error, infinity, "<5" or "about 12.5".
_SPOILT_NUMBER = re.compile(r"#\S+[!?]|[+-]?(inf(inity)?|∞)|[<>~] ?[\d.,]+|.* \d+[.,]\d+", re.I)


class Heading(NamedTuple):
    header: Row | None
    first_line: int  # of the readings
    names: list[str]
    width: int  # of the rows of readings


def is_comment(row: Row, width: int) -> bool:
    """A remark that starts with #, unlike a row whose label or mark does."""
    return row.cells[0].startswith("#") and (len(row.cells) != width or row.cells[0][1:2] in " ")


def _holds_numbers(row: Row) -> bool:
    return any(map(decimal_marks, row.cells))


def _is_spoilt_reading(row: Row, below: Row, numeric: list[int]) -> bool:
    """Whether a row with no number, above the first that has one, is no row of units either."""
    if len(row.cells) != len(below.cells):
        return False
    own, other = (
        [re.sub(r"\d+", "0", cell) for i, cell in enumerate(each.cells) if i not in numeric]
        for each in (row, below)
    )
    labelled_alike = own == other and "0" in "".join(own)
    return labelled_alike or any(_SPOILT_NUMBER.fullmatch(row.cells[i]) for i in numeric)


def _counts_columns(row: Row, body: list[Row]) -> bool:
    """Whether a first row of 1, 2, 3... is a header. Raises where that cannot be told."""
    numbers = [cell for cell in row.cells if decimal_marks(cell)]
    counts = any(numbers == [str(first + i) for i in range(len(numbers))] for first in (0, 1))
    corner = row.cells[0]
    if not body and has_label_name(corner):
        return True
    if body and not decimal_marks(corner) and all(each.cells[0] for each in body):
        if (
            has_label_name(corner)
            and not any(has_label_name(each.cells[0]) for each in body)
            and not re.search(r"\d", corner)
        ):
            return True
        if counts and len(numbers) > 1 and not corner:
            return True
    fractions = any(
        re.search("[.,]", cell) for each in body for cell in each.cells if decimal_marks(cell)
    )
    if counts and len(numbers) > 2 and fractions:
        raise ValueError(
            f"line {row.line}: this row may number the columns or hold readings; "
            "give --header yes or no"
        )
    return False


def _find_header(
    rows: list[Row], width: int, reader: CellReader, wanted: bool | None
) -> tuple[Row | None, int]:
    """The header, if there is one, and the index of the first row of readings."""

    def filled(row: Row) -> int:
        return sum(not reader.is_missing(cell) for cell in row.cells)

    def names_columns(row: Row) -> bool:
        return (
            not _holds_numbers(row) and len(row.cells) >= width - 1 and filled(row) >= min(width, 2)
        )

    def is_title(row: Row) -> bool:
        text = filled(row) - sum(bool(decimal_marks(cell)) for cell in row.cells)
        return text > 0 and (
            filled(row) <= max(1, width // 2)
            or len(row.cells) != width
            or sum(not is_reading(row.cells[i]) for i in numeric) > len(numeric) / 2
        )

    def is_reading(cell: str) -> bool:
        return reader.is_missing(cell) or bool(decimal_marks(cell))

    full = [row for row in rows if len(row.cells) == width and _holds_numbers(row)][-9:]
    numeric = [
        i
        for i in range(width)
        if 2 * sum(bool(decimal_marks(r.cells[i])) for r in full) >= max(len(full), 1)
    ]

    # The preamble ends at the first full row of numbers.
    end = next(
        (
            i
            for i, row in enumerate(rows)
            if _holds_numbers(row) and not is_title(row) and not is_comment(row, width)
        ),
        None,
    )
    if end is None or not any(map(names_columns, rows[:end])):
        end = next(
            (i for i, row in enumerate(rows) if _holds_numbers(row) and len(row.cells) == width), 0
        )
    while (
        len(rows[end].cells) == width
        and any(map(names_columns, rows[: max(end - 1, 0)]))
        and _is_spoilt_reading(rows[end - 1], rows[end], numeric)
    ):
        end -= 1
    found = [i for i in range(end) if names_columns(rows[i])]
    if found:
        fullest = max(
            filled(rows[i]) for i in found if len(rows[i].cells) <= width + 1 or i == found[-1]
        )
        found = [i for i in found if filled(rows[i]) >= fullest - 1 or i == found[0]]
        last = found[-1]
        cells = [cell for cell in rows[last].cells if cell]
        units = len(set(cells)) < len(cells) or all(cell[0] in "([" for cell in cells)
        named = (
            last - 1
            if units and last - 1 in found and len(rows[last - 1].cells) == len(rows[last].cells)
            else last
        )
        # A logger puts units and statistics under the names, which start with the time's.
        for i in found[:-1]:
            alike = len({len(row.cells) for row in rows[i : last + 1]}) == 1
            if alike and has_label_name(rows[i].cells[0]) and not has_label_name(cells[0]):
                named = i
        while (
            last + 1 < end
            and not all(
                is_reading(rows[last + 1].cells[i])
                for i in numeric
                if i < len(rows[last + 1].cells)
            )
            and not _holds_numbers(rows[last + 1])
        ):
            last += 1
        return rows[named], last + 1
    if wanted or (wanted is None and _counts_columns(rows[end], rows[end + 1 :])):
        return rows[end], end + 1
    # Rows of marks alone, and ragged rows of numbers, are readings and not a title.
    while (
        end > 0
        and not is_comment(rows[end - 1], width)
        and all(
            reader.is_missing(cell) or decimal_marks(cell)
            for cell in rows[end - 1].cells[
                1 if len(rows[end - 1].cells) == width > 1 and rows[end - 1].cells[-1] else 0 :
            ]
        )
    ):
        end -= 1
    return None, end


def _names(header: Row | None, width: int) -> list[str]:
    if header is None:
        return [str(i + 1) for i in range(width)]
    names = list(header.cells)
    if names[0] == "#" and len(names) > width:  # NumPy's savetxt
        del names[0]
    names[0] = names[0].removeprefix("# ")
    while len(names) > width and not names[-1]:
        names.pop()
    if len(names) > width:
        return names  # the rows are short, which reading them reports
    return names + [""] * (width - len(names))


def find_heading(rows: list[Row], reader: CellReader, header: bool | None) -> Heading:
    """From the first rows of a table."""
    width = usual_width(rows)
    if width == 0:
        raise ValueError(
            "no numbers were found, so there are no readings; "
            "it should have a column for each node and a row for each reading"
        )
    if width > MAX_COLUMNS:
        raise ValueError(f"it has {width} columns, and the limit is {MAX_COLUMNS}")
    found, first = _find_header(rows, width, reader, header)
    words_and_numbers = [bool(decimal_marks(cell)) for cell in rows[0].cells]
    numbered_names = len(rows) == 1 and words_and_numbers == [False, True] * (width // 2)
    if first == len(rows) or (numbered_names and header is None):  # as in "probe 1 probe 2"
        raise ValueError("there is a header but no row of readings; if it is one, give --header no")
    body = [row for row in rows[first:] if len(row.cells) >= width and not is_comment(row, width)]
    names = _names(found, width)
    if found and len(found.cells) == width - 1 and any(row.cells[width - 1] for row in body):
        if any(decimal_marks(row.cells[0]) for row in body):
            raise ValueError(
                f"line {found.line}: the header has {width - 1} names for {width} columns; "
                "add the missing name, or give --delimiter if the commas are decimal marks"
            )
        names = ["label", *names[:-1]]  # R leaves the column of row names unnamed
    return Heading(found, rows[first].line, names, width)
