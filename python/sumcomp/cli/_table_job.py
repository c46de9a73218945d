"""A function of each row of a table, computed over the air, and how well that went.

This does not use vectors/_quantizers.py, because `compute` shows the paper's scheme as the stream
blocks run it. Its levels are those of the preprocessor: as many as the constellation has points,
which need not be a power of two, with each weight inside phi and no level kept for zero. The other
quantizers would give other digits for the same seed.
"""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .. import _native
from .._native import INVALID_WORD, nomographic, ring_code
from ..core._arrays import Array, Floats
from ..tables._table import Table
from ..words._format import WordFormat
from ._table_graph import Reader, TableGraph

_WEIGHT_BITS = 32


class Results(NamedTuple):
    estimate: Floats
    truth: Floats
    nodes: Array


@dataclass
class Spread:
    """The size of some errors."""

    count: int = 0
    squares: float = 0.0
    largest: float = 0.0

    def add(self, errors: Floats) -> None:
        errors = np.abs(errors[~np.isnan(errors)])
        self.count += errors.size
        self.squares += float(errors @ errors)
        self.largest = float(errors.max(initial=self.largest))

    def __str__(self) -> str:
        return f"rms {math.sqrt(self.squares / max(self.count, 1)):.3g}, largest {self.largest:.3g}"


class TableJob:
    def __init__(
        self,
        table: Table,
        graph: TableGraph,
        function: nomographic,
        code: ring_code,
        words: WordFormat | None,
    ) -> None:
        _native.check_nodes(code, table.num_nodes)
        self._table, self._function, self._words = table, function, words
        self._total_weight = _native.total_weight(function, table.num_nodes)
        self.num_levels = code.order if words is None else 1 << words.bits
        self.exact = self.failed = self.clamped = 0
        self.noise, self.quantization = Spread(), Spread()

        def format_of(bits: int) -> WordFormat:
            return WordFormat(code, bits, fec=words is not None and words.fec)

        # A block spans many rows, so a node cannot be silent in it; it sends 0 and no presence.
        self._counts: Reader | None = None
        self._weights: Reader | None = None
        if words is None:
            self._sums, self._counts = graph.add_symbols(code, self._levels)
        else:
            self._sums = graph.add_words(words, self._levels)
            if table.missing:
                self._counts = graph.add_words(format_of(1), lambda chunk: ~np.isnan(chunk))
        if table.missing and function.weights:
            self._weight_unit = max(function.weights) / (2**_WEIGHT_BITS - 1)
            self._weights = graph.add_words(format_of(_WEIGHT_BITS), self._weight_words)

    def _levels(self, chunk: Floats) -> Array:
        to_levels = functools.partial(_native.to_levels, self._function)
        if self._function.weights:
            levels = np.transpose(
                [to_levels(column, self.num_levels, k)[0] for k, column in enumerate(chunk.T)]
            )
        else:
            levels = to_levels(chunk, self.num_levels, None)[0]
        return np.rint(np.nan_to_num(levels)).astype(np.int64)

    def _weight_words(self, chunk: Floats) -> Array:
        return ~np.isnan(chunk) * np.rint(
            np.divide(self._function.weights, self._weight_unit)
        ).astype(np.int64)

    def _result(self, sums: Array, counts: Array, weight_words: Array | None) -> Floats:
        if weight_words is not None:
            weights = weight_words * self._weight_unit
        else:
            weights = np.full(len(sums), self._total_weight) if self._function.weights else counts
        usable = (sums != INVALID_WORD) & (counts > 0) & (weights > 0)
        sums = np.where(
            usable, np.minimum(sums, np.maximum(counts, 0) * (self.num_levels - 1.0)), np.nan
        )
        return _native.to_results(self._function, sums, self.num_levels, counts, weights)

    def results(self) -> Iterator[Results]:
        """Yields the results of each chunk of rows, once the graph has run."""
        for chunk in self._table.readings():
            rows = len(chunk)
            sent_sums, sent_counts = self._levels(chunk).sum(axis=1), (~np.isnan(chunk)).sum(axis=1)
            sums = self._sums(rows).astype(np.int64)
            counts = self._counts(rows).astype(np.int64) if self._counts else sent_counts
            weights = self._weights(rows) if self._weights else None
            failed = (sums == INVALID_WORD) | (counts == INVALID_WORD)
            if weights is not None:
                failed |= weights == INVALID_WORD

            estimate = self._result(sums, counts, weights)
            sent_weights = self._weight_words(chunk).sum(axis=1) if self._weights else None
            noiseless = self._result(sent_sums, sent_counts, sent_weights)
            with np.errstate(all="ignore"):
                truth = self._function.evaluate(chunk.T)
                self.noise.add(estimate - noiseless)
                self.quantization.add(noiseless - truth)
            self.exact += np.count_nonzero((sums == sent_sums) & (counts == sent_counts) & ~failed)
            self.failed += np.count_nonzero(failed)
            self.clamped += np.count_nonzero(
                (chunk < self._function.low) | (chunk > self._function.high)
            )
            yield Results(estimate, truth, np.where(failed, 0, counts))
