"""Settling the nodes and the labels: by the user's choice, or by the rules and a refusal."""

import itertools
import re
import shlex
from collections.abc import Sequence
from typing import NamedTuple

from ._roles import SOURCE_NAME, Column, Role, has_label_name, judge

MAX_COLUMNS = 1 << 14
_MOST_NAMES = 16  # beyond so many, an option that we suggest gives the columns by number


class Columns(NamedTuple):
    nodes: list[int]
    labels: list[int]
    notes: list[str]


def _matches(names: list[str], name: str) -> list[int]:
    return [i for i, each in enumerate(names) if each == name] or [
        i for i, each in enumerate(names) if each.casefold() == name.casefold()
    ]


def choose_columns(names: list[str], wanted: list[str]) -> list[int]:
    """By name, by name in any case, or by number from 1, as in 3 or 3-7."""
    chosen: list[int] = []
    for name in wanted:
        matches, span = _matches(names, name), re.fullmatch(r"(\d{1,9})(?:-(\d{1,9}))?", name)
        if len(matches) > 1:
            raise ValueError(
                f"{len(matches)} columns are called {name!r}; choose one by its number"
            )
        if not matches and span and 1 <= int(span[1]) <= int(span[2] or span[1]) <= len(names):
            matches = list(range(int(span[1]) - 1, int(span[2] or span[1])))
        if not matches:
            raise ValueError(f"there is no column {name!r}; there are {', '.join(names[:40])}")
        if not set(chosen).isdisjoint(matches):
            raise ValueError(f"the column {name!r} is named twice")
        chosen += matches
    return chosen


def as_option(option: str, names: list[str], columns: Sequence[int]) -> str:
    """Ready to paste into a shell."""
    if len(columns) <= _MOST_NAMES and all(
        re.fullmatch(r"\w[^,]{0,40}", names[i]) and _matches(names, names[i]) == [i]
        for i in columns
    ):
        return f"{option} {shlex.quote(','.join(names[i] for i in columns))}"
    spans = []
    for _, run in itertools.groupby(enumerate(columns), lambda pair: pair[1] - pair[0]):
        numbers = [column + 1 for _, column in run]
        is_clear = len(numbers) == 1 and str(numbers[0]) not in names
        spans.append(str(numbers[0]) if is_clear else f"{numbers[0]}-{numbers[-1]}")
    return f"{option} {','.join(spans)}"


def _as_long_table(
    names: list[str], cells: dict[int, list[str]], source: int, value: int
) -> str | None:
    """The options that read it as a long table, if that column can be naming the nodes."""
    sources = cells[source]
    if not 2 <= len(set(sources)) < len(sources):
        return None
    keys = [
        i
        for i in cells
        if i not in (source, value)
        and len(set(cells[i])) < len(sources)
        and len(set(zip(cells[i], sources, strict=True))) == len(sources)
    ]
    others = [i for i in cells if i not in (source, value)]
    if not keys and not (SOURCE_NAME.fullmatch(names[source]) and others):
        return None
    return " ".join(
        [
            as_option("--node-column", names, [source]),
            as_option("--value-column", names, [value]),
            as_option("--row-columns", names, keys[:1] or others),
        ]
    )


def settle_columns(
    names: list[str],
    numeric: list[Column],
    textual: list[int],
    unused: list[int],
    cells: Sequence[Sequence[str]],
    wanted: list[str] | None,
) -> Columns:
    """`unused` have a name and no value. `cells` are the first rows."""
    verdicts = judge(numeric)
    role = {i: rule.role for i, rule in verdicts.items()}
    labels = sorted([*textual, *(i for i in role if role[i] is Role.LABEL)])
    if wanted is not None:
        nodes = choose_columns(names, wanted)
        return Columns(nodes, [i for i in labels if i not in nodes], [])

    doubtful = sorted(i for i in role if role[i] is Role.DOUBTFUL)
    sure = [c.index for c in numeric if role.get(c.index, Role.NODE) is Role.NODE]
    nodes = sorted([*sure, *unused])
    if not nodes and not doubtful:
        raise ValueError("no column looks like readings; name the nodes with --columns")

    long_table = None
    if len(sure) == 1 or (sure and doubtful):
        others = {i: [row[i] for row in cells] for i in sorted([*labels, *doubtful])}
        likeliest_first = sorted(others, key=lambda i: (not SOURCE_NAME.fullmatch(names[i]), -i))
        ways = (_as_long_table(names, others, i, sure[0]) for i in likeliest_first[:_MOST_NAMES])
        long_table = next(filter(None, ways), None)
    if doubtful:
        first, more = doubtful[0], len(doubtful) - 1
        cures = [f"to leave out, give {as_option('--columns', names, nodes)}"] if nodes else []
        cures += [f"to keep, give {as_option('--columns', names, sorted(nodes + doubtful))}"]
        cures += [f"for one reading in a row, give {long_table}"] if long_table else []
        raise ValueError(
            f"column {names[first] or first + 1} {verdicts[first].finding}"
            + f", and {more} more may not be nodes either" * bool(more)
            + "; "
            + "; ".join(cures)
        )
    if long_table:
        raise ValueError(
            f"each row seems to hold one node's reading; give {long_table}; "
            f"or for a single node, give {as_option('--columns', names, nodes)}"
        )
    notes = [
        f"column {names[i] or i + 1} {verdicts[i].finding}, so it is a label"
        for i in labels
        if i in verdicts and not has_label_name(names[i])
    ]
    return Columns(nodes, labels, notes)
