"""Checks of single arguments: numbers, arrays, timeouts and the names of rounds."""

from __future__ import annotations

import math
import operator
import reprlib
from typing import Any

import numpy as np

from .types import Array

NAME_BYTES = 16  # of a round's name


class ArgumentError(ValueError, TypeError):
    """An argument of the wrong type. It is a TypeError too, for programs that catch that."""


def refusal(name: str, wanted: str, value: Any) -> ArgumentError:
    return ArgumentError(f"{name} must be {wanted}, not {reprlib.repr(value)}")


def number_array(name: str, values: Any, kinds: str = "biuf") -> Array:
    """Returns the values as an array of one of NumPy's dtype kinds, not copied if they are one. It
    keeps a mask."""
    wanted = "numbers" if "c" in kinds else "real numbers"
    try:
        if _holds_masked(values):
            array = values if np.ma.isMaskedArray(values) else _stack_masked(values)
        else:
            array = np.asarray(values)
    except ValueError:
        raise ArgumentError(
            f"the rows of {name} differ in shape; flatten each node's layers into one vector, "
            "of the same length for all"
        ) from None
    except (TypeError, RuntimeError) as cause:  # such as a tensor on a GPU
        raise ArgumentError(f"{name} cannot be read as an array: {cause}") from None
    is_foreign = array.dtype.kind == "V" or (array.dtype.kind, array.itemsize) == ("f", 1)
    if is_foreign and np.can_cast(array.dtype, np.float32):  # bfloat16, float8 and their kin
        return array.astype(np.float32)
    if array.dtype.kind in kinds:
        return array
    if array.dtype.kind == "O" and all(map(_is_real_or_none, array.flat)):
        try:
            return array.astype(np.float64)
        except OverflowError:
            pass
    if array.dtype.kind == "O" and any(np.ndim(item) for item in array.flat):
        raise ArgumentError(f"the rows of {name} differ in shape; flatten each node's layers")
    raise ArgumentError(f"{name} must hold {wanted}, not {array.dtype}")


def _is_real_or_none(item: Any) -> bool:
    return item is None or (hasattr(item, "__float__") and np.ndim(item) == 0)


def _holds_masked(values: Any) -> bool:
    """Returns whether the values are or hold a masked array. np.asarray drops masks, also those of
    the arrays within a list."""
    if not isinstance(values, (list, tuple)):
        return isinstance(values, np.ndarray) and np.ma.isMaskedArray(values)
    nested = {
        kind for kind in set(map(type, values)) if issubclass(kind, (list, tuple, np.ndarray))
    }
    return bool(nested) and any(_holds_masked(item) for item in values if type(item) in nested)


def _stack_masked(values: Any) -> Any:
    if isinstance(values, (list, tuple)):
        return np.ma.stack([_stack_masked(item) for item in values])
    return np.ma.asarray(values)


def whole_number(name: str, value: Any) -> int:
    try:
        if not np.ma.is_masked(value):
            return operator.index(bool(value) if isinstance(value, np.bool_) else value)
    except TypeError:
        pass
    raise refusal(name, "a whole number of type int", value)


def real_number(name: str, value: Any) -> float:
    """Returns the value as Python's own number, or refuses it. An int stays an int: some calls tell
    whole ranges from real ones by that."""
    if isinstance(value, np.bool_):
        return int(value)
    if hasattr(value, "__float__") and not (np.iscomplexobj(value) or np.ma.is_masked(value)):
        for convert in operator.index, float:
            try:
                float(number := convert(value))
                return number
            except (TypeError, ValueError, OverflowError):
                continue
    raise refusal(name, "a real number", value)


def check_timeout(timeout: float | None) -> None:
    if timeout is not None and not timeout > 0:
        raise ValueError(f"timeout must be above 0 seconds, not {timeout}")


def weight_and_timeout(weight: Any, timeout: Any) -> tuple[float, float | None]:
    """Checks these two options of allreduce, and returns them as Python's own numbers."""
    weight = real_number("weight", weight)
    timeout = None if timeout is None else real_number("timeout", timeout)
    if not 0 <= weight < math.inf:
        raise ValueError(f"weight must be 0 or more, not {weight}")
    check_timeout(timeout)
    return float(weight), timeout


def function_and_bits(function: Any, bits: Any) -> tuple[str | None, int | None]:
    """Checks the types of these two options of allreduce. The node knows which values fit."""
    if not (function is None or isinstance(function, str)):
        raise refusal("function", 'a name such as "mean"', function)
    return function, None if bits is None else whole_number("bits", bits)


def round_name(given: Any) -> str:
    given = given if isinstance(given, str) else whole_number("round", given)
    name = str(given)
    if not (name.isprintable() and 1 <= len(name.encode()) <= NAME_BYTES):
        raise ValueError(f"a round's name is 1 to {NAME_BYTES} bytes of plain text, not {given!r}")
    return name
