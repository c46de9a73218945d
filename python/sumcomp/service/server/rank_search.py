"""The server's side of the search for a maximum, a minimum or a median, pass by pass."""

import functools
from collections.abc import Iterator

from ...common.types import PIECE
from ...core._arrays import Array
from ...vectors._blocks import carry_bits
from ...vectors._ranks import Search
from ...words._format import Words
from ..coding.blob import Blob
from ..coding.coding import Coding
from ..coding.section import Section
from ..coding.sum_layout import SumLayout


class RankSearch:
    """Adds up the votes of each pass, and keeps the digits that they show."""

    def __init__(self, coding: Coding) -> None:
        self._coding = coding
        self._layout = SumLayout(coding.parts, carry_bits(len(coding.plan.nodes)))
        self._votes = Blob(self._layout.size)
        #: The digits of each pass that has ended.
        self.found: list[Blob] = []

    @property
    def is_done(self) -> bool:
        return len(self.found) == self._coding.num_passes

    def add(self, part: int, start: int, sums: Words) -> None:
        self._layout.add(self._votes, part, start, sums)

    def end_pass(self, section: Section) -> None:
        """Finds the digits of the pass whose votes are all there. After the last pass, it writes
        the answers into the result's section."""
        coding, digits = self._coding, Blob(self._coding.digit_layout.size)
        self.found.append(digits)
        for index, search in enumerate(coding.searches):
            for start, counts in self._counts(index, search):
                first = start * search.num_ranks
                coding.digit_layout.add(digits, index, first, search.digits(counts))
                if self.is_done:
                    is_present = search.num_present(counts) > 0
                    coding.add_answers(section, index, start, self.found, is_present)
        self._votes = Blob(self._layout.size)

    def _counts(self, index: int, search: Search) -> Iterator[tuple[int, Array]]:
        """Yields the start and the counts of one piece of the values at a time."""
        read = functools.partial(self._layout.read, self._votes, index)
        step = max(PIECE // search.votes_per_value, 1)
        for start in range(0, search.length, step):
            yield start, search.counts(start, min(start + step, search.length), read)
