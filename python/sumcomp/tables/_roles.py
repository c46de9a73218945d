"""Whether a column of numbers is a node or a label.

                       values like the readings    values unlike them
an ordinary name       a node                      a doubt; a label if dates or row numbers
a name of a label      a doubt                     a label
"""

import itertools
import re
from collections import Counter
from collections.abc import Callable
from enum import Enum, auto

import numpy as np

from ..core._arrays import Floats

#: In fewer rows, plain readings such as 1,2 / 2,3 / 3,4 make patterns by chance.
PATTERN_ROWS = 5
# From so many rows on, a column that counts, or that stays at one value, is no chance.
_SURE_ROWS = 8
# Typical sizes this far apart are taken for different quantities, as 1013 hPa beside 20 degrees.
# A very small table needs more, so that 1,100 / 2,200 is read.
_FAR_SCALE, _FAR_IN_FEW_ROWS = 20, 1000
# A row number or a cycle holds in this share of the rows, which allows for the odd lost row.
_NEARLY_ALL = 0.99


class Kind(Enum):
    """What a name suggests, with the names that suggest it."""

    SOURCE = (
        "(mote|node|sensor|device|station|stn|site|probe|logger|client|wmo|wban)s?"
        "[ _.]?(id|no|nr|number|code|name)?"
    )
    IDENTITY = r"(.*[ _.])?id([ _(\[].*)?|name|label|code|serial"
    TIME = (
        r"(.*[ _])?(index|idx|date|datetime|timestamp|time)([ _(\[].*)?|epoch|datum|zeit"
        r"|(row|sample|step|round|record|rec|scan|seq)[ _]?(no|nr|number)?|no\.?|nr\.?|#"
        r"|unnamed: 0|yy+m+d*h*|ym+d*h*|hhmm(ss)?"
    )
    CALENDAR = "year|#?yr|#?yy|yyyy|jahr|month|mon?|day|dy|dd|doy|week|hour|hr|hh|minute|second"
    PLACE = "lat|latitude|lon|lng|longitude|elev|elevation|alt|altitude"


TIMES = Kind.TIME, Kind.CALENDAR
_FLAG_NAME = re.compile(r"(.*[ _.])?(q[acfn]?|qual\w*|flags?|status|valid\w*)([ _.].*)?", re.I)
# Countries, states and gases have such names. Among them, NO, ID, MO and HR may be nodes too.
_SHORT_CODE = re.compile(r"[A-Z]{2}[A-Z0-9]?")
# Seconds to nanoseconds since 1970, in the years 2001 to 2039.
_UNIX_TIME = re.compile(r"(1\d|2[01])\d{8}(\d{3}){0,3}")
_DATE = re.compile(r"(1[89]|2[01])\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])(\d\d){0,3}")


def kind_of(name: str) -> Kind | None:
    return next((kind for kind in Kind if re.fullmatch(kind.value, name, re.IGNORECASE)), None)


def kinds_in_header(names: list[str]) -> list[Kind | None]:
    """Gives what each name suggests in its place. pandas leaves its index, the first, unnamed."""
    kinds = [kind_of(names[0]) if names[0] else Kind.IDENTITY]
    for before, name in itertools.pairwise(map(str.lower, names)):
        is_month = name == "mm" and before in ("yy", "#yy", "yyyy")  # elsewhere it may be rain
        kinds.append(Kind.CALENDAR if is_month else kind_of(name))
    return kinds


class Trait(Enum):
    WHOLE = auto()
    CONSTANT = auto()  # or nearly: it may change once, where the next station's rows begin
    COUNTS = auto()  # most of its steps are the same step up
    CLIMBS = auto()  # it never falls
    ORDERED = auto()  # it holds each value for a while, or runs one way but for the odd return
    CYCLES = auto()  # it goes through the same different values three times or more
    UNIQUE = auto()
    FLAGS = auto()  # it has a few whole values, and mostly 0 or 1
    DATES = auto()
    SHORT_NAME = auto()
    FLAG_NAME = auto()


class Column:
    """A column of numbers. `values` come from all parts of the file, and none is missing."""

    def __init__(self, index: int, name: str, values: Floats, kind: Kind | None) -> None:
        self.index, self.name, self.values, self.kind = index, name, values, kind
        self.rows, self.steps = rows, steps = len(values), np.diff(values)
        distinct, counts = np.unique(values, return_counts=True)
        self.commonest, num_values = distinct[counts.argmax()], len(distinct)
        self.size = float(np.median(abs(values[values != 0]))) if values.any() else np.nan
        self.decimals = next((d for d in range(7) if (values.round(d) == values).all()), 7)

        whole, usual = self.decimals == 0, np.median(steps) if rows > 1 else 0
        rises, falls = (steps > 0).sum(), (steps < 0).sum()
        most = 0.75 * steps.size  # which leaves room for gaps, and for returns to a start
        ordered = 3 * min(rises, falls) <= max(rises, falls) or (steps == 0).sum() >= most
        cycle = num_values  # if each value comes once in it
        repeats = (
            2 <= cycle <= rows / 3 and np.mean(values[cycle:] == values[:-cycle]) > _NEARLY_ALL
        )
        pattern = _UNIX_TIME if ordered and not _DATE.fullmatch(f"{values[0]:.0f}") else _DATE
        mostly_one = 2 * counts.max() >= rows >= _SURE_ROWS
        # Steps within a thousandth of each other are the same, since a clock's values are rounded.
        steps_evenly = usual > 0 and (abs(steps - usual) <= 1e-3 * usual).sum() >= most
        traits = {
            Trait.WHOLE: whole,
            Trait.CONSTANT: rises + falls <= (rows > 4 * PATTERN_ROWS),
            Trait.COUNTS: steps_evenly,
            Trait.CLIMBS: not falls,
            Trait.ORDERED: ordered,
            Trait.CYCLES: repeats and rises + falls >= most,
            Trait.UNIQUE: num_values == rows >= (_SURE_ROWS if name else 2),
            Trait.FLAGS: whole and num_values <= 4 and self.commonest in (0, 1) and mostly_one,
            Trait.DATES: whole and all(pattern.fullmatch(f"{value:.0f}") for value in distinct),
            Trait.SHORT_NAME: _SHORT_CODE.fullmatch(name),
            Trait.FLAG_NAME: whole and num_values <= 10 and _FLAG_NAME.fullmatch(name),
        }
        self.traits = {trait for trait, holds in traits.items() if holds}
        #: Whether it moves as a row number or a field of the calendar does.
        by_one = np.isin(steps, [0, 1]).sum() >= most
        self.ticks = whole and (by_one or (steps_evenly and rows >= PATTERN_ROWS))

    def suits_its_name(self) -> bool:
        if self.kind is Kind.TIME:
            return bool(self.traits & {Trait.ORDERED, Trait.DATES})
        if self.kind is Kind.CALENDAR:
            top = 12 if self.name.lower().startswith("mo") else np.inf
            return self.decimals == 0 and 0 <= self.values.min() <= self.values.max() <= top
        return self.kind is Kind.PLACE or self.decimals == 0 or not self.name


class _Readings:
    """The columns that may be nodes, with which each column is compared."""

    def __init__(self, columns: list[Column]) -> None:
        self.columns = {column.index: column for column in columns}
        self.first = min(self.columns, default=np.inf)
        self._tally = Counter(trait for column in columns for trait in column.traits)
        self.decimals = max((column.decimals for column in columns), default=7)
        sized = sorted((c for c in columns if c.size > 0), key=lambda column: column.size)
        self.typical = sized[(len(sized) - 1) // 2] if sized else None
        varying = [c for c in columns if not c.traits & {Trait.CONSTANT, Trait.FLAGS}] or columns
        self.values = np.sort(np.concatenate([[], *(column.values for column in varying)]))

    def share(self, trait: Trait, column: Column) -> float:
        """Gives the share of the other columns that have a trait, or NaN if there are none."""
        among = column.index in self.columns
        others = len(self.columns) - among
        return (self._tally[trait] - (among and trait in column.traits)) / (others or np.nan)

    def rare(self, column: Column) -> set[Trait]:
        return {trait for trait in column.traits if self.share(trait, column) <= 0.5}

    def sift(
        self, test: Callable[[Column, "_Readings"], str | None]
    ) -> tuple[dict[int, str], "_Readings"]:
        """Gives what a test finds, by index, and the columns in which it finds nothing."""
        found = {i: why for i, column in self.columns.items() if (why := test(column, self))}
        rest = [column for i, column in self.columns.items() if i not in found]
        return found, _Readings(rest) if found else self


def _plain_label(column: Column, readings: _Readings) -> str | None:
    """Finds values that are no readings, whatever the column is called."""
    if Trait.DATES in readings.rare(column):
        return "holds dates or times written as numbers"
    by_one = column.rows >= _SURE_ROWS and np.mean(column.steps == 1) > _NEARLY_ALL
    if by_one and column.index == readings.first and readings.share(Trait.COUNTS, column) == 0:
        return "numbers the rows"
    return None


def _odd_pattern(column: Column, readings: _Readings) -> str | None:
    """Finds values that move unlike the other readings, but as a node's could."""
    rare, rows = readings.rare(column), column.rows
    only_whole = column.decimals == 0 and readings.share(Trait.WHOLE, column) == 0
    # The only column of whole numbers is suspect already, so two like steps will do for it.
    enough_rows = 3 if only_whole else PATTERN_ROWS
    # Readings often rise for a while, so uneven steps need twice the rows that even ones do.
    climbs = Trait.CLIMBS in rare and rows >= 2 * PATTERN_ROWS and (column.steps > 0).sum() > 1
    if climbs or (Trait.COUNTS in rare and rows >= enough_rows):
        return "rises like a counter or a clock"
    if Trait.CYCLES in rare and column.decimals == 0:
        return "repeats in a cycle, like the number of a sensor or an hour"
    # A dry rain gauge, or a voter who always agrees, has a value that is common in the others.
    # A value that makes up less than a tenth of the readings is taken for this column's own.
    same = np.ptp(readings.values.searchsorted(np.nextafter(column.commonest, [-np.inf, np.inf])))
    is_own = rows >= PATTERN_ROWS and same < 0.1 * readings.values.size
    if Trait.FLAG_NAME in rare or (is_own and rare & {Trait.CONSTANT, Trait.FLAGS}):
        return "hardly changes, like a station's code or a flag of quality"
    return None


def _usual_sizes(column: Column) -> Floats:
    """Gives the sorted magnitudes, without a quarter at each end where the rows are many. A heading
    that passes north is as small as a speed for a while."""
    odd = column.rows // 4 if column.rows >= _SURE_ROWS else 0
    return np.sort(np.abs(column.values))[odd : column.rows - odd]


def _odd_size(column: Column, readings: _Readings) -> str | None:
    """Finds values that are far larger, or far smaller, than the typical column's."""
    if readings.typical and column.rows > 1:
        no_chance = column.rows >= PATTERN_ROWS or Trait.CONSTANT in readings.rare(column)
        far = _FAR_SCALE if no_chance else _FAR_IN_FEW_ROWS
        small, large = sorted([column, readings.typical], key=lambda each: each.size)
        if large.size > far * small.size and _usual_sizes(large)[0] > _usual_sizes(small)[-1]:
            return "has values of quite another size than the rest"
    return None


def _values_agree(column: Column, readings: _Readings, is_lone_place: bool = False) -> bool:
    """Tells whether the values are unlike the readings. The name agrees, so less proof will do."""
    low, high = (readings.values[0], readings.values[-1]) if readings.columns else (np.nan, np.nan)
    middle, size = np.median(column.values), readings.typical.size if readings.typical else 0
    is_outside = max(low - middle, middle - high) > high - low
    is_like_sized = size / 2 < column.size < 2 * size  # such as one warmer room among many
    is_odd = _odd_pattern(column, readings) or _odd_size(column, readings)
    if is_odd or (is_outside and not is_like_sized):
        return True
    if is_lone_place:  # Lon without a Lat may well be London
        return False
    leads = column.index < readings.first
    patterns = {Trait.ORDERED, Trait.CYCLES, Trait.UNIQUE, Trait.DATES}
    if column.rows >= PATTERN_ROWS and patterns & readings.rare(column):
        return True
    # Few values make patterns by chance, and readings may share one. It must then be a counter's.
    has_steps = column.rows > 2  # it takes two steps to see that they are alike
    counts = column.ticks if column.rows > 1 else column.values[0] in (0, 1)
    counts = counts or (has_steps and bool(column.traits & {Trait.COUNTS, Trait.CYCLES}))
    is_order = (column.kind is Kind.TIME or not column.name) and bool(patterns & column.traits)
    other_decimals = column.decimals > readings.decimals or column.decimals == 0 < readings.decimals
    return (leads or has_steps) and (counts or is_order or other_decimals)


def _odd_columns(readings: _Readings) -> dict[int, str]:
    """Finds the columns that are unlike the rest.

    Flags and codes may be so many that they pass for the usual. So those that are found are put
    aside before the rest are compared again, and sizes are compared last.
    """
    odd: dict[int, str] = {}
    while True:
        found, readings = readings.sift(_odd_pattern)
        odd |= found
        if not found:
            return odd | readings.sift(_odd_size)[0]


def judge(columns: list[Column]) -> tuple[dict[int, str], dict[int, str]]:
    """Gives the labels and the doubtful columns by index, each with what completes "column X ...".

    A label whose name says what it is needs no such words.
    """
    labels, readings = _Readings([c for c in columns if not c.kind]).sift(_plain_label)
    doubts = _odd_columns(readings)

    places = {column for column in columns if column.kind is Kind.PLACE}
    are_places = any(_values_agree(place, readings, len(places) == 1) for place in places)
    for column in (column for column in columns if column.kind):
        suits, leads = column.suits_its_name(), column.index < readings.first
        is_label = suits and (are_places if column in places else _values_agree(column, readings))
        is_short = len(column.name) == 2 and Trait.SHORT_NAME in column.traits
        if is_short and readings.share(Trait.SHORT_NAME, column) >= 0.5:
            if not column.ticks and not (leads and suits and column.name != "NO"):
                continue  # it is a node, as NO is beside SE and DK even where it leads the row
            is_label = is_label and leads and column.ticks
        if is_label:
            labels[column.index] = ""
        else:
            doubts[column.index] = "has a label's name, but may hold readings"
    return labels, doubts
