"""Which row is the header, and which columns are nodes."""

import re
from dataclasses import dataclass

from ._cells import CellReader, decimal_marks
from ._lines import Row, usual_width

MAX_COLUMNS = 1 << 14

# Columns that hold numbers but are not readings.
_LABEL_NAME = re.compile(
    r"(?:.*[ _])?(?:id|index|idx|date|datetime|timestamp|time)(?:[ _(\[].*)?"
    r"|year|yr|yyyy|month|mon?|day|dy|doy|week|hour|hr|minute|second|epoch|datum|zeit|jahr"
    r"|row|sample|step|round|name|label|no\.?|nr\.?|#|unnamed: 0",
    re.IGNORECASE,
)
_WITH_UNIT = re.compile(
    r"-?\d+\.\d+[,;].*"  # several numbers in one cell
    r"|[$€£] ?-?[\d.,]+|-?[\d.,]+ ?[%°$€£].?"
    r"|-?\d+[.,]\d+ ?[^\d\s.,][^\d.]{0,7}"  # 1.5 km
    r"|-?\d+ (?![A-Z][a-z]{2}|[aApP][mM])[a-zA-Z/]{1,5}"  # 3 m/s, but not 3 May or 3 pm
    r"|\([\d.,]+\)|[\d.,]+-|=\"[-\d.,]+\""  # as accountants and spreadsheets write them
)


@dataclass
class Layout:
    header: Row | None
    first_line: int
    names: list[str]
    nodes: list[int]
    labels: list[int]


def is_comment(row: Row, width: int) -> bool:
    """A remark that starts with #, unlike a row whose label or mark does."""
    return row.cells[0].startswith("#") and (len(row.cells) != width or row.cells[0][1:2] in " ")


def _holds_numbers(row: Row) -> bool:
    return any(map(decimal_marks, row.cells))


def _counts_columns(row: Row, body: list[Row]) -> bool:
    """Whether a first row of 1, 2, 3... is a header. Raises where that cannot be told."""
    numbers = [cell for cell in row.cells if decimal_marks(cell)]
    counts = any(numbers == [str(first + i) for i in range(len(numbers))] for first in (0, 1))
    corner = row.cells[0]
    if body and not decimal_marks(corner) and all(each.cells[0] for each in body):
        if (
            _LABEL_NAME.fullmatch(corner)
            and not any(_LABEL_NAME.fullmatch(each.cells[0]) for each in body)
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
        return text > 0 and (filled(row) <= max(1, width // 2) or len(row.cells) != width)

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


def choose_columns(names: list[str], wanted: list[str]) -> list[int]:
    """By name, by name in any case, or by number from 1."""
    chosen = []
    for name in wanted:
        matches = [i for i, each in enumerate(names) if each == name]
        matches = matches or [
            i for i, each in enumerate(names) if each.casefold() == name.casefold()
        ]
        if not matches and name.isdecimal() and 1 <= int(name) <= len(names):
            matches = [int(name) - 1]
        if len(matches) > 1:
            raise ValueError(
                f"{len(matches)} columns are called {name!r}; choose one by its number"
            )
        if not matches:
            raise ValueError(f"there is no column {name!r}; there are {', '.join(names[:40])}")
        if matches[0] in chosen:
            raise ValueError(f"--columns names {name!r} twice")
        chosen += matches
    return chosen


def find_layout(
    rows: list[Row], reader: CellReader, columns: list[str] | None, header: bool | None
) -> Layout:
    """From the first rows of a table."""
    width = usual_width(rows)
    if width == 0:
        raise ValueError(
            "no numbers were found; "
            "it should have a column for each node and a row for each reading"
        )
    if width > MAX_COLUMNS:
        raise ValueError(f"it has {width} columns, and the limit is {MAX_COLUMNS}")
    found, first = _find_header(rows, width, reader, header)
    if first == len(rows):
        raise ValueError("there is a header but no row of readings")
    body = [row for row in rows[first:] if len(row.cells) >= width and not is_comment(row, width)]
    names = _names(found, width)
    if found and len(found.cells) == width - 1 and any(row.cells[width - 1] for row in body):
        if any(decimal_marks(row.cells[0]) for row in body):
            raise ValueError(
                f"line {found.line}: the header has {width - 1} names for {width} columns; "
                "add the missing name, or give --delimiter if the commas are decimal marks"
            )
        names = ["label", *names[:-1]]  # R leaves the column of row names unnamed

    chosen = None if columns is None else choose_columns(names, columns)
    nodes, labels = [], []
    for i, name in enumerate(names[:width]):
        cells = [(row.line, row.cells[i]) for row in body if not reader.is_missing(row.cells[i])]
        text = [(line, cell) for line, cell in cells if not decimal_marks(cell)]
        if _LABEL_NAME.fullmatch(name) or (found and i == 0 and not name):
            labels.append(i)
        elif text and (len(text) == len(cells) or (i == 0 and 2 * len(text) > len(cells))):
            if chosen is None and all(_WITH_UNIT.fullmatch(cell) for _, cell in text):
                raise ValueError(
                    f"line {text[0][0]}: {text[0][1]!r} in column {name} is not a plain number; "
                    "take the unit or sign off, or leave the column out with --columns"
                )
            labels.append(i)
        elif cells or (found and name) or (not found and i < width - 1):
            nodes.append(i)
    if chosen is not None:
        nodes, labels = chosen, [i for i in labels if i not in chosen]
    if not nodes:
        raise ValueError("no column looks like readings; name the nodes with --columns")
    for row in body:
        for i in nodes:
            if reader.decimal is None and i < len(row.cells):
                reader.learn(row.cells[i])
    return Layout(found, rows[first].line, names, nodes, labels)
