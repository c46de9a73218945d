"""Receiving long vectors of words, in blocks whose format follows the channel."""

import functools
import itertools
from collections.abc import Callable, Sequence

from ..core._arrays import Samples
from ..link.checks import CheckKeys
from ..words._arq import SelectiveRepeat, Span
from ..words._combining import Combiner
from ..words._format import Words
from ._blocks import MAX_WORDS, Block, Part, position, uncentred
from ._rates import Rates, format_of


class Transfer:
    """The receiver's side of a transfer: it asks for blocks, and decodes their sums.

    deliver(part, start, sums) gets each block once, in any order.
    """

    def __init__(
        self,
        parts: Sequence[Part],
        keys: CheckKeys,
        nodes: tuple[int, ...],
        rates: Rates,
        deliver: Callable[[int, int, Words], None],
        resends: int | None = None,
        wanted: Sequence[Span] | None = None,
        is_short: bool = False,
    ) -> None:
        """Starts by wanting the spans in `wanted`, or without it all of the parts. A block that has
        failed more often than `resends` is given up, and never delivered. One that `is_short`
        takes sturdier formats."""
        self.parts, self.keys, self.nodes = parts, keys, nodes
        self._rates, self._deliver, self._is_short = rates, deliver, is_short
        if wanted is None:
            wanted = [Span(position(i, 0), position(i, p.length)) for i, p in enumerate(parts)]
        self.arq = SelectiveRepeat(wanted, resends)
        self._combiner = Combiner()
        #: Failed blocks, by their number, that are to come again in the same format.
        self._to_combine: dict[int, Block] = {}
        self._total = self.arq.num_wanted
        self.settled_blocks = 0

    @property
    def progress(self) -> float:
        return self.arq.settled / self._total

    @property
    def done(self) -> bool:
        return self.arq.settled == self._total

    @property
    def unsettled(self) -> int:
        return self._total - self.arq.settled

    @property
    def next_bits(self) -> int:
        """The bits of the first word that it wants."""
        assert self.arq.next_wanted
        return self.parts[self.arq.next_wanted.start // (MAX_WORDS + 1)].bits

    def words_in(self, room: int, bits: int) -> int:
        """Returns how many new words of so many bits it would ask for in `room` symbols."""
        _, mcs, copies = self._rates.choose(bits)
        words = format_of(mcs, bits)
        return max(room // (copies * words.block_symbols), 1) * words.block_words

    def want(self, span: Span) -> None:
        self.arq.want(span)
        self._total += span.stop - span.start

    def give_away(self, most: int) -> Span:
        """Stops asking for the first words that it wants, and returns them for other transfers.
        Here they then count as settled."""
        span = self.arq.next_wanted
        assert span
        count = min(span.stop - span.start, most)
        self.arq.take(count)
        self.arq.arrive(span.start)
        if block := self._to_combine.pop(span.start, None):
            self._combiner.forget(block)
        return Span(span.start, span.start + count)

    def next_blocks(self, room: int, most: int) -> list[Block]:
        """Returns the next blocks for `room` symbols, and puts them in flight. Copies of a block
        come in a row. The first block may be longer than the room."""
        blocks: list[Block] = []
        while (span := self.arq.next_wanted) and self._rates.is_ready and len(blocks) < most:
            block, copies = self._first_block_of(span)
            length = block.format(self.parts).block_symbols
            if blocks and copies * length > room:
                break
            copies = max(min(copies, room // length, most - len(blocks)), 1)
            self.arq.take(block.size)
            blocks += [block] * copies
            room -= copies * length
        return blocks

    def _first_block_of(self, span: Span) -> tuple[Block, int]:
        """Returns a span's first block, and how many copies of it to send at once."""
        if span.start in self._to_combine:
            return self._to_combine[span.start], 1
        part, start = divmod(span.start, MAX_WORDS + 1)
        _, mcs, copies = self._rates.choose(self.parts[part].bits, span.failures, self._is_short)
        size = min(span.stop - span.start, self.parts[part].format(mcs).block_words)
        return Block(part, start, size, mcs), copies

    def postpone(self, blocks: Sequence[Block]) -> None:
        """Asks again for blocks that not all of the nodes have sent."""
        for block in dict.fromkeys(blocks):
            self.arq.postpone(block.number)

    def conclude(self, blocks: Sequence[Block], samples: Samples, error_power: float) -> int:
        """Reads blocks that all of the nodes have sent. Returns the symbols of those that pass."""
        at = passed = 0
        for block, run in itertools.groupby(blocks):
            words, count = block.format(self.parts), len(list(run))
            copies = samples[at : at + count * words.block_symbols].reshape(count, -1)
            at += copies.size
            is_first_try = self._to_combine.pop(block.number, None) is None
            sums = self._combiner.decode(
                block, self.nodes, list(copies), error_power, functools.partial(self._decode, block)
            )
            if is_first_try:
                self._rates.learn(words, error_power / count, sums is not None)
            if sums is None:
                self._on_failure(block)
            else:
                self.arq.arrive(block.number)
                self._deliver(block.part, block.start, sums)
                self.settled_blocks += 1
                passed += copies.size
        return passed

    def _decode(self, block: Block, samples: Samples) -> Words | None:
        format, count = block.format(self.parts), len(self.nodes)
        sums = format.codec.decode_block(samples, count, self.keys.of(block, self.nodes))
        if sums is None:
            return None
        return uncentred(sums, count, self.parts[block.part].bits, format)

    def _on_failure(self, block: Block) -> None:
        again, held = self.arq.fail(block.number), self._combiner.weight(block)
        bits = self.parts[block.part].bits
        if again and held and self._rates.is_worth_keeping(block.mcs, bits, held, again.failures):
            self._to_combine[block.number] = block
        else:
            self._combiner.forget(block)
        if again is None:
            self.settled_blocks += 1
