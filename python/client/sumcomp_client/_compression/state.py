"""What a compressed mean is given, and what a node keeps from one to the next."""

from __future__ import annotations

import hashlib
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from .._averaging_step import Arrays
from .._common.arguments import whole_number

USUAL_BITS = 4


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
