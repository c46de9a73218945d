"""Long tables, in which a row holds one reading and names its node."""

import itertools
import operator
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import closing
from pathlib import Path

import numpy as np

from ._grid import MAX_COLUMNS, Chunk, block_rows


def pivot(
    chunks: Iterable[Chunk], sources: Iterable[str], store: Path
) -> tuple[list[str], Iterator[Chunk]]:
    """Gives the nodes and the rows, each in the order in which they first come.

    `sources` names each reading's node. The readings may come in any order, and are sorted on disk.
    """
    readings = (row for chunk in chunks for row in zip(*chunk, strict=True))
    nodes: dict[str, int] = {}
    with closing(sqlite3.connect(store)) as database, database:
        database.execute("create table cell (label, node, value, line, primary key (label, node))")
        for (row, (value,), line), node in zip(readings, sources, strict=True):
            if not (node or row) and np.isnan(value):
                continue
            if not node or not row:
                raise ValueError(f"line {line}: this reading names no node or no row")
            index = nodes.setdefault(node, len(nodes))
            if index == MAX_COLUMNS:
                raise ValueError(f"line {line}: there are more than {MAX_COLUMNS} nodes")
            try:
                database.execute("insert into cell values (?, ?, ?, ?)", (row, index, value, line))
            except sqlite3.IntegrityError:
                raise ValueError(
                    f"line {line}: node {node!r} has a second reading for {row!r}; "
                    "add to --row-columns a column that tells them apart"
                ) from None
    return list(nodes), _chunks(store, len(nodes))


def _chunks(store: Path, width: int) -> Iterator[Chunk]:
    query = """select min(line) over (partition by label) as first, label, node, value
               from cell order by first"""
    with closing(sqlite3.connect(store)) as database:
        groups = itertools.groupby(database.execute(query), operator.itemgetter(0, 1))
        rows = ((*key, list(cells)) for key, cells in groups)
        while some := list(itertools.islice(rows, block_rows(max(width, 1)))):
            readings = np.full((len(some), width), np.nan)
            for row, (_, _, cells) in zip(readings, some, strict=True):
                for _, _, node, value in cells:
                    row[node] = value  # SQLite keeps NaN as None, which NumPy takes for NaN
            yield Chunk([label for _, label, _ in some], readings, [line for line, _, _ in some])
