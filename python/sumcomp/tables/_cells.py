"""What a cell holds: a number, a mark for a missing one, or text."""

import math
import re
import unicodedata
from collections.abc import Iterable

MISSING = frozenset(
    ["", "na", "n/a", "n.a.", "#n/a", "#na", "<na>", "nan", "-nan", "null", "(null)", "\\n",
     "none", "nil", "missing", "nd", "n.d.", "?", ".", "..", "-", "--", "---",
     "\N{EN DASH}", "\N{EM DASH}"]
)  # fmt: skip

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060"))
_MINUS = dict.fromkeys(map(ord, "\N{MINUS SIGN}\N{EN DASH}"), "-")
_GROUPING = re.compile("[ '\N{RIGHT SINGLE QUOTATION MARK}]")


def _pattern(decimal: str, grouping: str) -> re.Pattern[str]:
    groups = rf"[1-9]\d{{0,2}}(?:[{grouping} '\N{{RIGHT SINGLE QUOTATION MARK}}]\d{{3}})+"
    return re.compile(
        rf"[+-]?(?:(?:{groups}|\d+)(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?"
    )


_PATTERNS = {"point": _pattern(".", ","), "comma": _pattern(",", ".")}


def tidy(cell: str) -> str:
    if cell.isascii():
        return cell.strip()
    return unicodedata.normalize("NFC", cell).translate(_INVISIBLE).strip()


def _plain(cell: str) -> str:
    """Without typography, and without the apostrophe by which a spreadsheet keeps text."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).translate(_MINUS)
    return cell.removeprefix("'")


def _parse(cell: str, decimal: str | None) -> float:
    plain = _GROUPING.sub("", _plain(cell))
    if decimal == "comma":
        return float(plain.replace(".", "").replace(",", "."))
    return float(plain.replace(",", ""))


def decimal_marks(cell: str) -> list[str]:
    """The decimal marks under which the cell is a number."""
    cell = _plain(cell)
    return [mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(cell)]


class CellReader:
    """Reads numbers under one decimal mark, which the first telling cell settles."""

    def __init__(self, decimal: str | None, missing: Iterable[str]) -> None:
        self._told = decimal is not None
        self.decimal = decimal
        self._missing = MISSING | {mark.strip().lower() for mark in missing}
        self.missing_numbers = {
            float(mark.replace(",", "."))
            for mark in self._missing
            if re.fullmatch(r"[+-]?\d+(\.\d*|,\d\d?)?(e[+-]?\d+)?", mark)
        }

    def is_missing(self, cell: str) -> bool:
        return cell.lower().removeprefix("'") in self._missing

    def learn(self, cell: str) -> None:
        if self.decimal is None and len(marks := decimal_marks(cell)) == 1:
            self.decimal = marks[0]

    def glance(self, cell: str) -> float:
        """As read(), for a cell that is a number but may be a label: nothing is refused."""
        marks = decimal_marks(cell)
        number = _parse(cell, self.decimal if self.decimal in marks else marks[0])
        return math.nan if number in self.missing_numbers or math.isinf(number) else number

    def read_row(self, cells: list[str]) -> list[float] | None:
        """The quick way, for a row of ordinary numbers; None for any other."""
        if self.decimal == "comma" or self.missing_numbers:
            return None
        try:
            numbers = list(map(float, cells))
        except ValueError:
            return None
        if not math.isfinite(sum(numbers)) or "_" in (joined := "".join(cells)):
            return None
        if "." in joined:
            self.decimal = "point"
        return numbers

    def read(self, cell: str) -> float:
        """NaN for a missing value. Raises ValueError with the cause for what is no number."""
        if self.is_missing(cell):
            return math.nan
        marks = decimal_marks(cell)
        if not marks:
            raise ValueError(
                "is not a number; mend it, or name it with --missing, or choose --columns"
            )
        self.learn(cell)
        if self.decimal is None and "." in cell:
            self.decimal = "point"
        doubtful = (self.decimal is None and "," in cell) or (
            self.decimal == "comma" and len(marks) == 2 and "." in cell and not self._told
        )
        if doubtful:
            raise ValueError(
                "has either a decimal mark or a thousands mark; give --decimal point or comma"
            )
        if self.decimal not in [None, *marks]:
            raise ValueError(
                f"does not have the decimal {self.decimal} that the other numbers have"
            )
        number = _parse(cell, self.decimal)
        if math.isinf(number):
            raise ValueError("is too large")
        return math.nan if number in self.missing_numbers else number
