"""The values of all nodes as one table, for aggregate and histogram."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from .._native import nomographic
from ..common.types import PIECE
from ..core._arrays import Array
from ._quantizers import EXACT_IN_FLOAT64


class Table:
    """The nodes' values and their range. They are never copied whole."""

    def __init__(self, values: ArrayLike, low: float | None, high: float | None) -> None:
        self._table = np.asarray(values)
        if self._table.ndim != 2 or self._table.size == 0:
            raise ValueError(
                f"values must have the shape (nodes, n), not {self._table.shape}; "
                "flatten each node's layers into one vector"
            )
        self.num_nodes, self.length = self._table.shape
        number = float if self._table.dtype.kind == "f" else int
        with np.errstate(over="ignore"):
            least, greatest = number(self._table.min()), number(self._table.max())
        if not math.isfinite(least) or not math.isfinite(greatest):
            raise ValueError(
                "values holds NaN or infinity; leave out a node that has nothing to send"
            )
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
        return self._table[node, start:stop].astype(object if exactly else np.float64)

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

    def count_clamped(self) -> int:
        exactly = self.whole and max(-self.low, self.high) >= EXACT_IN_FLOAT64
        pieces = (
            self.read(node, start, start + PIECE, exactly)
            for node in range(self.num_nodes)
            for start in range(0, self.length, PIECE)
        )
        return sum(np.count_nonzero((piece < self.low) | (piece > self.high)) for piece in pieces)

    def function(self, name: str, weights: Sequence[float] | None = None) -> nomographic:
        return nomographic(name, self.low, self.high, integers=self.whole, weights=weights)
