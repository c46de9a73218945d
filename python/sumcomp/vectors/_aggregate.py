"""A (nodes, n) array in; a function of each column out."""

import enum
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .. import _native
from .._native import INVALID_WORD, nomographic, ring_code
from ..core._arguments import UnmaskedArray, checked
from ..core._arrays import Array, Floats
from ..core._names import code_named
from ..words._format import Words
from ._quantizers import SHARE_GUARD_BITS, IntegerQuantizer, RealQuantizer
from ._scales import LinearScale, scale_for
from ._shares import Shares
from ._table import Table
from ._transport import Report, Transport

_MAX_COUNTS = 1 << 27


class _Seed(enum.Enum):
    NOT_GIVEN = enum.auto()


class Aggregate(NamedTuple):
    #: NaN, or INVALID_WORD among integers, where a block was given up.
    result: Array
    report: Report


def _transport(values: Table, modulation: str | ring_code, *settings: Any) -> Transport:
    if not isinstance(modulation, str):
        return Transport(values.num_nodes, modulation, *settings)
    code = None if modulation == "auto" else code_named(modulation)
    return Transport(values.num_nodes, code, *settings)


def _finish(transport: Transport, values: Table) -> Report:
    report = transport.report
    report.clamped = values.count_clamped()
    if report.failed:
        warnings.warn(
            f"{report.failed} words failed their check and are marked; "
            "raise snr_db or use a smaller modulation",
            RuntimeWarning,
            stacklevel=4,
        )
    return report


def _equal_shares(values: Table) -> Shares:
    return Shares([1] * values.num_nodes, precision=0, has_gaps=False)


def _integer_sum(values: Table, bits: int, transport: Transport) -> Words:
    low, high = int(values.low), int(values.high)
    if max(-low, high) * values.num_nodes >= (1 << 63) - 1:
        raise ValueError(
            f"the sum of {values.num_nodes} integers from {low} to {high} may not fit int64; "
            "subtract an offset, or pass floats to have them rounded"
        )
    if high - low >= 1 << bits:
        raise ValueError(
            f"integers from {low} to {high} need {(high - low).bit_length()} bits, not {bits}; "
            "give more, up to 32, or pass floats to have them rounded"
        )
    quantizer = IntegerQuantizer(values.length, "sum", low, high, _equal_shares(values), bits)
    result = np.full(values.length, INVALID_WORD)

    def source(node: int, start: int, stop: int) -> Words:
        own = values.read(node, start, stop, exactly=quantizer.is_beyond_float64)
        return quantizer.words(0, own, start, weight=1)

    for where, sums in transport.add(bits, values.length, source):
        result[where] = quantizer.results([sums], where.start)
    return result


def _nomographic(
    values: Table,
    function: nomographic,
    bits: int,
    dither_seed: np.random.SeedSequence | None,
    transport: Transport,
) -> Floats:
    """Computes a function over the air from quantized values. The words have just the bits that
    were asked for, also where the weights differ."""
    _native.total_weight(function, values.num_nodes)  # it checks that there is one for each node
    weights = function.weights or [1] * values.num_nodes
    shares = Shares(weights, bits + SHARE_GUARD_BITS, has_gaps=False)
    scale = scale_for(function, bits, shares.largest)
    quantizer = RealQuantizer(values.length, scale, shares, widen=False)
    transport.report.error_bound = quantizer.error_bound(stochastic=dither_seed is not None)

    def source(node: int, start: int, stop: int) -> Words:
        draws = None
        if dither_seed:  # a value gets the same draw each time, so that a block's tries add up
            stream = np.random.PCG64(dither_seed).advance(node * values.length + start)
            draws = np.random.Generator(stream).random(stop - start)
        return quantizer.words(0, values.read(node, start, stop), start, weights[node], draws)

    result = np.full(values.length, np.nan)
    for where, sums in transport.add(bits, values.length, source):
        result[where] = quantizer.results([sums], where.start)
    return result


def _variance(values: Table, bits: int, transport: Transport) -> Floats:
    """Computes the variance of the quantized values exactly, from the sums of their levels and of
    their squares."""
    if bits > 16 or values.num_nodes > 1 << 15:
        raise ValueError(
            "variance takes at most 16 bits, so that the squares fit 32, and 32768 nodes"
        )
    grid = values.function("sum")
    scale = LinearScale("sum", grid.low, grid.high, bits, whole=values.whole)
    quantizer = RealQuantizer(values.length, scale, _equal_shares(values))
    step, count, result = 1 / scale.density, values.num_nodes, np.full(values.length, np.nan)
    transport.report.error_bound = step / 2 * (values.high - values.low + step / 2)

    def levels(node: int, start: int, stop: int) -> Words:
        return quantizer.words(0, values.read(node, start, stop), start, weight=1)

    totals = np.full(values.length, -1)
    for where, sums in transport.add(bits, values.length, levels):
        totals[where] = sums
    for where, squares in transport.add(2 * bits, values.length, lambda *at: levels(*at) ** 2):
        usable = totals[where] >= 0
        spread = count * squares - totals[where] ** 2
        result[where] = np.where(usable, spread * (step / count) ** 2, np.nan)
    return result


@checked
def aggregate(
    values: UnmaskedArray,
    function: str | nomographic = "sum",
    *,
    low: float | None = None,
    high: float | None = None,
    bits: int | None = None,
    weights: Sequence[float] | None = None,
    stochastic: bool = False,
    modulation: str | ring_code = "qam16",
    snr_db: float = 20.0,
    fec: bool | str = True,
    via: str = "mac",
    resends: int = 8,
    seed: int | _Seed | None = _Seed.NOT_GIVEN,
    **options: Any,
) -> Aggregate:
    """Computes a function over the nodes of a (nodes, n) array, over the air in checked words.

    function is a nomographic, the name of one, or "variance". The range defaults to that of the
    values. Integers get the bits that they need, and their sum is exact; reals get 16.
    modulation="auto" chooses constellation and code rate by the channel, and fec is then not used.
    via is "mac", with the options of mac_channel, or "shared" or "free" for the emulated link,
    with those of Air. weights, one for each node, are for "weighted_mean".

    With a seed, all draws repeat; with None, none do. Without one, the air repeats and the
    stochastic rounding does not, since the same draws in every call would be a bias.
    """
    if isinstance(function, nomographic):
        if low is not None or high is not None:
            raise ValueError("a nomographic brings its own range; leave out low and high")
        if weights is not None:
            raise ValueError("a nomographic brings its own weights; leave out weights")
        low, high = function.low, function.high
    elif weights is not None and function != "weighted_mean":
        raise ValueError(f'weights are for "weighted_mean", not for {function!r}')
    air_seed, rounding_seed = (0, None) if isinstance(seed, _Seed) else (seed, seed)
    given = Table(values, low, high)
    transport = _transport(given, modulation, snr_db, fec, via, air_seed, resends, options)
    result: Array
    if function != "sum":
        given.check_fits_float64()
    if function == "variance":
        if stochastic:
            raise ValueError("stochastic rounding would add to the variance")
        result = _variance(given, given.bits(bits, 16), transport)
    elif function == "sum" and given.whole:
        result = _integer_sum(given, given.bits(bits, 32), transport)
    else:
        if isinstance(function, str):
            function = given.function(function, weights)
        bits = given.bits(bits, 32 if function.name in ("sum", "mean") and function.integers else 0)
        dither_seed = np.random.SeedSequence(rounding_seed) if stochastic else None
        result = _nomographic(given, function, bits, dither_seed, transport)
    return Aggregate(result, _finish(transport, given))


@dataclass
class Histogram:
    """The number of nodes at each level of each column.

    counts[i, j] nodes had levels[j] in column i. A failed column has -1 and gives NaN.
    """

    counts: Array
    levels: Floats
    report: Report

    def _ranked(self, rank: Array) -> Floats:
        below = (self.counts.cumsum(axis=1) <= rank[:, None]).sum(axis=1)
        return np.where(self.counts[:, 0] < 0, np.nan, self.levels.take(below, mode="clip"))

    @checked
    def quantile(self, q: float) -> Floats:
        """Returns each column's quantile of the quantized values, as numpy.quantile gives it."""
        if not 0 <= q <= 1:
            raise ValueError(f"q must be from 0 to 1, not {q}")
        rank = q * (self.counts.sum(axis=1) - 1)
        lower, upper = self._ranked(np.floor(rank)), self._ranked(np.ceil(rank))
        return lower + (upper - lower) * (rank % 1)

    @property
    def minimum(self) -> Floats:
        return self.quantile(0)

    @property
    def median(self) -> Floats:
        return self.quantile(0.5)

    @property
    def maximum(self) -> Floats:
        return self.quantile(1)


@checked
def histogram(
    values: UnmaskedArray,
    num_levels: int,
    *,
    low: float | None = None,
    high: float | None = None,
    modulation: str | ring_code = "qam4",
    snr_db: float = 20.0,
    fec: bool | str = True,
    via: str = "mac",
    resends: int = 8,
    seed: int | None = 0,
    **options: Any,
) -> Histogram:
    """Counts over the air how many nodes have each of num_levels levels, in each column.

    Each node sends a 1 at its level and 0 at the others, at a channel use a level. The other
    arguments are aggregate's.
    """
    given = Table(values, low, high)
    given.check_fits_float64()
    if not 2 <= num_levels <= _MAX_COUNTS // given.length:
        raise ValueError(
            f"for {given.length} columns, "
            f"num_levels must be from 2 to {_MAX_COUNTS // given.length}, not {num_levels}"
        )
    transport = _transport(given, modulation, snr_db, fec, via, seed, resends, options)
    grid, length = given.function("sum"), given.length * num_levels
    counts = np.full(length, -1, np.int32)

    def source(node: int, start: int, stop: int) -> Words:
        column, level = np.divmod(np.arange(start, stop), num_levels)
        readings = given.read(node, column[0], column[-1] + 1)
        own = np.rint(_native.to_levels(grid, readings, num_levels, None)[0])
        return (own[column - column[0]] == level).astype(np.int64)

    for where, sums in transport.add(1, length, source):
        counts[where] = sums
    counts = counts.reshape(given.length, num_levels)
    counts[counts.min(axis=1) < 0] = -1
    transport.report.error_bound = _native.level_step(grid, num_levels) / 2
    levels = _native.to_results(grid, np.arange(num_levels), num_levels, 1, 1)
    return Histogram(counts, levels, _finish(transport, given))
