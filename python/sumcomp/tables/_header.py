"""Where the readings of a text table start, and what its columns are called."""

import re
from typing import NamedTuple

import numpy as np

from ..core._arrays import Floats
from ._cells import CellReader, Form, form_of, is_number
from ._grid import MAX_COLUMNS
from ._lines import Row, usual_width
from ._options import Choice, Doubt, TableOptions
from ._roles import PATTERN_ROWS, kind_of

#: No name or unit looks like this: a spreadsheet's error, infinity, "<5" or "about 12.5".
_SPOILT_NUMBER = re.compile(r"#\S+[!?]|[+-]?(inf(inity)?|∞)|[<>~] ?[\d.,]+|.* \d+[.,]\d+", re.I)
ONE_COLUMN = Choice("for one column with decimal commas", ["--delimiter", "semicolon"])
_AS_NAMES = Choice("for names", ["--header", "yes"])
_AS_READINGS = Choice("for readings", ["--header", "no"])


class Heading(NamedTuple):
    header: list[str] | None
    names: list[str]
    first_line: int  # of the readings
    title_lines: list[int]
    least_width: int  # a row of readings reaches the last column that has a name or numbers
    ends_in_numbers: bool


def is_comment(row: Row, width: int) -> bool:
    """Tells a remark that starts with # from a row whose label or mark does."""
    return row.cells[0].startswith("#") and (len(row.cells) != width or row.cells[0][1:2] in " ")


def _numbers_are_names(top: Floats, below: Floats, after_word: bool) -> bool:
    """Tells whether the numbers of a first row all differ, and are unlike those below them."""
    known, many_rows = below[np.isfinite(below)], len(below) >= PATTERN_ROWS
    if len(set(top)) < max(top.size, 1):
        return False
    all_whole, share_whole = (top == np.rint(top)).all(), np.mean(known == np.rint(known))
    counts = (np.diff(top) == 1).all() and (after_word or (np.diff(below) != 1).any(axis=1).all())
    from_start = top[0] in (0, 1) and (after_word or (top.size > 2 and share_whole < 1))
    no_chance = (
        all_whole and many_rows and top.size > 2 and (counts or share_whole**top.size < 1e-3)
    )
    # A few readings say little of their range, so a gap must then be many spreads wide.
    low, high = np.nanmin(below, axis=0), np.nanmax(below, axis=0)
    spread = np.maximum(high - low if many_rows else np.ptp(known), abs(high) / known.size)
    apart = np.mean(np.maximum(low - top, top - high) > spread * (1 + 20 / known.size)) > 0.5
    is_scale = top.size > 1 and (np.diff(top) > 0).all()  # such as depths or wavelengths
    return bool(
        (counts and from_start)
        or no_chance
        or (apart and known.size > 2 and (all_whole or is_scale))
    )


class _Head:
    """The first rows of a table. The last of them show its width and where its numbers stand."""

    def __init__(self, rows: list[Row], reader: CellReader) -> None:
        self.rows, self._reader, self.width = rows, reader, usual_width(rows)
        self._forms = [list(map(form_of, reader.without_marks(row.cells))) for row in rows]
        self._filled = [len(forms) - forms.count(Form.MISSING) for forms in self._forms]
        self._numbered = [i for i, row in enumerate(rows) if any(map(is_number, row.cells))]
        self._full = [i for i in self._numbered if len(rows[i].cells) == self.width]
        last = [[*map(is_number, rows[i].cells)] for i in self._full[-9:]]
        self.numeric = [j for j in range(self.width) if np.mean([row[j] for row in last]) >= 0.5]

    def _words(self, i: int) -> int:
        """Counts the words that a row has in the columns of numbers."""
        return sum(self._forms[i][j : j + 1] == [Form.TEXT] for j in self.numeric)

    def _is_record(self, i: int) -> bool:
        """A title may hold numbers too, but it has few cells, or words in the wrong places."""
        fits = i in self._full and self._filled[i] > max(1, self.width // 2)
        is_title = Form.TEXT in self._forms[i] and (
            not fits or self._words(i) > len(self.numeric) / 2
        )
        return not is_title and not is_comment(self.rows[i], self.width)

    def _is_spoilt_record(self, i: int) -> bool:
        """Tells a row of readings that has no number from a row of units."""
        above, row, below = (each.cells for each in self.rows[i - 1 : i + 2])
        own, other = (
            re.sub(r"\d+", "0", str([cell for j, cell in enumerate(each) if j not in self.numeric]))
            for each in (row, below)
        )
        is_alike = (own == other and "0" in own) or row in (above, below)
        return len(row) == len(below) == self.width and (
            is_alike or any(_SPOILT_NUMBER.fullmatch(row[j]) for j in self.numeric)
        )

    def _rows_of_words(self, end: int) -> list[int]:
        """Gives the rows above `end` that may be names. pandas leaves the first name empty."""
        least = min(self.width - 1, max(self.numeric, default=0) + 1)
        return [
            i
            for i, (_, cells) in enumerate(self.rows[:end])
            if i not in self._numbered and len(cells) >= least
            if self._filled[i] >= min(self.width, 2) - (i == 0 and not cells[0]) > 0
        ]

    def _signs_of_names(self, i: int) -> int:
        """Counts the signs that a row with numbers names the columns."""
        top, *body = (
            row.cells[: self.width] for row in self.rows[i:] if len(row.cells) >= self.width
        )
        label_name = bool(kind_of(top[0])) and not any(kind_of(cells[0]) for cells in body)
        if not body:
            return 2 * label_name
        words = [j for j, cell in enumerate(top) if not re.search(r"\d", cell)]
        above_digits = any(
            self._forms[i][j] is Form.TEXT and all(re.match(r"[+-]?\d", cells[j]) for cells in body)
            for j in words
        )
        table = np.array([self._reader.numbers(cells) for cells in [top, *body]])
        table = table[:, np.isfinite(table[0]) & np.isfinite(table[1:]).any(axis=0)]
        unlike = _numbers_are_names(table[0], table[1:], after_word=0 in words)
        return above_digits + unlike + (label_name or (unlike and not top[0]))

    def start(self, has_header: bool | None) -> tuple[Row | None, int]:
        """Gives the header, if there is one, and the index of the first row of readings."""
        if not self._numbered:  # the sensors may come on line further down
            return self.rows[0], 1
        end = next(filter(self._is_record, self._numbered), 0)
        end = end if self._rows_of_words(end) else self._full[0]
        if not (found := self._rows_of_words(end)):
            return self._start_without_words(end, has_header)
        while end - 1 > found[0] and self._is_spoilt_record(end - 1):
            end -= 1
        found = self._rows_of_words(end)
        fullest = max(
            self._filled[i]
            for i in found
            if len(self._forms[i]) <= self.width + 1 or i == found[-1]
        )

        def merit(i: int) -> tuple[bool, ...]:
            """Loggers put units and statistics under the names, which start with the time's."""
            cells = list(filter(None, self.rows[i].cells))
            units = len(set(cells)) < len(cells) or all(cell[0] in "([" for cell in cells)
            is_wide = len(self._forms[i]) == len(self._forms[found[-1]])
            return self._filled[i] >= fullest - 1, is_wide, bool(kind_of(cells[0])), not units

        header = max(reversed(found), key=merit)
        first = next(
            i
            for i in range(header + 1, end + 1)
            if i == end or i in self._numbered or not self._words(i)
        )
        has_second = (
            first in self._full[:-1] and has_header is not False and self._signs_of_names(first) > 1
        )
        return self.rows[header], first + has_second

    def _start_without_words(self, first: int, has_header: bool | None) -> tuple[Row | None, int]:
        signs = self._signs_of_names(first) if has_header is None else 2 * has_header
        if signs == 1:
            line, cells = self.rows[first]
            shown = ", ".join(map(repr, sorted(cells, key=is_number)[:3]))
            raise Doubt(f"line {line}: {shown} may be names or readings", _AS_NAMES, _AS_READINGS)
        if signs:
            return self.rows[first], first + 1
        # Rows of marks alone, and ragged rows of numbers, are readings and not a title.
        for row in reversed(self.rows[:first]):
            has_label = len(row.cells) == self.width > 1 and bool(row.cells[-1])
            if is_comment(row, self.width) or Form.TEXT in self._forms[first - 1][has_label:]:
                break
            first -= 1
        return None, first


def _names(header: Row, body: list[Row], width: int) -> list[str]:
    names = header.cells[header.cells[0] == "#" and len(header.cells) > width :]  # NumPy's savetxt
    names[:1] = [name.removeprefix("# ") for name in names[:1]]
    while len(names) > width and not names[-1]:
        names.pop()
    full = [row.cells for row in body if len(row.cells) >= width and not is_comment(row, width)]
    unnamed = [cells[len(names)] for cells in full if len(names) < width and cells[len(names)]]
    if not unnamed:
        return names + [""] * (width - len(names))
    has_row_names = len(names) == width - 1 and not any(is_number(cells[0]) for cells in full)
    may_be_remarks = not has_row_names or kind_of(names[0]) or len(unnamed) < len(body)
    if may_be_remarks and not any(map(is_number, unnamed)):
        return names
    if has_row_names:
        return ["label", *names]  # R leaves the column of row names unnamed
    raise Doubt(
        f"line {header.line}: the header has {len(names)} names for {width} columns", ONE_COLUMN
    )


def find_heading(rows: list[Row], options: TableOptions, reader: CellReader) -> Heading:
    if (width := max([usual_width(rows), *(len(row.cells) for row in rows[-1:])])) > MAX_COLUMNS:
        raise ValueError(f"it has {width} columns, and the limit is {MAX_COLUMNS}")
    head = _Head(rows, reader)
    header, first = head.start(options.header) if rows else (None, 0)
    forms = [list(map(is_number, row.cells)) for row in rows[:2]]
    numbered_names = forms == [[False, True] * (head.width // 2)]  # as in "probe 1 probe 2"
    if first == len(rows) or (numbered_names and options.header is None):
        raise Doubt("no numbers were found under a header, so there are no readings", _AS_READINGS)
    titles = [row.line for row in rows[:first] if row != header]
    names = (
        _names(header, rows[first:], head.width)
        if header
        else [str(i + 1) for i in range(head.width)]
    )
    needed = head.numeric + [i for i, name in enumerate(names) if name and header]
    least_width, ends_in_numbers = max(needed, default=0) + 1, len(names) - 1 in head.numeric
    cells = header.cells if header else None
    return Heading(cells, names, rows[first].line, titles, least_width, ends_in_numbers)
