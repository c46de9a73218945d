"""One radio's receiver: what arrives, with noise, a DC offset, clipping and 12 bits."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .. import _native
from ..core._arrays import Array, Samples

_STEPS = 2048


class Arrival(NamedTuple):
    sender: int
    time: int
    samples: Samples


class Chunk(NamedTuple):
    samples: Samples
    #: Given for the first samples and after each break, as the UHD source does.
    time: int | None


class Receiver:
    def __init__(
        self, time: int, snr_db: float, energy: float, seed: int, dc_offset: complex
    ) -> None:
        self.time, self.broken = time, True
        self.arrivals: list[Arrival] = []
        self._noise = _native.channel(
            1, snr_db, seed, _native.channel_options(symbol_energy=energy)
        )
        self._dc_offset = dc_offset

    def read(self, count: int, turn: Callable[[int, int, int], Array]) -> Chunk:
        """turn(sender, time, count) gives the phasors that the oscillators put on an arrival."""
        total, end = np.full(count, self._dc_offset, np.complex64), self.time + count
        for sender, time, samples in sorted(self.arrivals, key=lambda arrival: arrival[:2]):
            first, last = max(time, self.time), min(time + len(samples), end)
            if first < last:
                total[first - self.time : last - self.time] += samples[
                    first - time : last - time
                ] * turn(sender, first, last - first)
        parts = self._noise.add(total[None], 0).view(np.float32)
        parts = np.clip(np.rint(parts * _STEPS), -_STEPS, _STEPS - 1) / _STEPS
        chunk = Chunk(parts.view(np.complex64), self.time if self.broken else None)
        self.skip_to(end)
        self.broken = False
        return chunk

    def skip_to(self, time: int) -> None:
        self.time, self.broken = time, True
        self.arrivals = [each for each in self.arrivals if each.time + len(each.samples) > time]
