"""What cells hold: numbers, marks for missing ones, or text."""

import functools
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from ..core._arrays import Floats
from ._options import Choice, Doubt

_MISSING = frozenset(
    ["", "na", "n/a", "n.a.", "#n/a", "#na", "<na>", "nan", "-nan", "null", "(null)", "\\n",
     "none", "nil", "missing", "nd", "n.d.", "?", ".", "..", "-", "--", "---",
     "\N{EN DASH}", "\N{EM DASH}"]
)  # fmt: skip
#: A sensor has few words for its failures. A column with more different ones holds names.
MOST_MARKS = 3

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060"))
_MINUS = dict.fromkeys(map(ord, "\N{MINUS SIGN}\N{EN DASH}"), "-")
_GROUPING = " '\N{RIGHT SINGLE QUOTATION MARK}"
_NUMBER = r"[+-]?(([1-9]\d{0,2}([%s]\d{3})+|\d+)([%s]\d*)?|[%s]\d+)([eE][+-]?\d+)?"
_WITH_POINT = re.compile(_NUMBER % ("," + _GROUPING, ".", "."))
_WITH_COMMA = re.compile(_NUMBER % ("." + _GROUPING, ",", ","))
_AS_PYTHON = {
    "point": str.maketrans("", "", "," + _GROUPING),
    "comma": str.maketrans(",", ".", "." + _GROUPING),
}


class Form(Enum):
    MISSING = auto()
    TEXT = auto()
    WHOLE = auto()
    HUNDREDS = auto()  # 900, beside which 1.200 may be twelve hundred
    POINT = auto()  # 1.5
    COMMA = auto()  # 1,5
    POINT_OR_THOUSANDS = auto()  # 1.200
    COMMA_OR_THOUSANDS = auto()  # 1,200


class Cell(NamedTuple):
    line: int
    text: str


def tidy(cell: str) -> str:
    if cell.isascii():
        return cell.strip()
    return unicodedata.normalize("NFC", cell).translate(_INVISIBLE).strip()


def _plain(cell: str) -> str:
    """Takes off typography, and the apostrophe by which a spreadsheet keeps text."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).translate(_MINUS)
    return cell.removeprefix("'")


@functools.lru_cache(1 << 12)
def form_of(cell: str) -> Form:
    if cell.lower().removeprefix("'") in _MISSING:
        return Form.MISSING
    cell = _plain(cell)
    point, comma = _WITH_POINT.fullmatch(cell), _WITH_COMMA.fullmatch(cell)
    if not (point and comma):
        return Form.POINT if point else Form.COMMA if comma else Form.TEXT
    if "." in cell or "," in cell:
        return Form.POINT_OR_THOUSANDS if "." in cell else Form.COMMA_OR_THOUSANDS
    return Form.HUNDREDS if len(cell.lstrip("+-")) == 3 else Form.WHOLE


def is_number(cell: str) -> bool:
    return form_of(cell) not in (Form.MISSING, Form.TEXT)


class CellReader:
    """Reads cells, given the marks that the user has named as missing."""

    def __init__(self, marks: Iterable[str]) -> None:
        self._marks = {mark.strip().lower() for mark in marks}
        self.missing_numbers = [
            float(mark.replace(",", "."))
            for mark in self._marks
            if re.fullmatch(r"[+-]?\d+(\.\d*|,\d\d?)?(e[+-]?\d+)?", mark)
        ]

    def without_marks(self, cells: Sequence[str]) -> Sequence[str]:
        if not self._marks:
            return cells
        return ["" if cell.lower().removeprefix("'") in self._marks else cell for cell in cells]

    def numbers(self, cells: Sequence[str], decimal: str | None = None) -> Floats:
        """Returns the cells' numbers, with NaN for what is no number.

        Without `decimal`, each cell's form decides.
        """

        def parse(cell: str) -> float:
            mark = decimal or ("comma" if form_of(cell) is Form.COMMA else "point")
            return float(_plain(cell).translate(_AS_PYTHON[mark])) if is_number(cell) else np.nan

        cells = self.without_marks(cells)
        try:  # ordinary numbers need none of the patterns
            quick = (
                [c.translate(_AS_PYTHON["comma"]) for c in cells] if decimal == "comma" else cells
            )
            numbers = np.array([float(cell or "nan") for cell in quick])
        except ValueError:
            numbers = np.array(list(map(parse, cells)))
        numbers[np.isin(numbers, self.missing_numbers)] = np.nan
        return numbers


def _shapes(cells: Sequence[str]) -> list[str]:
    """Turns each digit but a leading zero into 1, which leaves few cells to tell apart."""
    text = "\0" + "\0".join(cells)
    for start in "\0+-":
        text = text.replace(start + "0", start + "\1")
    return text.translate(str.maketrans("023456789\1", "1111111110")).split("\0")[1:]


@dataclass
class Content:
    """What one column holds, from the first line of the file to the last."""

    num_numbers: int = 0
    num_texts: int = 0
    first: dict[Form, Cell] = field(default_factory=dict)
    #: Its different texts, up to one more than MOST_MARKS.
    texts: set[str] = field(default_factory=set)

    def add(self, cells: Sequence[str], lines: Sequence[int]) -> None:
        shapes, texts_before = _shapes(cells), self.num_texts
        for shape, count in Counter(shapes).items():
            self.num_numbers += count * is_number(shape)
            self.num_texts += count * (form_of(shape) is Form.TEXT)
            if form_of(shape) not in self.first:
                self.first[form_of(shape)] = Cell(lines[at := shapes.index(shape)], cells[at])
        for cell in dict.fromkeys(cells) if self.num_texts > texts_before else ():
            if len(self.texts) > MOST_MARKS:
                break
            if form_of(cell) is Form.TEXT:
                self.texts.add(cell)


def settle_decimal(contents: Sequence[Content], given: str | None, typed: bool) -> str:
    """Gives the decimal mark of these columns. In a `typed` file, we wrote the points ourselves."""
    firsts = (item for content in contents for item in content.first.items())
    first = dict(sorted(firsts, key=lambda item: item[1], reverse=True))  # the earliest stays
    clear = {"point": first.get(Form.POINT), "comma": first.get(Form.COMMA)}
    found = sorted((cell.line, mark) for mark, cell in clear.items() if cell)
    decimal = given or (found[0][1] if found else "point")
    if odd := clear["comma" if decimal == "point" else "point"]:
        raise ValueError(
            f"line {odd.line}: {odd.text!r} does not have the decimal {decimal} "
            "that the other numbers have"
        )
    unclear = None if found else first.get(Form.COMMA_OR_THOUSANDS)
    if decimal == "comma" or (not found and not typed and Form.HUNDREDS in first):
        unclear = unclear or first.get(Form.POINT_OR_THOUSANDS)
    if unclear and not given:
        raise Doubt(
            f"line {unclear.line}: {unclear.text!r} has either a decimal mark or a thousands mark",
            Choice("for decimal commas", ["--decimal", "comma"]),
            Choice("for decimal points", ["--decimal", "point"]),
        )
    return decimal
