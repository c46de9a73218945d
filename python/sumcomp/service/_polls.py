"""Hellos over the air. The polled nodes take turns from carrier to carrier, in QPSK.

Each has only its share of the carriers, so it can be that much stronger on them.
"""

import math

import numpy as np

from ..core._arrays import Samples
from ._messages import HELLO_BYTES

_SYMBOLS = 4 * HELLO_BYTES
_CLEAR = 10 ** (14 / 10)  # at this SNR, one hello in a thousand has a wrong bit
_MOST_REPEATS = 32
_WHITENING = np.random.RandomState(0).randint(2, size=2 * _SYMBOLS).astype(np.uint8)


def poll_length(polled: int, repeats: int) -> int:
    return _SYMBOLS * polled * repeats


def repeats_for(polled: int, noise_power: float) -> int:
    return min(max(math.ceil(_CLEAR * noise_power / polled), 1), _MOST_REPEATS)


def modulate_hello(hello: bytes, turn: int, polled: int, repeats: int) -> Samples:
    bits = np.unpackbits(np.frombuffer(hello, np.uint8)) ^ _WHITENING
    payload = np.zeros((repeats, _SYMBOLS, polled), np.complex64)
    payload[:, :, turn] = ((0.5 - bits) * math.sqrt(2 * polled)).view(complex)
    return payload.ravel()


def demodulate_hellos(payload: Samples, polled: int) -> list[bytes]:
    symbols = np.ascontiguousarray(payload.reshape(-1, _SYMBOLS, polled).sum(axis=0).T)
    return [
        row.tobytes() for row in np.packbits((symbols.view(np.float32) < 0) ^ _WHITENING, axis=1)
    ]
