"""Sorting a grid's columns into nodes and labels, by the user's choice or by their values."""

import itertools
import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ._cells import MOST_MARKS, Form, tidy
from ._grid import Block, Grid, sample
from ._options import Choice, Doubt
from ._roles import TIMES, Column, Kind, judge, kind_of, kinds_in_header
from ._totals import TOTAL
from ._workbook import UNCALCULATED

_MOST_NAMES = 16  # beyond so many, a choice gives the columns by number
_NO_PLAIN_NUMBER = re.compile(
    rf"{UNCALCULATED}|-?\d+\.\d+[,;].*"  # several numbers in one cell
    r"|[$€£] ?-?[\d.,]+|-?[\d.,]+ ?[%°$€£].?"
    r"|-?\d+[.,]\d+ ?[^\d\s.,][^\d.]{0,7}"  # 1.5 km
    r"|-?\d+ (?![A-Z][a-z]{2}|[aApP][mM])[a-zA-Z/]{1,5}"  # 3 m/s, but not 3 May or 3 pm
    r"|\([\d.,]+\)|[\d.,]+-|=\"[-\d.,]+\""  # as accountants and spreadsheets write them
)
# A whole number with a sign or unit, as in <5 or 21C. Days and hours look much the same.
_WHOLE_WITH_UNIT = re.compile(
    r"([<>~]?) ?-?\d+ ?(?![A-Z][a-z]{2}|[aApP][mM]|st|nd|rd|th)([^\d\s:.,/-]\S{0,7})?"
)
_NO_MARK = re.compile(rf"(?!#).*\d.*|-.*|{UNCALCULATED}|{TOTAL.pattern}", re.IGNORECASE)
_WRITTEN_TIME = re.compile(r"\d:\d\d|\d([-/.])\w+\1\d|^\d{4}-\d\d$|\d \w+ \d{4}|, \d{4}|^\d{8}")


class Columns(NamedTuple):
    nodes: list[int]
    labels: list[int]


def _matches(names: list[str], name: str) -> list[int]:
    return [i for i, each in enumerate(names) if each == name] or [
        i for i, each in enumerate(names) if each.casefold() == name.casefold()
    ]


def choose_columns(names: list[str], wanted: list[str]) -> list[int]:
    """Finds columns by name, by name in any case, or by number from 1, as in 3 or 3-7."""
    chosen: list[int] = []
    for name in map(tidy, wanted):
        matches, span = _matches(names, name), re.fullmatch(r"(\d{1,9})(?:-(\d{1,9}))?", name)
        if len(matches) > 1:
            raise ValueError(f"{len(matches)} columns are called {name!r}; choose one by number")
        if not matches and span and 1 <= int(span[1]) <= int(span[2] or span[1]) <= len(names):
            matches = list(range(int(span[1]) - 1, int(span[2] or span[1])))
        if not matches:
            raise ValueError(f"there is no column {name!r}; there are {', '.join(names[:40])}")
        if not set(chosen).isdisjoint(matches):
            raise ValueError(f"the column {name!r} is named twice")
        chosen += matches
    return chosen


def _as_option(names: list[str], columns: Sequence[int]) -> str:
    """Writes what choose_columns() reads as these columns."""
    if len(columns) <= _MOST_NAMES and all(
        re.fullmatch(r"\w[^,;\n]{0,40}", names[i]) and _matches(names, names[i]) == [i]
        for i in columns
    ):
        return ",".join(names[i] for i in columns)
    runs = np.split(np.add(columns, 1), np.flatnonzero(np.diff(columns) != 1) + 1)
    return ",".join(f"{run[0]}-{run[-1]}" for run in runs)  # a bare 3 could be a column's name


def _only(meaning: str, grid: Grid, columns: list[int]) -> list[Choice]:
    return (
        [Choice(meaning, ["--columns", _as_option(grid.names, sorted(columns))])] if columns else []
    )


def refuse_text(grid: Grid, nodes: list[int], may_leave_out: bool = False) -> None:
    spoilt = [i for i in nodes if grid.contents[i].texts]
    if not spoilt:
        return
    (line, cell), column = min((grid.contents[i].first[Form.TEXT], i) for i in spoilt)
    texts = sorted(set().union(*(grid.contents[i].texts for i in spoilt)))
    cause = f"{cell[:40]!r} in column {grid.title(column)} is not a number"
    if UNCALCULATED in texts:
        cause = "a formula has no stored result; recalculate the workbook, and save it again"
    elif _are_spoilt_numbers({cell}, leads=False):
        cause += "; take the unit or sign off"
    choices = []
    if len(texts) <= MOST_MARKS and not any(
        _NO_MARK.fullmatch(t) or t in grid.names for t in texts
    ):
        marks = [part for text in texts for part in ("--missing", text)]
        choices.append(Choice("if such cells are missing readings", marks))
    if may_leave_out:
        choices += _only("to leave out such columns", grid, [i for i in nodes if i not in spoilt])
    raise Doubt(f"line {line}: {cause}", *choices)


def _as_long(grid: Grid, blocks: list[Block], others: list[int], sure: list[int]) -> list[Choice]:
    """Gives the ways in which another column may name the nodes of a `sure` one's values."""

    def distinct(key: list[int], among: Iterable[Block] = blocks) -> set[tuple[str, ...]]:
        return {cells for block in among for cells in zip(*map(block.texts, key), strict=True)}

    def names_rows(key: list[int], source: int) -> bool:
        # A table that is sorted by node may repeat its first keys only outside the sample.
        first, later = distinct(key, blocks[:1]), itertools.islice(grid.blocks(), 1, None)
        return len(distinct([source, *key])) == rows and (
            len(distinct(key)) < rows or any(first & distinct(key, [block]) for block in later)
        )

    rows, kinds = sum(len(b.lines) for b in blocks), {i: kind_of(grid.names[i]) for i in others}
    times = [i for i in others if kinds[i] in TIMES or _WRITTEN_TIME.search(blocks[0].texts(i)[0])]
    sources = [i for i in others if i not in times]
    if len(sure) != 1:  # further columns of values would be lost, so a name must speak for it
        sources = [i for i in sources if sure and kinds[i] is Kind.SOURCE]
    sizes = {i: size for i in sources if 2 <= (size := len(distinct([i]))) < rows}
    # The first of two columns may number the nodes, if each number has three rows on average.
    if len(sure) == 2 and times and 1 < len(distinct(sure[:1])) <= rows / 3:
        sizes[sure[0]], kinds[sure[0]] = rows, None  # this size makes it the last choice
    choices = []
    for source in sorted(sizes, key=lambda i: (kinds[i] is not Kind.SOURCE, sizes[i])):
        value, rest = next(i for i in sure if i != source), [i for i in others if i != source]
        keys = (k for k in [*([i] for i in rest), times, rest] if k and names_rows(k, source))
        if key := next(keys, rest if kinds[source] is Kind.SOURCE else None):
            options = {"--node-column": [source], "--value-column": [value], "--row-columns": key}
            arguments = ([option, _as_option(grid.names, each)] for option, each in options.items())
            choices.append(Choice("for one reading in a row", [*itertools.chain(*arguments)]))
    return choices[:2]


def _are_spoilt_numbers(texts: set[str], leads: bool) -> bool:
    """Tells readings with a unit from names such as 1A and 2B, or 10h at the start of a row."""
    are_lettered = len({t[-1] for t in texts if re.fullmatch(r"\d+[A-Za-z]", t)}) > 1
    wholes = [] if leads or are_lettered else filter(_WHOLE_WITH_UNIT.fullmatch, texts)
    return 2 * len({*wholes, *filter(_NO_PLAIN_NUMBER.fullmatch, texts)}) >= len(texts)


def _survey(grid: Grid, blocks: list[Block]) -> tuple[list[Column], list[int], list[int]]:
    """Gives the columns of numbers, those of text, and the nodes that gave no number."""
    numeric, textual, unread, last = [], [], [], len(grid.names) - 1
    kinds = kinds_in_header(grid.names)  # without a header they are numbers, which suggest nothing
    for i, (content, kind) in enumerate(zip(grid.contents, kinds, strict=True)):
        name = grid.names[i] if grid.has_header else ""
        values = np.concatenate([[], *(b.numbers(i) for b in blocks if content.num_numbers)])
        values = values[np.isfinite(values)]
        if content.num_numbers:
            # A few words among many numbers are a sensor's, such as "offline". More are names.
            many_words = len(content.texts) >= np.clip(len(set(values[:1000])), 2, MOST_MARKS + 1)
            words_repeat = len(content.texts) < min(content.num_texts, MOST_MARKS + 1)
            like_names = content.num_texts > content.num_numbers and not (values % 1).any()
            is_text = many_words and (kind or (i == 0 and like_names and not words_repeat))
        else:
            is_text = kind or not _are_spoilt_numbers(content.texts, leads=i == 0)
        if is_text:
            textual.append(i)
        elif values.size:
            numeric.append(Column(i, name, values, kind))
        elif content.num_numbers or content.texts or (name if grid.has_header else i < last):
            unread.append(i)
    return numeric, textual, unread


def _summaries(grid: Grid, block: Block, columns: list[int]) -> list[int]:
    """Gives the columns that are called a total, or else the one that is the sum of the others."""
    rows = np.nan_to_num([block.numbers(i) for i in columns])
    sums = list(itertools.compress(columns, np.isclose(2 * rows, rows.sum(axis=0)).all(axis=1)))
    is_chance = len(sums) != 1 or len(block.lines) < 3 or rows.max() <= 1  # votes often add up
    return [i for i in columns if TOTAL.fullmatch(grid.names[i])] or ([] if is_chance else sums)


def settle_columns(grid: Grid, wanted: list[str] | None) -> Columns:
    if not any(content.num_numbers for content in grid.contents):
        raise ValueError("no numbers were found, so there are no readings")
    numeric, labels, unread = _survey(grid, blocks := sample(grid.blocks()))
    with np.errstate(all="ignore"):
        plain_labels, doubts = judge(numeric)
    labels = sorted([*labels, *plain_labels])
    if wanted is not None:  # the user has said what to leave out, so a name is enough for a label
        labels += [c.index for c in numeric if c.index in doubts and c.kind and c.suits_its_name()]
        labels += [i for i in unread if grid.contents[i].texts]
        refuse_text(grid, nodes := choose_columns(grid.names, wanted))
        return Columns(nodes, sorted(set(labels) - set(nodes)))

    sure = [c.index for c in numeric if c.index not in plain_labels and c.index not in doubts]
    for i in _summaries(grid, blocks[0], sure) if len(sure) > 2 else []:
        sure.remove(i)
        doubts[i] = "may be the sum or the mean of the others"
    refuse_text(grid, nodes := sorted(sure + unread), may_leave_out=not doubts)
    others = sorted([*labels, *doubts])[:_MOST_NAMES]
    long = _as_long(grid, blocks, others, sure)
    if doubts:
        first, *more = map(grid.title, sorted(doubts))
        also = f", and {', '.join(more[:8])} may not be readings either" if more else ""
        left, kept = _only("to leave out", grid, nodes), _only("to keep", grid, [*nodes, *doubts])
        raise Doubt(f"column {first} {doubts[min(doubts)]}{also}", *long, *left, *kept)
    if long:
        wide = _only("for a node in each column", grid, nodes)
        raise Doubt("each row seems to hold one node's reading", *long, *wide)
    if not nodes:
        raise Doubt("no column looks like readings", *_only("to take them", grid, [*plain_labels]))
    for i in filter(plain_labels.get, plain_labels):
        grid.notes.append(f"column {grid.title(i)} {plain_labels[i]}, so it is a label")
    return Columns(nodes, labels)
