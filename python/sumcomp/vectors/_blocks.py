"""The blocks in which a long vector of words travels, and how a node makes their symbols.

A block is named by its place in the vector, not by a number, so formats can change at any time.
"""

import struct
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ..core._arrays import Samples
from ..link.checks import CheckKeys
from ..words._format import WordFormat, Words
from ._rates import MCS_TABLE, format_of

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
        return position(self.part, self.start)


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


def uncentred(sums: Words, num_nodes: int, bits: int, format: WordFormat) -> Words:
    filler = _centred(np.zeros(1, np.int64), bits, format)
    return (sums - num_nodes * filler) >> (format.bits - bits)


def position(part: int, start: int) -> int:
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
