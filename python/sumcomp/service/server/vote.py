"""Counting a round's votes on the server, as their sums come in."""

import functools

from ...common.types import PIECE
from ...vectors._masks import Mask, MaskedParts
from ...vectors._votes import Ballot, Tally
from ...words._format import Words
from ..coding.blob import Blob
from ..coding.sum_layout import SumLayout


class OpenVote:
    """A plain round's vote, which is counted as its sums come in."""

    def __init__(self, ballot: Ballot) -> None:
        self.parts, self._tally = ballot.parts, Tally(ballot)
        self.add = self._tally.count

    def tally(self) -> Tally:
        return self._tally


class MaskedVote:
    """A private round's vote. The masks cancel only in the sum of all nodes, so it counts once all
    sums are there."""

    def __init__(self, ballot: Ballot, mask: Mask) -> None:
        self._ballot, self._mask = ballot, mask
        self._masked = MaskedParts(ballot.parts, ballot.num_nodes)
        self.parts = self._masked.parts
        self._layout = SumLayout(self.parts, carry_bits=0)
        self._sums = Blob(self._layout.size)

    def add(self, part: int, start: int, sums: Words) -> None:
        self._layout.add(self._sums, part, start, sums)

    def tally(self) -> Tally:
        tally, read = Tally(self._ballot), functools.partial(self._layout.read, self._sums)
        for index, part in enumerate(self._ballot.parts):
            for start in range(0, part.length, PIECE):
                stop = min(start + PIECE, part.length)
                sums = self._masked.unmasked(read, self._mask, index, start, stop)
                tally.count(index, start, sums)
        return tally
