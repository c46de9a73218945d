"""Numbers that stand for a missing reading, such as -200 or 9999."""

from typing import NamedTuple

import numpy as np

from ..core._arrays import Array, Floats

# Loggers and archives use these, so one of them is suspect even if it comes only once.
_WELL_KNOWN = np.array(
    [-99.9, -99.99, -999, -999.9, -999.99, -9999, -9999.9, -99999, -6999, -7999, -32768,
     999.9, 9999, 9999.9, 99999, 999999, 32767, 65535]
)  # fmt: skip
_DEPTH = 3  # different values kept at each end of a column: up to two marks, and a reading


class Mark(NamedTuple):
    value: float
    line: int  # where it first stands


class _End:
    """The least few different values of each column, how often they come, and where first."""

    def __init__(self, width: int) -> None:
        self.values = np.full((_DEPTH, width), np.inf)
        self.counts = np.zeros((_DEPTH, width), np.int64)
        self.lines = np.zeros((_DEPTH, width), np.int64)

    def add(self, values: Floats, counts: Array, lines: Array) -> None:
        """Three arrays of rows by columns, or that broadcast to it."""
        counts = np.vstack([self.counts, np.broadcast_to(counts, values.shape)])
        lines = np.vstack([self.lines, np.broadcast_to(lines, values.shape)])
        values = np.vstack([self.values, np.where(np.isnan(values), np.inf, values)])
        for depth in range(_DEPTH):
            first = values.argmin(axis=0), np.arange(values.shape[1])
            self.values[depth], self.lines[depth] = values[first], lines[first]
            same = (values == self.values[depth]) & (values < np.inf)
            self.counts[depth] = (counts * same).sum(axis=0)
            values[same] = np.inf

    def pooled(self) -> "_End":
        """Of all columns as one."""
        end = _End(1)
        end.add(self.values.reshape(-1, 1), self.counts.reshape(-1, 1), self.lines.reshape(-1, 1))
        return end


class MarkFinder:
    """A mark lies beyond one end of its column, across a gap wider than the readings' spread."""

    def __init__(self, width: int) -> None:
        self._low, self._high = _End(width), _End(width)  # _high holds the values negated
        self._totals = np.zeros(width, np.int64)

    def add(self, readings: Floats, lines: list[int]) -> None:
        for end, sign in (self._low, 1), (self._high, -1):
            end.add(sign * readings, np.array(1), np.array(lines)[:, None])
        self._totals += np.count_nonzero(~np.isnan(readings), axis=0)

    def marks(self) -> list[Mark]:
        # The table as one column shows a mark that fills a whole column.
        whole_table = self._low.pooled(), self._high.pooled(), self._totals.sum(keepdims=True)
        found: dict[float, int] = {}
        with np.errstate(all="ignore"):
            for low, high, totals in whole_table, (self._low, self._high, self._totals):
                for near, far, sign in (low, high, 1), (high, low, -1):
                    for mark in self._beyond(near, far, totals, sign):
                        found[mark.value] = min(mark.line, found.get(mark.value, mark.line))
        return sorted((Mark(*each) for each in found.items()), key=lambda mark: mark.line)

    def _beyond(self, near: _End, far: _End, totals: Array, sign: int) -> list[Mark]:
        """The marks at the `near` end. The far end may have its own, so its spread leaves them out
        where there are readings to spare."""
        marks, own = [], self._low if sign > 0 else self._high
        for depth in range(1, _DEPTH):
            # Values that repeat count once: a column of mostly zeros shows little of its spread.
            readings = totals - near.counts[:depth].sum(axis=0) - (near.counts[depth] - 1)
            readings -= np.maximum(far.counts - 1, 0).sum(axis=0)
            edge = -np.where(readings > 4 * _DEPTH, far.values[-1], far.values[0])
            spread, gap = edge - near.values[depth], near.values[depth] - near.values[depth - 1]
            # A few readings say little of their range, so the gap must then be many spreads wide.
            isolated = (readings >= 3) & (spread > 0) & (gap > spread * (1 + 30 / readings))
            if depth == 1:
                known = np.isin(sign * near.values[0], _WELL_KNOWN)
                isolated |= known & (gap > np.abs(near.values[0]) / 2) & (gap < np.inf)
            for column in np.flatnonzero(isolated):
                for value, line in zip(near.values[:depth, column], near.lines[:depth, column]):  # noqa: B905
                    times = own.counts[own.values == value].sum()
                    is_usual_zero = value == 0 and 4 * times > self._totals.sum()  # as with rain
                    if (times > 1 or sign * value in _WELL_KNOWN) and not is_usual_zero:
                        marks.append(Mark(float(sign * value) + 0.0, int(line)))
        return marks
