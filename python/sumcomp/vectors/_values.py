"""A node's values as one long vector, with what must agree between nodes before they are added."""

import bisect
import enum
import hashlib
import itertools
import zlib
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..common.entries import Entry, EntryResult, Leaves, Structure
from ..common.types import PIECE, Stored, is_integer
from ..core._arrays import Array


class Arrangement(enum.IntEnum):
    """The order in which labelled entries travel."""

    BY_POSITION = 0  # some node has no labels
    AS_LABELLED = 1  # all nodes have their labels in one order
    SORTED = 2  # the orders differ


class Vector:
    """Arrays laid end to end. They are read a piece at a time, and never copied whole."""

    def __init__(self, arrays: Sequence[Array]) -> None:
        self._arrays = arrays
        self._ends = list(itertools.accumulate(array.size for array in arrays))
        self.length = self._ends[-1] if arrays else 0

    def _slices(self, start: int, stop: int) -> Iterator[Array]:
        for index in range(bisect.bisect_right(self._ends, start), len(self._arrays)):
            array = self._arrays[index]
            first = self._ends[index] - array.size
            if first >= stop:
                return
            flat: Any = array.reshape(-1) if array.flags.c_contiguous else array.flat
            yield flat[max(start - first, 0) : stop - first]

    def read(self, start: int, stop: int, exactly: bool = False) -> Array:
        """Returns a range of values as float64, or `exactly` as Python's own numbers. A masked
        value is NaN."""
        with np.errstate(over="ignore"):
            slices = [
                each.astype(object if exactly else float) for each in self._slices(start, stop)
            ]
        return np.concatenate([np.ma.filled(each, np.nan) for each in slices])

    def take(self, positions: Array) -> Array:
        """Returns the values at sorted positions as float64. A masked value is NaN."""
        taken, done = np.empty(len(positions)), 0
        while done < len(positions):
            index = bisect.bisect_right(self._ends, positions[done])
            array, end = self._arrays[index], self._ends[index]
            stop = int(np.searchsorted(positions, end))
            own = array.flat[positions[done:stop] - (end - array.size)]
            with np.errstate(over="ignore"):
                taken[done:stop], done = np.ma.filled(own.astype(float), np.nan), stop
        return taken

    def pieces(self) -> Iterator[Array]:
        return (self.read(start, start + PIECE) for start in range(0, self.length, PIECE))

    def raw_pieces(self) -> Iterator[bytes]:
        """Yields its bytes a piece at a time, in the arrays' own types and with their masks."""
        for start in range(0, self.length, PIECE):
            for each in self._slices(start, start + PIECE):
                yield np.ma.filled(each, 0).tobytes() + np.ma.getmask(each).tobytes()


class Digests(NamedTuple):
    """What nodes compare, each as 64 bits of a SHA-256."""

    description: int  # of the paths, the shapes, and the labels in sorted order
    shapes: int  # of the paths and the shapes alone
    label_order: int  # of the labels as they were given; 0 if there are none
    types: int
    values: int


def _digest(chunks: Iterable[bytes]) -> int:
    """Returns 64 bits of the chunks' SHA-256, with the lowest set so that it is never 0."""
    sha = hashlib.sha256()
    for chunk in chunks:
        sha.update(len(chunk).to_bytes(4, "little") + chunk)
    return int.from_bytes(sha.digest()[:8], "little") | 1


def _digest_of_entry(array: Array, type_name: str) -> int:
    """Returns a digest that two entries of one shape share only if they have the same bits."""
    kind = f"{type_name} {array.dtype.str}".encode()
    return _digest(itertools.chain([kind], Vector([array]).raw_pieces()))


def _encoded(lines: Iterable[str]) -> Iterator[bytes]:
    return (line.encode(errors="backslashreplace") for line in lines)


class DescribedValues:
    """A node's entries, with all that must agree between nodes.

    It takes an array of any shape, a number, or lists, tuples, dicts and generators of those and
    of None. It also takes the Leaves of values that a client has taken apart.
    """

    def __init__(self, given: Any) -> None:
        self._structure = given if isinstance(given, Leaves) else Structure(given)
        self.entries, self.is_one_entry = self._structure.entries, self._structure.is_one_entry
        leaves = self._structure.leaves
        #: A line for each thing that must agree: an entry's shape, a label, or a None.
        self.description = [line for leaf in leaves for line in _describe(leaf)]
        #: The same without the labels.
        self.shapes = list(map(_shape_line, leaves))
        #: Of all labelled entries, with the labels in the order in which they were given.
        self.axes = [axis for entry in self.entries if entry.labels for axis in entry.labels.axes]

    def arrays(self, arrangement: Arrangement) -> list[Array]:
        """Returns each entry's array in that arrangement. One that has to be sorted is a copy."""
        sort = arrangement is Arrangement.SORTED
        return [e.labels.sorted(e.array) if sort and e.labels else e.array for e in self.entries]

    def like(self, results: Sequence[Stored], arrangement: Arrangement) -> Any:
        """Returns the results of the entries, in the structure and the order that the user gave."""
        return self._structure.rebuilt(
            [
                EntryResult(self.in_given_order(entry, result.array, arrangement), result.type_name)
                for entry, result in zip(self.entries, results, strict=True)
            ]
        )

    @staticmethod
    def in_given_order(entry: Entry, flat: Array, arrangement: Arrangement) -> Array:
        if entry.labels and arrangement is Arrangement.SORTED:
            return entry.labels.unsorted(flat, entry.array.shape)
        return flat.reshape(entry.array.shape)


class Values(DescribedValues):
    """A node's values as one vector, with the digests that nodes compare."""

    def __init__(self, given: Any, from_file: bool = False, keeps_fractions: bool = False) -> None:
        """Takes the values apart, and describes them. A file's type says little of its numbers. So
        with `from_file`, whole floats count as integers, and a mean of integers is not rounded."""
        super().__init__(given)
        self.from_file = from_file
        #: Whether a mean of integers is to be float64.
        self.keeps_fractions = keeps_fractions or from_file
        #: All values, in the order in which they were given.
        self.vector = Vector([entry.array for entry in self.entries])
        self.length = self.vector.length
        #: The shape in which the server gives its own result.
        self.shape = self.entries[0].array.shape if self.is_one_entry else (self.length,)
        self.has_integer_types = all(is_integer(entry.type_name) for entry in self.entries)

        #: Item n is a checksum of the description's first n lines, to find the first that differs.
        self.prefix_checksums = np.fromiter(
            itertools.accumulate(_encoded(self.description), _extend_crc, initial=0), np.uint32
        )
        labels = itertools.chain.from_iterable([name, *(own or ())] for name, own in self.axes)
        self._entry_digests = [_digest_of_entry(e.array, e.type_name) for e in self.entries]
        self.digests = Digests(
            description=_digest(_encoded(self.description)),
            shapes=_digest(_encoded(self.shapes)),
            label_order=_digest(_encoded(labels)) if self.axes else 0,
            types=_digest(_encoded(entry.type_name for entry in self.entries)),
            values=_digest(each.to_bytes(8, "little") for each in self._entry_digests),
        )

    def entry_digests(self, arrays: Sequence[Array]) -> list[int]:
        """Returns a digest of each entry's values, for what arrays() has returned."""
        return [
            as_given if array is entry.array else _digest_of_entry(array, entry.type_name)
            for entry, array, as_given in zip(
                self.entries, arrays, self._entry_digests, strict=True
            )
        ]


def _extend_crc(crc: int, line: bytes) -> int:
    return zlib.crc32(line + b"\n", crc)


def _shape_line(leaf: Entry | str) -> str:
    return (
        f"{leaf} as None" if isinstance(leaf, str) else f"{leaf.path} of shape {leaf.array.shape}"
    )


def _describe(entry: Entry | str) -> Iterable[str]:
    if isinstance(entry, str) or not (entry.labels and entry.labels.axes and entry.array.size):
        return [_shape_line(entry)]
    lines = entry.labels.lines(entry.array.shape)
    return lines if entry.path == "values" else (f"{line} of {entry.path}" for line in lines)
