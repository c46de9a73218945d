"""What the server computes, and how a round's values become words and its sums a result."""

import math
import struct
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .. import _native
from .._native import nomographic
from ..core._arrays import Floats
from ..core._names import BUILT_IN_FUNCTIONS
from ..vectors._transfer import Part
from ..vectors._values import MAX_LENGTH, PIECE, Values
from ..words._format import Words

_USUAL_BITS = 16
#: A node's weight travels as its share of the heaviest, in so many steps.
_WEIGHT_STEPS = (1 << 24) - 1
#: A weighted mean is the mean, since each node may give a weight to that.
FUNCTIONS = [name for name in BUILT_IN_FUNCTIONS if name != "weighted_mean"]


@dataclass(frozen=True)
class Job:
    name: str
    low: float
    high: float
    bits: int

    WIRE = struct.Struct("<BddB")

    def __post_init__(self) -> None:
        if self.name not in FUNCTIONS:
            raise ValueError(f"function must be one of {', '.join(FUNCTIONS)}, not {self.name!r}")
        if not 1 <= self.bits <= 32:
            raise ValueError(f"bits must be from 1 to 32, not {self.bits}")
        self.function.step(_native.qam(4))  # which checks the range

    @classmethod
    def of(cls, name: str, low: float, high: float, bits: int | None) -> "Job":
        """A sum over a whole range gets the bits that keep whole numbers exact, if 32 do."""
        needed = int(high - low).bit_length() if name == "sum" and _is_whole(low, high) else 0
        usual = needed if _USUAL_BITS < needed <= 32 else _USUAL_BITS
        name = "mean" if name == "weighted_mean" else name
        return cls(name, float(low), float(high), usual if bits is None else bits)

    @cached_property
    def function(self) -> nomographic:
        return nomographic(self.name, self.low, self.high, integers=False)

    @cached_property
    def num_levels(self) -> int:
        """Where it can, a whole number of steps lies between two whole numbers."""
        most, span = (1 << self.bits) - 1, self.high - self.low
        if self.name in ("sum", "mean") and _is_whole(self.low, self.high) and span <= most:
            return most // int(span) * int(span) + 1
        return most + 1

    @property
    def keeps_whole_numbers(self) -> bool:
        whole = self.name == "sum" and _is_whole(self.low, self.high)
        return whole and self.high - self.low < 1 << self.bits

    def pack(self) -> bytes:
        return self.WIRE.pack(FUNCTIONS.index(self.name), self.low, self.high, self.bits)

    @classmethod
    def unpack(cls, data: bytes) -> "Job":
        number, low, high, bits = cls.WIRE.unpack(data)
        if number >= len(FUNCTIONS):
            raise ValueError("its function is not known")
        return cls(FUNCTIONS[number], low, high, bits)


def _is_whole(low: float, high: float) -> bool:
    return low % 1 == 0 and high % 1 == 0 and max(-low, high) < 1 << 46


class Survey(NamedTuple):
    """Of a node's values."""

    digest: int
    clipped: int
    has_gaps: bool

    @classmethod
    def of(cls, values: Values, job: Job) -> "Survey":
        digest = clipped = gaps = 0
        for start in range(0, values.length, PIECE):
            piece = values.read(start, min(start + PIECE, values.length))
            digest = zlib.crc32(piece.tobytes(), digest)
            clipped += np.count_nonzero((piece < job.low) | (piece > job.high))
            gaps += np.count_nonzero(np.isnan(piece))
        return cls(digest, clipped, gaps > 0)


@dataclass(frozen=True)
class Recipe:
    """For one round. Part 0 is each node's levels times its share of the heaviest weight. Where a
    node lacks values it sends 0, and part 1 adds up the shares of those that have each."""

    job: Job
    length: int
    num_nodes: int
    has_gaps: bool
    heaviest: float  # 0 if all weigh the same
    total_share: int

    WIRE = struct.Struct("<IB?dI")

    @classmethod
    def of(cls, job: Job, length: int, has_gaps: bool, weights: Sequence[float]) -> "Recipe":
        heaviest = max(weights) if len(set(weights)) > 1 else 0.0
        total = sum(_share(weight, heaviest) for weight in weights)
        return cls(job, length, len(weights), has_gaps, heaviest, total)

    def pack(self) -> bytes:
        fields = self.length, self.num_nodes, self.has_gaps, self.heaviest, self.total_share
        return self.WIRE.pack(*fields)

    @classmethod
    def unpack(cls, job: Job, data: bytes) -> "Recipe":
        recipe = cls(job, *cls.WIRE.unpack(data))
        if not (
            1 <= recipe.length <= MAX_LENGTH
            and 1 <= recipe.num_nodes <= _native.MAX_LINK_NODES
            and 0 <= recipe.heaviest < math.inf
            and 1 <= recipe.total_share / recipe._full_share <= recipe.num_nodes
        ):
            raise ValueError("its round cannot be")
        return recipe

    @property
    def _full_share(self) -> int:
        return _WEIGHT_STEPS if self.heaviest else 1

    @cached_property
    def _extra_bits(self) -> int:
        """They make up for the steps that light nodes lose, so that the mean is as fine."""
        lightness = self.num_nodes * self._full_share / self.total_share
        return min(math.ceil(math.log2(lightness)), 32 - self.job.bits)

    @cached_property
    def parts(self) -> list[Part]:
        values = Part(self.length, self.job.bits + self._extra_bits)
        return [values, Part(self.length, self._full_share.bit_length())][: 1 + self.has_gaps]

    def words(self, part: int, values: Floats, weight: float) -> Words:
        share, present = _share(weight, self.heaviest), ~np.isnan(values)
        if part == 1:
            return present * np.int64(share)
        job = self.job
        inside = np.clip(np.where(present, values, job.low), job.low, job.high)
        levels = _native.to_levels(job.function, inside, job.num_levels, None)[0]
        scale = (1 << self._extra_bits) * share / self._full_share
        return np.rint(levels * present * scale).astype(np.int64)

    def result(self, sums: Words, shares: Words | None) -> Floats:
        """NaN where no node had a value."""
        job = self.job
        counts = np.full(len(sums), self.total_share) if shares is None else shares
        levels = np.where(counts > 0, sums, np.nan)
        if self.heaviest:
            levels *= self._full_share / (1 << self._extra_bits) / np.maximum(counts, 1)
            counts = np.ones_like(counts)
        counts = np.maximum(counts, 1)
        result = _native.to_results(job.function, levels, job.num_levels, counts, counts)
        if job.keeps_whole_numbers:  # without the rounding error of a step that is no power of 2
            steps = (job.num_levels - 1) // int(job.high - job.low)
            result = levels / steps + counts * job.low
        return result

    @property
    def error_bound(self) -> float:
        """Of the rounding to words, where no value is missing or clipped."""
        job = self.job
        off = 0.5 * self.num_nodes * self._full_share / self.total_share / (1 << self._extra_bits)
        bound = _native.rounding_bound(job.function, job.num_levels, self.num_nodes, off)
        return bound + bool(self.heaviest) * (job.high - job.low) * self.num_nodes / _WEIGHT_STEPS


def _share(weight: float, heaviest: float) -> int:
    return round(min(weight / heaviest, 1) * _WEIGHT_STEPS) if heaviest else 1
