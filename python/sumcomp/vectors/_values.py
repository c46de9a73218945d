"""A node's values as one long vector, and a result back in their shape. Nothing is copied whole."""

import bisect
import copy
import itertools
import zlib
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..core._arguments import number_array
from ..core._arrays import Array, Floats

MAX_LENGTH = 1 << 27
PIECE = 1 << 16  # values that are worked on at once
_DEEPEST = 32

#: From a start and a stop to those of a result's values.
Reader = Callable[[int, int], Floats]


class _Leaf(NamedTuple):
    path: str
    given: Any
    array: Array


def _is_branch(values: Any) -> bool:
    """A plain list of numbers is one array."""
    if isinstance(values, list | tuple):
        return not all(isinstance(item, int | float) for item in values) or not values
    return isinstance(values, Mapping)


def _children(values: Any) -> list[tuple[Any, Any]]:
    """A dict's are sorted, since two nodes may have filled theirs in different orders."""
    if isinstance(values, Mapping):
        return sorted(values.items(), key=lambda item: repr(item[0]))
    return list(enumerate(values))


def _is_tensor(values: Any) -> bool:
    """PyTorch's, which is known by its methods so that it need not be imported."""
    return hasattr(values, "detach") and hasattr(values, "new_tensor")


def _leaves(values: Any, path: str) -> Iterator[_Leaf]:
    if _is_branch(values):
        if path.count("[") > _DEEPEST:
            raise ValueError("the values are nested too deeply, or hold themselves")
        for key, child in _children(values):
            yield from _leaves(child, f"{path}[{key!r}]")
    elif _is_tensor(values):
        tensor = values.detach().cpu()  # NumPy has no bfloat16
        yield _Leaf(
            path, values, np.asarray(tensor.float() if "bfloat" in str(tensor.dtype) else tensor)
        )
    else:
        yield _Leaf(path, values, number_array(path, values))


def _fits(piece: Floats, dtype: np.dtype[Any]) -> bool:
    if dtype.kind == "f":
        return not (np.abs(piece) > np.finfo(dtype).max).any()
    low, high = (0, 1) if dtype.kind == "b" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
    return bool(((piece >= low) & (piece < float(high) + 1)).all())


def filled(shape: tuple[int, ...], dtype: np.dtype[Any], read: Reader, first: int = 0) -> Array:
    """Integers are rounded. A type that cannot hold the result gives way to int64 or float64."""
    result = np.empty(int(np.prod(shape)), dtype)
    for start in range(0, len(result), PIECE):
        piece = read(first + start, first + min(start + PIECE, len(result)))
        if dtype.kind != "f":
            piece = np.rint(piece)
        if not _fits(piece, dtype):
            wider = np.dtype(np.int64 if dtype.kind != "f" and dtype != np.int64 else np.float64)
            del result
            return filled(shape, wider, read, first)
        result[start : start + len(piece)] = piece
    return result.reshape(shape)


class Values:
    """An array of any shape, a number, or lists, tuples and dicts of those."""

    def __init__(self, given: Any, exact: bool = False) -> None:
        """With `exact`, integers come back as floats unless their result is whole too."""
        self._exact = exact
        self._given, self._leaves = given, list(_leaves(given, "values"))
        self._ends = list(itertools.accumulate(leaf.array.size for leaf in self._leaves))
        self.length = self._ends[-1] if self._ends else 0
        if not 1 <= self.length <= MAX_LENGTH:
            raise ValueError(f"a vector has from 1 to {MAX_LENGTH:,} values, not {self.length:,}")
        #: A checksum of the names and shapes, and the shape itself if there is just one array.
        self.structure = zlib.crc32(repr([(x.path, x.array.shape) for x in self._leaves]).encode())
        self.shape = (self.length,) if _is_branch(given) else self._leaves[0].array.shape
        self.whole = all(leaf.array.dtype.kind != "f" for leaf in self._leaves)

    def read(self, start: int, stop: int) -> Floats:
        """NaN where a value is masked."""
        piece = np.empty(stop - start)
        for index in range(bisect.bisect_right(self._ends, start), len(self._leaves)):
            array = self._leaves[index].array
            first = self._ends[index] - array.size
            if first >= stop:
                break
            low, high = max(start, first), min(stop, self._ends[index])
            flat: Any = array.reshape(-1) if array.flags.c_contiguous else array.flat
            with np.errstate(over="ignore"):
                part = flat[low - first : high - first].astype(np.float64)
            piece[low - start : high - start] = np.ma.filled(part, np.nan)
        return piece

    def like(self, read: Reader, is_whole: bool) -> Any:
        """A result in the structure and the types of the values."""

        def result(leaf: _Leaf, end: int) -> Any:
            dtype = leaf.array.dtype
            if self._exact and dtype.kind != "f" and not is_whole:
                dtype = np.dtype(np.float64)
            return _as_given(
                leaf.given, filled(leaf.array.shape, dtype, read, end - leaf.array.size)
            )

        return _rebuilt(self._given, map(result, self._leaves, self._ends))


def _as_given(given: Any, result: Array) -> Any:
    if _is_tensor(given):
        if given.is_floating_point() or result.dtype == np.asarray(given.new_zeros(1).cpu()).dtype:
            return given.new_tensor(result)
        return given.long().new_tensor(result)
    if isinstance(given, list | tuple):
        return _same_sequence(given, result.tolist())
    if isinstance(given, np.generic):
        return result[()]
    return result.item() if isinstance(given, int | float) else result


def _same_sequence(given: Any, items: list[Any]) -> Any:
    return type(given)(*items) if hasattr(given, "_fields") else type(given)(items)


def _rebuilt(given: Any, results: Iterator[Any]) -> Any:
    if not _is_branch(given):
        return next(results)
    children = {key: _rebuilt(child, results) for key, child in _children(given)}
    if not isinstance(given, Mapping):
        return _same_sequence(given, list(children.values()))
    rebuilt = copy.copy(given) if isinstance(given, dict) else dict(given)
    for key, child in children.items():
        rebuilt[key] = child
    return rebuilt
