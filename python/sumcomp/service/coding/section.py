"""A section of a round's result, which holds the sums of one pass of words.

A result is the plan, and then its sections. A section is a byte for the size of the smallest group
that has sent so far, and then each part's sums.
"""

import functools
from collections.abc import Sequence

from ...vectors._blocks import Part, WordReader, carry_bits
from ...vectors._masks import Mask, MaskedParts
from ...words._format import Words
from .blob import Blob, Run
from .sum_layout import SumLayout


class SectionFormat:
    """The parts that travel for some plain ones, and the width of their sums."""

    def __init__(self, plain: Sequence[Part], num_nodes: int, is_private: bool) -> None:
        self._masked = MaskedParts(plain, num_nodes) if is_private else None
        self.parts = self._masked.parts if self._masked else plain
        # Masked words have room for the carries already.
        self.carry_bits = 0 if is_private else carry_bits(num_nodes)
        #: The bytes of a section.
        self.size = 1 + SumLayout(self.parts, self.carry_bits).size

    def word_reader(self, read_plain: WordReader, mask: Mask | None) -> WordReader:
        """Returns what gives the words that a node sends. A private round needs the node's mask."""
        if self._masked is None:
            return read_plain
        assert mask
        return functools.partial(self._masked.masked, read_plain, mask)

    def sum_reader(self, read_sums: WordReader, mask: Mask | None) -> WordReader:
        """Returns what gives the plain sums. A private round needs the mask that is on them."""
        if self._masked is None:
            return read_sums
        assert mask
        return functools.partial(self._masked.unmasked, read_sums, mask)


class Section:
    def __init__(self, format: SectionFormat, result: Blob, start: int) -> None:
        self._format, self._result, self._start = format, result, start
        self._layout = SumLayout(format.parts, format.carry_bits, start + 1)
        self.size, self.end = format.size, start + format.size

    def runs(self, since: int) -> list[Run]:
        """Returns the runs of the result, from an offset before this section to its end."""
        return [Run(since, self._start + 1 - since), *self._layout.runs]

    def add(self, part: int, start: int, sums: Words) -> None:
        self._layout.add(self._result, part, start, sums)

    def sum_reader(self, mask: Mask | None) -> WordReader:
        return self._format.sum_reader(functools.partial(self._layout.read, self._result), mask)

    def note_smallest_group(self, num_nodes: int) -> None:
        self._result.write(self._start, bytes([num_nodes]))

    @property
    def smallest_group(self) -> int:
        return self._result.read(self._start, 1)[0]
