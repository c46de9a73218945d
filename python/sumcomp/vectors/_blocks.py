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

_WIRE = struct.Struct("<BIHBB")
RUN_BYTES, MOST_IN_A_RUN = _WIRE.size, 255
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


class BlockRun(NamedTuple):
    """Blocks of one size and format that follow one another. Each is checked on its own."""

    part: int
    start: int
    size: int  # of each block, in words
    mcs: int
    num_blocks: int = 1

    def format(self, parts: Sequence[Part]) -> WordFormat:
        return parts[self.part].format(self.mcs, self.size)

    def symbols(self, parts: Sequence[Part]) -> int:
        return self.num_blocks * self.format(parts).block_symbols

    @property
    def num_words(self) -> int:
        return self.num_blocks * self.size

    @property
    def position(self) -> int:
        """Its place among all parts."""
        return position(self.part, self.start)

    @property
    def names(self) -> list[tuple[int, int, int, int]]:
        """Each block's name for the check. It has the block's size and format too, so no other
        words are ever sent under its key."""
        starts = range(self.start, self.start + self.num_words, self.size)
        return [(self.part, start, self.size, self.mcs) for start in starts]

    def cut(self, first: int, stop: int) -> "BlockRun":
        """Returns the run of just these of its blocks."""
        return self._replace(start=self.start + first * self.size, num_blocks=stop - first)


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


def pack_blocks(runs: Sequence[BlockRun]) -> bytes:
    return b"".join(_WIRE.pack(*run) for run in runs)


def unpack_blocks(data: bytes, parts: Sequence[Part]) -> list[BlockRun]:
    """Returns the runs in a packed list. Raises ValueError for any that lie outside the parts."""
    if len(data) % RUN_BYTES:
        raise ValueError("its list of blocks is cut short")
    runs = [BlockRun(*fields) for fields in _WIRE.iter_unpack(data)]
    for part, start, size, mcs, num_blocks in runs:
        if not (
            part < len(parts)
            and mcs < len(MCS_TABLE)
            and 0 < size <= parts[part].format(mcs).block_words
            and start < start + num_blocks * size <= parts[part].length
        ):
            raise ValueError("it asks for a block that cannot be")
    return runs


def symbols_in(runs: Sequence[BlockRun], parts: Sequence[Part]) -> int:
    return sum(run.symbols(parts) for run in runs)


def _neighbours(runs: Iterable[BlockRun]) -> list[list[BlockRun]]:
    """Groups runs that follow one another in their part."""
    groups: list[list[BlockRun]] = []
    for run in runs:
        if groups and groups[-1][-1].position + groups[-1][-1].num_words == run.position:
            groups[-1].append(run)
        else:
            groups.append([run])
    return groups


def encode_blocks(
    runs: Sequence[BlockRun], parts: Sequence[Part], keys: CheckKeys, node: int, read: WordReader
) -> Samples:
    """Returns one node's symbols for a frame."""
    symbols = {}
    for group in _neighbours(dict.fromkeys(runs)):  # a long read costs little more than a short one
        part, first = group[0].part, group[0].start
        words = read(part, first, group[-1].start + group[-1].num_words)
        for run in group:
            own, format = words[run.start - first :][: run.num_words], run.format(parts)
            own = _centred(own, parts[part].bits, format)
            symbols[run] = format.codec.encode_blocks(own, keys.of_each(run.names, [node]))
    return np.concatenate([symbols[run] for run in runs])
