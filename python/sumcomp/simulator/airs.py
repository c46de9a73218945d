"""The channels of a simulation, which give all schemes the same fades and the same power.

Each transmission is scaled so that its symbols have a mean energy of 1, over all of its senders.
Otherwise the size and the shape of the updates would decide a scheme's SNR.
"""

import functools
import math
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from .. import _native
from ..core._arrays import Array, Samples, superpose
from ..link.layout import DATA_CARRIERS
from ..link.protocol.grant import Grant
from ..link.protocol.stream import StreamSource, StreamTraffic
from ..link.protocol.traffic import Segment
from ..link.report import Fault, FrameReport
from ..link.settings import round_length
from ..vectors._channels import LinkChannel, MacChannel

#: Symbols of a stream that are sent again together. The last are padded, so they are few.
_SEGMENT = DATA_CARRIERS


def _mean_energy(symbols: Samples) -> float:
    return float(np.square(symbols.view(np.float32)).sum()) / len(symbols)


class MacAir(MacChannel):
    """The MAC channel, whose fades must be held before anything is sent."""

    #: The batches of words that it has scaled. Their nodes must agree on each scale.
    num_scaled_batches = 0

    def add(self, rows: Iterable[Samples]) -> Samples:
        """Returns what the server receives if each node sends its row at once, scaled back."""
        total, energy = np.zeros(0, np.complex64), 0.0
        for gain, row in zip(self._held_gains, rows, strict=True):
            arrived = row if gain == 1 else row * np.complex64(gain)
            total = np.add(total, arrived, out=total) if len(total) else arrived.copy()
            energy += _mean_energy(row) / len(self.nodes)
        return self._with_noise(total, energy)

    def in_turns(self, rows: Iterable[Samples]) -> Iterator[Samples]:
        """Yields what the server receives of each row. It knows a lone node's gain, and undoes
        it."""
        for gain, row in zip(self._held_gains, rows, strict=True):
            yield self._with_noise(row, _mean_energy(row) / abs(gain) ** 2)

    def _with_noise(self, symbols: Samples, energy: float) -> Samples:
        self.uses += len(symbols)
        if not energy:
            return symbols
        return superpose(symbols[None], self.snr_db, self._next_seed(), symbol_energy=energy)

    def _add_blocks(self, air: _native.channel, rows: list[Samples]) -> Samples:
        self.num_scaled_batches += 1
        return self.add(rows)


class _TrustingTraffic(StreamTraffic):
    """A stream that takes each frame which all nodes have sent, however badly they line up."""

    def conclude(self, grant: Grant, report: FrameReport, fault: Fault) -> list[Segment]:
        if fault in (Fault.MISALIGNED, Fault.CHANGED, Fault.INTERFERENCE, Fault.CLIPPING):
            report.fault = Fault.NONE.value
        return super().conclude(grant, report, fault)


class LinkAir(LinkChannel):
    """The emulated link. Words go over it as in a real round, at their constellation's power."""

    num_scaled_batches = 0

    def add(self, rows: Iterable[Samples]) -> Samples:
        symbols = dict(zip(self.nodes, rows, strict=True))
        size = math.sqrt(np.mean([_mean_energy(row) for row in symbols.values()])) or 1.0
        length = len(symbols[self.nodes[0]])
        return self._stream(length, lambda node, places: symbols[node][places] / size) * size

    def in_turns(self, rows: Iterable[Samples]) -> Iterator[Samples]:
        symbols = list(rows)
        sizes = [math.sqrt(_mean_energy(row)) or 1.0 for row in symbols]
        length = len(symbols[0])

        def in_own_turn(node: int, places: Array) -> Samples:
            turn = self.nodes.index(node)
            return symbols[turn][places % length] / sizes[turn] * (places // length == turn)

        received = self._stream(length * len(symbols), in_own_turn).reshape(-1, length)
        return (row * size for row, size in zip(received, sizes, strict=True))

    def _stream(self, length: int, read: Callable[[int, Array], Samples]) -> Samples:
        """Returns the sum of the nodes' symbols, with NaN where the link has given up. They go in a
        random order, since a stretch of large values would overdrive a radio."""
        settings = self._settings(min_nodes=len(self.nodes), round_length=min(length, _SEGMENT))
        size, order = round_length(settings), np.random.default_rng(0).permutation(length)
        count = -(-length // size)

        def payload(node: int, session: int, oldest: int, segments: range) -> Samples:
            own = read(node, order[segments.start * size : segments.stop * size])
            return np.pad(own.astype(np.complex64), (0, len(segments) * size - len(own)))

        traffic = _TrustingTraffic(settings, end=count)
        sources = {k: StreamSource(settings, k, functools.partial(payload, k)) for k in self.nodes}
        received = np.full((count, size), np.nan, np.complex64)
        link = self._link(settings, traffic, sources)
        for output in self._sending(link, lambda: traffic.arq.settled / count):
            for segment in output.segments:
                received[segment.number] = segment.sums
        return received.reshape(-1)[np.argsort(order)]


SimulatedAir = MacAir | LinkAir
