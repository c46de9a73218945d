"""The cells of a table, before it is known which of its columns are nodes."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

from ..core._arrays import Array, Floats
from ._cells import CellReader, Content

MAX_COLUMNS = 1 << 14
# Patterns are sought in all of a table of up to so many blocks. A longer table gives at least
# half as many, evenly spread.
_SAMPLE_BLOCKS = 16


def block_rows(width: int) -> int:
    """Returns the number of rows in a block of this width.

    A block is small enough to stay in the cache, and long enough to show a pattern.
    """
    return max((1 << 15) // width, 20)


class Block(NamedTuple):
    """Some rows that follow each other."""

    lines: Sequence[int]
    #: Each column is an array, or a text with NUL between its cells, which no line may hold.
    columns: Sequence[Floats | str]
    reader: CellReader

    def texts(self, column: int) -> list[str]:
        if isinstance(cells := self.columns[column], str):
            return cells.split("\0")
        return [f"{number:.15g}".replace("nan", "") for number in cells.tolist()]

    def numbers(self, column: int, decimal: str | None = None) -> Floats:
        cells = self.columns[column]
        return self.reader.numbers(cells.split("\0"), decimal) if isinstance(cells, str) else cells


class Grid(NamedTuple):
    names: list[str]  # the columns' numbers, if there is no header
    has_header: bool
    contents: list[Content]
    blocks: Callable[[], Iterator[Block]]
    notes: list[str]  # what was assumed or skipped

    def title(self, column: int) -> str:
        return self.names[column] or str(column + 1)


class Chunk(NamedTuple):
    """Some rows of the nodes' readings."""

    labels: list[str]
    readings: Floats  # rows by nodes, NaN where missing
    lines: list[int]

    def only(self, kept: Array) -> "Chunk":
        rows = kept.nonzero()[0].tolist()
        return Chunk(
            [self.labels[i] for i in rows], self.readings[rows], [self.lines[i] for i in rows]
        )


def sample(blocks: Iterable[Block]) -> list[Block]:
    """Gives blocks from all parts of a table, with its first and its last."""
    kept: list[Block] = []
    stride = 1
    for number, block in enumerate(blocks):
        if number % stride == 0:
            kept.append(block)
        if len(kept) > _SAMPLE_BLOCKS:
            kept, stride = kept[::2], 2 * stride
    return kept + [block] * (kept[-1] is not block)
