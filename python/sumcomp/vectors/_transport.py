"""Checked words from all nodes to their sums, over the MAC channel or the emulated link."""

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from .. import _native
from ..link.checks import CheckKeys
from ..words._format import WordFormat, Words
from ._blocks import MAX_WORDS, Part
from ._channels import Channel
from ._rates import FixedRate, RateControl, Rates, usable_mcs
from ._transfer import Transfer

#: One node's words from a start to a stop.
WordSource = Callable[[int, int, int], Words]


@dataclass
class Report:
    """What a vector cost. Every result that is not marked passed the check."""

    channel_uses: int = 0  # payload symbols, with those that were sent again
    blocks: int = 0
    resent: int = 0
    failed: int = 0  # words that were given up
    clamped: int = 0  # values outside the range
    error_bound: float = 0.0  # of the quantization
    frames: int = 0  # of the link
    nodes: tuple[int, ...] = ()  # whose values are in the results
    silent: tuple[int, ...] = ()  # the nodes that were silent at any time
    missing: int = 0  # values that were left out, as NaN, infinite or masked


class Transport:
    """Adds the words of a channel's nodes, and counts the cost. Without a code, it chooses the
    formats itself. With fewer nodes than `min_nodes`, it gives up every word."""

    def __init__(
        self,
        channel: Channel,
        code: _native.ring_code | None,
        fec: bool | str,
        resends: int,
        min_nodes: int = 1,
    ) -> None:
        if resends < 0:
            raise ValueError(f"resends must be 0 or more, not {resends}")
        _native.check_nodes(code or _native.qam(4), channel.num_nodes)
        self.channel, self._code, self._fec, self._resends = channel, code, fec, resends
        self.is_short_of_nodes = len(channel.nodes) < min_nodes
        #: Those whose words it asks for.
        self.nodes = tuple(range(channel.num_nodes)) if self.is_short_of_nodes else channel.nodes
        self.report = Report(nodes=() if self.is_short_of_nodes else self.nodes)

    def add(self, bits: int, length: int, source: WordSource) -> Iterator[tuple[slice, Words]]:
        """Yields the sums with their places, in any order. Those that are given up never come."""
        part, nodes, channel = self._part(bits, length), self.nodes, self.channel
        if part.length > MAX_WORDS:
            raise ValueError(f"a vector has at most {MAX_WORDS:,} words")
        arrived: list[tuple[int, Words]] = []

        def deliver(part: int, start: int, sums: Words) -> None:
            arrived.append((start, sums[: length - start]))

        def read(node: int, part: int, start: int, stop: int) -> Words:
            words = source(node, start, min(stop, length))
            return np.pad(words, (0, stop - length)) if stop > length else words

        rates: Rates = FixedRate() if part.fixed else RateControl(usable_mcs(None, len(nodes)))
        transfer = Transfer([part], CheckKeys(None), nodes, rates, deliver, self._resends)
        readers = {node: functools.partial(read, node) for node in nodes}
        self.report.failed += length
        for _ in () if self.is_short_of_nodes else channel.carry(transfer, rates, readers):
            while arrived:
                start, sums = arrived.pop()
                self.report.failed -= len(sums)
                yield slice(start, start + len(sums)), sums
        self.report.blocks += transfer.settled_blocks
        self.report.resent += transfer.resent_blocks
        self.report.channel_uses, self.report.frames = channel.uses, channel.frames
        self.report.silent = tuple(sorted(channel.silent))

    def _part(self, bits: int, length: int) -> Part:
        """Returns the part for so many words. A format that the user has chosen gets equal blocks
        that leave little padding."""
        if self._code is None:
            return Part(length, bits)
        blocks = -(-length // WordFormat(self._code, bits, fec=self._fec).block_words)
        words = WordFormat(self._code, bits, fec=self._fec, block_words=-(-length // blocks))
        return Part(blocks * words.block_words, bits, words)
