"""The weighted updates of the nodes that send, as one vector for each."""

import itertools
from collections.abc import Sequence

import numpy as np
from numpy.typing import DTypeLike

from ..core._arrays import Array, Floats


def usable(units: Floats) -> Floats:
    """Returns the units, but none so small that its inverse would overflow."""
    return np.maximum(units, np.finfo(np.float64).tiny)


class Updates:
    """Each node sends its values times its share, which is its weight over the largest. It sends 0
    for a gap, and an entry that is 0 on all nodes does not travel."""

    def __init__(self, arrays: Sequence[Sequence[Array]], weights: Sequence[float]) -> None:
        """Takes the flat entries of each node, and weights above 0."""
        self.num_nodes, self.shares = len(arrays), np.divide(weights, max(weights))
        self._all_sizes = [array.size for array in arrays[0]]
        #: For each entry with gaps, the total share of the nodes that have each value.
        self._present: dict[int, Floats] = {}
        #: The values in the entries with gaps, counted for each node that has gaps there.
        self.num_beside_gaps, self.nodes_with_gaps = 0, set[int]()
        columns = [self._entry(i, entry) for i, entry in enumerate(zip(*arrays, strict=True))]
        self._travelling = [i for i, (_, peaks) in enumerate(columns) if peaks.any()]
        self._entries = [columns[i][0] for i in self._travelling]
        #: The largest magnitude that each node sends, with a row for each entry that travels.
        self.peaks = np.reshape([columns[i][1] for i in self._travelling], (-1, self.num_nodes))
        self._sizes = [self._all_sizes[i] for i in self._travelling]
        self._bounds = list(itertools.pairwise(itertools.accumulate(self._sizes, initial=0)))
        self.length = sum(self._sizes)

    def _entry(self, index: int, arrays: Sequence[Array]) -> tuple[list[Array], Floats]:
        """Returns each node's values with 0 for its gaps, and each node's peak."""
        filled = [np.ma.filled(a.astype(float), np.nan) if np.ma.isMA(a) else a for a in arrays]
        peaks = np.array(list(map(_peak, filled)))
        if (has_gaps := ~np.isfinite(peaks)).any():
            self._present[index] = np.full(len(filled[0]), self.shares[~has_gaps].sum())
        for k in np.flatnonzero(has_gaps):
            is_present = np.isfinite(filled[k])
            filled[k] = np.where(is_present, filled[k], 0)
            peaks[k] = _peak(filled[k])
            self._present[index] += self.shares[k] * is_present
            self.num_beside_gaps += len(is_present)
            self.nodes_with_gaps.add(k)
        return filled, peaks * self.shares

    def row(self, k: int, units: Floats, dtype: DTypeLike) -> Array:
        """Returns what the k-th node sends, in a unit for each entry."""
        row, factors = np.empty(self.length, dtype), self.shares[k] / units
        for entry, (start, stop), factor in zip(self._entries, self._bounds, factors, strict=True):
            np.multiply(entry[k], factor, out=row[start:stop], dtype=np.float64, casting="unsafe")
        return row

    def root_mean_squares(self) -> Floats:
        """Returns each entry's, over all that the nodes send."""
        units, totals = usable(self.peaks.max(axis=1)), np.zeros(len(self._sizes))
        for k in range(self.num_nodes):
            squares = np.square(self.row(k, units, np.float32))
            totals += [squares[start:stop].sum() for start, stop in self._bounds]
        return units * np.sqrt(totals / self._sizes / self.num_nodes)

    def for_each_value(self, of_entries: Floats) -> Floats:
        return np.repeat(of_entries, self._sizes)

    def means(self, total: Floats) -> list[Floats]:
        """Turns the sum of the nodes' rows into the means of all entries."""
        sums = {i: total[slice(*at)] for i, at in zip(self._travelling, self._bounds, strict=True)}
        with np.errstate(divide="ignore", invalid="ignore"):
            return [
                (sums[i] if i in sums else np.zeros(size)) / self._total_share(i)
                for i, size in enumerate(self._all_sizes)
            ]

    def _total_share(self, index: int) -> Floats | float:
        if index not in self._present:
            return float(self.shares.sum())
        return np.where(self._present[index] > 0, self._present[index], np.nan)

    @property
    def least_total_share(self) -> float:
        """The least by which a sum is divided."""
        with_gaps = (each[each > 0].min(initial=np.inf) for each in self._present.values())
        return float(min([self.shares.sum(), *with_gaps]))


def _peak(array: Array) -> float:
    """Returns the largest magnitude, which is not finite if the array has a gap."""
    return max(float(array.max(initial=0)), -float(array.min(initial=0)))
