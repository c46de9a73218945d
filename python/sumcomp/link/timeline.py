"""Samples by their time on a radio's clock. All times in the link are such sample counts."""

from typing import NamedTuple

import numpy as np

from ..core._arrays import Samples


class Burst(NamedTuple):
    time: int
    samples: Samples
    #: The sender's next burst starts no sooner. Emulated radios keep virtual time by it.
    next_time: int


class Timeline:
    """The latest unbroken run of received samples. Time is the last axis of each array.

    It copies them into one buffer that it reuses, since fresh memory for each frame costs more in
    page faults than reading the frame does.
    """

    def __init__(self) -> None:
        self._buffer: Samples = np.empty(0, np.complex64)
        self._origin = self.start = self.end = -1  # the first is the time of the buffer's start

    def restart(self, time: int) -> None:
        self._origin = self.start = self.end = time

    def append(self, samples: Samples) -> None:
        *rows, count = samples.shape
        if self.end + count - self._origin > self._buffer.shape[-1]:
            kept = self._view(self.start, self.end)
            needed = kept.shape[-1] + count
            if 2 * needed > self._buffer.shape[-1]:
                self._buffer = np.empty((*rows, 3 * needed), np.complex64)
            self._origin = self.start
            self._view(self.start, self.end)[...] = kept
        self._view(self.end, self.end + count)[...] = samples
        self.end += count

    def forget(self, before: int) -> None:
        self.start = min(max(before, self.start), self.end)

    def window(self, start: int, length: int) -> Samples | None:
        """Returns a view of these samples, or None unless all are there. It holds until the next
        append."""
        if start < self.start or start + length > self.end:
            return None
        return self._view(start, start + length)

    def _view(self, start: int, stop: int) -> Samples:
        return self._buffer[..., start - self._origin : stop - self._origin]
