"""Long vectors of words, in blocks whose format follows the channel.

A block is named by its place in the vector, not by a number, so formats can change at any time.
"""

import functools
import itertools
import struct
from collections import deque
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..core._arrays import Samples
from ..words._combining import Combiner
from ..words._format import WordFormat, Words, encode_clamping
from ._rates import MCS_TABLE, RateControl, format_of

_WIRE = struct.Struct("<BIHB")
BLOCK_BYTES = _WIRE.size
MAX_WORDS = (1 << 32) - 1


class Part(NamedTuple):
    """A vector of words. A transfer may have several."""

    length: int
    bits: int


class Block(NamedTuple):
    part: int
    start: int
    size: int  # in words
    mcs: int

    def format(self, parts: Sequence[Part]) -> WordFormat:
        return format_of(self.mcs, parts[self.part].bits, self.size)

    @property
    def number(self) -> int:
        """For the checksum, so that words from another place cannot pass."""
        return self.part << 32 | self.start


def pack_blocks(blocks: Sequence[Block]) -> bytes:
    return b"".join(_WIRE.pack(*block) for block in blocks)


def unpack_blocks(data: bytes, parts: Sequence[Part]) -> list[Block]:
    """Raises ValueError for blocks that lie outside the parts."""
    if len(data) % BLOCK_BYTES:
        raise ValueError("its list of blocks is cut short")
    blocks = [Block(*fields) for fields in _WIRE.iter_unpack(data)]
    for part, start, size, mcs in blocks:
        if not (
            part < len(parts)
            and mcs < len(MCS_TABLE)
            and 0 < size <= format_of(mcs, parts[part].bits).block_words
            and start + size <= parts[part].length
        ):
            raise ValueError("it asks for a block that cannot be")
    return blocks


def symbols_in(blocks: Sequence[Block], parts: Sequence[Part]) -> int:
    return sum(block.format(parts).block_symbols for block in blocks)


def encode_blocks(
    blocks: Sequence[Block], parts: Sequence[Part], key: int, read: Callable[[int, int, int], Words]
) -> Samples:
    """read(part, start, stop) gives the node's words."""

    @functools.cache
    def encode(block: Block) -> Samples:
        words = read(block.part, block.start, block.start + block.size)
        return encode_clamping(block.format(parts), words, key, block.number)[0]

    return np.concatenate([encode(block) for block in blocks])


class _Stretch(NamedTuple):
    """Words that are still to be asked for."""

    part: int
    start: int
    size: int
    failures: int = 0
    mcs: int | None = None  # set where the receiver holds earlier tries in that format


class Transfer:
    """The receiver's side. deliver(part, start, sums) gets each stretch once, in any order."""

    def __init__(
        self,
        parts: Sequence[Part],
        key: int,
        nodes: tuple[int, ...],
        rates: RateControl,
        deliver: Callable[[int, int, Words], None],
        resends: int | None = None,
    ) -> None:
        """A block that has failed more often than `resends` is given up, and never delivered."""
        self.parts, self.key, self.nodes = parts, key, nodes
        self._rates, self._deliver, self._resends = rates, deliver, resends
        self._wanted = deque(_Stretch(i, 0, part.length) for i, part in enumerate(parts))
        self._failures: dict[Block, int] = {}  # of the blocks in flight
        self._combiner = Combiner()
        self._total = sum(part.length for part in parts)
        self._settled = self.blocks = self.resent = 0

    @property
    def progress(self) -> float:
        return self._settled / self._total

    @property
    def done(self) -> bool:
        return self._settled == self._total

    def next_blocks(self, room: int, most: int) -> list[Block]:
        """For `room` symbols, with copies of a block in a row. The first may be longer."""
        blocks: list[Block] = []
        while self._wanted and self._rates.is_ready and len(blocks) < most:
            part, start, size, failures, mcs = self._wanted[0]
            _, best, copies = self._rates.choose(self.parts[part].bits, failures)
            if mcs is not None:
                best, copies = mcs, 1
            fitting = min(size, format_of(best, self.parts[part].bits).block_words)
            block = Block(part, start, fitting, best)
            length = block.format(self.parts).block_symbols
            if blocks and copies * length > room:
                break
            copies = max(min(copies, room // length, most - len(blocks)), 1)
            self._wanted.popleft()
            if fitting < size:
                self._wanted.appendleft(_Stretch(part, start + fitting, size - fitting, failures))
            self._failures[block] = failures
            blocks += [block] * copies
            room -= copies * length
        return blocks

    def postpone(self, blocks: Sequence[Block]) -> None:
        """They were lost through no fault of their format."""
        for block in dict.fromkeys(blocks):
            self._ask_again(block, self._failures.pop(block))

    def conclude(self, blocks: Sequence[Block], samples: Samples, error_power: float) -> int:
        """All of the nodes sent these. Returns the symbols of the blocks that passed."""
        at = passed = 0
        for block, run in itertools.groupby(blocks):
            words, count = block.format(self.parts), len(list(run))
            copies = samples[at : at + count * words.block_symbols].reshape(count, -1)
            at += copies.size
            is_first_try = not self._combiner.weight(block)
            sums = self._combiner.decode(
                block, self.nodes, list(copies), error_power, functools.partial(self._decode, block)
            )
            if is_first_try:
                self._rates.learn(words, error_power / count, sums is not None)
            failures = self._failures.pop(block) + 1
            if sums is not None:
                self._deliver(block.part, block.start, sums)
                passed += copies.size
            elif self._resends is None or failures <= self._resends:
                self._ask_again(block, failures)
                continue
            self._combiner.forget(block)
            self._settled += block.size
            self.blocks += 1
        return passed

    def _decode(self, block: Block, samples: Samples) -> Words | None:
        codec, count = block.format(self.parts).codec, len(self.nodes)
        sums, counts = codec.decode(samples, count, self.key, block.number)
        return sums if counts[0] == count else None

    def _ask_again(self, block: Block, failures: int) -> None:
        held, bits = self._combiner.weight(block), self.parts[block.part].bits
        keep = held > 0 and self._rates.is_worth_keeping(block.mcs, bits, held, failures)
        if not keep:
            self._combiner.forget(block)
        self._wanted.appendleft(_Stretch(*block[:3], failures, block.mcs if keep else None))
        self.resent += 1
