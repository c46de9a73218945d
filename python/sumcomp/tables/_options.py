"""A table as chunks of labels and readings, and the options for reading one."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from ..core._arrays import Floats

CHUNK_CELLS = 1 << 15
#: Columns are judged by the rows that hold the first so many cells.
JUDGED_CELLS = 1 << 15


class Chunk(NamedTuple):
    labels: list[str]
    readings: Floats  # rows by nodes, NaN where missing
    lines: list[int]


@dataclass
class TableOptions:
    """What is None is detected."""

    columns: list[str] | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header: bool | None = None
    missing: list[str] = field(default_factory=list)
    #: The sheet of a workbook, or the variable of a MATLAB file.
    part: str | None = None
    #: For a long table: the node's column, the value's, and those that name the row.
    long: list[str] | None = None


@dataclass
class Table:
    nodes: list[str]
    labels: list[str]
    chunks: Iterator[Chunk]
    #: What was assumed or skipped. It grows as the chunks are read.
    notes: list[str]
    #: Whether the nodes have names from the file. Otherwise they are the columns' numbers.
    has_names: bool = True
