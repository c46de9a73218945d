"""Where the readings of a text table start, and what its columns are called."""

import re
from typing import NamedTuple

import numpy as np

from ..core._arrays import Floats
from ._cells import CellReader, Form, form_of, is_number
from ._grid import MAX_COLUMNS
from ._lines import NamedRow, Row, usual_width
from ._options import Choice, Doubt, TableOptions
from ._roles import PATTERN_ROWS, kind_of

#: No name or unit looks like this: a spreadsheet's error, infinity, "<5" or "about 12.5".
_SPOILT_NUMBER = re.compile(r"#\S+[!?]|[+-]?(inf(inity)?|∞)|[<>~] ?[\d.,]+|.* \d+[.,]\d+", re.I)
ONE_COLUMN = Choice("for one column with decimal commas", ["--delimiter", "semicolon"])
_AS_READINGS = Choice("for readings", ["--header", "no"])
_RARE = 1e-3  # a first row that readings would give so seldom may be names
# Names lie 1 + _FEW_READINGS / n spreads beyond n readings, since few say little of their range.
_FEW_READINGS = 20


class _Signs(NamedTuple):
    """The signs that a row with numbers names the columns.

    One raises a doubt, and two settle it.
    """

    label_name: bool  # in its first cell
    word_above_digits: bool
    unlike_numbers: bool


class Heading(NamedTuple):
    header: list[str] | None
    names: list[str]
    first_line: int  # of the readings
    title_lines: list[int]
    least_width: int  # a row of readings reaches the last column that has a name or numbers
    ends_in_numbers: bool


def is_comment(row: Row, width: int) -> bool:
    """Tells a remark that starts with # from a row whose label or mark does."""
    first = row.cells[0]
    if (
        not first.startswith("#")
        or form_of(first) is Form.MISSING
        or _SPOILT_NUMBER.fullmatch(first)
    ):
        return False
    return len(row.cells) != width or first[1:2] in " "


def _numbers_are_names(top: Floats, below: Floats, after_word: bool) -> bool:
    """Tells whether the numbers of a first row all differ, and are unlike those below them."""
    if len(set(top)) < max(top.size, 1):
        return False
    known, many_rows = below[np.isfinite(below)], len(below) >= PATTERN_ROWS
    all_whole, share_whole = (top == np.rint(top)).all(), np.mean(known == np.rint(known))
    counts = (np.diff(top) == 1).all() and (after_word or (np.diff(below) != 1).any(axis=1).all())
    starts_a_series = top[0] in (0, 1) or (top.size > 1 and all_whole and 1900 <= top[0] <= 2100)
    if counts and starts_a_series and (after_word or (top.size > 2 and share_whole < 1)):
        return True  # pandas and spreadsheets number their columns so, and statistics go by year
    # Two whole numbers in a row are common, unless the readings below have decimals.
    is_numbering = counts and (top.size > 2 or (top.size == 2 and share_whole < 0.5))
    is_rare = top.size > 2 and share_whole**top.size < _RARE
    if all_whole and many_rows and (is_numbering or is_rare):
        return True
    low, high = np.nanmin(below, axis=0), np.nanmax(below, axis=0)
    spread = np.maximum(high - low if many_rows else np.ptp(known), abs(high) / known.size)
    beyond = np.maximum(low - top, top - high) > spread * (1 + _FEW_READINGS / known.size)
    is_scale = top.size > 1 and (np.diff(top) > 0).all()  # such as depths or wavelengths
    return bool(beyond.mean() > 0.5 and known.size > 2 and (all_whole or is_scale))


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
        """Tells whether a row holds readings.

        A title may hold numbers too, but it has few cells, or words in the wrong places.
        """
        fits = i in self._full and self._filled[i] > max(1, self.width // 2)
        fits = fits and self._words(i) <= len(self.numeric) / 2
        return (fits or Form.TEXT not in self._forms[i]) and not is_comment(
            self.rows[i], self.width
        )

    def _is_spoilt_record(self, i: int) -> bool:
        """Tells a row of readings that has no number from a row of units."""
        above, row, below = (each.cells for each in self.rows[i - 1 : i + 2])
        if not len(row) == len(below) == self.width:
            return False
        labels = (str(np.delete(cells, self.numeric)) for cells in (row, below))
        own, other = (re.sub(r"\d+", "0", label) for label in labels)
        is_alike = (own == other and "0" in own) or row in (above, below)
        return is_alike or any(_SPOILT_NUMBER.fullmatch(row[j]) for j in self.numeric)

    def _rows_of_words(self, end: int) -> list[int]:
        """Gives the rows above `end` that may be names. pandas leaves the first name empty."""
        least = min(self.width - 1, max(self.numeric, default=0) + 1)
        wide = (i for i in range(end) if i not in self._numbered and len(self._forms[i]) >= least)
        is_series = self._forms[0] == [Form.MISSING, Form.TEXT]
        return [i for i in wide if self._filled[i] >= min(self.width, 2) or (i == 0 and is_series)]

    def _signs(self, i: int) -> _Signs:
        top, *body = (c[: self.width] for _, c in self.rows[i:] if len(c) >= self.width)
        named = bool(kind_of(top[0])) and not any(kind_of(cells[0]) for cells in body)
        named = named and top[0] != "Mon"  # which is Monday more often than a month
        if not body:
            return _Signs(named, named, False)
        words = [j for j, cell in enumerate(top) if not re.search(r"\d", cell)]
        texts = (j for j in words if self._forms[i][j] is Form.TEXT)
        above_digits = any(all(re.match(r"[+-]?\d", cells[j]) for cells in body) for j in texts)
        table = np.array([self._reader.numbers(cells) for cells in [top, *body]])
        table = table[:, np.isfinite(table[0]) & np.isfinite(table[1:]).any(axis=0)]
        unlike = _numbers_are_names(table[0], table[1:], after_word=0 in words)
        return _Signs(named or (unlike and not top[0]), above_digits, unlike)

    def start(self, has_header: bool | None) -> tuple[Row | None, int]:
        """Gives the header, if there is one, and the index of the first row of readings."""
        if not self._numbered:  # the sensors may come on line further down
            return self.rows[0], 1
        record = next(filter(self._is_record, self._numbered), 0)
        is_header = record in self._full and sum(self._signs(record)) > 1
        if not self._rows_of_words(record) and not is_header:
            record = self._full[0]  # no header marks the end of a title, so none is assumed
        if not (found := self._rows_of_words(record)):
            return self._start_without_words(record, has_header)
        while record - 1 > found[0] and self._is_spoilt_record(record - 1):
            record -= 1
        found = self._rows_of_words(record)

        def merit(i: int) -> tuple[bool, ...]:
            """Ranks a row of words as the header.

            Loggers put units and statistics under the names, which start with the time's.
            """
            cells = list(filter(None, self.rows[i].cells))
            units = len(set(cells)) < len(cells) or all(cell[0] in "([" for cell in cells)
            is_wide = len(self._forms[i]) == len(self._forms[found[-1]])
            return len(cells) > self.width / 2, is_wide, bool(kind_of(cells[0])), not units

        first = (header := max(reversed(found), key=merit)) + 1
        while first < record and first not in self._numbered and self._words(first):
            first += 1
        signs = self._signs(first) if first in self._full[:-1] else None
        if signs and signs.word_above_digits and signs.unlike_numbers:  # a second row of names?
            if has_header is None:
                raise self._doubt(first)
            first += has_header
        return self.rows[header], first

    def _doubt(self, i: int) -> Doubt:
        shown = ", ".join(map(repr, sorted(self.rows[i].cells, key=is_number)[:3]))
        question = f"line {self.rows[i].line}: {shown} may be names or readings"
        return Doubt(question, Choice("for names", ["--header", "yes"]), _AS_READINGS)

    def _start_without_words(self, first: int, has_header: bool | None) -> tuple[Row | None, int]:
        if has_header is None:
            if (signs := sum(self._signs(first))) == 1:
                raise self._doubt(first)
            has_header = signs > 1
        if has_header:
            return self.rows[first], first + 1
        # Rows of marks alone, and ragged rows of numbers, are readings and not a title.
        for row in reversed(self.rows[:first]):
            has_label = len(row.cells) == self.width > 1 and bool(row.cells[-1])
            if is_comment(row, self.width) or Form.TEXT in self._forms[first - 1][has_label:]:
                break
            first -= 1
        return None, first


def _names(header: Row, body: list[Row], width: int) -> list[str]:
    names = [header.cells[0].removeprefix("# "), *header.cells[1:]]
    if names[0] == "#" and len(names) > width > 0:  # as NumPy's savetxt writes it
        del names[0]
    while len(names) > max(width, 1) and not names[-1]:
        names.pop()
    full = [row.cells for row in body if len(row.cells) >= width and not is_comment(row, width)]
    unnamed = [cells[len(names)] for cells in full if len(names) < width and cells[len(names)]]
    if not unnamed:
        return names + [""] * (width - len(names))
    numbered = width > 2 and [cells[0] for cells in full] == [str(i + 1) for i in range(len(full))]
    numbered |= all(isinstance(row, NamedRow) for row in body)
    has_row_names = len(names) == width - 1 and (numbered or not any(is_number(c[0]) for c in full))
    may_be_remarks = not has_row_names or numbered or kind_of(names[0]) or len(unnamed) < len(body)
    if may_be_remarks and not any(map(is_number, unnamed)):
        return names
    if has_row_names:
        return ["label", *names]  # R leaves the column of row names unnamed
    question = f"line {header.line}: the header has {len(names)} names for {width} columns"
    raise Doubt(question, ONE_COLUMN)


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
    numbers = [str(i + 1) for i in range(head.width)]
    names = _names(header, rows[first:], head.width) if header else numbers
    needed = head.numeric + [i for i, name in enumerate(names) if name and header]
    last_cell = "".join(rows[first].cells[len(names) - 1 : len(names)])
    ends_in_numbers = len(names) - 1 in head.numeric or bool(re.match(r"[-\d]", last_cell))
    cells, least_width = header.cells if header else None, max(needed, default=0) + 1
    return Heading(cells, names, rows[first].line, titles, least_width, ends_in_numbers)
