"""Agreeing over the air on the entries' types, on which entries are equal, and on the ranges.

The air can only add, so a maximum is found by a vote: each node sends a 1 for its own choice and a
0 for every other, and the sums show which were chosen. SwitchML (arXiv:1903.06701) likewise gives a
block of values one exponent.

An entry is equal on all K nodes if the sum of their digests of it is K times the first node's.

Each node then takes that result from its own copy. A long vector has a second vote for the ranges
of what is left, since the votes on a frozen model would take longer than its trained part.
"""

import enum
import functools
from typing import NamedTuple

import numpy as np

from ..common.entries import MAX_LENGTH
from ..common.types import TYPES, promoted
from ..core._arrays import Array
from ..words._format import Words
from ._blocks import Part, WordReader
from ._choices import NO_EXPONENT, Choices
from ._scales import num_groups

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


class Subject(enum.IntFlag):
    """What a ballot may ask. Each subject travels in a part of its own."""

    TYPES = enum.auto()  # an entry's choices are the types
    RANGES = enum.auto()  # a group's choices are the exponents, and last "it has fractions"
    LAYOUT = enum.auto()  # each entry's size and number of columns, which all nodes send alike
    CONTENTS = enum.auto()  # the rows of _Contents


class _Contents(NamedTuple):
    """What the nodes add up to compare their entries. A digest is two words."""

    first_digests: Array  # which only the round's first node sends
    digests: Array
    has_gaps: Array


_CONTENT_WORDS = 5  # for each entry


def _digest_words(digests: Array) -> Words:
    """Returns two words for each digest. The first is odd, since the digest is."""
    halves = np.stack([digests, digests >> np.uint64(VOTE_BITS)])
    return (halves % np.uint64(1 << VOTE_BITS)).astype(np.int64).reshape(-1)


class Ballot(NamedTuple):
    """What is voted on."""

    num_nodes: int
    num_entries: int
    subjects: int = Subject.TYPES
    num_groups: int = 0
    lowest_exponent: int = 0
    num_exponents: int = 1
    #: Whether the entries that an earlier ballot has found equal stay off the air.
    omits_equal_entries: bool = False

    @property
    def packing(self) -> VotePacking:
        return _packing_for(self.num_nodes)

    @property
    def leaves_ranges_open(self) -> bool:
        """Whether it only compares the entries, so that a second ballot must find the ranges."""
        return self.subjects & (Subject.CONTENTS | Subject.RANGES) == Subject.CONTENTS

    def subject_of(self, part: int) -> Subject:
        return self._asked[part]

    @property
    def _asked(self) -> list[Subject]:
        return [subject for subject in Subject if subject & self.subjects]

    @property
    def parts(self) -> list[Part]:
        parts = {
            Subject.TYPES: self.packing.part(self.num_entries * len(TYPES)),
            Subject.RANGES: self.packing.part(self.num_groups * (self.num_exponents + 1)),
            Subject.LAYOUT: Part(2 * self.num_entries, MAX_LENGTH.bit_length()),
            Subject.CONTENTS: Part(_CONTENT_WORDS * self.num_entries, VOTE_BITS),
        }
        return [parts[subject] for subject in self._asked]

    def questions(self, subject: Subject, start: int, stop: int) -> tuple[Array, Array]:
        """Returns, for each vote in those words, its entry or group and its choice."""
        votes = np.arange(start * self.packing.per_word, stop * self.packing.per_word)
        return np.divmod(votes, len(TYPES) if subject is Subject.TYPES else self.num_exponents + 1)

    def word_reader(self, own: Choices, is_first_node: bool) -> WordReader:
        digests = _digest_words(own.digests)
        numbers = {
            Subject.LAYOUT: own.layout.reshape(-1),
            Subject.CONTENTS: np.concatenate(
                _Contents(digests * is_first_node, digests, own.has_gaps)
            ),
        }

        def words(part: int, start: int, stop: int) -> Words:
            if (subject := self.subject_of(part)) in numbers:
                return numbers[subject][start:stop]
            return self._votes(own, subject, start, stop)

        return words

    def _votes(self, own: Choices, subject: Subject, start: int, stop: int) -> Words:
        about, choices = self.questions(subject, start, stop)
        asked = about < len(own.types if subject is Subject.TYPES else own.exponents)
        votes, about, choices = np.zeros(len(asked), np.int64), about[asked], choices[asked]
        if subject is Subject.TYPES:
            votes[asked] = own.types[about] == choices
        else:
            is_own = own.exponents[about] == self.lowest_exponent + choices
            votes[asked] = np.where(choices == self.num_exponents, own.is_real[about], is_own)
        return self.packing.words(votes)


class Columns(NamedTuple):
    """The columns of all entries, in order, as the vote has found them."""

    sizes: Array  # 0 for one that does not travel
    is_whole: Array  # whether every node has only integers in it
    real_exponents: Array  # for each group of the other columns


class Tally:
    """The outcome of a round's ballots, which the server counts and sends to the nodes."""

    def __init__(self, ballot: Ballot, earlier: "Tally | None" = None) -> None:
        """Starts with no votes, or with what an earlier ballot has found of the entries."""
        self.ballot, entries, groups = ballot, ballot.num_entries, ballot.num_groups
        # All that the nodes are told is one array. Each entry has a number for its types, one for
        # its gaps, two for its layout and two for its digest. Each group has two.
        self._numbers = np.zeros(6 * entries + 2 * groups, "<i4")
        self._of_entries, self._exponents, self._is_real = np.split(
            self._numbers, [6 * entries, 6 * entries + groups]
        )
        #: _types has a bit for each type that was voted for. _digests are 0 unless all are equal.
        self._types, self._has_gaps, self._layout, self._digests = np.split(
            self._of_entries, [entries, 2 * entries, 4 * entries]
        )
        self._exponents[:] = NO_EXPONENT
        if earlier:
            self._of_entries[:] = earlier._of_entries
        self._sums = {
            subject: np.zeros(part.length, np.int64)
            for index, part in enumerate(ballot.parts)
            if (subject := ballot.subject_of(index)) in (Subject.LAYOUT, Subject.CONTENTS)
        }

    def count(self, part: int, start: int, sums: Words) -> None:
        """Counts the votes in a part's sums, which may be over some of the nodes at a time."""
        ballot, subject = self.ballot, self.ballot.subject_of(part)
        if subject in self._sums:
            self._sums[subject][start : start + len(sums)] += sums
            return
        counts = ballot.packing.counts(sums)
        questions = ballot.questions(subject, start, start + len(sums))
        about, choices = (each[counts > 0] for each in questions)
        if subject is Subject.TYPES:
            np.bitwise_or.at(self._types, about, (1 << choices).astype(np.int32))
            return
        is_exponent = choices < ballot.num_exponents
        exponents = ballot.lowest_exponent + choices[is_exponent]
        np.maximum.at(self._exponents, about[is_exponent], exponents)
        self._is_real[about[~is_exponent]] = 1

    def close(self) -> None:
        """Works out what only the sums over all nodes tell."""
        num_nodes, num_entries = self.ballot.num_nodes, self.ballot.num_entries
        if Subject.LAYOUT in self._sums:
            self._layout[:] = self._sums[Subject.LAYOUT] // num_nodes
        if Subject.CONTENTS in self._sums:
            sums = _Contents(
                *np.split(self._sums[Subject.CONTENTS], [2 * num_entries, 4 * num_entries])
            )
            is_equal = (sums.digests == num_nodes * sums.first_digests).reshape(2, -1).all(0)
            self._digests[:] = sums.first_digests * np.tile(is_equal, 2)
            self._has_gaps[:] = sums.has_gaps > 0

    def type_of(self, entry: int, own_type: str) -> str:
        """Returns the type that holds all nodes' values of an entry."""
        voted = (name for i, name in enumerate(TYPES) if self._types[entry] >> i & 1)
        return promoted([own_type, *voted])

    @property
    def sizes(self) -> Array:
        """The size of each entry."""
        return self._layout[: self.ballot.num_entries].astype(np.int64)

    @property
    def column_counts(self) -> Array:
        return self._layout[self.ballot.num_entries :].astype(np.int64)

    @property
    def is_equal(self) -> Array:
        """For each entry, whether all of the round's nodes have the same bits in it."""
        return self._digests[: self.ballot.num_entries] > 0

    def has_equal_entries(self, digests: Array) -> Array:
        """Returns, for a node with these digests, which entries are those that all nodes had. It
        need not have been in the round."""
        return (_digest_words(digests) == self._digests).reshape(2, -1).all(0)

    @property
    def travels(self) -> Array:
        """For each entry, whether its values go over the air."""
        return ~(self.is_equal & self.ballot.omits_equal_entries)

    @property
    def omits_all_gaps(self) -> bool:
        """Whether no entry that travels has a gap, as where the only gaps are in a mask."""
        return self.ballot.omits_equal_entries and not self._has_gaps[self.travels].any()

    def _column_sizes(self) -> Array:
        counts = self.column_counts
        return np.repeat(self.sizes * self.travels // np.maximum(counts, 1), counts)

    def for_ranges(self, omits_equal_entries: bool) -> "Tally":
        """Returns the tally for a ballot on the ranges, after one on the entries alone."""
        ballot = self.ballot._replace(
            subjects=Subject.RANGES, omits_equal_entries=omits_equal_entries
        )
        sizes = Tally(ballot, self)._column_sizes()
        return Tally(ballot._replace(num_groups=int(num_groups(sizes).sum())), self)

    def columns(self) -> Columns:
        """Returns all entries' columns. Raises ValueError unless the nodes voted on one layout."""
        sizes = self._column_sizes()
        column_of_group = np.repeat(np.arange(len(sizes)), num_groups(sizes))
        if len(column_of_group) > len(self._exponents) or not self.column_counts.all():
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
