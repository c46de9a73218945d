"""Samples by their time on a radio's clock. All times in the link are such sample counts."""

from collections import deque
from typing import NamedTuple

import numpy as np

from ..core._arrays import Samples


class Burst(NamedTuple):
    time: int
    samples: Samples
    #: The sender's next burst starts no sooner. Emulated radios keep virtual time by it.
    next_time: int


class Timeline:
    """The latest unbroken run of received samples. Time is the last axis of each array."""

    def __init__(self) -> None:
        self._chunks: deque[Samples] = deque()
        self.start = self.end = -1

    def restart(self, time: int) -> None:
        self._chunks.clear()
        self.start = self.end = time

    def append(self, samples: Samples) -> None:
        self._chunks.append(samples)
        self.end += samples.shape[-1]

    def forget(self, before: int) -> None:
        while self._chunks and self.start + self._chunks[0].shape[-1] <= before:
            self.start += self._chunks.popleft().shape[-1]

    def window(self, start: int, length: int) -> Samples | None:
        if start < self.start or start + length > self.end:
            return None
        parts, offset = [], start - self.start
        for chunk in self._chunks:
            if offset < chunk.shape[-1] and offset + length > 0:
                parts.append(chunk[..., max(offset, 0) : offset + length])
            offset -= chunk.shape[-1]
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=-1)
