"""The values of all nodes in; a function of each position out."""

import enum
import functools
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .. import _native
from .._native import INVALID_WORD, nomographic, ring_code
from ..core._arguments import checked, unmasked
from ..core._arrays import Array, Floats
from ..core._names import code_named
from ..words._format import Words
from ._channels import LinkChannel, MacChannel, check_route, settled_seed
from ._quantizers import SHARE_GUARD_BITS, IntegerQuantizer, Quantizer, RealQuantizer
from ._scales import LINEAR_FUNCTIONS, LinearScale, scale_for
from ._shares import Shares
from ._table import Entries, Table, one_table
from ._transport import Report, Transport, WordSource

_MAX_COUNTS = 1 << 27
_MOST_NAMED = 8  # nodes in a warning


class _Seed(enum.Enum):
    NOT_GIVEN = enum.auto()


class Aggregate(NamedTuple):
    #: NaN, or INVALID_WORD among integers, where a block was given up.
    result: Any
    report: Report


def _transport(
    num_nodes: int,
    modulation: str | ring_code,
    snr_db: float,
    fec: bool | str,
    via: str,
    seed: int | None,
    resends: int,
    min_nodes: int | None,
    options: dict[str, Any],
) -> Transport:
    check_route(via, options)
    kind = MacChannel if via == "mac" else LinkChannel
    channel = kind(num_nodes, snr_db, via, settled_seed(seed), options)
    code = modulation if isinstance(modulation, ring_code) else None
    if isinstance(modulation, str) and modulation != "auto":
        code = code_named(modulation)
    if min_nodes is not None:
        if not 1 <= min_nodes <= num_nodes:
            raise ValueError(f"min_nodes must be from 1 to {num_nodes}, not {min_nodes}")
        channel.hold(range(num_nodes))
    return Transport(channel, code, fec, resends, min_nodes or 1)


def _finish(transport: Transport, tables: Iterable[Table]) -> Report:
    report = transport.report
    for clamped, missing in map(Table.count_clamped_and_missing, tables):
        report.clamped, report.missing = report.clamped + clamped, report.missing + missing
    if report.failed:
        warnings.warn(
            f"{report.failed} words failed their check and are marked; {_advice(transport)}",
            RuntimeWarning,
            stacklevel=4,
        )
    return report


def _advice(transport: Transport) -> str:
    silent = transport.report.silent
    if not set(silent) & set(transport.nodes):
        return "raise snr_db or use a smaller modulation"
    who = ", ".join(map(str, silent[:_MOST_NAMED])) + ", ..." * (len(silent) > _MOST_NAMED)
    who = f"nodes {who} were" if len(silent) > 1 else f"node {who} was"
    if transport.is_short_of_nodes:
        return f"{who} silent, which leaves fewer than min_nodes"
    if transport.channel.is_held:
        return f"{who} heard at first, but then silent; raise snr_db"
    return f"{who} silent, as in a deep fade; give min_nodes to go on without silent nodes"


def _equal_shares(values: Table, transport: Transport) -> Shares:
    return Shares([1] * len(transport.nodes), precision=0, has_gaps=values.has_gaps)


def _results(
    quantizer: Quantizer,
    words: Callable[[int, int, int, int], Words],
    transport: Transport,
    mark: float,
) -> Array:
    """Adds each of the quantizer's parts, and returns the results, with the mark for those that
    have none. `words` takes a part, a node, a start and a stop."""
    first, *others = quantizer.parts
    shares = [  # of the nodes that have each value; only gaps bring such parts
        _sums(transport, part.bits, part.length, functools.partial(words, number))
        for number, part in enumerate(others, 1)
    ]
    result = np.full(first.length, mark)
    for where, sums in transport.add(first.bits, first.length, functools.partial(words, 0)):
        found = quantizer.results([sums, *(each[where] for each in shares)], where.start)
        is_known = np.all(
            [~np.isnan(found.astype(float)), *(each[where] >= 0 for each in shares)], axis=0
        )
        result[where][is_known] = found[is_known]
    return result


def _sums(transport: Transport, bits: int, length: int, source: WordSource) -> Words:
    """Returns all sums, with -1 for those that were given up."""
    found = np.full(length, -1)
    for where, sums in transport.add(bits, length, source):
        found[where] = sums
    return found


def _note_error_bound(transport: Transport, bound: float) -> None:
    transport.report.error_bound = max(transport.report.error_bound, bound)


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
    shares = _equal_shares(values, transport)
    quantizer = IntegerQuantizer(values.length, "sum", low, high, shares, bits)

    def words(part: int, node: int, start: int, stop: int) -> Words:
        own = values.read(node, start, stop, exactly=quantizer.is_beyond_float64)
        return quantizer.words(part, own, start, weight=1)

    return _results(quantizer, words, transport, INVALID_WORD)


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
    if not any(heard := [weights[k] for k in transport.nodes]):
        raise ValueError("every node whose weight is above 0 was silent")
    shares = Shares(heard, bits + SHARE_GUARD_BITS, values.has_gaps)
    scale = scale_for(function, bits, shares.largest)
    quantizer = RealQuantizer(values.length, scale, shares, widen=False)
    _note_error_bound(transport, quantizer.error_bound(stochastic=dither_seed is not None))

    def words(part: int, node: int, start: int, stop: int) -> Words:
        draws = None
        if dither_seed:  # a value gets the same draw each time, so that a block's tries add up
            stream = np.random.PCG64(dither_seed).advance(node * values.length + start)
            draws = np.random.Generator(stream).random(stop - start)
        return quantizer.words(part, values.read(node, start, stop), start, weights[node], draws)

    return _results(quantizer, words, transport, np.nan)


def _variance(values: Table, bits: int, transport: Transport) -> Floats:
    """Computes the variance of the quantized values exactly, from the sums of their levels and of
    their squares."""
    if bits > 16 or values.num_nodes > 1 << 15:
        raise ValueError(
            "variance takes at most 16 bits, so that the squares fit 32, and 32768 nodes"
        )
    grid = values.function("sum")
    scale = LinearScale("sum", grid.low, grid.high, bits, whole=values.whole)
    quantizer = RealQuantizer(values.length, scale, _equal_shares(values, transport))
    step, result = 1 / scale.density, np.full(values.length, np.nan)
    _note_error_bound(transport, step / 2 * (values.high - values.low + step / 2))

    def powers(exponent: int, node: int, start: int, stop: int) -> Words:
        levels, present = quantizer.numbers(values.read(node, start, stop), start, weight=1)
        return levels**exponent * present

    counts = np.broadcast_to(len(transport.nodes), values.length)
    if values.has_gaps:
        counts = _sums(transport, 1, values.length, functools.partial(powers, 0))
    totals = _sums(transport, bits, values.length, functools.partial(powers, 1))
    for where, squares in transport.add(2 * bits, values.length, functools.partial(powers, 2)):
        usable, count = (totals[where] >= 0) & (counts[where] > 0), np.maximum(counts[where], 1)
        spread = count * squares - totals[where] ** 2
        result[where] = np.where(usable, spread * (step / count) ** 2, np.nan)
    return result


@checked
def aggregate(
    values: Any,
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
    min_nodes: int | None = None,
    **options: Any,
) -> Aggregate:
    """Computes a function over the nodes' values, over the air in checked words.

    values is a (nodes, n) array, or a list with each node's values, in any structure that allreduce
    takes. The result then has the first node's structure, and each of its arrays has a range of its
    own. A NaN or a masked value is left out of its result, and so is an infinity that no given
    range clips. report.missing counts them.

    function is a nomographic, the name of one, or "variance". The range defaults to that of the
    values. Integers get the bits that they need, and their sum is exact; reals get 16.
    modulation="auto" chooses constellation and code rate by the channel, and fec is then not used.
    via is "mac", with the options of mac_channel, or "shared" or "free" for the emulated link,
    with those of Air. weights, one for each node, are for "weighted_mean".

    With min_nodes, the fades hold for the whole call, and it goes on without the nodes that are
    silent, if so many are left. report.nodes and report.silent name both kinds.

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
    if function == "variance" and stochastic:
        raise ValueError("stochastic rounding would add to the variance")
    entries = Entries(values)
    route = modulation, snr_db, fec, via, air_seed, resends, min_nodes, options
    transport = _transport(entries.num_nodes, *route)
    tables = {
        index: Table(table, transport.nodes, low, high)
        for index, table in enumerate(entries.tables)
        if table.size
    }

    def computed(given: Table) -> Array:
        if function != "sum":
            given.check_fits_float64()
        if function == "variance":
            return _variance(given, given.bits(bits, 16), transport)
        if function == "sum" and given.whole:
            return _integer_sum(given, given.bits(bits, 32), transport)
        own = given.function(function, weights) if isinstance(function, str) else function
        most_bits = 32 if own.name in ("sum", "mean") and own.integers else 0
        dither_seed = np.random.SeedSequence(rounding_seed) if stochastic else None
        return _nomographic(given, own, given.bits(bits, most_bits), dither_seed, transport)

    results = [
        computed(tables[i]) if i in tables else np.empty(0) for i in range(len(entries.tables))
    ]
    result, rounding = entries.as_given(results, keeps_integers=function in LINEAR_FUNCTIONS)
    transport.report.error_bound += rounding
    return Aggregate(result, _finish(transport, tables.values()))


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
    values: Any,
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
    min_nodes: int | None = None,
    **options: Any,
) -> Histogram:
    """Counts over the air how many nodes have each of num_levels levels, in each column.

    Each node sends a 1 at its level and 0 at the others, at a channel use a level. The other
    arguments are aggregate's.
    """
    table = one_table(values, unmasked("values", values))
    route = modulation, snr_db, fec, via, seed, resends, min_nodes, options
    transport = _transport(len(table), *route)
    given = Table(table, transport.nodes, low, high)
    if given.has_gaps:
        raise ValueError("values holds NaN or infinity; leave out a node that has nothing to send")
    given.check_fits_float64()
    if not 2 <= num_levels <= _MAX_COUNTS // given.length:
        raise ValueError(
            f"for {given.length} columns, "
            f"num_levels must be from 2 to {_MAX_COUNTS // given.length}, not {num_levels}"
        )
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
    return Histogram(counts, levels, _finish(transport, [given]))
