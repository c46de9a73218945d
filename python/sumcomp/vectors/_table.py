"""The values of all nodes as tables with a row for each, for aggregate and histogram."""

import itertools
import math
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from .._native import nomographic
from ..common.all_nodes import structures_of
from ..common.arguments import ArgumentError, number_array
from ..common.entries import Structure
from ..common.labels import split_labels
from ..common.results import MismatchError
from ..common.types import PIECE, Stored, is_integer, stored
from ..core._arrays import Array
from ._matching import MatchedValues
from ._quantizers import EXACT_IN_FLOAT64


class Entries:
    """The nodes' values as a (nodes, n) array for each entry, and the way back for the results."""

    def __init__(self, values: Any) -> None:
        self._matched: MatchedValues | None = None
        try:
            is_one_table = (table := number_array("values", values)).ndim <= 2
        except ArgumentError:
            is_one_table = False
        if is_one_table:
            self.tables = [one_table(values, table)]
        else:
            self._matched = MatchedValues(structures_of("values", values))
            entries = zip(*self._matched.arrays, strict=True)
            self.tables = [number_array("values", list(entry)) for entry in entries]
        self.num_nodes = len(self.tables[0])

    def as_given(self, results: list[Array], keeps_integers: bool) -> tuple[Any, float]:
        """Returns the results in the first node's structure, and the most by which their types have
        rounded them. One array for each node gives int64 or float64, as a table does."""
        if self._matched is None:
            return results[0], 0.0
        if self._matched.is_one_entry:
            return self._matched.as_array(results[0]), 0.0

        def in_type(result: Array, name: str) -> Stored:
            if is_integer(name) and not keeps_integers:
                name = "float64"
            return stored(len(result), name, lambda start, stop: result[start:stop])

        entries = list(map(in_type, results, self._matched.types))
        return self._matched.like_the_first(entries), max(entry.rounding for entry in entries)


def one_table(values: Any, table: Array) -> Array:
    """Checks the array that has been made of the values. Where those are a list of labelled rows,
    it returns them in the order of the first row's labels."""
    if table.ndim != 2 or table.size == 0:
        raise ValueError(f"values must have the shape (nodes, n), not {table.shape}")
    if not (isinstance(values, list | tuple) and all(split_labels(row)[1] for row in values)):
        return table
    try:
        matched = MatchedValues(list(map(Structure, values)))
    except MismatchError as cause:  # programs of 1.2 may rely on a result
        warnings.warn(f"{cause}; they are added by position", RuntimeWarning, stacklevel=5)
        return table
    return np.array([matched.as_array(row) for (row,) in matched.arrays], table.dtype)


class Table:
    """The nodes' values, and the range of those that send. They are never copied whole.

    A NaN or a masked value is a gap. So is an infinity, unless a given end of the range clips it.
    """

    def __init__(
        self, values: Array, senders: Sequence[int], low: float | None, high: float | None
    ) -> None:
        self._table, self._senders = values, senders
        self._gaps = [gap for gap, end in ((-np.inf, low), (np.inf, high)) if end is None]
        self.num_nodes, self.length = values.shape
        number = float if values.dtype.kind == "f" else int
        rows = [values] if len(senders) == len(values) else [values[k, None] for k in senders]
        least, greatest, self.has_gaps = _extremes(rows, number)
        self.low = least if low is None else low
        self.high = greatest if high is None else high
        if high is None and self.high <= self.low:
            self.high = self.low + (1 if isinstance(self.low, int) else max(1.0, abs(self.low)))
        if not self.low < self.high:
            raise ValueError(f"low must be less than high, not {self.low} and {self.high}")
        self.whole = number is int and self.low % 1 == 0 and self.high % 1 == 0
        if self.whole:
            self.low, self.high = int(self.low), int(self.high)

    def read(self, node: int, start: int, stop: int, exactly: bool = False) -> Array:
        """Returns a node's values as float64, or `exactly` as Python's own numbers."""
        values = self._table[node, start:stop].astype(object if exactly else np.float64)
        if not self.has_gaps:
            return np.asarray(values)
        values = np.ma.filled(values, np.nan)
        return np.where(np.isin(values, self._gaps), np.nan, values)

    def check_fits_float64(self) -> None:
        if self.whole and max(-self.low, self.high) > EXACT_IN_FLOAT64:
            raise ValueError(
                "integers beyond 2^53 can only be summed; subtract an offset, or pass floats"
            )

    def bits(self, given: int | None, most: int) -> int:
        """Returns the bits of a word: those given, or else 16. Integers get as many as they need,
        unless that is more than `most`."""
        if given and not 1 <= given <= 32:
            raise ValueError(f"bits must be from 1 to 32, not {given}")
        if given or not self.whole:
            return given or 16
        needed = int(self.high - self.low).bit_length()
        return needed if needed <= most else 16

    def count_clamped_and_missing(self) -> tuple[int, int]:
        exactly = self.whole and max(-self.low, self.high) >= EXACT_IN_FLOAT64
        clamped = missing = 0
        for node, start in itertools.product(self._senders, range(0, self.length, PIECE)):
            piece = self.read(node, start, start + PIECE, exactly)
            if self.has_gaps:
                is_gap = np.isnan(piece.astype(float))
                piece, missing = piece[~is_gap], missing + int(is_gap.sum())
            clamped += np.count_nonzero((piece < self.low) | (piece > self.high))
        return clamped, missing

    def function(self, name: str, weights: Sequence[float] | None = None) -> nomographic:
        return nomographic(name, self.low, self.high, integers=self.whole, weights=weights)


def _extremes(tables: list[Array], number: Callable[[Any], float]) -> tuple[float, float, bool]:
    """Returns the least and the greatest finite value, and whether there are any others."""

    def ends_of(arrays: Iterable[Array]) -> list[float]:
        with np.errstate(over="ignore"):
            return [number(end) for array in arrays for end in (array.min(), array.max())]

    has_gaps = any(map(np.ma.is_masked, tables))
    if has_gaps or not all(map(math.isfinite, ends := ends_of(tables))):
        has_gaps, ends = True, ends_of(_finite(row for table in tables for row in table))
    if not all(map(math.isfinite, ends)):
        raise ValueError("values holds a number that is beyond float64")
    return min(ends, default=number(0)), max(ends, default=number(0)), has_gaps


def _finite(rows: Iterable[Array]) -> Iterator[Array]:
    for row in rows:
        for start in range(0, len(row), PIECE):
            piece = np.ma.compressed(row[start : start + PIECE])
            if len(finite := piece[np.isfinite(piece)]):
                yield finite
