"""The server's burst on a link with free clocks. T is a training symbol:

    T T | 11 symbols of the message, T | 11 more, T | ...

Each section holds two Reed-Solomon codewords in QPSK. The first section is the same in every
version of the protocol, so that a node can always say which version it has heard.
"""

from typing import NamedTuple

import numpy as np

from ... import _native
from ..._native import RS_DATA_BYTES, RS_TOTAL_BYTES, SYMBOL_CENTRE, SYMBOL_LENGTH
from ...core._arrays import Array, Samples
from ..layout import NUM_CARRIERS
from .carriers import without_spikes
from .preamble import STILL, Preamble
from .precoding import full_amplitude

MAX_SECTIONS = 16
_SECTION_SYMBOLS, _SECTION_BYTES = 12, 2 * RS_DATA_BYTES
_PREFIX_BYTES = 2  # the message's length
_FLUSH = 64  # zeros, which push the last symbol out of the radio's filters
_SCRAMBLER = _native.scrambler(0, 0, 2 + MAX_SECTIONS * _SECTION_SYMBOLS)
_SCRAMBLER[0] = _SCRAMBLER[1]
_DESCRAMBLER = _SCRAMBLER.conj()
#: The samples over which a beacon measures its own frequency.
FREQUENCY_BASELINE = (1 + _SECTION_SYMBOLS) * SYMBOL_LENGTH
#: Seconds. Over so long, an amplifier that settles by 20 degrees adds less than 20 Hz.
_LONG_BASELINE = 0.003


def length(sections: int) -> int:
    """Returns the length of a beacon of so many sections, in samples."""
    return (2 + sections * _SECTION_SYMBOLS) * SYMBOL_LENGTH


def is_long(sample_rate: float) -> bool:
    """Returns whether a beacon lasts long enough for its own frequency to be trusted."""
    return FREQUENCY_BASELINE / sample_rate >= _LONG_BASELINE


def capacity(sections: int) -> int:
    """Returns the most bytes of message that so many sections hold."""
    return sections * _SECTION_BYTES - _PREFIX_BYTES


def sections_for(message_bytes: int) -> int:
    return -(-(message_bytes + _PREFIX_BYTES) // _SECTION_BYTES)


class Heard(NamedTuple):
    sections: int
    #: None if the samples end before the last section does, or if one is beyond repair.
    message: bytes | None
    frequency: float  # cycles per sample, from this beacon alone
    channel: Array  # at the last training symbol
    time: int  # of that symbol's centre, from the beacon's start
    #: Its last section, with the training symbols on both sides, in the phase of the last one.
    last_section: Array = np.empty(0)


class BeaconModem:
    def __init__(self, sample_rate: float, peak: float) -> None:
        self._peak, self._ofdm = peak, _native.ofdm()
        self.preamble = Preamble(_SCRAMBLER[0], 2, sample_rate)

    def modulate(self, message: bytes) -> Samples:
        sections = sections_for(len(message))
        data = len(message).to_bytes(_PREFIX_BYTES, "little") + message
        coded = b"".join(
            _native.rs_encode(data[first : first + RS_DATA_BYTES])
            for first in range(0, sections * _SECTION_BYTES, RS_DATA_BYTES)
        )
        bits = np.unpackbits(np.frombuffer(coded, np.uint8)).reshape(sections, -1)
        grid = np.ones((2 + sections * _SECTION_SYMBOLS, NUM_CARRIERS), np.complex64)
        grid[2:].view(np.float32).reshape(sections, -1)[:, : bits.shape[1]] = (0.5 - bits) * 2**0.5
        grid *= _SCRAMBLER[: len(grid)] * np.float32(full_amplitude(self._peak))
        samples = np.zeros(length(sections) + _FLUSH, np.complex64)
        self._ofdm.modulate(grid, 0, STILL, self._peak, samples)
        return samples

    def demodulate(self, samples: Samples, frequency: float) -> Heard | None:
        """Reads a beacon, or returns None unless its first section decodes. The samples are whole
        sections from its start. `frequency` must be right to within a third of a carrier."""
        samples = samples - samples.mean()
        if not np.isfinite(samples[0]):
            return None
        for later in 1, 1 + _SECTION_SYMBOLS:  # the first step makes the finer one unambiguous
            grid = self._descrambled(samples[: (later + 1) * SYMBOL_LENGTH], frequency)
            turn = without_spikes(grid[later] * grid[0].conj()).sum()
            frequency += float(np.angle(turn)) / (2 * np.pi * later * SYMBOL_LENGTH)
        grid = self._descrambled(samples, frequency)

        first = _decode_section(grid, 0)
        size = int.from_bytes(first[:_PREFIX_BYTES], "little") if first else 0
        sections = sections_for(size)
        if not first or size == 0 or sections > MAX_SECTIONS:
            return None
        present = min(sections, len(grid) // _SECTION_SYMBOLS)
        data = first + b"".join(_decode_section(grid, section) for section in range(1, present))
        whole = len(data) == sections * _SECTION_BYTES
        last = 1 + present * _SECTION_SYMBOLS
        time = last * SYMBOL_LENGTH + SYMBOL_CENTRE
        return Heard(
            sections=sections,
            message=data[_PREFIX_BYTES:][:size] if whole else None,
            frequency=frequency,
            channel=grid[last] * np.exp(2j * np.pi * frequency * time),
            time=time,
            last_section=grid[last - _SECTION_SYMBOLS : last + 1]
            * np.complex64(np.exp(2j * np.pi * frequency * last * SYMBOL_LENGTH)),
        )

    def _descrambled(self, samples: Samples, frequency: float) -> Array:
        grid = self._ofdm.demodulate(samples, frequency)
        return grid * _DESCRAMBLER[: len(grid)]


def _decode_section(grid: Array, section: int) -> bytes:
    """Returns a section's bytes, which are empty if it is beyond repair."""
    before, after = 1 + section * _SECTION_SYMBOLS, 1 + (section + 1) * _SECTION_SYMBOLS
    channel = grid[before] + grid[after] + (grid[0] if section == 0 else 0)
    equalised = grid[before + 1 : after] * channel.conj()
    coded = np.packbits(equalised.view(np.float32) < 0).tobytes()
    one, other = (
        _native.rs_decode(coded[first : first + RS_TOTAL_BYTES]) for first in (0, RS_TOTAL_BYTES)
    )
    return one + other if one and other else b""
