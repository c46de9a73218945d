"""Agreeing over the air on each entry's type, and on the range of each group of values.

The air can only add, so a maximum is found by a vote: each node sends a 1 for its own choice and a
0 for every other, and the sums show which were chosen. SwitchML (arXiv:1903.06701) likewise gives a
block of values one exponent.
"""

import functools
from typing import NamedTuple

import numpy as np

from ..common.entries import MAX_LENGTH
from ..common.types import TYPES, promoted
from ..core._arrays import Array
from ..words._format import Words
from ._choices import NO_EXPONENT, Choices
from ._scales import num_groups
from ._transfer import Part

_TYPE_PART, _RANGE_PART, _LAYOUT_PART = range(3)
#: Of a word of votes. So many fill whole symbols of the usual constellations.
VOTE_BITS = 30


class VotePacking:
    """Puts several votes into a word, as digits whose base leaves room for the count of all
    nodes."""

    def __init__(self, num_nodes: int) -> None:
        self._base = num_nodes + 1
        self.per_word = max(n for n in range(VOTE_BITS + 1) if self._base**n <= 1 << VOTE_BITS)
        self._place_values = self._base ** np.arange(self.per_word, dtype=np.int64)

    def part(self, num_votes: int) -> Part:
        return Part(-(-num_votes // self.per_word), VOTE_BITS)

    def words(self, votes: Array) -> Words:
        return votes.reshape(-1, self.per_word).astype(np.int64) @ self._place_values

    def counts(self, sums: Words) -> Array:
        """Returns how many nodes have given each vote in these sums of words."""
        return (sums[:, None] // self._place_values % self._base).reshape(-1)


#: A ballot asks for its packing several times for each block, in the link's thread.
_packing_for = functools.cache(VotePacking)


class Ballot(NamedTuple):
    """What is voted on.

    An entry's choices are the types. A group's are the exponents, and last "it has fractions".
    """

    num_nodes: int
    num_entries: int
    #: With 0 groups, the range is given and only the types are voted on.
    num_groups: int = 0
    lowest_exponent: int = 0
    num_exponents: int = 1

    @property
    def packing(self) -> VotePacking:
        return _packing_for(self.num_nodes)

    @property
    def parts(self) -> list[Part]:
        votes = self.num_entries * len(TYPES), self.num_groups * (self.num_exponents + 1)
        parts = [self.packing.part(count) for count in votes]
        layout = Part(2 * self.num_entries, MAX_LENGTH.bit_length())
        return [*parts, layout] if self.num_groups else parts[:1]

    def questions(self, part: int, start: int, stop: int) -> tuple[Array, Array]:
        """Returns, for each vote in those words, its entry or group and its choice."""
        votes = np.arange(start * self.packing.per_word, stop * self.packing.per_word)
        return np.divmod(votes, len(TYPES) if part == _TYPE_PART else self.num_exponents + 1)

    def words(self, own: Choices, part: int, start: int, stop: int) -> Words:
        if part == _LAYOUT_PART:
            return own.layout.reshape(-1)[start:stop]
        subjects, choices = self.questions(part, start, stop)
        asked = subjects < len(own.types if part == _TYPE_PART else own.exponents)
        votes, subjects, choices = np.zeros(len(asked), np.int64), subjects[asked], choices[asked]
        if part == _TYPE_PART:
            votes[asked] = own.types[subjects] == choices
        else:
            is_own = own.exponents[subjects] == self.lowest_exponent + choices
            votes[asked] = np.where(choices == self.num_exponents, own.is_real[subjects], is_own)
        return self.packing.words(votes)


class Columns(NamedTuple):
    """The columns of all entries, in order, as the vote has found them."""

    sizes: Array
    is_whole: Array  # whether every node has only integers in it
    real_exponents: Array  # for each group of the other columns


class Tally:
    """The outcome of a ballot, which the server counts and sends to the nodes."""

    def __init__(self, ballot: Ballot) -> None:
        self._ballot, entries, groups = ballot, ballot.num_entries, ballot.num_groups
        self._numbers = np.zeros(3 * entries + 2 * groups, "<i4")
        #: _types has a bit for each type that was voted for.
        self._types, self._layout, self._exponents, self._is_real = np.split(
            self._numbers, [entries, 3 * entries, 3 * entries + groups]
        )
        self._exponents[:] = NO_EXPONENT
        self._layout_sums = np.zeros(len(self._layout), np.int64)

    def count(self, part: int, start: int, sums: Words) -> None:
        """Counts the votes in a part's sums, which may be over some of the nodes at a time."""
        ballot = self._ballot
        if part == _LAYOUT_PART:  # all nodes send the same
            place = slice(start, start + len(sums))
            self._layout_sums[place] += sums
            self._layout[place] = self._layout_sums[place] // ballot.num_nodes
            return
        counts = ballot.packing.counts(sums)
        questions = ballot.questions(part, start, start + len(sums))
        subjects, choices = (each[counts > 0] for each in questions)
        if part == _TYPE_PART:
            np.bitwise_or.at(self._types, subjects, (1 << choices).astype(np.int32))
            return
        is_exponent = choices < ballot.num_exponents
        exponents = ballot.lowest_exponent + choices[is_exponent]
        np.maximum.at(self._exponents, subjects[is_exponent], exponents)
        self._is_real[subjects[~is_exponent]] = 1

    def type_of(self, entry: int, own_type: str) -> str:
        """Returns the type that holds all nodes' values of an entry."""
        voted = (name for i, name in enumerate(TYPES) if self._types[entry] >> i & 1)
        return promoted([own_type, *voted])

    @property
    def sizes(self) -> list[int]:
        """The size of each entry."""
        return [*map(int, self._layout[: self._ballot.num_entries])]

    @property
    def column_counts(self) -> list[int]:
        return [*map(int, self._layout[self._ballot.num_entries :])]

    def columns(self) -> Columns:
        """Returns all entries' columns. Raises ValueError unless the nodes voted on one layout."""
        counts = np.array(self.column_counts)
        sizes = np.repeat(np.array(self.sizes) // np.maximum(counts, 1), counts)
        column_of_group = np.repeat(np.arange(len(sizes)), num_groups(sizes))
        if len(column_of_group) > len(self._exponents) or not counts.all():
            raise ValueError("the nodes' votes are for different layouts")
        is_whole = np.ones(len(sizes), bool)
        is_whole[column_of_group[self._is_real[: len(column_of_group)] > 0]] = False
        exponents = self._exponents[: len(column_of_group)]
        return Columns(sizes, is_whole, exponents[~is_whole[column_of_group]])

    def pack(self) -> bytes:
        return self._numbers.tobytes()

    @classmethod
    def unpack(cls, ballot: Ballot, data: bytes) -> "Tally":
        """Returns the tally that was packed. Raises ValueError unless the data fit the ballot."""
        tally = cls(ballot)
        tally._numbers[:] = np.frombuffer(data, "<i4")
        return tally
