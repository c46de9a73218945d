"""A table of readings, which is read once into files so that later passes are quick and small."""

import dataclasses
import itertools
import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..core._arrays import Floats
from ._array import array_grid
from ._cells import CellReader, settle_decimal
from ._columns import choose_columns, refuse_text, settle_columns
from ._formats import as_plain_file
from ._grid import Chunk, Grid, block_rows
from ._long import pivot
from ._marks import MarkFinder
from ._options import TableOptions
from ._text import text_grid
from ._totals import without_totals


def _chunks(grid: Grid, nodes: list[int], labels: list[int], decimal: str) -> Iterator[Chunk]:
    row_numbers = map(str, itertools.count(1))
    for block in grid.blocks():
        lines = list(block.lines)
        readings = np.column_stack([block.numbers(i, decimal) for i in nodes])
        if (infinite := np.isinf(readings).any(axis=1)).any():
            raise ValueError(f"line {lines[infinite.argmax()]}: a reading is infinite or too large")
        texts = (" ".join(filter(None, row)) for row in zip(*map(block.texts, labels), strict=True))
        names = list(texts if labels else itertools.islice(row_numbers, len(lines)))
        yield Chunk(names, readings, lines)


def _without_blanks(chunk: Chunk) -> Chunk:
    return chunk.only(np.array([*map(bool, chunk.labels)]) | ~np.isnan(chunk.readings).all(axis=1))


class Table:
    """The nodes' readings and the rows' labels, read from a file and stored in `folder`.

    Making one raises ValueError with the line and the cause, or a Doubt.
    """

    def __init__(self, path: Path, options: TableOptions, folder: Path) -> None:
        self._readings, self._labels = folder / "readings", folder / "labels"
        path, is_array, is_sheet = as_plain_file(path, options.part, folder)
        if is_sheet:
            options = dataclasses.replace(options, delimiter="tab", encoding="utf-8")
        reader = CellReader(options.missing)
        grid = array_grid(path, reader) if is_array else text_grid(path, options, reader, folder)
        if options.long:
            source, value, *labels = choose_columns(grid.names, options.long)
            refuse_text(grid, nodes := [value])
        else:
            nodes, labels = settle_columns(grid, options.columns)
        decimal = settle_decimal([grid.contents[i] for i in nodes], options.decimal, is_sheet)
        chunks = _chunks(grid, nodes, labels, decimal)

        self.nodes, self.label_names = list(map(grid.title, nodes)), list(map(grid.title, labels))
        #: Whether the nodes have names from the file. Otherwise they are the columns' numbers.
        self.has_names = grid.has_header and any(grid.names[i] for i in nodes)
        #: What was assumed or skipped.
        self.notes = grid.notes
        if options.long:
            sources = (name for block in grid.blocks() for name in block.texts(source))
            (self.nodes, chunks), self.has_names = pivot(chunks, sources, folder / "long"), True
        if labels and not options.keep_totals:
            chunks = without_totals(chunks, options.keep_totals is None, self.notes)
        if labels and not is_array:
            chunks = (_without_blanks(chunk) for chunk in chunks if chunk.lines)
        self.num_nodes, self.rows, self.whole = len(self.nodes), 0, True
        finder = MarkFinder(self.num_nodes)
        with self._readings.open("wb") as readings, self._labels.open("w") as texts:
            for chunk in chunks:
                readings.write(chunk.readings.tobytes())
                texts.write(json.dumps(chunk.labels) + "\n")
                finder.add(chunk.readings, chunk.lines)
                self.rows += len(chunk.lines)
                self.whole = self.whole and not (chunk.readings % 1 > 0).any()
        if not finder.sizes.any():
            raise ValueError("every reading is missing")
        self.low, self.high = finder.ends()
        self.missing = self.rows * self.num_nodes - int(finder.sizes.sum())
        finder.refuse_marks(options.allowed)

    def readings(self, multiple: int = 1) -> Iterator[Floats]:
        """Gives chunks of rows by nodes. All but the last have a multiple of so many rows."""
        rows = max(1, block_rows(self.num_nodes) // multiple) * multiple
        with self._readings.open("rb") as file:
            while (cells := np.fromfile(file, np.float64, rows * self.num_nodes)).size:
                yield cells.reshape(-1, self.num_nodes)

    def mapped(self) -> Floats:
        """Gives all rows, without reading them."""
        return np.memmap(self._readings, np.float64, "r", shape=(self.rows, self.num_nodes))

    def labels(self) -> Iterator[str]:
        with self._labels.open() as file:
            for line in file:
                yield from json.loads(line)
