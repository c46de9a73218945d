"""The values of all nodes, where one program has them all."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping, ValuesView
from typing import Any

from .arguments import ArgumentError, number_array
from .entries import Structure, is_tensor

MOST_NODES = 1 << 20  # as on the MAC channel


def structures_of(name: str, given: Any) -> list[Structure]:
    """Takes each node's values apart. They come as a list, or as the rows of an array."""
    if isinstance(given, Mapping):
        raise ArgumentError(f"{name} must be a list with each node's values, not one dict")
    if isinstance(given, (list, tuple, Iterator, ValuesView)):
        rows: Any = list(itertools.islice(given, MOST_NODES + 1))
    else:
        rows = given if is_tensor(given) else number_array(name, given)
        if rows.ndim < 2:  # it is most likely the values of one node
            raise ValueError(
                f"{name} must be a list with each node's values, or have the shape (nodes, n), "
                f"not {tuple(rows.shape)}"
            )
    if not 1 <= len(rows) <= MOST_NODES:
        raise ValueError(f"{name} must hold the values of 1 to {MOST_NODES:,} nodes")
    structures = []
    for node, own in enumerate(rows):
        try:
            structures.append(Structure(own))
        except ValueError as cause:
            kind = ArgumentError if isinstance(cause, ArgumentError) else ValueError
            raise kind(f"node {node}: {cause}") from None
    return structures
