"""The schemes by which a simulation adds the nodes' updates.

Each entry of the updates has a scale of its own, so a layer of small values does not drown beside
one of large values. The digital schemes have 0 as a level, and round at random, without bias.

A bare symbol at the edge of its constellation can be mistaken in one direction only, which would
bias every small value alike. So each value is sent under a random sign that both ends know.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .. import _native
from ..common.simulation import Settings
from ..core._arrays import Array, Floats, Samples
from ..core._names import code_named
from ..vectors._quantizers import float64_error
from ..vectors._scales import exponents_for
from ..vectors._transport import Transport
from ..words._format import round_levels
from .airs import SimulatedAir
from .updates import Updates, usable

#: Of a block of words. Its tries add up, and so many get through at -10 dB.
_RESENDS = 64


class Delivery(NamedTuple):
    total: Floats  # of the nodes' rows, with NaN where nothing has come
    #: The numbers, such as peaks and powers, that each node has had to tell the server beforehand.
    num_agreed: int
    error_bound: float = math.inf  # of the total


class Schemes:
    """A method for each scheme. Each adds some updates over an air, with a generator for the
    rounding."""

    def __init__(self, settings: Settings) -> None:
        self._code, self._bits = code_named(settings.modulation), settings.bits
        self._dimensions = settings.dimensions
        if self._code.order < 3:
            raise ValueError("modulation needs a symbol for 0 and one for each sign, as qam4 has")
        if not 2 <= self._bits <= 32:
            raise ValueError(f"bits must be from 2 to 32, not {self._bits}")
        if self._dimensions not in (1, 2):
            raise ValueError(f"dimensions must be 1 or 2, not {self._dimensions}")
        #: The value of a bare symbol for 0, and also its levels on each side of that.
        self._zero = (self._code.order - 1) // 2

    def named(self, name: str) -> Callable[[Updates, SimulatedAir, np.random.Generator], Delivery]:
        schemes = [self.sumcomp, self.words, self.analog, self.orthogonal, self.ideal]
        by_name = {scheme.__name__: scheme for scheme in schemes}
        if name not in by_name:
            raise ValueError(f"scheme must be one of {', '.join(by_name)}, not {name!r}")
        return by_name[name]

    def ideal(self, updates: Updates, air: SimulatedAir, rng: np.random.Generator) -> Delivery:
        units, count = np.ones(len(updates.peaks)), updates.num_nodes
        total = sum(updates.row(k, units, np.float64) for k in range(count))
        return Delivery(np.asarray(total), 0, float64_error(count * updates.peaks.max(), count))

    def analog(self, updates: Updates, air: SimulatedAir, rng: np.random.Generator) -> Delivery:
        """Adds amplitudes. The nodes agree on the power of each entry."""
        units = usable(updates.root_mean_squares())
        rows = (updates.row(k, units, np.float32) for k in range(updates.num_nodes))
        if self._dimensions == 1:
            amplitudes = air.add(row.astype(np.complex64) for row in rows).real
        else:
            in_pairs = (np.pad(row, (0, len(row) % 2)).view(np.complex64) for row in rows)
            amplitudes = air.add(in_pairs).view(np.float32)[: updates.length]
        return Delivery(amplitudes * updates.for_each_value(units), len(units))

    def sumcomp(self, updates: Updates, air: SimulatedAir, rng: np.random.Generator) -> Delivery:
        """Adds bare symbols. The nodes agree on each entry's peak, and on their symbols' power."""
        count = updates.num_nodes
        _native.check_nodes(self._code, count)
        steps, signs = usable(updates.peaks.max(axis=1) / self._zero), _signs(updates.length, rng)
        received = air.add(self._symbols(updates, k, steps, signs, rng) for k in range(count))
        total = self._levels_in(received, count) * signs * updates.for_each_value(steps)
        return Delivery(total, len(steps) + 1)

    def orthogonal(self, updates: Updates, air: SimulatedAir, rng: np.random.Generator) -> Delivery:
        """Decides each node's bare symbols alone. A node tells the server its peaks and power."""
        steps, total = usable(updates.peaks.T / self._zero), np.zeros(updates.length)
        signs = [_signs(updates.length, rng) for _ in steps]
        rows = (self._symbols(updates, k, own, signs[k], rng) for k, own in enumerate(steps))
        for k, received in enumerate(air.in_turns(rows)):
            total += self._levels_in(received, 1) * signs[k] * updates.for_each_value(steps[k])
        return Delivery(total, len(updates.peaks) + 1)

    def words(self, updates: Updates, air: SimulatedAir, rng: np.random.Generator) -> Delivery:
        """Adds checked words. The nodes agree on a power of two for each entry, as in a round, and
        on the power of each batch of blocks."""
        bits, count = self._bits, updates.num_nodes
        exponents = exponents_for(updates.peaks.max(axis=1), bits) - (bits - 1)
        steps, zero = usable(np.ldexp(1.0, exponents)), 1 << bits - 1
        words = {
            node: (_rounded(updates.row(k, steps, np.float64), rng) + zero).astype(np.uint32)
            for k, node in enumerate(air.nodes)
        }
        levels = np.full(updates.length, np.nan)
        for where, sums in Transport(air, None, fec=True, resends=_RESENDS).add(
            bits, updates.length, lambda node, start, stop: words[node][start:stop].astype(np.int64)
        ):
            levels[where] = sums - count * zero
        total = levels * updates.for_each_value(steps)
        return Delivery(total, len(steps) + air.num_scaled_batches, count * float(steps.max()))

    def _symbols(
        self, updates: Updates, k: int, steps: Floats, signs: Array, rng: np.random.Generator
    ) -> Samples:
        levels = _rounded(updates.row(k, steps, np.float32), rng).astype(np.int32)
        return self._code.encode(levels * signs + self._zero)

    def _levels_in(self, samples: Samples, num_nodes: int) -> Floats:
        values = self._code.decode(samples, num_nodes)
        return np.where(values == _native.INVALID, np.nan, values - float(num_nodes * self._zero))


def _rounded(levels: Array, rng: np.random.Generator) -> Array:
    return round_levels(levels, rng.random(len(levels), levels.dtype))


def _signs(length: int, rng: np.random.Generator) -> Array:
    return 2 * rng.integers(2, size=length, dtype=np.int8) - 1
