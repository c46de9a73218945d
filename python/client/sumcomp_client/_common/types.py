"""The types of values: which one the nodes' types have in common, and storing results in it."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

#: The nodes vote on a type by its place in this list. NumPy has no bfloat16, and float32 holds it.
TYPES = [
    *("bool", "int8", "int16", "int32", "int64", "uint8", "uint16", "uint32", "uint64"),
    *("bfloat16", "float16", "float32", "float64"),
]
PIECE = 1 << 16  # values that are worked on at once
_BFLOAT16_ROUNDING, _FLOAT64_ROUNDING = 2.0**-8, 2.0**-53  # as a part of the value

#: From a start and a stop to those results, as a quantizer gives them.
ResultReader = Callable[[int, int], Array]


def type_of(array: Array) -> str:
    """Returns the name of an array's type. A long double counts as float64, in which all results
    are worked out."""
    name = array.dtype.name
    return name if name in TYPES else "float64"


def is_integer(name: str) -> bool:
    return "float" not in name


def _dtype(name: str) -> np.dtype[Any]:
    return np.dtype("float32" if name == "bfloat16" else name)


def promoted(names: Iterable[str]) -> str:
    """Returns the type that these types have in common, by NumPy's rules."""
    first, *others = set(names)
    return np.result_type(*map(_dtype, [first, *others])).name if others else first


class Stored(NamedTuple):
    array: Array
    type_name: str
    rounding: float  # the most by which the type has moved a result


def stored(size: int, type_name: str, read: ResultReader, slack: float = 0.0) -> Stored:
    """Returns the results as a flat array. Integers are rounded, and a type that cannot
    hold a result gives way to int64 or float64. A float that is beyond its type by no more than
    `slack` becomes the type's largest instead."""
    array, rounding = np.empty(size, _dtype(type_name)), 0.0
    for start in range(0, size, PIECE):
        place = array[start : start + PIECE]
        results = read(start, start + len(place))
        if is_integer(type_name):
            moved = _store_integers(results, place)
        else:
            moved = _store_floats(results, place, slack)
        if moved is None:
            del array, place
            wider = "int64" if is_integer(type_name) and type_name != "int64" else "float64"
            return stored(size, wider, read)
        if type_name == "bfloat16":  # its tensor will round once more
            moved += _BFLOAT16_ROUNDING * (_largest(place) + float(np.finfo(np.float32).tiny))
        rounding = max(rounding, moved)
    return Stored(array, type_name, rounding)


def _largest(values: Array) -> float:
    return float(np.abs(values[np.isfinite(values)]).max(initial=0))


def _store_floats(results: Array, place: Array, slack: float) -> float | None:
    """Stores the results as floats. Returns the most by which one has moved, or None if one does
    not fit."""
    floats, most = results.astype(np.float64, copy=False), float(np.finfo(place.dtype).max)
    if place.dtype != np.float64 and _largest(floats) > most + slack:
        return None
    place[:] = np.clip(floats, -most, most) if slack else floats
    of_exact_numbers = _FLOAT64_ROUNDING * _largest(floats) if results.dtype == object else 0.0
    with np.errstate(invalid="ignore"):
        return of_exact_numbers + _largest(place - floats)


def _store_integers(results: Array, place: Array) -> float | None:
    """Stores the results as integers. Returns the most by which one has moved, or None if one does
    not fit."""
    if not np.isfinite(results.astype(np.float64, copy=False)).all():
        return None
    rounded = np.frompyfunc(round, 1, 1)(results) if results.dtype == object else np.rint(results)
    limits = None if place.dtype == bool else np.iinfo(place.dtype)
    low, high = (limits.min, limits.max) if limits else (0, 1)
    if int(rounded.min()) < low or int(rounded.max()) > high:
        return None
    place[:] = rounded
    return float(np.abs(rounded - results).max())
