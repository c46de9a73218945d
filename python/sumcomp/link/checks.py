"""Keys for the words' check that say who was added, and how often.

A checksum is linear. Under the open key, which needs no knowledge of the senders, twice one node's
block therefore passes as the sum of two nodes, and a fade or a wrong phase can deliver just that.
So each node adds a pseudo-random pad of its own to its checksum, and the receiver expects the pads
of just the nodes that it has asked. Any other combination leaves pads over, which cancel by a
chance of 2^-61.

With the link's keys, the pads and the polynomial's point are secret. The checksum is then an
authenticator in the manner of Wegman and Carter (1981). Two checksums under one pad would give the
point away, so a node must never send other words under the same context and name.
"""

import hashlib
from collections.abc import Iterable
from typing import NamedTuple

from .._native import CHECK_PRIME
from .cipher import Secret


class CheckKey(NamedTuple):
    point: int  # at which the checksum's polynomial is evaluated
    pad: int  # of one node, or the sum of the pads of several


class CheckKeys:
    """Gives the key of each block within one context, such as one stage of one try at a round."""

    def __init__(self, session_secret: Secret | None, *context: str | int) -> None:
        secret = session_secret.derive("check").key if session_secret else b""
        self._seeded = hashlib.blake2b(repr(context).encode(), key=secret, digest_size=8)

    def of(self, name: Iterable[int], senders: Iterable[int]) -> CheckKey:
        """Returns the key under which the sum of just these nodes' blocks passes. The name tells
        the block from all others in the context."""
        block = self._seeded.copy()
        block.update(b"".join(b"%d " % number for number in name))

        def draw(purpose: bytes) -> int:
            state = block.copy()
            state.update(purpose)
            return int.from_bytes(state.digest(), "little")

        pads = sum(draw(b"pad %d" % node) for node in senders)
        return CheckKey(draw(b"point") % CHECK_PRIME, pads % CHECK_PRIME)
