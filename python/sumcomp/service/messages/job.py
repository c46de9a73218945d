"""What a server computes, round after round. The nodes learn it from the server."""

import math
import struct
from dataclasses import dataclass
from functools import cached_property

from ... import _native
from ..._native import nomographic
from ...core._names import BUILT_IN_FUNCTIONS
from ...vectors._scales import LINEAR_FUNCTIONS

_USUAL_BITS = 16
_LARGEST_WHOLE = 1 << 46  # float64 holds the sum of 64 such integers exactly
#: A weighted mean is the mean, since each node may give a weight to that.
FUNCTIONS = [name for name in BUILT_IN_FUNCTIONS if name != "weighted_mean"]


@dataclass(frozen=True)
class Job:
    name: str
    #: The low and the high end of the values, or None if each round is to find its ranges.
    range: tuple[float, float] | None
    bits: int
    #: Whether the nodes mask their words, so that only they learn the result.
    is_private: bool = False

    WIRE = struct.Struct("<BddB?")

    def __post_init__(self) -> None:
        if self.name not in FUNCTIONS:
            raise ValueError(f"function must be one of {', '.join(FUNCTIONS)}, not {self.name!r}")
        if not 1 <= self.bits <= 32:
            raise ValueError(f"bits must be from 1 to 32, not {self.bits}")
        if self.is_private and self.name not in LINEAR_FUNCTIONS:
            raise ValueError(f"only the sum and the mean can be private, and not {self.name}")
        if self.range:
            self.function.step(_native.qam(4))  # which checks the range
        elif self.name not in LINEAR_FUNCTIONS:
            raise ValueError(
                f"{self.name} needs a range, from low to high; "
                "only the sum and the mean can find their own"
            )
        elif self.bits < 2:
            raise ValueError("without a range, bits must be at least 2, since one is the sign")

    @classmethod
    def of(
        cls,
        name: str,
        low: float | None,
        high: float | None,
        bits: int | None,
        is_private: bool = False,
    ) -> "Job":
        """Makes the job for the user's options. A sum over a whole range gets the bits that keep
        whole numbers exact, if 32 do."""
        name = "mean" if name == "weighted_mean" else name
        if low is None and high is None:
            return cls(name, None, _USUAL_BITS if bits is None else bits, is_private)
        if low is None or high is None:
            raise ValueError("give both low and high, or leave out both to have the range found")
        needed = int(high - low).bit_length() if name == "sum" and _is_whole(low, high) else 0
        usual = needed if _USUAL_BITS < needed <= 32 else _USUAL_BITS
        return cls(name, (float(low), float(high)), usual if bits is None else bits, is_private)

    @cached_property
    def function(self) -> nomographic:
        """The function over the given range. Where it can, it puts a level on each whole number."""
        assert self.range
        integers = self.name in LINEAR_FUNCTIONS and _is_whole(*self.range)
        return nomographic(self.name, *self.range, integers=integers)

    @property
    def sums_integers_exactly(self) -> bool:
        if self.name != "sum" or self.range is None:
            return self.name == "sum"
        low, high = self.range
        return _is_whole(low, high) and high - low < 1 << self.bits

    def pack(self) -> bytes:
        low, high = self.range or (math.nan, math.nan)
        return self.WIRE.pack(FUNCTIONS.index(self.name), low, high, self.bits, self.is_private)

    @classmethod
    def unpack(cls, data: bytes) -> "Job":
        number, low, high, bits, is_private = cls.WIRE.unpack(data)
        if number >= len(FUNCTIONS):
            raise ValueError("its function is not known")
        return cls(FUNCTIONS[number], None if math.isnan(low) else (low, high), bits, is_private)


def _is_whole(low: float, high: float) -> bool:
    return low % 1 == 0 and high % 1 == 0 and max(-low, high) < _LARGEST_WHOLE
