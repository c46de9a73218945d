"""Finding the maximum, the minimum or the median of the nodes' numbers, though the air only adds.

The answer is found a digit at a time, from the top, as in a binary search with more branches. In
each pass a node votes, for each value that the next digit could have, on whether its own number
is at least so large. The sums show how many nodes are, and so which digit the number of the wanted
rank has. The server tells the nodes that digit, and the next pass looks within it.

A short vector takes two or three passes with many votes, and a long one up to a pass for each bit.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from ..core._arrays import Array
from ..words._format import Words
from ._blocks import Part
from ._votes import VOTE_BITS, VotePacking

ORDER_STATISTICS = "max", "min", "median"
#: The bits that the link could carry in the 50 ms or so for which it waits between two passes.
_COST_OF_A_PASS = 100_000
#: A digit of so many bits takes 255 votes, which cost more than a pass for all but a few values.
_WIDEST_DIGIT = 8


def _whitening(node: int, start: int, stop: int) -> Words:
    """Returns random numbers that a node adds to these words, and that the server takes off again.

    Most votes are alike, so all nodes would send nearly the same symbols. Their sum's power would
    then grow as K^2 and not as K, and the receiver's distortion with it.
    """
    generator = np.random.PCG64(node).advance(start)
    return (generator.random_raw(stop - start) >> np.uint64(64 - VOTE_BITS)).astype(np.int64)


class Numbers(NamedTuple):
    """A vector of whole numbers from 0 on, of which each node has one."""

    length: int
    bits: int


class Search(NamedTuple):
    """The search within one vector of numbers.

    It looks for one rank, or for the two middle ranks of a median. Its digits have a column for
    each rank. Where nodes lack values, each also votes on whether it has the value.
    """

    function: str
    nodes: Sequence[int]
    num_voters: int  # the nodes whose values count
    has_gaps: bool
    packing: VotePacking
    length: int
    num_passes: int
    digit_bits: int

    @property
    def num_ranks(self) -> int:
        may_be_even = self.has_gaps or self.num_voters % 2 == 0
        return 2 if self.function == "median" and may_be_even else 1

    @property
    def votes_per_value(self) -> int:
        return self.num_ranks * ((1 << self.digit_bits) - 1) + self.has_gaps

    @property
    def vote_part(self) -> Part:
        return self.packing.part(self.length * self.votes_per_value)

    @property
    def digit_part(self) -> Part:
        return Part(self.length * self.num_ranks, self.digit_bits)

    def words(
        self, node: int, start: int, stop: int, votes_on: Callable[[int, int], Array]
    ) -> Words:
        """Returns these words of a node's votes. `votes_on` gives its votes on a range of
        values."""
        first, end = start * self.packing.per_word, stop * self.packing.per_word
        first_value, skipped = divmod(first, self.votes_per_value)
        end_value = min(-(-end // self.votes_per_value), self.length)
        votes = votes_on(first_value, end_value).reshape(-1)[skipped:][: end - first]
        words = self.packing.words(np.pad(votes, (0, end - first - len(votes))))
        return (words + _whitening(node, start, stop)) % (1 << VOTE_BITS)

    def votes(self, numbers: Array, present: Array, found: Sequence[Words]) -> Array:
        """Returns a row of votes for each of a node's numbers. `found` has the digits of each
        earlier pass."""
        bits_below = (self.num_passes - 1 - len(found)) * self.digit_bits
        base = 1 << self.digit_bits
        above_found = (numbers >> bits_below)[:, None] - self.joined(found, numbers.dtype) * base
        own_digits = np.clip(above_found, 0, base - 1).astype(np.int16) * present[:, None]
        is_at_least = (own_digits[:, :, None] >= np.arange(1, base)).reshape(len(numbers), -1)
        return np.column_stack([is_at_least, present]) if self.has_gaps else is_at_least

    def joined(self, found: Sequence[Words], dtype: DTypeLike) -> Array:
        """Returns the numbers that the digits of these passes make, with a column for each rank."""
        numbers = np.zeros((1, self.num_ranks), dtype)
        for digits in found:
            digits = digits.reshape(-1, self.num_ranks).astype(dtype)
            numbers = (numbers << self.digit_bits) + digits
        return numbers

    def counts(self, start: int, stop: int, read_sums: Callable[[int, int], Words]) -> Array:
        """Returns the counts of a pass's votes on these values, a row for each. `read_sums` gives
        a range of the words' sums."""
        first, end = start * self.votes_per_value, stop * self.votes_per_value
        first_word, skipped = divmod(first, self.packing.per_word)
        words = first_word, -(-end // self.packing.per_word)
        sums = read_sums(*words) - sum(_whitening(node, *words) for node in self.nodes)
        counts = self.packing.counts(sums % (1 << VOTE_BITS))
        return counts[skipped:][: end - first].reshape(stop - start, -1)

    def num_present(self, counts: Array) -> Array:
        """Returns how many nodes have each of the values."""
        return counts[:, -1] if self.has_gaps else np.full(len(counts), self.num_voters)

    def digits(self, counts: Array) -> Words:
        """Returns the digits that the counts show, one rank after the other for each value."""
        present = self.num_present(counts)
        places_from_top = {
            "max": [np.ones_like(present)],
            "min": [present],
            "median": [present // 2 + 1, (present + 1) // 2][: self.num_ranks],
        }[self.function]
        at_least = counts[:, : counts.shape[1] - self.has_gaps]
        at_least = at_least.reshape(len(counts), self.num_ranks, -1)
        return (at_least >= np.column_stack(places_from_top)[:, :, None]).sum(axis=2).reshape(-1)


def searches_for(
    function: str, vectors: Sequence[Numbers], nodes: Sequence[int], num_voters: int, has_gaps: bool
) -> list[Search]:
    """Returns a search for each vector, all in the number of passes that takes least air time. A
    short vector gets few passes with many votes, and a long one many passes with few."""
    common = function, nodes, num_voters, has_gaps, VotePacking(len(nodes))

    def in_passes(count: int) -> list[Search]:
        return [Search(*common, length, count, -(-bits // count)) for length, bits in vectors]

    def cost(count: int) -> int:
        parts = [search.vote_part for search in in_passes(count)]
        return count * (_COST_OF_A_PASS + sum(part.length * part.bits for part in parts))

    most_bits = max(bits for _, bits in vectors)
    return in_passes(min(range(-(-most_bits // _WIDEST_DIGIT), most_bits + 1), key=cost))
