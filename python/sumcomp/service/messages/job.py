"""What a server computes, round after round. The nodes learn it from the server."""

import dataclasses
import enum
import math
import struct
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from ... import _native
from ..._native import nomographic
from ...core._names import BUILT_IN_FUNCTIONS
from ...vectors._ranks import ORDER_STATISTICS
from ...vectors._scales import LINEAR_FUNCTIONS
from .fields import require

_USUAL_BITS = 16
_LARGEST_WHOLE = 1 << 46  # float64 holds the sum of 64 such integers exactly
#: With so many levels from one integer to the next, a level on each widens the step by a quarter
#: at most. An order statistic pays no more than that for exact integers.
_LEVELS_TO_SPARE = 4
#: A weighted mean is the mean, since each node may give a weight to that.
FUNCTIONS = [*(name for name in BUILT_IN_FUNCTIONS if name != "weighted_mean"), *ORDER_STATISTICS]
#: In the place of a server's function, it leaves the function to each call.
ANY = "any"
_JOB_NAMES = [*FUNCTIONS, ANY]


def function_named(name: str, choices: Sequence[str] = FUNCTIONS) -> str:
    """Returns a function's own name. Raises ValueError unless it is one of the choices."""
    name = "mean" if name == "weighted_mean" else name
    if name not in choices:
        raise ValueError(f"function must be one of {', '.join(choices)}, not {name!r}")
    return name


class Precision(enum.IntEnum):
    """Who has chosen how finely the values travel. Only the sum and the mean tell these apart."""

    DEFAULT = 0  # nobody, so equal entries stay as they are and small values are refined
    SERVERS = 1  # by its bits or its range. Values are rounded to the nearest level
    CALLS = 2  # by their bits. Values are rounded at random, without bias
    FED_BACK = 3  # likewise, but to the nearest level, and each call gets what that has left over


class Task(NamedTuple):
    """What a node wants of its vector. All nodes of a round must want the same."""

    #: In the order of FUNCTIONS. Only a live reading may have several, with a round for each.
    functions: tuple[str, ...]
    bits: int
    precision: Precision
    #: A block takes a step for each function of an input. A step's number would mean different
    #: inputs to nodes that differ in this.
    steps_per_input: int = 1

    def __str__(self) -> str:
        share = f", as one of {self.steps_per_input} functions" * (self.steps_per_input > 1)
        bits = {
            Precision.DEFAULT: "the default precision",
            Precision.SERVERS: f"{self.bits} bits",
            Precision.FED_BACK: f"{self.bits} bits with error feedback",
            Precision.CALLS: f"{self.bits} bits that it has named",
        }[self.precision]
        return f"the {' and the '.join(self.functions)} in {bits}{share}"

    def pack(self) -> tuple[int, int, int, int]:
        mask = sum(1 << FUNCTIONS.index(name) for name in self.functions)
        return mask, self.bits, self.precision, self.steps_per_input

    @classmethod
    def unpack(cls, mask: int, bits: int, precision: int, steps_per_input: int) -> "Task":
        require(0 < mask < 1 << len(FUNCTIONS))
        functions = tuple(name for i, name in enumerate(FUNCTIONS) if mask >> i & 1)
        return cls(functions, bits, Precision(precision), steps_per_input)


@dataclass(frozen=True)
class Job:
    name: str
    #: The low and the high end of the values, or None if each round is to find its ranges.
    range: tuple[float, float] | None
    bits: int
    #: Whether the nodes mask their words, so that only they learn the result.
    is_private: bool = False
    #: Whether a round takes each node's newest reading, and not each node's call for one step.
    is_live: bool = False
    #: Whether the server's user has chosen the bits.
    has_given_bits: bool = False

    WIRE = struct.Struct("<BddB???")

    def __post_init__(self) -> None:
        function_named(self.name, _JOB_NAMES)
        if not 1 <= self.bits <= 32:
            raise ValueError(f"bits must be from 1 to 32, not {self.bits}")
        if self.is_private and self.name not in (*LINEAR_FUNCTIONS, ANY):
            raise ValueError(f"only the sum and the mean can be private, and not {self.name}")
        if self.range:
            self.function.step(_native.qam(4))  # which checks the range
        elif self.added_function not in LINEAR_FUNCTIONS:
            raise ValueError(
                f"{self.name} needs a range, from low to high, which the server sets; only the "
                "sum, the mean, max, min and median can find their own"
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
        is_live: bool = False,
    ) -> "Job":
        """Makes the job for the user's options. A sum over a whole range gets the bits that keep
        whole numbers exact, if 32 do."""
        name = function_named(name, _JOB_NAMES)
        modes = is_private, is_live, bits is not None
        if low is None and high is None:
            return cls(name, None, _USUAL_BITS if bits is None else bits, *modes)
        if low is None or high is None:
            raise ValueError("give both low and high, or leave out both to have the range found")
        may_sum_integers = name in ("sum", ANY) and _is_whole(low, high)
        needed = int(high - low).bit_length() if may_sum_integers else 0
        usual = needed if _USUAL_BITS < needed <= 32 else _USUAL_BITS
        return cls(name, (float(low), float(high)), usual if bits is None else bits, *modes)

    def task_for(self, functions: Sequence[str], bits: int | None) -> Task:
        """Returns the task of a call that names these functions and bits, or leaves them to the
        server. Raises ValueError if the job does not allow it."""
        if self.name == ANY and not functions:
            raise ValueError(
                "the server computes any function, so each call must name one, "
                'as in function="mean", --function mean, or Functions in a block'
            )
        names = {function_named(name) for name in functions} or {self.name}
        if self.name != ANY and (others := sorted(names - {self.name})):
            raise ValueError(
                f"the server computes the {self.name}, and this call needs the {others[0]}; "
                f"start the server with --function {others[0] if len(names) == 1 else ANY}, "
                "or choose that in its block"
            )
        precision = Precision.SERVERS if self.range or self.has_given_bits else Precision.DEFAULT
        bits, precision = (self.bits, precision) if bits is None else (bits, Precision.CALLS)
        if names.isdisjoint(LINEAR_FUNCTIONS):
            precision = Precision.SERVERS
        task = Task(tuple(sorted(names, key=FUNCTIONS.index)), bits, precision)
        for name in task.functions:
            self.for_round(name, task.bits)
        return task

    def task_for_part(self, functions: Sequence[str], bits: int | None) -> Task:
        """Returns the task of a part of a compressed mean, for which the server's bits do not hold.
        Raises ValueError if the job does not allow it."""
        if self.range:
            raise ValueError(
                "a compressed mean needs the ranges to be found, since changes are far smaller "
                "than values; start the server without --range"
            )
        task = self.task_for(functions, _USUAL_BITS if bits is None else bits)
        return task._replace(precision=Precision.DEFAULT if bits is None else Precision.FED_BACK)

    def for_round(self, function: str, bits: int) -> "Job":
        """Returns the job of one round. Raises ValueError if there can be no such round."""
        if (function, bits) == (self.name, self.bits):
            return self
        return dataclasses.replace(self, name=function_named(function), bits=bits)

    @property
    def added_function(self) -> str:
        """The function whose levels the values get. An order statistic is kept as the mean of the
        two middle values, or of one value twice."""
        return "mean" if self.name in (*ORDER_STATISTICS, ANY) else self.name

    @cached_property
    def function(self) -> nomographic:
        """The function over the given range. Where it can, it puts a level on each whole number."""
        assert self.range
        low, high = self.range
        has_spare_levels = _LEVELS_TO_SPARE * (high - low) < 1 << self.bits
        wants_integers = self.name in LINEAR_FUNCTIONS or (
            self.name in ORDER_STATISTICS and has_spare_levels
        )
        integers = wants_integers and _is_whole(low, high)
        return nomographic(self.added_function, low, high, integers=integers)

    @property
    def sums_integers_exactly(self) -> bool:
        if self.name != "sum" or self.range is None:
            return self.name == "sum"
        low, high = self.range
        return _is_whole(low, high) and high - low < 1 << self.bits

    def pack(self) -> bytes:
        low, high = self.range or (math.nan, math.nan)
        modes = self.is_private, self.is_live, self.has_given_bits
        return self.WIRE.pack(_JOB_NAMES.index(self.name), low, high, self.bits, *modes)

    @classmethod
    def unpack(cls, data: bytes) -> "Job":
        number, low, high, bits, *modes = cls.WIRE.unpack(data)
        if number >= len(_JOB_NAMES):
            raise ValueError("its function is not known")
        return cls(_JOB_NAMES[number], None if math.isnan(low) else (low, high), bits, *modes)


def _is_whole(low: float, high: float) -> bool:
    return low % 1 == 0 and high % 1 == 0 and max(-low, high) < _LARGEST_WHOLE
