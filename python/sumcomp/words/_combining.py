"""Adding up the tries of a block, so that a try that failed is not wasted."""

from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from ..core._arrays import Samples

_Sums = TypeVar("_Sums")
_MOST_BLOCKS = 1024  # that are kept; about 8 MB


class _Tries(NamedTuple):
    nodes: tuple[int, ...]
    mean: Samples
    weight: float


class Combiner:
    """Keeps the tries of failed blocks, and adds them by maximum-ratio combining.

    Each try counts by the inverse of its error power, and the errors then add as if the signal were
    that much stronger. Tries by other nodes hold other sums.
    """

    def __init__(self) -> None:
        self._blocks: dict[Hashable, _Tries] = {}

    def weight(self, block: Hashable) -> float:
        """Returns the inverse of the error power of what it holds of a block, or 0 for nothing."""
        return self._blocks[block].weight if block in self._blocks else 0.0

    def forget(self, block: Hashable) -> None:
        self._blocks.pop(block, None)

    def add(
        self, block: Hashable, nodes: tuple[int, ...], samples: Samples, error_power: float
    ) -> Samples | None:
        """Adds a try of a block. Returns its mean with the earlier tries, or None if these nodes
        have made none or the try is unusable."""
        weight, earlier = 1 / max(error_power, 1e-12), self._blocks.pop(block, None)
        if not (weight > 0 and np.isfinite(samples.view(np.float32)).all()):
            if earlier:
                self._blocks[block] = earlier
            return None
        if earlier is None or earlier.nodes != nodes:
            if len(self._blocks) >= _MOST_BLOCKS:
                del self._blocks[next(iter(self._blocks))]
            self._blocks[block] = _Tries(nodes, samples.copy(), weight)
            return None
        total = earlier.weight + weight
        mean = earlier.mean + (samples - earlier.mean) * np.float32(weight / total)
        self._blocks[block] = _Tries(nodes, mean, total)
        return mean

    def decode(
        self,
        block: Hashable,
        nodes: tuple[int, ...],
        copies: Sequence[Samples],
        error_power: float,
        decode: Callable[[Samples], _Sums | None],
    ) -> _Sums | None:
        """Returns a block's sums, or None if it fails. It decodes these copies alone first, in case
        earlier tries were worse than they seemed, and then all tries together."""
        samples = copies[0] if len(copies) == 1 else np.mean(copies, axis=0)
        sums = decode(samples)
        if sums is None:
            mean = self.add(block, nodes, samples, error_power / len(copies))
            sums = None if mean is None else decode(mean)
        if sums is not None:
            self.forget(block)
        return sums
