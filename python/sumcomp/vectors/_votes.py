"""Agreeing over the air on each entry's type, and on each group's exponent.

The air can only add, so a maximum is found by a vote: each node sends a 1 for its own choice and a
0 for every other, and the sums show which were chosen. SwitchML (arXiv:1903.06701) likewise gives a
block of values one exponent.
"""

from typing import NamedTuple

import numpy as np

from ..core._arrays import Array, Floats
from ..words._format import Words
from ._entries import Entry
from ._scales import GROUP_SIZE, exponents_for, num_groups
from ._transfer import Part
from ._types import PIECE, TYPES, promoted
from ._values import MAX_LENGTH, Arrangement, Values, Vector

#: The choice after the types. A node votes for it where an entry's values need not be whole.
_FRACTIONS = len(TYPES)
_TYPE_CHOICES = len(TYPES) + 1
_TYPE_PART, _EXPONENT_PART, _LAYOUT_PART = range(3)
NO_EXPONENT = -(1 << 15)  # of a group that holds nothing but zeros and gaps


class Choices(NamedTuple):
    """What one node votes for."""

    types: Array  # for each entry, a bit for each choice
    layout: Array  # each entry's size and its columns, which the server cannot know otherwise
    exponents: Array  # for each group


def choices_of(values: Values, arrangement: Arrangement, bits: int | None) -> Choices:
    """Without `bits`, the node has no say in the exponents."""
    types = [
        1 << TYPES.index(entry.type_name) | (not values.is_whole(entry)) << _FRACTIONS
        for entry in values.entries
    ]
    arrays = values.arrays(arrangement)
    columns = [_columns(*each, arrangement) for each in zip(values.entries, arrays, strict=True)]
    exponents = np.zeros(0, int)
    if bits:
        peaks = np.concatenate([_peaks(*each) for each in zip(arrays, columns, strict=True)])
        exponents = np.where(peaks > 0, exponents_for(peaks, bits), NO_EXPONENT)
    return Choices(np.array(types), np.array([[a.size for a in arrays], columns]), exponents)


def _columns(entry: Entry, array: Array, arrangement: Arrangement) -> int:
    """The columns of a labelled table may be in different units, so each is a group."""
    is_table = entry.labels and array.ndim == 2 and arrangement is not Arrangement.BY_POSITION
    return array.shape[1] if is_table and array.size else 0


def _peaks(array: Array, columns: int) -> Floats:
    """The largest finite magnitude in each group."""
    peaks = np.zeros(int(num_groups(np.array(array.size), np.array(columns))))
    size = max(PIECE // columns, 1) * columns if columns else PIECE
    for index, piece in enumerate(Vector([array]).pieces(size)):
        magnitudes = np.where(np.isfinite(piece), np.abs(piece), 0)
        if columns:
            peaks = np.maximum(peaks, magnitudes.reshape(-1, columns).max(axis=0))
        else:
            found = np.maximum.reduceat(magnitudes, np.arange(0, len(piece), GROUP_SIZE))
            peaks[index * PIECE // GROUP_SIZE :][: len(found)] = found
    return peaks


class Ballot(NamedTuple):
    """What is voted on. Several votes share a word, each with room for the count of all nodes."""

    num_nodes: int
    num_entries: int
    #: With 0 groups, the range is given and only the types are voted on.
    num_groups: int = 0
    lowest_exponent: int = 0
    num_exponents: int = 1

    @property
    def shifts(self) -> Array:
        """Of each vote within its word."""
        return np.arange(0, 32, self.num_nodes.bit_length())

    @property
    def parts(self) -> list[Part]:
        votes = self.num_entries * _TYPE_CHOICES, self.num_groups * self.num_exponents
        parts = [Part(-(-n // len(self.shifts)), int(self.shifts[-1]) + 1) for n in votes]
        layout = Part(2 * self.num_entries, MAX_LENGTH.bit_length())
        return [*parts, layout] if self.num_groups else parts[:1]

    def questions(self, part: int, start: int, stop: int) -> tuple[Array, Array]:
        """For each vote in those words: the entry or the group, and the choice for it."""
        votes = np.arange(start * len(self.shifts), stop * len(self.shifts))
        return np.divmod(votes, _TYPE_CHOICES if part == _TYPE_PART else self.num_exponents)

    def words(self, own: Choices, part: int, start: int, stop: int) -> Words:
        if part == _LAYOUT_PART:
            return own.layout.reshape(-1)[start:stop]
        subjects, choices = self.questions(part, start, stop)
        chosen = own.types if part == _TYPE_PART else own.exponents
        asked, votes = subjects < len(chosen), np.zeros(len(subjects), np.int64)
        if part == _TYPE_PART:
            votes[asked] = chosen[subjects[asked]] >> choices[asked] & 1
        else:
            votes[asked] = chosen[subjects[asked]] == self.lowest_exponent + choices[asked]
        return (votes.reshape(stop - start, -1) << self.shifts).sum(axis=1)


class Tally:
    """The outcome of a ballot, which the server counts and sends to the nodes."""

    def __init__(self, ballot: Ballot) -> None:
        self._ballot = ballot
        self._types = np.zeros(ballot.num_entries, "<i4")
        self._layout = np.zeros((2, ballot.num_entries), "<i4")
        self._exponents = np.full(ballot.num_groups, ballot.lowest_exponent, "<i4")

    def count(self, part: int, start: int, sums: Words) -> None:
        ballot = self._ballot
        if part == _LAYOUT_PART:  # all nodes send the same
            self._layout.reshape(-1)[start : start + len(sums)] = sums // ballot.num_nodes
            return
        counts = sums[:, None] >> ballot.shifts & (1 << ballot.num_nodes.bit_length()) - 1
        questions = ballot.questions(part, start, start + len(sums))
        subjects, choices = (each[counts.reshape(-1) > 0] for each in questions)
        if part == _TYPE_PART:
            np.bitwise_or.at(self._types, subjects, (1 << choices).astype(np.int32))
        else:
            np.maximum.at(self._exponents, subjects, ballot.lowest_exponent + choices)

    def type_of(self, entry: int, own_type: str) -> str:
        """The type that holds all nodes' values of an entry."""
        voted = (name for i, name in enumerate(TYPES) if self._types[entry] >> i & 1)
        return promoted([own_type, *voted])

    @property
    def is_whole(self) -> Array:
        """For each entry, whether every node has only integers in it."""
        return self._types >> _FRACTIONS & 1 == 0

    @property
    def sizes(self) -> Array:
        return self._layout[0].astype(np.int64)

    def groups_of(self, entries: Array) -> tuple[Array, Array, Array]:
        """For a mask of entries: their sizes, their columns, and the exponents of their groups."""
        sizes, columns = self._layout.astype(np.int64)
        groups = np.repeat(entries, num_groups(sizes, columns))
        return sizes[entries], columns[entries], self._exponents[: len(groups)][groups]

    def pack(self) -> bytes:
        return self._types.tobytes() + self._layout.tobytes() + self._exponents.tobytes()

    @classmethod
    def unpack(cls, ballot: Ballot, data: bytes) -> "Tally":
        numbers, entries = np.frombuffer(data, "<i4"), ballot.num_entries
        if len(numbers) != 3 * entries + ballot.num_groups:
            raise ValueError("its tally does not fit its ballot")
        tally = cls(ballot)
        tally._types, layout, tally._exponents = np.split(numbers, [entries, 3 * entries])
        tally._layout = layout.reshape(2, -1)
        return tally
