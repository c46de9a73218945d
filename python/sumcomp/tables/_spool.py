"""A table read once into temporary files, so that later passes are quick and small."""

import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..core._arrays import Floats
from ._chunk import CHUNK_CELLS, Chunk
from ._marks import MarkFinder
from ._table import Table


class Spool:
    def __init__(self, table: Table, folder: Path) -> None:
        self._readings, self._labels = folder / "readings", folder / "labels"
        self.num_nodes = len(table.nodes)
        self.rows = self.missing = 0
        self.low, self.high = np.inf, -np.inf
        self.whole = True
        finder = MarkFinder(self.num_nodes)
        with self._readings.open("wb") as readings, self._labels.open("w") as labels:
            for chunk in table.chunks:
                readings.write(chunk.readings.tobytes())
                labels.write(json.dumps(chunk.labels) + "\n")
                self._survey(chunk)
                finder.add(chunk.readings, chunk.lines)
        if self.low > self.high:
            raise ValueError("every reading is missing")
        #: Numbers that seem to stand for a missing reading.
        self.marks = finder.marks()

    def _survey(self, chunk: Chunk) -> None:
        present = chunk.readings[~np.isnan(chunk.readings)]
        self.rows += len(chunk.readings)
        self.missing += chunk.readings.size - present.size
        self.low, self.high = (
            float(present.min(initial=self.low)),
            float(present.max(initial=self.high)),
        )
        self.whole = self.whole and bool((present == np.rint(present)).all())

    def readings(self, multiple: int = 1) -> Iterator[Floats]:
        """In chunks of rows by nodes; all but the last have a multiple of so many rows."""
        rows = max(1, CHUNK_CELLS // self.num_nodes // multiple) * multiple
        with self._readings.open("rb") as file:
            while (cells := np.fromfile(file, np.float64, rows * self.num_nodes)).size:
                yield cells.reshape(-1, self.num_nodes)

    def mapped(self) -> Floats:
        """All rows, without reading them."""
        return np.memmap(self._readings, np.float64, "r", shape=(self.rows, self.num_nodes))

    def labels(self) -> Iterator[str]:
        with self._labels.open() as file:
            for line in file:
                yield from json.loads(line)
