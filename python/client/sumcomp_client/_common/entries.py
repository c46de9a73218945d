"""Taking a user's nested values apart into entries, and putting results together in their place.

An entry is one array, tensor, number or plain list of numbers.
"""

from __future__ import annotations

import copy
import itertools
import math
import sys
from collections.abc import ItemsView, Iterator, Mapping, ValuesView
from typing import Any, NamedTuple

import numpy as np

from .arguments import ArgumentError, number_array
from .labels import LabelledArray, Labels, split_labels
from .types import Array, type_of

MAX_LENGTH = 1 << 27
_DEEPEST, _MOST_GENERATED = 32, 1 << 20
#: The methods by which a PyTorch tensor changes its type. int64 stands in for the other integers.
_TENSOR_CASTS = {
    "float64": "double",
    "float32": "float",
    "float16": "half",
    "int32": "int",
    "int16": "short",
}


class Entry(NamedTuple):
    path: str  # such as values['layer'][0]
    array: Array
    type_name: str
    labels: Labels | None = None


class EntryResult(NamedTuple):
    array: Array  # in the shape and the order in which the entry was given
    type_name: str


class Leaves:
    """Values without the containers around them, which is all that a round needs to know."""

    def __init__(self, leaves: list[Entry | str], is_one_entry: bool) -> None:
        #: In their order, the entries and the paths at which the values are None.
        self.leaves, self.is_one_entry = leaves, is_one_entry
        self.entries = [leaf for leaf in leaves if isinstance(leaf, Entry)]
        length = sum(entry.array.size for entry in self.entries)
        if not 1 <= length <= MAX_LENGTH:
            cause = (
                "" if self.entries else "; are they all None, or from a generator that is used up?"
            )
            raise ValueError(f"a vector has from 1 to {MAX_LENGTH:,} values, not {length:,}{cause}")

    def rebuilt(self, results: list[EntryResult]) -> Any:
        """Returns the results as a flat list, since only a Structure knows the containers."""
        return results


class Structure(Leaves):
    """Values with the lists, tuples and dicts around them. A generator becomes a list."""

    def __init__(self, given: Any, takes_generators: bool = True) -> None:
        self._takes_generators = takes_generators
        self._found: list[Entry | str] = []
        self._given: list[Any] = []  # the user's object for each entry
        self._root = self._read(given, "values", depth=0)
        super().__init__(self._found, is_one_entry=isinstance(self._root, int))

    def _read(self, given: Any, path: str, depth: int) -> _Branch | int | None:
        """Returns a branch for a container, the index of an entry, or None for None."""
        if isinstance(given, Iterator) and not self._takes_generators:
            raise ValueError(f"{path} is a generator, which cannot be read again")
        if isinstance(given, (Iterator, ValuesView)):
            given = list(itertools.islice(given, _MOST_GENERATED + 1))
            if len(given) > _MOST_GENERATED:
                raise ValueError(f"{path} yields over {_MOST_GENERATED:,} items; give an array")
        if given is None:
            self._found.append(path)
            return None
        if not _is_branch(given):
            self._found.append(_entry(given, path))
            self._given.append(given)
            return len(self._given) - 1
        if depth > _DEEPEST:
            raise ValueError("the values are nested too deeply, or hold themselves")
        children = {
            key: self._read(child, path + _step_to(key, given), depth + 1)
            for key, child in _children(given)
        }
        # The program may change its dict while an asynchronous call is open.
        return _Branch(_copied(given) if isinstance(given, Mapping) else given, children)

    def rebuilt(self, results: list[EntryResult]) -> Any:
        """Returns the same structure, with a result in the place of each entry."""
        return _built(self._root, list(map(_as_given, self._given, self.entries, results)))


def is_interrupt(failure: BaseException) -> bool:
    """Returns whether a failure to read the values may have come from outside them, so that the
    program may retry. An alarm's handler raises TimeoutError, after which a retry is usual."""
    return isinstance(failure, TimeoutError) or not isinstance(failure, Exception)


class GivenValues:
    """A user's values, which a call that was interrupted can read again."""

    def __init__(self, given: Any) -> None:
        self._given, self._is_untouched = given, True
        self._structure: Structure | None = None

    def read(self) -> Structure:
        """Takes the values apart. Raises ValueError if an earlier try has broken off, and may have
        used up a part of a generator."""
        if self._structure is None:
            is_untouched, self._is_untouched = self._is_untouched, False
            self._structure = Structure(self._given, takes_generators=is_untouched)
        return self._structure


class _Branch(NamedTuple):
    given: Any
    children: dict[Any, Any]


def _built(part: _Branch | int | None, results: list[Any]) -> Any:
    if not isinstance(part, _Branch):
        return None if part is None else results[part]
    children = {key: _built(child, results) for key, child in part.children.items()}
    if not isinstance(part.given, Mapping):
        return _same_sequence(part.given, list(children.values()))
    mapping = _copied(part.given)
    for key, child in children.items():
        mapping[key] = child
    return mapping


def _copied(mapping: Mapping[Any, Any]) -> dict[Any, Any]:
    return copy.copy(mapping) if isinstance(mapping, dict) else dict(mapping)


def _is_branch(given: Any) -> bool:
    if isinstance(given, (list, tuple)) and not isinstance(given, LabelledArray):
        return not given or not all(isinstance(item, (int, float)) for item in given)
    return isinstance(given, Mapping) and not _is_sparse_array(given)


def _key_text(key: Any) -> str:
    """Returns a key's repr, with a NumPy scalar as Python's own. NumPy 1 and 2 write their own
    numbers and strings differently."""
    return repr(key.item() if isinstance(key, np.generic) else key)


def _step_to(key: Any, branch: Any) -> str:
    """Returns what a child adds to a path. A named tuple's fields must agree like keys."""
    return f".{branch._fields[key]}" if hasattr(branch, "_fields") else f"[{_key_text(key)}]"


def _children(branch: Any) -> list[tuple[Any, Any]]:
    """Returns a container's children with their keys. A dict's are sorted, since two nodes may have
    filled theirs in different orders."""
    if isinstance(branch, Mapping):
        return sorted(branch.items(), key=lambda item: _key_text(item[0]))
    return list(enumerate(branch))


def is_tensor(given: Any) -> bool:
    """Returns whether it is a tensor of PyTorch. That is known by its methods, so that PyTorch need
    not be imported."""
    return hasattr(type(given), "detach") and hasattr(type(given), "new_tensor")


def _is_sparse_array(given: Any) -> bool:
    """Returns whether it is one of SciPy's, of which one kind is also a dict."""
    return hasattr(type(given), "toarray") and hasattr(type(given), "tocsr")


def check_tensor(tensor: Any, path: str) -> None:
    """Raises ArgumentError for a tensor of a kind that has no plain array, with the cure."""
    dtype, layout = str(tensor.dtype), str(getattr(tensor, "layout", "strided"))
    if getattr(tensor, "is_quantized", False):
        raise ArgumentError(f"{path} is quantized as {dtype}; give its dequantize() instead")
    if "float8" in dtype or "float4" in dtype:
        raise ArgumentError(
            f"{path} is of {dtype}, which is too coarse to hold a mean; convert it with float() "
            "and its scale, or average the weights from which it was made"
        )
    if "sparse" in layout:
        raise ArgumentError(f"{path} is sparse; give its to_dense() instead")


def tensor_numbers(tensor: Any, path: str) -> Array:
    """Returns a tensor's values on the host. NumPy has no bfloat16, so that becomes float32."""
    check_tensor(tensor, path)
    tensor = tensor.detach().cpu()
    return number_array(path, tensor.float() if "bfloat16" in str(tensor.dtype) else tensor)


def _entry(given: Any, path: str) -> Entry:
    if is_tensor(given):
        array = tensor_numbers(given, path)
        return Entry(path, array, "bfloat16" if "bfloat16" in str(given.dtype) else type_of(array))
    if _is_sparse_array(given) and math.prod(given.shape) > MAX_LENGTH:
        raise ValueError(
            f"{path} is sparse, and its zeros travel too, so its toarray() of shape {given.shape} "
            f"must have at most {MAX_LENGTH:,} values; give just the rows that the nodes use"
        )
    numbers, labels = split_labels(given.toarray() if _is_sparse_array(given) else given)
    if isinstance(given, (str, ItemsView)) or hasattr(given, "state_dict"):
        raise ArgumentError(
            f"{path} must hold real numbers, not a {type(given).__name__}; "
            "give a model's state_dict(), and named values as a dict"
        )
    array = number_array(path, numbers)
    return Entry(path, array, type_of(array), labels)


def _as_given(given: Any, entry: Entry, result: EntryResult) -> Any:
    """Returns the result as the same kind of object, or as a plain array if it had labels."""
    array = result.array
    if is_tensor(given):
        if result.type_name != entry.type_name:
            given = getattr(given.new_zeros(0), _TENSOR_CASTS.get(result.type_name, "long"))()
        if (torch := sys.modules.get("torch")) and isinstance(given, torch.Tensor):
            return torch.from_numpy(array).to(given.device, given.dtype)  # most need no copy
        return given.new_tensor(array)
    if isinstance(given, (list, tuple)) and not isinstance(given, LabelledArray):
        return _same_sequence(given, array.tolist())
    if _is_sparse_array(given):
        return type(given)(array)
    if isinstance(given, np.generic):
        return array[()]
    return array.item() if isinstance(given, (int, float)) else array


def _same_sequence(given: Any, items: list[Any]) -> Any:
    return type(given)(*items) if hasattr(given, "_fields") else type(given)(items)
