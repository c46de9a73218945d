"""Agreeing over the air on each entry's type, and on the range of each group of values.

The air can only add, so a maximum is found by a vote: each node sends a 1 for its own choice and a
0 for every other, and the sums show which were chosen. SwitchML (arXiv:1903.06701) likewise gives a
block of values one exponent.
"""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..common.entries import MAX_LENGTH, Entry
from ..common.types import TYPES, promoted
from ..core._arrays import Array, Floats
from ..words._format import Words
from ._quantizers import EXACT_IN_FLOAT64
from ._scales import GROUP_SIZE, exponents_for, num_groups
from ._transfer import Part
from ._values import Arrangement, Values, Vector

_TYPE_PART, _RANGE_PART, _LAYOUT_PART = range(3)
#: Of a word of votes. So many fill whole symbols of the usual constellations.
VOTE_BITS = 30
NO_EXPONENT = -(1 << 15)  # of a group that holds nothing but zeros and gaps
#: Each column costs a group's votes, which is worth it for a few, or for the columns of a table.
_FEW_VALUES, _FEW_LABELLED_VALUES, _MOST_COLUMNS = 8, 64, 1024


def columns_of(array: Array, count: int) -> list[Array]:
    """Cuts an entry's array into the columns that each find their own ranges."""
    return [array] if count == 1 else list(array.reshape(-1, count).T)


def _num_columns(entry: Entry, array: Array, arrangement: Arrangement) -> int:
    """Returns how many columns of an entry find their own ranges.

    The columns of a labelled table may be in different units, and so may a few numbers such as a
    loss and a count. Any other entry is a single column.
    """
    has_labels = entry.labels and arrangement is not Arrangement.BY_POSITION
    if array.size <= (_FEW_LABELLED_VALUES if has_labels else _FEW_VALUES):
        return max(array.size, 1)
    is_table = has_labels and array.ndim == 2 and array.shape[1] <= _MOST_COLUMNS
    return array.shape[1] if is_table else 1


class Choices(NamedTuple):
    """What one node votes for."""

    types: Array  # for each entry, an index into TYPES
    layout: Array  # each entry's size and number of columns, which the server cannot know otherwise
    exponents: Array  # for each group
    is_real: Array  # for each group, whether this node needs it to have fractions
    integer_bits: int  # of the largest magnitude in the other groups

    @property
    def num_lone_values(self) -> int:
        """The values that have a group to themselves."""
        sizes, column_counts = self.layout
        return int(sizes[sizes == column_counts].sum()) if len(self.exponents) else 0


def choices_of(
    values: Values, arrangement: Arrangement, arrays: list[Array], bits: int | None
) -> Choices:
    """Returns what a node votes for. `arrays` are the entries' in that arrangement. Without `bits`,
    the node has no say in the ranges."""
    counts = [_num_columns(*each, arrangement) for each in zip(values.entries, arrays, strict=True)]
    found = [(np.zeros(0), np.zeros(0, bool))]
    for entry, array, count in zip(values.entries, arrays, counts, strict=True) if bits else ():
        # A file, a table and a list of numbers all make floats of the integers among them.
        may_be_whole = values.from_file or bool(entry.labels) or array.size <= _FEW_VALUES
        for column in columns_of(array, count):
            found += _groups_in(column, may_be_whole)
    peaks, is_real = map(np.concatenate, zip(*found, strict=True))
    # float64 may round a large integer up to the next power of two, but never down past one.
    integer_bits = min(int(peaks[~is_real].max(initial=0)).bit_length(), 64)
    return Choices(
        types=np.array([TYPES.index(entry.type_name) for entry in values.entries]),
        layout=np.array([[array.size for array in arrays], counts]),
        exponents=np.where(peaks > 0, exponents_for(peaks, bits or 0), NO_EXPONENT),
        is_real=is_real,
        integer_bits=integer_bits,
    )


def _groups_in(column: Array, may_be_whole: bool) -> Iterator[tuple[Floats, Array]]:
    """Yields, for some groups at a time, the largest finite magnitude of each and whether it needs
    fractions."""
    for piece in Vector([column]).pieces():
        magnitudes = np.where(np.isfinite(piece), np.abs(piece), 0)
        starts = np.arange(0, len(piece), GROUP_SIZE)
        is_real = np.full(len(starts), column.dtype.kind == "f")
        if may_be_whole and column.dtype.kind == "f":
            is_fraction = (magnitudes % 1 > 0) | (magnitudes >= EXACT_IN_FLOAT64)
            is_real = np.logical_or.reduceat(is_fraction, starts)
        yield np.maximum.reduceat(magnitudes, starts), is_real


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
