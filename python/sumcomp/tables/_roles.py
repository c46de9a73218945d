"""Which columns are nodes. RULES is the whole of it: the first rule that fits a column decides."""

import datetime
import functools
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from ..core._arrays import Floats

# In fewer rows, plain readings such as 1,2 / 2,3 / 3,4 make patterns by chance.
_PATTERN_ROWS = 5
# From so many rows on, a column that counts is no chance.
_SURE_ROWS = 8
# Typical sizes this far apart are taken for different quantities, as 1013 hPa beside 20 degrees.
# A very small table needs more, so that 1,100 / 2,200 is read.
_FAR_SCALE, _FAR_SCALE_IN_FEW_ROWS = 20, 1000


def _names(pattern: str) -> re.Pattern[str]:
    return re.compile(pattern, re.IGNORECASE)


_SOURCES = "mote|node|sensor|device|station|stn|site|probe|logger|client|wmo|wban"
#: Of a column that says whose reading a row is.
SOURCE_NAME = _names(rf"({_SOURCES})s?[ _.]?(id|no|nr|number|code|name)?")
_IDENTITY_NAME = _names(rf"{SOURCE_NAME.pattern}|(.*[ _.])?id([ _(\[].*)?|name|label|code|serial")
_ORDER_NAME = _names(
    r"(.*[ _])?(index|idx|date|datetime|timestamp|time)([ _(\[].*)?|epoch|datum|zeit"
    r"|(row|sample|step|round|record|rec|scan|seq)[ _]?(no|nr|number)?|no\.?|nr\.?|#|unnamed: 0"
    r"|y+m+d*h*|hhmm(ss)?"
)
_PLACE_NAME = _names(r"lat|latitude|lon|lng|longitude|elev|elevation|alt|altitude")
# Each with the greatest value that it can have.
_CALENDAR_NAMES = [
    (_names("year|yr|yy|yyyy|jahr"), 2999),
    (_names("month|mon?"), 12),
    (_names("day|dy|dd|doy"), np.inf),
    (_names("week"), np.inf),
    (_names("hour|hr|hh"), np.inf),
    (_names("minute|second"), np.inf),
]
# As of a country, a state or a gas. NO, ID, MO and HR among their like may be nodes.
_SHORT_CODE = re.compile(r"[A-Z]{2}[A-Z0-9]?")


class Role(Enum):
    NODE = auto()
    LABEL = auto()
    DOUBTFUL = auto()


@dataclass
class Column:
    """A column of numbers, by its first rows."""

    index: int
    name: str
    values: Floats  # without the missing ones
    #: The other columns that may be nodes.
    peers: "Peers" = field(init=False)

    @functools.cached_property
    def steps(self) -> Floats:
        return np.diff(self.values)

    @functools.cached_property
    def whole(self) -> bool:
        return bool((self.values == np.rint(self.values)).all())

    @functools.cached_property
    def constant(self) -> bool:
        """Or nearly: a long column may change once, where the next station's rows begin."""
        return np.count_nonzero(self.steps) <= (len(self.steps) >= 4 * _PATTERN_ROWS)

    @functools.cached_property
    def ordered(self) -> bool:
        """It runs one way, but for the odd return to its start."""
        return (
            min(np.count_nonzero(self.steps < 0), np.count_nonzero(self.steps > 0))
            <= len(self.steps) / 5
        )

    @functools.cached_property
    def counts(self) -> bool:
        """Most of its steps are the same step up; the rest are gaps and returns to its start."""
        usual = float(np.median(self.steps)) if len(self.steps) else 0.0
        return usual > 0 and float(np.mean(np.abs(self.steps - usual) <= 1e-3 * usual)) >= 0.75

    @functools.cached_property
    def never_falls(self) -> bool:
        return bool((self.steps >= 0).all())

    @functools.cached_property
    def cycles(self) -> bool:
        """It goes through the same different values three times or more."""
        period = len(np.unique(self.values))
        return 2 <= period <= len(self.values) / 3 and np.array_equal(
            self.values[period:], self.values[:-period]
        )

    @functools.cached_property
    def size(self) -> float:
        """Its typical distance from zero."""
        sizes = np.abs(self.values[self.values != 0])
        return float(np.median(sizes)) if len(sizes) else np.nan


class Peers:
    """What the columns that may be nodes have in common."""

    def __init__(self, columns: list[Column]) -> None:
        self._columns = columns
        self._tallies: dict[Callable[[Column], bool], int] = {}

    def others_that(self, have: Callable[[Column], bool], column: Column) -> float:
        """The share of the other columns; NaN if there are none."""
        if have not in self._tallies:
            self._tallies[have] = sum(map(have, self._columns))
        among = column.index in self._indices
        others = len(self._columns) - among
        return (self._tallies[have] - (among and have(column))) / others if others else np.nan

    @functools.cached_property
    def _indices(self) -> set[int]:
        return {column.index for column in self._columns}

    @functools.cached_property
    def first(self) -> int:
        return min(self._indices, default=-1)

    @functools.cached_property
    def typical(self) -> Column | None:
        """The one of the middle size."""
        sized = sorted((c for c in self._columns if c.size > 0), key=lambda c: c.size)
        return sized[(len(sized) - 1) // 2] if sized else None

    @functools.cached_property
    def varying_values(self) -> Floats:
        return np.concatenate([[], *(c.values for c in self._columns if not c.constant)])


def _counts(column: Column) -> bool:
    return column.counts


def _is_constant(column: Column) -> bool:
    return column.constant


def _is_whole(column: Column) -> bool:
    return column.whole


def _never_falls(column: Column) -> bool:
    return column.never_falls


def _cycles(column: Column) -> bool:
    return column.cycles


def _has_short_code(column: Column) -> bool:
    return bool(_SHORT_CODE.fullmatch(column.name))


def _alone_in(having: Callable[[Column], bool], column: Column) -> bool:
    """It has a trait that at most half of the others share."""
    return having(column) and column.peers.others_that(having, column) <= 0.5


def has_label_name(name: str) -> bool:
    patterns = [_IDENTITY_NAME, _ORDER_NAME, _PLACE_NAME, *(each for each, _ in _CALENDAR_NAMES)]
    return any(pattern.fullmatch(name) for pattern in patterns)


def _fits_its_name(column: Column) -> bool:
    if _ORDER_NAME.fullmatch(column.name) and (column.ordered or _is_date(column)):
        return True
    if _PLACE_NAME.fullmatch(column.name):
        return True
    return column.whole and (
        bool(_IDENTITY_NAME.fullmatch(column.name))
        or any(
            pattern.fullmatch(column.name)
            and 0 <= column.values.min() <= column.values.max() <= top
            for pattern, top in _CALENDAR_NAMES
        )
    )


def _among_short_codes(column: Column) -> bool:
    """Its name may be a label's, but is also a code like those of the nodes."""
    return (
        len(column.name) == 2
        and has_label_name(column.name)
        and _has_short_code(column)
        and column.peers.others_that(_has_short_code, column) >= 0.5
    )


def _ticks(column: Column) -> bool:
    """It moves as a row number or a field of the calendar does."""
    by_one = (
        np.mean((column.steps == 0) | (column.steps == 1)) >= 0.75 if len(column.steps) else True
    )
    return column.whole and (by_one or (column.counts and len(column.values) >= _PATTERN_ROWS))


def _is_date(column: Column) -> bool:
    if not column.whole:
        return False
    low, high = column.values.min(), column.values.max()
    for unit in 1, 1e3, 1e6, 1e9:  # seconds since 1970, to nanoseconds; the years 2001 to 2039
        if 1e9 * unit <= low and high <= 2.2e9 * unit and column.ordered:
            return True
    if not 18000101 <= low <= high < 1e14 or len(f"{low:.0f}") not in (8, 10, 12, 14):
        return False
    try:
        for text in {f"{value:.0f}"[:8] for value in column.values}:
            datetime.date(int(text[:4]), int(text[4:6]), int(text[6:]))
    except ValueError:
        return False
    return f"{high:.0f}" < "22"


def _is_sure_counter(column: Column) -> bool:
    return (
        len(column.values) >= _SURE_ROWS
        and column.index == column.peers.first
        and bool((column.steps == 1).all())
        and column.peers.others_that(_counts, column) == 0
    )


def _may_count(column: Column) -> bool:
    rows = len(column.values)
    beside_fractions = column.whole and column.peers.others_that(_is_whole, column) == 0
    if rows >= (3 if beside_fractions else _PATTERN_ROWS) and _alone_in(_counts, column):
        return True
    rises = np.count_nonzero(column.steps)
    return rows >= 2 * _PATTERN_ROWS and rises >= 2 and _alone_in(_never_falls, column)


def _may_be_a_code(column: Column) -> bool:
    if len(column.values) < _PATTERN_ROWS or not _alone_in(_is_constant, column):
        return False
    # A dry rain gauge, or a voter who always agrees, has a value that is common in the others.
    return np.mean(column.peers.varying_values == column.values[0]) < 0.1


def _is_off_scale(column: Column) -> bool:
    typical = column.peers.typical
    if typical is None or len(column.values) < 2:
        return False
    far = _FAR_SCALE if len(column.values) >= _PATTERN_ROWS else _FAR_SCALE_IN_FEW_ROWS
    small, large = sorted([column, typical], key=lambda each: each.size)
    return large.size > far * small.size and np.abs(large.values).min() > np.abs(small.values).max()


class Rule(NamedTuple):
    role: Role
    finding: str  # completes "column X ..."
    fits: Callable[[Column], bool]
    example: str  # a table, with / between its rows, in whose first column the rule fits


RULES = [
    Rule(
        Role.NODE,
        "has a short code for a name, like the other nodes",
        lambda c: _among_short_codes(c)
        and not _ticks(c)
        and not (c.index < c.peers.first and c.name != "NO" and _fits_its_name(c)),
        "NO,SE,DK / 5,10,6 / 7,11,3",
    ),
    Rule(
        Role.DOUBTFUL,
        "has a name that may be a label's or a node's",
        lambda c: _among_short_codes(c) and not (_ticks(c) and c.index < c.peers.first),
        "HR,SI,AT / 5,10,6 / 7,11,3",
    ),
    Rule(Role.LABEL, "has a label's name and values", _fits_its_name, "year,a,b / 2020,5,6"),
    Rule(
        Role.DOUBTFUL,
        "has a label's name, but values like readings",
        lambda c: has_label_name(c.name),
        "time,a,b / 2.5,3,4 / 1.5,3,5 / 3.5,4,4",
    ),
    Rule(
        Role.LABEL,
        "holds dates or times written as numbers",
        lambda c: _alone_in(_is_date, c),
        "20210301,40,60 / 20210302,42,64",
    ),
    Rule(
        Role.LABEL,
        "numbers the rows",
        _is_sure_counter,
        "1,5 / 2,3 / 3,6 / 4,2 / 5,7 / 6,7 / 7,1 / 8,4",
    ),
    Rule(Role.DOUBTFUL, "rises like a counter or a clock", _may_count, "1,5.5 / 2,3.1 / 3,6.2"),
    Rule(
        Role.DOUBTFUL,
        "repeats in a cycle, like the number of a sensor or an hour",
        lambda c: c.whole and _alone_in(_cycles, c),
        "1,20 / 52,21 / 1,19 / 52,23 / 1,22 / 52,20",
    ),
    Rule(
        Role.DOUBTFUL,
        "never changes, like a station's code",
        _may_be_a_code,
        "26,5 / 26,3 / 26,6 / 26,2 / 26,7",
    ),
    Rule(
        Role.DOUBTFUL,
        "has values of quite another size than the rest",
        _is_off_scale,
        "1013,20 / 1009,22 / 1011,19 / 1016,23 / 1012,21",
    ),
]


def judge(columns: list[Column]) -> dict[int, Rule]:
    """The rule that fits each column, by its index. A column that none fits is a node."""
    verdicts: dict[int, Rule] = {}
    unnamed = [column for column in columns if not has_label_name(column.name)]
    peers = Peers(unnamed)
    for column in columns:
        column.peers = peers
    for rule in RULES:
        fitting = [c for c in columns if c.index not in verdicts and rule.fits(c)]
        verdicts |= {column.index: rule for column in fitting}
        if fitting and rule.role is Role.LABEL:  # the rest are no longer compared with these
            unnamed = [column for column in unnamed if column.index not in verdicts]
            peers = Peers(unnamed)
            for column in columns:
                column.peers = peers
    return verdicts
