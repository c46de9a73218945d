"""What a compressed mean is given, and what a node keeps from one to the next."""

from __future__ import annotations

import hashlib
from collections.abc import Collection, Iterable
from typing import Any, NamedTuple

import numpy as np

from .._averaging_step import Arrays
from .._common.arguments import whole_number
from .._common.types import Array

USUAL_BITS = 4
#: Tensors of up to so many values are sent whole, since they save too little air. So are longer
#: vectors, which are a normalisation's scales and variances, or biases.
_SMALL_TENSOR, _SMALL_VECTOR = 1 << 10, 1 << 16
_NUM_SAMPLES = 64  # of a tensor, which tell its power to within a fifth


class Compression(NamedTuple):
    bits: int
    rank: int | None

    @classmethod
    def checked(cls, bits: Any, rank: Any) -> Compression:
        """Makes it from a user's options."""
        bits = whole_number("bits", bits)
        rank = None if rank is None else whole_number("rank", rank)
        if not 2 <= bits <= 32:
            raise ValueError(f"bits must be from 2 to 32, since one is the sign, not {bits}")
        if rank is not None and rank < 1:
            raise ValueError(f"rank must be 1 or more, or None for no factors, not {rank}")
        return cls(bits, rank)

    def __str__(self) -> str:
        return f"bits={self.bits}, rank={self.rank}"


class Update(NamedTuple):
    """A node's real tensors, and those from which all nodes should have started."""

    values: Arrays
    start: Arrays  # a tensor that it lacks is sent whole
    start_digest: bytes
    buffers: Collection[str] = ()  # which are never compressed
    is_gradient: bool = False  # whose start is all zeros

    def samples(self, names: Iterable[str]) -> tuple[Array, Array]:
        """Returns a few values of each of these tensors that is large, and their changes."""
        values, starts = [np.zeros(0)], [np.zeros(0)]
        for name in (name for name in names if not is_small(self.values[name])):
            places = np.linspace(0, self.values[name].size - 1, _NUM_SAMPLES).astype(int)
            values.append(self.values[name].flat[places])
            starts.append(self.start[name].flat[places])
        return np.concatenate(values), np.concatenate(values) - np.concatenate(starts)


def is_small(tensor: Array) -> bool:
    return tensor.size <= (_SMALL_TENSOR if tensor.ndim > 1 else _SMALL_VECTOR)


class Memory(NamedTuple):
    """It is replaced and never changed, so a mean that fails leaves it as it was."""

    #: The means since the remainders were last dropped, and the nodes of all those.
    num_means: int = 0
    nodes: tuple[int, ...] = ()
    remainders: Arrays = {}  # noqa: RUF012
    #: Each matrix's last right factor, with which the search for the next begins.
    right_factors: Arrays = {}  # noqa: RUF012


def digest_of(arrays: Arrays) -> bytes:
    sha = hashlib.sha256()
    for name, array in sorted(arrays.items()):
        sha.update(repr((name, array.dtype.str, array.shape)).encode())
        sha.update(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data)
    return sha.digest()
