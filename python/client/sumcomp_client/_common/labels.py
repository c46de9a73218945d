"""The labels of a table, or of an array of pandas or xarray, and the order that matches them.

No package is imported for them, nor for polars or Arrow. Objects are known by their attributes.
"""

from __future__ import annotations

import numbers
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from .arguments import ArgumentError, number_array
from .types import Array

#: Rows without labels are numbered as pandas does it, so that the two kinds of table can meet in a
#: round. The numbers of more rows than this would take too long to write and to compare.
_MOST_NUMBERED_ROWS = 1 << 20


class Axis(NamedTuple):
    name: str
    labels: Sequence[str] | None  # None where only the position counts


class Labels:
    """An array's axes, and their sorted order, in which all nodes' labels line up."""

    def __init__(self, axes: Sequence[Axis], sorts_axes: bool = False) -> None:
        """Finds the order that sorts each axis. With `sorts_axes`, the axes themselves may come in
        another order on another node."""
        self.axes, self.sorts_axes, positions = axes, sorts_axes, range(len(axes))
        self._axis_order = sorted(positions, key=lambda i: axes[i].name if sorts_axes else "")
        self._orders = [_sorting(axis.labels) for axis in axes]
        self.is_transposed = self._axis_order != list(positions)

    def sorted(self, array: Array) -> Array:
        for index, order in enumerate(self._orders):
            array = array if order is None else array.take(order, index)
        return array.transpose(self._axis_order)

    def unsorted(self, flat: Array, shape: tuple[int, ...]) -> Array:
        """Undoes sorted(), for an array that had that shape."""
        array = flat.reshape([shape[i] for i in self._axis_order])
        array = array.transpose(np.argsort(self._axis_order))
        for index, order in enumerate(self._orders):
            array = array if order is None else array.take(np.argsort(order), index)
        return array

    def lines(self, shape: tuple[int, ...]) -> Iterator[str]:
        """Describes each label, in sorted order."""
        for index in self._axis_order:
            (name, labels), order = self.axes[index], self._orders[index]
            if labels is None:
                yield f"{shape[index]} along {name!r} without labels"
            else:
                in_order = labels if order is None else (labels[i] for i in order)
                yield from (f"{name} {label!r}" for label in in_order)


def _sorting(labels: Sequence[str] | None) -> Array | None:
    """Returns the order that sorts the labels, or None where the order stays. Labels that repeat
    cannot be matched, so theirs stays."""
    if labels is None or len(set(labels)) < len(labels):
        return None
    order = np.array(sorted(range(len(labels)), key=labels.__getitem__), np.int64)
    return order if (np.diff(order) < 0).any() else None


class LabelledArray(NamedTuple):
    """A table that was read from a file."""

    array: Array
    axes: Sequence[Axis]


def _is_pandas(given: Any) -> bool:
    return hasattr(type(given), "iloc") and hasattr(type(given), "axes")


def _is_xarray(given: Any) -> bool:
    return hasattr(type(given), "dims") and hasattr(type(given), "indexes")


def _named_columns(given: Any) -> list[tuple[str, Any]] | None:
    """Returns the columns of a table of polars or Arrow, and None for anything else."""
    if hasattr(type(given), "struct") and hasattr(getattr(given, "dtype", None), "to_schema"):
        given = given.struct.unnest()  # a polars Series with fields
    if hasattr(type(given), "collect") and hasattr(type(given), "lazy"):
        raise ArgumentError("a LazyFrame has no values yet; give its collect()")
    if hasattr(type(given), "get_columns"):
        return [(column.name, column) for column in given.get_columns()]
    if hasattr(type(given), "column_names") and hasattr(type(given), "columns"):
        return list(zip(given.column_names, given.columns))
    return None


def _table_of(columns: list[tuple[str, Any]]) -> tuple[Array, Labels]:
    arrays = []
    for name, column in columns:
        try:
            arrays.append(number_array(name, column))
        except ArgumentError:
            raise ValueError(f"column {name!r} holds no real numbers; drop it") from None
        if arrays[-1].ndim > 1:
            raise ValueError(f"column {name!r} holds more than a number in a row; unnest it")
    table = np.stack(arrays, axis=1)
    rows = list(map(str, range(len(table)))) if len(table) <= _MOST_NUMBERED_ROWS else None
    return table, Labels([Axis("row", rows), Axis("column", [name for name, _ in columns])])


def _is_number(item: Any) -> bool:
    return isinstance(item, numbers.Number) and not isinstance(item, complex)


def _texts(index: Any) -> list[str]:
    """Returns the labels of an index as text. The levels of a MultiIndex go by their names, if they
    all have one, as they do in pandas."""
    if len(index.names) > 1 and None not in index.names and len(set(index.names)) == index.nlevels:
        index = index.reorder_levels(sorted(index.names, key=str))
    return list(map(str, index.tolist()))


def split_labels(given: Any) -> tuple[Any, Labels | None]:
    """Returns an entry's numbers, and its labels if it has any."""
    if isinstance(given, LabelledArray):
        return given.array, Labels(given.axes)
    if isinstance(given, tuple) and hasattr(given, "_fields"):
        return given, Labels([Axis("field", given._fields)])
    if _is_pandas(given):
        for name, dtype in given.dtypes.items() if given.ndim == 2 else ():
            if dtype.kind not in "biuf" and not all(map(_is_number, given[name].dropna())):
                raise ValueError(
                    f"column {name!r} holds no real numbers; make it the index, or drop it"
                )
        array = given.to_numpy()
        if array.dtype == object:  # one of pandas' own types, whose mark for a gap is no number
            array = np.where(given.isna(), np.nan, array).tolist() if array.size else array
        return array, Labels(list(map(Axis, ("row", "column"), map(_texts, given.axes))))
    if columns := _named_columns(given):
        return _table_of(columns)
    if _is_xarray(given):
        indexes = {name: _texts(index) for name, index in given.indexes.items()}
        axes = [Axis(str(name), indexes.get(name)) for name in given.dims]
        return given.values, Labels(axes, sorts_axes=True)
    return given, None
