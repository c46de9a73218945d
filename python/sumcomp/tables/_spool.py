"""A table read once into temporary files, so that later passes are quick and small."""

import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..core._arrays import Floats
from ._table import CHUNK_CELLS, Chunk, Table

_SENTINELS = [-999, -9999, -99999, -999.9, -9999.9, -999.99, -99.9, -99.99]


class Spool:
    def __init__(self, table: Table, folder: Path) -> None:
        self._readings, self._labels = folder / "readings", folder / "labels"
        self.num_nodes = len(table.nodes)
        self.rows = self.missing = 0
        self.low, self.high = np.inf, -np.inf
        self.whole = True
        #: A number that loggers write for "missing", and its line, if it lies far below the rest.
        self.suspect: tuple[float, int] | None = None
        self._least_ordinary = np.inf
        with self._readings.open("wb") as readings, self._labels.open("w") as labels:
            for chunk in table.chunks:
                readings.write(chunk.readings.tobytes())
                labels.write(json.dumps(chunk.labels) + "\n")
                self._survey(chunk)
        if self.low > self.high:
            raise ValueError("every reading is missing")
        if self.suspect and self._least_ordinary < self.suspect[0] / 2:
            self.suspect = None

    def _survey(self, chunk: Chunk) -> None:
        present = chunk.readings[~np.isnan(chunk.readings)]
        self.rows += len(chunk.readings)
        self.missing += chunk.readings.size - present.size
        self.low, self.high = (
            float(present.min(initial=self.low)),
            float(present.max(initial=self.high)),
        )
        self.whole = self.whole and bool((present == np.rint(present)).all())
        marked = np.isin(chunk.readings, _SENTINELS)
        self._least_ordinary = np.fmin.reduce(chunk.readings[~marked], initial=self._least_ordinary)
        if marked.any() and not self.suspect:
            self.suspect = chunk.readings[marked][0], chunk.lines[marked.any(axis=1).argmax()]

    def readings(self, multiple: int = 1) -> Iterator[Floats]:
        """In chunks of rows by nodes; all but the last have a multiple of so many rows."""
        rows = max(1, CHUNK_CELLS // self.num_nodes // multiple) * multiple
        with self._readings.open("rb") as file:
            while (cells := np.fromfile(file, np.float64, rows * self.num_nodes)).size:
                yield cells.reshape(-1, self.num_nodes)

    def labels(self) -> Iterator[str]:
        with self._labels.open() as file:
            for line in file:
                yield from json.loads(line)
