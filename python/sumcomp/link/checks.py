"""Keys for the words' check that say who was added, and how often.

A checksum is linear. Under the open key, which needs no knowledge of the senders, twice one node's
block therefore passes as the sum of two nodes, and a fade or a wrong phase can deliver just that.
So each node adds a pseudo-random pad of its own to its checksum, and the receiver expects the pads
of just the nodes that it has asked. Any other combination leaves pads over, which cancel by a
chance of 2^-61.

With the link's keys, the pads and the polynomial's point are secret. The checksum is then an
authenticator in the manner of Wegman and Carter (1981). Two checksums under one pad would give the
point away, so a node must never send other words under the same context and name.

Both come from the session's secret by BLAKE2b. They are new for each try at a round, each stage,
and each block's place, size and format. A recording holds the point and the pads' sum of its own
blocks, and nothing from which others follow.
"""

import hashlib
import struct
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from .._native import CHECK_PRIME
from .cipher import Secret

#: One hash gives eight numbers. A block's first is its point, and those after it the nodes' pads.
_IN_A_HASH = 8
_NUMBERS = struct.Struct(f"<{_IN_A_HASH}Q")


class CheckKey(NamedTuple):
    point: int  # at which the checksum's polynomial is evaluated
    pad: int  # of one node, or the sum of the pads of several


class CheckKeys:
    """Gives the key of each block within one context, such as one stage of one try at a round."""

    def __init__(self, session_secret: Secret | None, *context: str | int) -> None:
        secret = session_secret.derive("check").key if session_secret else b""
        self._seeded = hashlib.blake2b(repr(context).encode(), key=secret)

    def of(self, name: Sequence[int], senders: Iterable[int]) -> CheckKey:
        """Returns the key under which the sum of just these nodes' blocks passes. The name tells
        the block from all others in the context."""
        return self.of_each([name], senders)[0]

    def of_each(self, names: Iterable[Sequence[int]], senders: Iterable[int]) -> list[CheckKey]:
        """Returns the key for each of the names."""
        places: dict[int, list[int]] = {0: []}  # of the senders' pads, in each hash that has any
        for node in senders:
            places.setdefault((node + 1) // _IN_A_HASH, []).append((node + 1) % _IN_A_HASH)
        keys = []
        for name in names:
            point = pads = 0
            for index, own in places.items():
                state = self._seeded.copy()
                state.update(struct.pack(f"<{len(name) + 1}Q", index, *name))
                numbers = _NUMBERS.unpack(state.digest())
                point = point if index else numbers[0]
                pads += sum(map(numbers.__getitem__, own))
            keys.append(CheckKey(point % CHECK_PRIME, pads % CHECK_PRIME))
        return keys
