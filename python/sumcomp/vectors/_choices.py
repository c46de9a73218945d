"""What one node votes for: its entries' types, layout and digests, and its groups' ranges."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..common.entries import Entry
from ..common.types import TYPES
from ..core._arrays import Array, Floats
from ._quantizers import EXACT_IN_FLOAT64
from ._scales import GROUP_SIZE, exponents_for
from ._values import Arrangement, Values, Vector

NO_EXPONENT = -(1 << 15)  # of a group that holds nothing but zeros and gaps
#: Each column costs a group's votes, which is worth it for a few, or for the columns of a table.
FEW_VALUES, _FEW_LABELLED_VALUES, _MOST_COLUMNS = 8, 64, 1024


def columns_of(array: Array, count: int) -> list[Array]:
    """Cuts an entry's array into the columns that each find their own ranges."""
    return [array] if count == 1 else list(array.reshape(-1, count).T)


def _num_columns(entry: Entry, array: Array, arrangement: Arrangement) -> int:
    """Returns how many columns of an entry find their own ranges.

    The columns of a labelled table may be in different units, and so may a few numbers such as a
    loss and a count. Any other entry is a single column.
    """
    has_labels = entry.labels and arrangement is not Arrangement.BY_POSITION
    if array.size <= (_FEW_LABELLED_VALUES if has_labels else FEW_VALUES):
        return max(array.size, 1)
    is_table = has_labels and array.ndim == 2 and array.shape[1] <= _MOST_COLUMNS
    return array.shape[1] if is_table else 1


class Choices(NamedTuple):
    """What one node votes for."""

    types: Array  # for each entry, an index into TYPES
    layout: Array  # each entry's size and number of columns, which the server cannot know otherwise
    digests: Array  # of each entry's values
    has_gaps: Array  # for each entry
    exponents: Array  # for each group
    is_real: Array  # for each group, whether this node needs it to have fractions
    entry_of_group: Array
    integer_bits: int  # of the largest magnitude in the groups that need no fractions

    def in_entries(self, is_wanted: Array) -> "Choices":
        """Returns the choices with the groups of only some entries."""
        kept = is_wanted[self.entry_of_group]
        return self._replace(
            exponents=self.exponents[kept],
            is_real=self.is_real[kept],
            entry_of_group=self.entry_of_group[kept],
        )

    @property
    def num_lone_values(self) -> int:
        """The values that have a group to themselves."""
        sizes, column_counts = self.layout
        return int(sizes[sizes == column_counts].sum()) if len(self.exponents) else 0


def choices_of(
    values: Values,
    arrangement: Arrangement,
    arrays: list[Array],
    digests: Sequence[int],
    bits: int | None,
) -> Choices:
    """Returns what a node votes for. `arrays` and `digests` are the entries' in that arrangement.
    Without `bits`, the node has no say in the ranges."""
    counts = [_num_columns(*each, arrangement) for each in zip(values.entries, arrays, strict=True)]
    found = [_Groups(np.zeros(0), np.zeros(0, bool), np.zeros(0, bool), np.zeros(0, int))]
    for index, (entry, array) in (
        enumerate(zip(values.entries, arrays, strict=True)) if bits else ()
    ):
        # A file, a table and a list of numbers all make floats of the integers among them.
        may_be_whole = values.from_file or bool(entry.labels) or array.size <= FEW_VALUES
        for column in columns_of(array, counts[index]):
            found += _groups_in(column, index, may_be_whole)
    groups = _Groups(*map(np.concatenate, zip(*found, strict=True)))
    # float64 may round a large integer up to the next power of two, but never down past one.
    integer_bits = min(int(groups.peaks[~groups.is_real].max(initial=0)).bit_length(), 64)
    return Choices(
        types=np.array([TYPES.index(entry.type_name) for entry in values.entries]),
        layout=np.array([[array.size for array in arrays], counts]),
        digests=np.array(digests, np.uint64),
        has_gaps=np.isin(np.arange(len(arrays)), groups.entries[groups.has_gaps]),
        exponents=np.where(groups.peaks > 0, exponents_for(groups.peaks, bits or 0), NO_EXPONENT),
        is_real=groups.is_real,
        entry_of_group=groups.entries,
        integer_bits=integer_bits,
    )


class _Groups(NamedTuple):
    peaks: Floats  # the largest finite magnitude of each
    is_real: Array
    has_gaps: Array
    entries: Array  # the index of the entry in which each lies


def _groups_in(column: Array, entry: int, may_be_whole: bool) -> Iterator[_Groups]:
    """Yields what a column's groups hold, for some of them at a time."""
    for piece in Vector([column]).pieces():
        is_finite, starts = np.isfinite(piece), np.arange(0, len(piece), GROUP_SIZE)
        magnitudes = np.where(is_finite, np.abs(piece), 0)
        is_real = np.full(len(starts), column.dtype.kind == "f")
        if may_be_whole and column.dtype.kind == "f":
            is_fraction = (magnitudes % 1 > 0) | (magnitudes >= EXACT_IN_FLOAT64)
            is_real = np.logical_or.reduceat(is_fraction, starts)
        has_gaps = ~np.logical_and.reduceat(is_finite, starts)
        peaks = np.maximum.reduceat(magnitudes, starts)
        yield _Groups(peaks, is_real, has_gaps, np.full(len(starts), entry))
