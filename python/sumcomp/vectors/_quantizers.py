"""From a node's values to words, and from the sums of all nodes' words to results.

This is the one way there and back, for aggregate and for serve and send.

Values and results are arrays of float64, with NaN for a gap. Where float64 cannot hold an integer
exactly, they are arrays of Python's own numbers instead.
"""

import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np
from numpy.typing import DTypeLike

from ..core._arrays import Array, Floats
from ..words._format import Words, round_levels
from ._blocks import Part
from ._scales import Scale
from ._shares import Shares

EXACT_IN_FLOAT64 = 1 << 53
_WORD_BITS = 32
_MOST_BITS_IN_INT64 = 56  # of a number, so that the sum of 64 nodes still fits
#: Shares are so many bits finer than the values, so that rounding them hardly adds to the error.
SHARE_GUARD_BITS = 8
_EPSILON, _TINIEST = 2.0**-52, 5e-324  # of float64

_python_ints, _python_fractions = np.frompyfunc(int, 1, 1), np.frompyfunc(Fraction, 2, 1)


def draws_at(seed: Sequence[int], start: int, stop: int) -> Floats:
    """Returns a draw from 0 to 1 for each of these positions. A position always gets the same one,
    since a block that is sent again must hold the same words."""
    return np.random.Generator(np.random.PCG64(seed).advance(start)).random(stop - start)


def float64_error(magnitude: float, num_nodes: int) -> float:
    """Bounds the error of adding such values in float64, here or in a user's own check."""
    return (num_nodes + 4) * _EPSILON * magnitude + _TINIEST


class _Limbs:
    """Numbers of any width, as limbs of up to 32 bits that travel in a part each."""

    def __init__(self, length: int, bits: int) -> None:
        count = max(-(-bits // _WORD_BITS), 1)
        self._width, self._is_wide = max(-(-bits // count), 1), bits > _MOST_BITS_IN_INT64
        self.parts = [Part(length, self._width)] * count
        #: A type that holds any number of this width, and their sums.
        self.dtype: DTypeLike = object if self._is_wide else np.int64

    def integers(self, whole_numbers: Array) -> Array:
        """Converts whole numbers to its type."""
        return _python_ints(whole_numbers) if self._is_wide else whole_numbers.astype(np.int64)

    def limb(self, integers: Array, index: int) -> Words:
        return (integers >> index * self._width & (1 << self._width) - 1).astype(np.int64)

    def joined(self, limbs: Sequence[Words]) -> Array:
        total = self.integers(limbs[0])
        for index in range(1, len(limbs)):
            total += self.integers(limbs[index]) << index * self._width
        return total


class Quantizer:
    """Turns a node's values into words, and the sums of all nodes' words into results.

    Each node sends a number for each value, which grows with the node's share. Where nodes lack
    values, each also sends its share for every value that it has. The sum of those is what a mean
    is divided by.
    """

    #: Whether its values must come as Python's own numbers, as its results then do.
    is_beyond_float64 = False

    def __init__(self, length: int, bits: int, shares: Shares) -> None:
        self.length, self._shares, self._numbers = length, shares, _Limbs(length, bits)
        self.bits, self.number_type = bits, self._numbers.dtype
        self._presence = _Limbs(length, shares.largest.bit_length())
        self.parts = self._numbers.parts + self._presence.parts * shares.has_gaps

    def words(
        self, part: int, values: Array, start: int, weight: float, draws: Floats | None = None
    ) -> Words:
        """Returns the words of one part, for a node's values from position `start` on.

        With `draws`, one from 0 to 1 for each value, the rounding is stochastic.
        """
        return self.words_of(part, *self.numbers(values, start, weight, draws), weight)

    def numbers(
        self, values: Array, start: int, weight: float, draws: Floats | None = None
    ) -> tuple[Array, Array]:
        """Returns the number that a node sends for each value, and whether the value is present."""
        share = self._shares.of(weight)
        if not share:  # its values count for nothing, whatever they are
            values = np.full(len(values), np.nan)
        return self._encode(values, start, share, draws)

    def words_of(self, part: int, numbers: Array, present: Array, weight: float) -> Words:
        """Returns the words of one part, for a node's numbers."""
        if part < len(self._numbers.parts):
            return self._numbers.limb(numbers, part)
        own_shares = self._presence.integers(present) * self._shares.of(weight)
        return self._presence.limb(own_shares, part - len(self._numbers.parts))

    def results(self, parts: Sequence[Words], start: int) -> Array:
        """Turns each part's sums from `start` on into results, with NaN where no node had one."""
        sums = self._numbers.joined(parts[: len(self._numbers.parts)])
        if not self._shares.has_gaps:
            return self._decode(sums, np.full(len(sums), self._shares.total), start)
        counts = self._presence.joined(parts[len(self._numbers.parts) :])
        results = self._decode(sums, np.maximum(counts, 1), start)
        results[counts == 0] = np.nan
        return results

    def remainders(self, values: Array, start: int, weight: float) -> Floats:
        """Returns what rounding to the nearest level leaves of each of a node's values."""
        return np.zeros(len(values))

    def error_bound(self, stochastic: bool = False) -> float:
        """Returns the most by which a result differs from the function of the clipped values."""
        raise NotImplementedError

    def _encode(
        self, values: Array, start: int, share: int, draws: Floats | None
    ) -> tuple[Array, Array]:
        """Returns each value's number, and whether the value is present."""
        raise NotImplementedError

    def _decode(self, sums: Array, counts: Array, start: int) -> Array:
        """Turns sums of numbers into results. `counts` is the total share of the nodes in each."""
        raise NotImplementedError


class RealQuantizer(Quantizer):
    """A quantizer that rounds real values to the levels of a scale.

    A node sends its value's level, times its share over the largest share, rounded once. Light
    nodes would lose most of their levels that way, so words are widened until a mean is as fine as
    one with equal weights.
    """

    def __init__(self, length: int, scale: Scale, shares: Shares, widen: bool = True) -> None:
        coarseness = shares.sensitivity * shares.largest  # 1 for equal weights
        extra_bits = (math.ceil(coarseness) - 1).bit_length() if widen else 0
        super().__init__(length, scale.bits + extra_bits, shares)
        self._scale = scale
        self._gain = Fraction(1 << extra_bits, shares.largest)  # from level times share to number
        self._offset = scale.levels_below << extra_bits  # it keeps the numbers from being negative

    def error_bound(self, stochastic: bool = False) -> float:
        scale, shares = self._scale, self._shares
        levels_off = (1.0 if stochastic else 0.5) * float(shares.sensitivity / self._gain)
        counts = range(1 if shares.has_gaps else shares.num_weighted, shares.num_weighted + 1)
        of_levels = max(scale.error_bound(levels_off, count) for count in counts)
        of_shares = shares.error * scale.spread if shares.error else 0.0
        largest_result = scale.magnitude * (1 if scale.is_mean else shares.num_weighted)
        return of_levels + of_shares + float64_error(largest_result, shares.num_nodes)

    def remainders(self, values: Array, start: int, weight: float) -> Floats:
        numbers, present = self.numbers(values, start, weight)
        levels = (numbers - self._offset).astype(np.float64) / float(self._gain)
        shares = np.full(len(values), float(self._shares.of(weight) or 1))
        return np.where(present, values - self._scale.results(levels, shares, start), 0)

    def _encode(
        self, values: Array, start: int, share: int, draws: Floats | None
    ) -> tuple[Array, Array]:
        levels = self._scale.levels(values, start)
        present = ~np.isnan(levels)
        scaled = np.where(present, levels, 0) * float(share * self._gain)
        return self._numbers.integers(round_levels(scaled, draws)) + self._offset, present

    def _decode(self, sums: Array, counts: Array, start: int) -> Array:
        scaled = (sums - self._shares.num_nodes * self._offset).astype(np.float64)
        return self._scale.results(scaled / float(self._gain), counts.astype(np.float64), start)


class IntegerQuantizer(Quantizer):
    """A quantizer for a sum or a mean of integers. A node sends (value - low) times its share, with
    no rounding."""

    def __init__(
        self, length: int, name: str, low: int, high: int, shares: Shares, bits: int = 1
    ) -> None:
        """Makes a quantizer that clips values to the range. The words have `bits`, or as many more
        as it needs."""
        largest = max(high - low, 1) * shares.largest  # the type must hold a share, too
        super().__init__(length, max(largest.bit_length(), bits), shares)
        self._is_mean, self._low, self._high = name == "mean", low, high
        self.is_beyond_float64 = 2 * max(-low, high) * shares.num_nodes > EXACT_IN_FLOAT64

    def error_bound(self, stochastic: bool = False) -> float:
        if not self._is_mean:
            return 0.0
        of_shares = self._shares.error * (self._high - self._low)
        return of_shares + float64_error(max(-self._low, self._high), self._shares.num_nodes)

    def _encode(
        self, values: Array, start: int, share: int, draws: Floats | None
    ) -> tuple[Array, Array]:
        present = values == values  # NaN is not, also among Python's own numbers
        inside = np.where(present, values, 0)
        inside = _python_ints(inside) if self.is_beyond_float64 else inside
        above_low = np.clip(inside, self._low, self._high) - self._low
        return self._numbers.integers(above_low * present) * share, present

    def _decode(self, sums: Array, counts: Array, start: int) -> Array:
        if self.is_beyond_float64 or sums.dtype == object:
            sums, counts = _python_ints(sums), _python_ints(counts)
        totals = sums + counts * self._low
        results = totals
        if self._is_mean and self.is_beyond_float64:
            results = _python_fractions(totals, counts)
        elif self._is_mean:  # the totals may be too large for float64, but their quotients are not
            results = totals // counts + totals % counts / counts
        return results if self.is_beyond_float64 else results.astype(np.float64)
