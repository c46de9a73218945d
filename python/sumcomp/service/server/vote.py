"""Counting a round's votes on the server, as their sums come in."""

import functools

from ...common.types import PIECE
from ...vectors._masks import Mask, MaskedParts
from ...vectors._votes import Tally
from ...words._format import Words
from ..coding.blob import Blob
from ..coding.sum_layout import SumLayout


class OpenVote:
    """A plain round's vote, which is counted as its sums come in."""

    def __init__(self, tally: Tally) -> None:
        self.parts, self._tally = tally.ballot.parts, tally
        self.add = tally.count

    def tally(self) -> Tally:
        self._tally.close()
        return self._tally


class MaskedVote:
    """A private round's vote. The masks cancel only in the sum of all nodes, so it counts once all
    sums are there."""

    def __init__(self, tally: Tally, mask: Mask) -> None:
        self._tally, self._mask = tally, mask
        self._masked = MaskedParts(tally.ballot.parts, tally.ballot.num_nodes)
        self.parts = self._masked.parts
        self._layout = SumLayout(self.parts, carry_bits=0)
        self._sums = Blob(self._layout.size)

    def add(self, part: int, start: int, sums: Words) -> None:
        self._layout.add(self._sums, part, start, sums)

    def tally(self) -> Tally:
        tally, read = self._tally, functools.partial(self._layout.read, self._sums)
        for index, part in enumerate(tally.ballot.parts):
            for start in range(0, part.length, PIECE):
                stop = min(start + PIECE, part.length)
                sums = self._masked.unmasked(read, self._mask, index, start, stop)
                tally.count(index, start, sums)
        tally.close()
        return tally
