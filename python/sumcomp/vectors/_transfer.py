"""Long vectors of words, in blocks whose format follows the channel.

A block is named by its place in the vector, not by a number, so formats can change at any time.
"""

import functools
import itertools
import struct
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ..core._arrays import Samples
from ..link.checks import CheckKeys
from ..words._arq import SelectiveRepeat, Span
from ..words._combining import Combiner
from ..words._format import WordFormat, Words
from ._rates import MCS_TABLE, Rates, format_of

_WIRE = struct.Struct("<BIHB")
BLOCK_BYTES = _WIRE.size
MAX_WORDS = (1 << 32) - 1  # of a part

#: From a part, a start and a stop to one node's words there.
WordReader = Callable[[int, int, int], Words]


class Part(NamedTuple):
    """A vector of words. A transfer may have several."""

    length: int
    bits: int
    #: A format that the user has chosen. The length is then a whole number of its blocks.
    fixed: WordFormat | None = None

    def format(self, mcs: int, block_words: int | None = None) -> WordFormat:
        return self.fixed or format_of(mcs, self.bits, block_words)


def carry_bits(num_nodes: int) -> int:
    """Returns how many more bits a sum may have than its words."""
    return (num_nodes - 1).bit_length()


class Block(NamedTuple):
    """A run of words that is checked as a whole. All four fields name it to the check, so no other
    words are ever sent under its key."""

    part: int
    start: int
    size: int  # in words
    mcs: int

    def format(self, parts: Sequence[Part]) -> WordFormat:
        return parts[self.part].format(self.mcs, self.size)

    @property
    def number(self) -> int:
        """Its place among all parts."""
        return _position(self.part, self.start)


def _centred(words: Words, bits: int, format: WordFormat) -> Words:
    """Moves words of so many bits to the top of their format, over a filler in mid-range.

    Spare bits at the top would put every node's symbol on one side of the constellation. The sum's
    power would then grow as K^2 and not as K, and the receiver's distortion with it.
    """
    spare, first_axis = format.bits - bits, format.code.q2.bit_length() - 1
    if not spare:
        return words
    filler = 1 << (spare - 1)
    if spare > first_axis:  # the spare bits reach both axes of the lowest symbol
        filler |= 1 << (first_axis - 1)
    return (words << spare) | filler


def _uncentred(sums: Words, num_nodes: int, bits: int, format: WordFormat) -> Words:
    filler = _centred(np.zeros(1, np.int64), bits, format)
    return (sums - num_nodes * filler) >> (format.bits - bits)


def _position(part: int, start: int) -> int:
    return part * (MAX_WORDS + 1) + start


def pack_blocks(blocks: Sequence[Block]) -> bytes:
    return b"".join(_WIRE.pack(*block) for block in blocks)


def unpack_blocks(data: bytes, parts: Sequence[Part]) -> list[Block]:
    """Returns the blocks in a packed list. Raises ValueError for any that lie outside the parts."""
    if len(data) % BLOCK_BYTES:
        raise ValueError("its list of blocks is cut short")
    blocks = [Block(*fields) for fields in _WIRE.iter_unpack(data)]
    for part, start, size, mcs in blocks:
        if not (
            part < len(parts)
            and mcs < len(MCS_TABLE)
            and 0 < size <= parts[part].format(mcs).block_words
            and start + size <= parts[part].length
        ):
            raise ValueError("it asks for a block that cannot be")
    return blocks


def symbols_in(blocks: Sequence[Block], parts: Sequence[Part]) -> int:
    return sum(block.format(parts).block_symbols for block in blocks)


def _runs(blocks: Iterable[Block]) -> list[list[Block]]:
    """Groups blocks that follow one another in their part."""
    runs: list[list[Block]] = []
    for block in blocks:
        if runs and runs[-1][-1].number + runs[-1][-1].size == block.number:
            runs[-1].append(block)
        else:
            runs.append([block])
    return runs


def encode_blocks(
    blocks: Sequence[Block], parts: Sequence[Part], keys: CheckKeys, node: int, read: WordReader
) -> Samples:
    """Returns one node's symbols for a frame."""
    symbols = {}
    for run in _runs(dict.fromkeys(blocks)):  # a read is dear, and a long one costs little more
        part, first = run[0].part, run[0].start
        words = read(part, first, run[-1].start + run[-1].size)
        for block in run:
            own, format = words[block.start - first :][: block.size], block.format(parts)
            own = _centred(own, parts[part].bits, format)
            symbols[block] = format.codec.encode_block(own, keys.of(block, [node]))
    return np.concatenate([symbols[block] for block in blocks])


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
            wanted = [Span(_position(i, 0), _position(i, p.length)) for i, p in enumerate(parts)]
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
        return _uncentred(sums, count, self.parts[block.part].bits, format)

    def _on_failure(self, block: Block) -> None:
        again, held = self.arq.fail(block.number), self._combiner.weight(block)
        bits = self.parts[block.part].bits
        if again and held and self._rates.is_worth_keeping(block.mcs, bits, held, again.failures):
            self._to_combine[block.number] = block
        else:
            self._combiner.forget(block)
        if again is None:
            self.settled_blocks += 1
