"""Where real values lie among a quantizer's levels, and what a sum of levels means.

Levels are counted from an origin, which is the value 0 wherever the range holds that. So zeros add
up to exactly 0, whatever the weights.
"""

import math
from typing import Protocol

import numpy as np

from .. import _native
from .._native import nomographic
from ..core._arrays import Array, Floats

LINEAR_FUNCTIONS = "sum", "mean"
#: Of a level. It is more than float64's error at 2^32 levels, which must not add a level.
_SLIVER = 1e-5


class Scale(Protocol):
    bits: int
    is_mean: bool
    #: Of the 2^bits levels, so many lie below the origin.
    levels_below: int
    #: No value is further from 0, and no two are further apart.
    magnitude: float
    spread: float

    def levels(self, values: Floats, start: int) -> Floats:
        """Returns the unrounded levels of the values from position `start` on. NaN stays NaN."""

    def results(self, sums: Floats, counts: Floats, start: int) -> Floats:
        """Returns the function, from sums of levels and the total share of the nodes in each."""

    def error_bound(self, levels_off: float, count: int) -> float:
        """Returns the most that a result moves if each of `count` nodes is so many levels off."""


class LinearScale:
    """The scale for a sum or a mean of values that are clipped to a given range."""

    def __init__(self, name: str, low: float, high: float, bits: int, whole: int = 0) -> None:
        """Spreads the levels over the range.

        With `whole`, the levels from one integer to the next are a multiple of that number if the
        bits allow it, or else at least a whole number. Integers then need no rounding.
        """
        self.is_mean, self._low, self._high, self.bits = name == "mean", low, high, bits
        self.magnitude, self.spread = max(-low, high), high - low
        steps = (1 << bits) - 1
        # The two levels of one bit are needed for the ends of the range.
        self._origin = min(max(0.0, low), high) if bits > 1 else low
        below, above = self._origin - low, high - self._origin
        #: Levels for each unit of the values.
        self.density = steps / self.spread
        if whole and self.density >= 1:
            self.density = self.density // whole * whole or self.density // 1
        elif below and above:  # each side takes a whole number of steps, and at least one
            ideal = min(max(below * self.density, 1), steps - 1)
            splits = math.floor(ideal), math.ceil(ideal)
            self.density = max(min(n / below, (steps - n) / above) for n in splits)
        self.levels_below = math.ceil(below * self.density - _SLIVER)

    def levels(self, values: Floats, start: int) -> Floats:
        levels = (np.clip(values, self._low, self._high) - self._origin) * self.density
        return np.clip(levels, -self.levels_below, (1 << self.bits) - 1 - self.levels_below)

    def results(self, sums: Floats, counts: Floats, start: int) -> Floats:
        totals = sums / self.density + counts * self._origin
        return totals / counts if self.is_mean else totals

    def error_bound(self, levels_off: float, count: int) -> float:
        return levels_off / self.density * (1 if self.is_mean else count)


class CurvedScale:
    """The scale for any function but a sum or a mean. Its levels are spread evenly over the range
    of the function's phi."""

    is_mean, levels_below = False, 0

    def __init__(self, function: nomographic, bits: int) -> None:
        self._function, self.bits = function, bits
        self.magnitude = max(-function.low, function.high)
        self.spread = function.high - function.low

    def levels(self, values: Floats, start: int) -> Floats:
        return _native.to_levels(self._function, values, 1 << self.bits, None)[0]

    def results(self, sums: Floats, counts: Floats, start: int) -> Floats:
        return _native.to_results(self._function, sums, 1 << self.bits, counts, counts)

    def error_bound(self, levels_off: float, count: int) -> float:
        return _native.rounding_bound(self._function, 1 << self.bits, count, levels_off)


def scale_for(function: nomographic, bits: int, largest_share: int = 1) -> Scale:
    """Returns a function's scale. A weighted mean gets that of the mean, since its weights go into
    the Shares."""
    name = "mean" if function.name == "weighted_mean" else function.name
    if name not in LINEAR_FUNCTIONS:
        return CurvedScale(function, bits)
    whole = largest_share if function.integers else 0
    return LinearScale(name, function.low, function.high, bits, whole)


#: Consecutive values that have one exponent. The votes on it take under 1% of their air time.
GROUP_SIZE = 1024


def num_groups(sizes: Array) -> Array:
    return -(-sizes // GROUP_SIZE)


def exponents_for(peaks: Floats, bits: int) -> Array:
    """Returns the least e for each peak, such that a range of +-2^e has a level for it."""
    mantissas, exponents = np.frexp(peaks)
    return exponents + (mantissas > 1 - 2.0 ** (1 - bits))  # the top level is one short of 2^e


class BlockFloatScale:
    """The scale for a sum or a mean in block floating point, where each group of values has the
    range +-2^exponent."""

    def __init__(self, name: str, bits: int, sizes: Array, exponents: Array) -> None:
        """Makes the scale for a vector of columns of these sizes. Each starts a new group."""
        self.is_mean, self.bits, self.levels_below = name == "mean", bits, 1 << bits - 1
        self._starts, groups = np.cumsum(sizes) - sizes, num_groups(sizes)
        self._first_groups = np.cumsum(groups) - groups
        self._step_exponents = exponents.astype(np.int32) - (bits - 1)
        self._coarsest_step = math.ldexp(1, min(int(self._step_exponents.max()), 1023))
        self.magnitude = self._coarsest_step * self.levels_below
        self.spread = 2 * self.magnitude

    def step_exponents_at(self, positions: Array) -> Array:
        columns = np.searchsorted(self._starts, positions, "right") - 1
        positions = positions - self._starts[columns]
        return self._step_exponents[self._first_groups[columns] + positions // GROUP_SIZE]

    def _steps_at(self, start: int, count: int) -> Array:
        return self.step_exponents_at(np.arange(start, start + count))

    def levels(self, values: Floats, start: int) -> Floats:
        """Returns each value in steps of its group. The values must not be infinite."""
        return np.ldexp(values, -self._steps_at(start, len(values)))

    def results(self, sums: Floats, counts: Floats, start: int) -> Floats:
        with np.errstate(over="ignore"):
            levels = sums / counts if self.is_mean else sums
            return np.ldexp(levels, self._steps_at(start, len(sums)))

    def error_bound(self, levels_off: float, count: int) -> float:
        return levels_off * self._coarsest_step * (1 if self.is_mean else count)
