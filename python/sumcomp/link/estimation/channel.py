"""What the server believes of each node's channel."""

from dataclasses import dataclass

import numpy as np

from ..phy.carriers import MAX_OFFSET, NUM_TAPS, delay_profile
from ..protocol.frame_check import Sounding
from ..protocol.grant import Grant
from ..settings import PADDING, LinkSettings

_SHAPE_MEMORY = 32  # frames
_READY_AFTER, _BACK_AFTER, _GONE_AFTER = 4, 2, 3
_LONE_PATH = 0.12  # share of a sounding's energy; noise puts that in one delay once in 10^9 tries


@dataclass
class _Node:
    shapes: int = 0  # soundings in the estimate's shape
    gains: int = 0  # and in its common gain
    misses: int = 0
    advance: int = 0
    ready: bool = False


class ChannelTracker:
    """The shape of a channel over the band changes slowly, and is averaged over many frames. Its
    common gain, which oscillators turn, is averaged over a few."""

    def __init__(self, settings: LinkSettings) -> None:
        self.taps = np.zeros((settings.num_nodes, NUM_TAPS), np.complex64)
        self._nodes = [_Node() for _ in range(settings.num_nodes)]
        #: Nodes whose estimate has changed at a stroke, and who should be told first.
        self.jumped: set[int] = set()
        # A free-running node follows the phase itself, and its soundings scatter around the truth.
        self._gain_memory, self._jump = (8, 0.35) if settings.clock == "free" else (4, 0.12)

    @property
    def ready(self) -> tuple[int, ...]:
        return tuple(k for k, node in enumerate(self._nodes) if node.ready)

    @property
    def advances(self) -> tuple[int, ...]:
        return tuple(node.advance for node in self._nodes)

    def update(self, grant: Grant, sounding: Sounding) -> None:
        both = np.stack([self.taps, sounding.taps], axis=1)
        products = (both.conj() @ both.transpose(0, 2, 1)).tolist()
        weights = [
            self._weigh(k, grant, sounding, old.real, cross, new.real)
            for k, ((old, cross), (_, new)) in enumerate(products)
        ]
        self.taps = (np.array(weights, np.complex64)[:, None] @ both)[:, 0]

    def _weigh(
        self, k: int, grant: Grant, sounding: Sounding, old: float, cross: complex, new: float
    ) -> tuple[complex, complex]:
        """How much of the estimate and of this sounding the next estimate takes."""
        node, noise, keep = self._nodes[k], NUM_TAPS * sounding.noise, (1, 0)
        if grant.advances[k] != node.advance:
            return keep
        clean = sounding.heard[k] and sounding.misfit[k] < 3 * sounding.noise + 1e-5 * new
        if not (node.ready and clean) and self._retimed(node, sounding, k):
            return keep
        if not clean:
            node.misses += 1
            if node.misses >= _GONE_AFTER:
                node.ready, node.gains = False, 0
            return keep

        node.misses = 0
        if (
            node.shapes == 0
            or new - abs(cross) ** 2 / old > 2.5 * noise * (1 + 1 / node.shapes) + 0.01 * new
            or cross == 0
        ):
            node.shapes, node.gains, node.ready = 1, 1, False
            return (0, 1) if not self._retimed(node, sounding, k) else keep
        ratio = cross / old
        if abs(ratio - 1) > self._jump + (noise / new) ** 0.5:
            node.gains = 0
            self.jumped.add(k)
        node.shapes, node.gains = node.shapes + 1, node.gains + 1
        node.ready = node.ready or (node.shapes >= _READY_AFTER and node.gains >= _BACK_AFTER)
        share = 1 / min(node.shapes, _SHAPE_MEMORY)
        gain = 1 + (ratio - 1) / min(node.gains, self._gain_memory)
        return gain * (1 - share), gain * share / ratio

    @staticmethod
    def _retimed(node: _Node, sounding: Sounding, k: int) -> bool:
        """Moves a node that arrives too early or too late for the taps."""
        delay, share = delay_profile(sounding.carriers[k])
        if share < _LONE_PATH or abs(delay) <= MAX_OFFSET:
            return False
        node.advance = max(1 - PADDING, min(node.advance + int(delay), PADDING - 1))
        node.shapes, node.ready = 0, False
        return True
