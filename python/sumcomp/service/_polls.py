"""Hellos over the air. The polled nodes take turns from carrier to carrier, in QPSK.

Each has only its share of the carriers, so it can be that much stronger on them.
"""

import math

import numpy as np

from ..core._arrays import Samples
from ._messages import BRIEF_HELLO_BYTES, FULL_HELLO_BYTES, Notice

_CLEAR = 10 ** (14 / 10)  # at this SNR, one hello in a thousand has a wrong bit
_MOST_REPEATS = 32
_WHITENING = np.random.RandomState(0).randint(2, size=8 * FULL_HELLO_BYTES).astype(np.uint8)


def _symbols(notice: Notice) -> int:
    """Returns the length of one hello in QPSK symbols."""
    return 4 * (FULL_HELLO_BYTES if notice.wants_full_hellos else BRIEF_HELLO_BYTES)


def poll_length(notice: Notice) -> int:
    return _symbols(notice) * len(notice.polled) * notice.repeats


def repeats_for(polled: int, noise_power: float) -> int:
    return min(max(math.ceil(_CLEAR * noise_power / polled), 1), _MOST_REPEATS)


def modulate_hello(hello: bytes, node: int, notice: Notice) -> Samples:
    bits = np.unpackbits(np.frombuffer(hello, np.uint8)) ^ _WHITENING[: 8 * len(hello)]
    count, turn = len(notice.polled), notice.polled.index(node)
    payload = np.zeros((notice.repeats, _symbols(notice), count), np.complex64)
    payload[:, :, turn] = ((0.5 - bits) * math.sqrt(2 * count)).view(complex)
    return payload.ravel()


def demodulate_hellos(payload: Samples, notice: Notice) -> list[bytes]:
    """Returns a hello for each node that was polled."""
    copies = payload.reshape(notice.repeats, _symbols(notice), -1)
    bits = np.ascontiguousarray(copies.sum(axis=0).T).view(np.float32) < 0
    return [row.tobytes() for row in np.packbits(bits ^ _WHITENING[: bits.shape[1]], axis=1)]
