"""Adding up the tries of a block, so that a try that failed is not wasted."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from ..core._arrays import Samples

_MOST_BLOCKS = 1024  # that are kept; about 8 MB


class Tries(NamedTuple):
    """The tries of a block, or of a row of blocks each, added by maximum-ratio combining.

    Each try counts by the inverse of its error power, and the errors then add as if the signal were
    that much stronger.
    """

    mean: Samples
    weight: float  # the inverse of the mean's error power

    @classmethod
    def of(cls, copies: Sequence[Samples] | Samples, error_power: float) -> "Tries":
        """Returns the tries that have come together, each with this error power."""
        mean = copies[0] if len(copies) == 1 else np.mean(copies, axis=0)
        return cls(mean, len(copies) / max(error_power, 1e-12))

    def plus(self, other: "Tries") -> "Tries":
        total = self.weight + other.weight
        return Tries(self.mean + (other.mean - self.mean) * np.float32(other.weight / total), total)

    def rows(self, first: int, stop: int) -> "Tries":
        return Tries(self.mean[first:stop], self.weight)


class Combiner:
    """Keeps the tries of a stream's failed blocks. Tries by other nodes hold other sums."""

    def __init__(self) -> None:
        self._blocks: dict[Hashable, tuple[tuple[int, ...], Tries]] = {}

    def forget(self, block: Hashable) -> None:
        self._blocks.pop(block, None)

    def add(
        self, block: Hashable, nodes: tuple[int, ...], samples: Samples, error_power: float
    ) -> Samples | None:
        """Adds a try of a block. Returns its mean with the earlier tries, or None if these nodes
        have made none or the try is unusable."""
        latest = Tries.of([samples], error_power)
        if not (latest.weight > 0 and np.isfinite(samples.view(np.float32)).all()):
            return None
        senders, earlier = self._blocks.pop(block, ((), None))
        if earlier is None or senders != nodes:
            if len(self._blocks) >= _MOST_BLOCKS:
                del self._blocks[next(iter(self._blocks))]
            self._blocks[block] = nodes, latest._replace(mean=samples.copy())
            return None
        self._blocks[block] = nodes, (combined := earlier.plus(latest))
        return combined.mean
