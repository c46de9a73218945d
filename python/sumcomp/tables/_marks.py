"""Numbers that stand for a missing reading, such as -200 or 9999."""

import re
from collections import Counter

import numpy as np

from ..core._arrays import Floats
from ._options import Choice, Doubt

# Loggers and archives use these, so one of them is suspect even if it comes only once.
_WELL_KNOWN = {-99, -99.9, -99.99, -999, -999.9, -999.99, -9999, -9999.9, -99999, -6999, -7999,
               -32768, 999.9, 9999, 9999.9, 99999, 999999, 32767, 65535}  # fmt: skip
# These are ordinary readings too, so they are suspect only if the others keep away from them.
_USUAL = _WELL_KNOWN | {-9, -9.9, -9.99, -88, -888, 99, 99.9, 99.99, 255, 888, 999, 8888}
_DEPTH = 3  # different values kept at each end of a column: up to two marks, and a reading
# The gap that makes a mark is a + b / n times the spread of n readings, since few readings say
# little of their range. A usual mark needs less. These pairs (a, b) are judgements, not fits.
_ANY_GAP, _USUAL_GAP = (1, 30), (0.2, 4)


def _is_suspect_once(value: float, is_lone_minus: bool) -> bool:
    """Tells whether a far value may be a mark even if it comes only once.

    One far value is mostly a reading, unless it is written as marks are, like -127 or -88.8.
    """
    one_digit = re.fullmatch(r"-?([789])\1(\.?\1)+", f"{value:g}")
    return value in _WELL_KNOWN or bool(one_digit) or (is_lone_minus and value <= -99)


def _outermost(counts: Counter[float]) -> Counter[float]:
    values = sorted(counts)
    return Counter({value: counts[value] for value in values[:_DEPTH] + values[-_DEPTH:]})


class MarkFinder:
    """Finds the numbers that stand for missing readings.

    A mark lies beyond one end of its column, across a gap that readings would not leave.
    """

    def __init__(self, width: int) -> None:
        self._ends: list[Counter[float]] = [Counter() for _ in range(width)]
        self.sizes = np.zeros(width, np.int64)
        self._lines: dict[float, int] = {}

    def add(self, readings: Floats, lines: list[int]) -> None:
        self.sizes += np.count_nonzero(~np.isnan(readings), axis=0)
        for i, column in enumerate(readings.T):
            values, counts = np.unique(column[~np.isnan(column)], return_counts=True)
            for j in {*range(len(values))[:_DEPTH], *range(len(values))[-_DEPTH:]}:
                self._ends[i][values[j]] += counts[j]
                line = lines[np.argmax(column == values[j])]
                self._lines[values[j]] = min(line, self._lines.get(values[j], line))
            self._ends[i] = _outermost(self._ends[i])
        self._lines = {value: self._lines[value] for ends in self._ends for value in ends}

    def ends(self) -> list[float]:
        return [float(min(self._lines)), float(max(self._lines))]

    def marks(self) -> list[float]:
        """Gives the numbers that look like marks, in the order in which they first come."""
        table: Counter[float] = Counter()
        for ends in self._ends:
            table.update(ends)
        total, negatives = self.sizes.sum(), [value for value in table if value < 0]
        # The table as one column shows a mark that fills a whole column.
        columns = [(_outermost(table), total), *zip(self._ends, self.sizes, strict=True)]
        found = {
            value + 0.0
            for ends, size in columns
            if len(ends) > 1
            for values in (sorted(ends), sorted(ends, reverse=True))
            for value in _apart(values, ends, size, lone_minus=negatives == values[:1])
            if (table[value] > 1 or _is_suspect_once(value, negatives == [value]))
            and (value or 4 * table[0] <= total)  # not rain
        }
        return sorted(found, key=self._lines.__getitem__)

    def refuse_marks(self, allowed: list[float] | None) -> None:
        least, most = allowed or (np.inf, -np.inf)
        if not (marks := [mark for mark in self.marks() if not least <= mark <= most][:8]):
            return
        # argparse would take -1e+30 for an option.
        *texts, bottom, top = (np.format_float_positional(x, trim="-") for x in marks + self.ends())
        raise Doubt(
            f"line {self._lines[marks[0]]}: {texts[0]} looks like a mark for a missing value",
            Choice(f"if {texts[0]} is a mark", [part for t in texts for part in ("--missing", t)]),
            Choice(f"if {texts[0]} is a reading", ["--range", bottom, top]),
        )


def _apart(values: list[float], counts: Counter[float], size: int, lone_minus: bool) -> list[float]:
    """Gives those of the first two `values` that a gap parts from the rest.

    With `lone_minus`, the first is the table's only negative value.
    """
    for depth in reversed(range(1, min(_DEPTH, len(values)))):
        outer, nearest, gap = values[0], values[depth], abs(values[depth] - values[depth - 1])
        # Values that repeat count once: a column of mostly zeros shows little of its spread.
        num_readings = size - depth - sum(counts[value] - 1 for value in values)
        # The far end may have marks of its own, which are left out if there are readings to spare.
        farthest = len(values) - (_DEPTH if num_readings > 4 * _DEPTH else 1)
        spread = abs(values[max(farthest, depth)] - nearest)
        wide, modest = (spread * (a + b / max(num_readings, 1)) for a, b in (_ANY_GAP, _USUAL_GAP))
        if num_readings >= 3 and gap > wide > 0:
            return values[:depth]
    # The outermost value alone is left, and needs less of a gap if it looks like a mark.
    if outer in _WELL_KNOWN and gap > abs(outer) / 2:
        return [outer]
    if num_readings >= 8 and (outer in _USUAL or lone_minus):
        # As with -1 below 15 and 19, the gap is several times the next step.
        stands_out = lone_minus or (outer in _WELL_KNOWN and gap > abs(outer) / 4)
        is_odd = stands_out and gap > 3 * abs(values[2] - nearest)
        return [outer] if is_odd or gap > modest > 0 else []
    return []
