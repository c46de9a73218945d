"""Decoding the blocks of one frame, beside the thread that has received it."""

import itertools
import os
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .. import _native
from ..core._arrays import Array, Samples
from ..link.checks import CheckKeys
from ..words._combining import Tries
from ..words._format import Words
from ._blocks import BlockRun, Part, uncentred
from ._decoder_pace import effort_for

#: A thread pays for so many blocks. Fewer take well under a millisecond, even if they fail, so they
#: are decoded at once, and a short round need not wait a frame for them.
_BLOCKS_FOR_A_THREAD = 12


class Received(NamedTuple):
    """A run of blocks as it has come. The samples have a row for each block."""

    run: BlockRun
    copies: int
    latest: Tries
    combined: Tries | None  # with the earlier tries, if there were any

    @property
    def chances(self) -> tuple[Samples, Samples | None]:
        """What to decode: all tries together, and then the latest alone, in case the earlier ones
        were worse than they seemed."""
        return (self.combined.mean, self.latest.mean) if self.combined else (self.latest.mean, None)


class Stretch(NamedTuple):
    """Neighbours in a run that have all passed, or all failed."""

    run: BlockRun
    sums: Words | None  # of those that have passed
    tries: Tries  # all that has come of them


def _cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class Decoding:
    def __init__(
        self,
        received: Sequence[Received],
        parts: Sequence[Part],
        keys: CheckKeys,
        nodes: tuple[int, ...],
    ) -> None:
        """Starts decoding, unless the blocks are few."""
        self.received, self._parts, self._num_nodes = received, parts, len(nodes)
        threads = min(
            sum(each.run.num_blocks for each in received) // _BLOCKS_FOR_A_THREAD, _cores()
        )
        self.is_in_background = threads > 0
        runs = [
            (each.run.format(parts).codec, keys.of_each(each.run.names, nodes), *each.chances)
            for each in received
        ]
        self._native = _native.decoding(runs, len(nodes), threads)
        self.start = self.end = 0.0  # in seconds, once it is finished

    @property
    def is_busy(self) -> bool:
        return self._native.is_busy

    @property
    def effort(self) -> float:
        return sum(
            run.num_blocks * effort_for(run.format(self._parts), 1 / (combined or latest).weight)
            for run, _, latest, combined in self.received
        )

    def finish(self) -> list[list[Stretch]]:
        """Waits for the last block, and returns the stretches of each run."""
        self.start, self.end, results = self._native.finish()
        return [
            list(self._stretches(received, *result))
            for received, result in zip(self.received, results, strict=True)
        ]

    def _stretches(self, received: Received, sums: Words, passed: Array) -> Iterator[Stretch]:
        run, tries = received.run, received.combined or received.latest
        bits, format = self._parts[run.part].bits, run.format(self._parts)
        changes = (np.flatnonzero(passed[1:] != passed[:-1]) + 1).tolist()
        for first, stop in itertools.pairwise([0, *changes, run.num_blocks]):
            own = sums[first:stop].ravel()
            yield Stretch(
                run.cut(first, stop),
                uncentred(own, self._num_nodes, bits, format) if passed[first] else None,
                tries.rows(first, stop),
            )
