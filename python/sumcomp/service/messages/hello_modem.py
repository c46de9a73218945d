"""Hellos over the air. The polled nodes take turns from carrier to carrier, in differential QPSK.

Each has only its share of the carriers, so it can be that much stronger on them. Its bits lie in
the turn from one of its symbols to the next, so it is heard however badly it is aligned.

A hello ends in a CRC-32. With keys it is sealed instead, for its frame and its node, so that it is
worth nothing in any other place.
"""

import math
import secrets

import numpy as np

from ...core._arrays import Samples
from ...link.cipher import TAG_BYTES
from ...link.protocol.grant import Grant
from ...link.protocol.wire import CHECKSUM_BYTES, strip_checksum, with_checksum
from .hello import BRIEF_HELLO_BYTES, FULL_HELLO_BYTES, Hello
from .notice import Notice

_CLEAR = 10 ** (16.3 / 10)  # at this SNR, one hello in a thousand has a wrong bit
_MOST_REPEATS = 32
#: One poll may get two hellos of one node: from two radios with its index, or from a later process
#: that is played a recording. So the node adds a salt, and no secret seals two hellos.
_SALT_BYTES = 8
_SEAL_BYTES = _SALT_BYTES + TAG_BYTES
_MOST_BITS = 8 * (FULL_HELLO_BYTES + _SEAL_BYTES)
_WHITENING = np.random.RandomState(0).randint(2, size=_MOST_BITS).astype(np.uint8)


def pack_hello(hello: Hello, node: int, notice: Notice, grant: Grant) -> bytes:
    data = hello.pack(notice.wants_full_hellos)
    if grant.session_secret is None:
        return with_checksum(data)
    salt = secrets.token_bytes(_SALT_BYTES)
    return salt + grant.session_secret.derive("hello", grant.frame, node, salt).seal(data)


def unpack_hello(message: bytes, node: int, grant: Grant) -> Hello:
    """Raises ValueError for anything but that node's sound answer to that grant."""
    if grant.session_secret is None:
        return Hello.unpack(strip_checksum(message))
    salt, sealed = message[:_SALT_BYTES], message[_SALT_BYTES:]
    return Hello.unpack(grant.session_secret.derive("hello", grant.frame, node, salt).open(sealed))


def poll_length(notice: Notice, has_keys: bool) -> int:
    """Returns the symbols that all polled nodes take together. Each carries two bits, but for
    the first of a hello."""
    size = FULL_HELLO_BYTES if notice.wants_full_hellos else BRIEF_HELLO_BYTES
    size += _SEAL_BYTES if has_keys else CHECKSUM_BYTES
    return (4 * size + 1) * len(notice.polled) * notice.repeats


def repeats_for(polled: int, noise_power: float) -> int:
    return min(max(math.ceil(_CLEAR * noise_power / polled), 1), _MOST_REPEATS)


def modulate_hello(hello: bytes, node: int, notice: Notice) -> Samples:
    bits = np.unpackbits(np.frombuffer(hello, np.uint8)) ^ _WHITENING[: 8 * len(hello)]
    count, turn = len(notice.polled), notice.polled.index(node)
    steps = ((0.5 - bits) * math.sqrt(2)).view(complex)
    payload = np.zeros((notice.repeats, 1 + len(steps), count), np.complex64)
    payload[:, :, turn] = np.cumprod(np.append(math.sqrt(count), steps))
    return payload.ravel()


def demodulate_hellos(payload: Samples, notice: Notice) -> list[bytes]:
    """Returns a hello for each node that was polled."""
    copies = payload.reshape(notice.repeats, -1, len(notice.polled))
    symbols = copies.sum(axis=0).T
    bits = np.ascontiguousarray(symbols[:, 1:] * symbols[:, :-1].conj()).view(np.float32) < 0
    return [row.tobytes() for row in np.packbits(bits ^ _WHITENING[: bits.shape[1]], axis=1)]
