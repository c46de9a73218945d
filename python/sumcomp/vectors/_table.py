"""The values of all nodes as tables with a row for each, for aggregate and histogram."""

import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from .._native import INVALID_WORD, nomographic
from ..common.all_nodes import structures_of
from ..common.arguments import ArgumentError, number_array
from ..common.entries import Structure
from ..common.labels import split_labels
from ..common.results import MismatchError
from ..common.types import PIECE, Stored, stored
from ..core._arrays import Array
from ._matching import MatchedValues
from ._quantizers import EXACT_IN_FLOAT64


def tables_in(values: Any) -> tuple[list[Array], Callable[[list[Array]], Any]]:
    """Returns a (nodes, n) array for each entry of the nodes' values, and what puts the entries'
    results together."""
    matched, table = None, _one_table(values)
    if table is None:
        matched = MatchedValues(structures_of("values", values))
    elif isinstance(values, list | tuple) and {bool(split_labels(v)[1]) for v in values} == {True}:
        try:
            matched = MatchedValues(list(map(Structure, values)))
        except MismatchError as cause:  # programs of 1.2 may rely on a result
            warnings.warn(f"{cause}; they are added by position", RuntimeWarning, stacklevel=4)
    if matched is None:
        assert table is not None
        return [table], lambda results: results[0]
    entries = zip(*matched.arrays, strict=True)
    tables = [number_array("values", list(entry)) for entry in entries]
    return tables, lambda results: _as_given(matched, results)


def _one_table(values: Any) -> Array | None:
    """Returns the values as an array, if each node's are one vector of numbers. A single vector
    is returned too, to be refused: it is most likely the values of one node."""
    try:
        table = number_array("values", values)
    except ArgumentError:
        return None
    return table if table.ndim <= 2 else None


def _as_given(matched: MatchedValues, results: list[Array]) -> Any:
    """One array for each node gives int64 or float64, as a table does. Within containers, the
    entries keep their types."""
    if matched.is_one_entry:
        return matched.as_array(results[0])

    def in_type(result: Array, name: str) -> Stored:
        if result.dtype.kind == "i" and INVALID_WORD in result:
            name = "int64"
        return stored(len(result), name, lambda start, stop: result[start:stop])

    return matched.like_the_first(list(map(in_type, results, matched.types)))


class Table:
    """The nodes' values and their range. They are never copied whole.

    A NaN or a masked value is a gap. So is an infinity, unless a range is given to clip it.
    """

    def __init__(self, values: Array, low: float | None, high: float | None) -> None:
        self._table, self._clips_infinity = values, low is not None and high is not None
        if values.ndim != 2 or values.size == 0:
            raise ValueError(f"values must have the shape (nodes, n), not {values.shape}")
        self.num_nodes, self.length = values.shape
        number = float if values.dtype.kind == "f" else int
        least, greatest, self.has_gaps = _extremes(values, number)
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
        return values if self._clips_infinity else np.where(abs(values) == np.inf, np.nan, values)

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

    def count_clamped(self, nodes: Sequence[int]) -> int:
        exactly = self.whole and max(-self.low, self.high) >= EXACT_IN_FLOAT64
        pieces = (
            self.read(node, start, start + PIECE, exactly)
            for node in nodes
            for start in range(0, self.length, PIECE)
        )
        with np.errstate(invalid="ignore"):  # for a gap among Python's own numbers
            return sum(np.count_nonzero((own < self.low) | (own > self.high)) for own in pieces)

    def function(self, name: str, weights: Sequence[float] | None = None) -> nomographic:
        return nomographic(name, self.low, self.high, integers=self.whole, weights=weights)


def _extremes(values: Array, number: Callable[[Any], float]) -> tuple[float, float, bool]:
    """Returns the least and the greatest finite value, and whether there are any others."""
    with np.errstate(over="ignore"):
        if not np.ma.is_masked(values):
            least, greatest = number(values.min()), number(values.max())
            if math.isfinite(least) and math.isfinite(greatest):
                return least, greatest, False
        ends = [number(end) for piece in _finite(values) for end in (piece.min(), piece.max())]
    if not all(map(math.isfinite, ends)):
        raise ValueError("values holds a number that is beyond float64")
    return min(ends, default=number(0)), max(ends, default=number(0)), True


def _finite(values: Array) -> Iterator[Array]:
    for row in values:
        for start in range(0, len(row), PIECE):
            piece = np.ma.compressed(row[start : start + PIECE])
            if len(finite := piece[np.isfinite(piece)]):
                yield finite
