"""The server's burst on a link with free clocks: two training symbols, a grant, and a third."""

from typing import NamedTuple

import numpy as np

from ... import _native
from ..._native import RS_DATA_BYTES, RS_TOTAL_BYTES, SYMBOL_LENGTH
from ...core._arrays import Array, Samples
from ..settings import PADDING, LinkSettings
from .carriers import BINS, power

#: Channel estimates in one beacon: what two codewords hold beside a header for 64 nodes.
ESTIMATES = 3
_CODEWORDS, _SYMBOLS = 2, 14
LENGTH = _SYMBOLS * SYMBOL_LENGTH
#: Where the last training symbol starts, and the middle of its FFT window.
LAST_SYMBOL = LENGTH - SYMBOL_LENGTH
LAST_CENTRE = LAST_SYMBOL + 148
#: How far before and after its stretch a search looks.
SEARCH_MARGIN = 160
_MAX_CYCLES = 9  # of carrier offset in a symbol: 31 kHz at 1 MS/s
_FLUSH = 64

_KEY = 0
_SCRAMBLER = np.array([_native.scrambler(_KEY, max(symbol, 1)) for symbol in range(_SYMBOLS)])


def to_uplink(settings: LinkSettings) -> int:
    """Samples from the start of a beacon to that of its frame."""
    return LENGTH + settings._notice + PADDING


class Heard(NamedTuple):
    message: bytes
    frequency: float  # cycles per sample, from this beacon alone
    channel: Array  # at the last training symbol


class BeaconModem:
    def __init__(self, settings: LinkSettings) -> None:
        self._settings, self._ofdm = settings, _native.ofdm()
        self._training = self._ofdm.modulate(_SCRAMBLER[:2], np.inf)

    def modulate(self, message: bytes) -> Samples:
        data = (len(message).to_bytes(2, "little") + message).ljust(
            _CODEWORDS * RS_DATA_BYTES, b"\0"
        )
        coded = b"".join(
            _native.rs_encode(data[i : i + RS_DATA_BYTES])
            for i in range(0, len(data), RS_DATA_BYTES)
        )
        bits = np.unpackbits(np.frombuffer(coded, np.uint8))
        grid = np.ones((_SYMBOLS, len(BINS)), np.complex64)
        grid[2:-1].view(np.float32).reshape(-1)[: len(bits)] = (0.5 - bits) * 2**0.5
        samples = self._ofdm.modulate(
            grid * _SCRAMBLER * self._settings._amplitude, self._settings.peak
        )
        return np.concatenate([samples, np.zeros(_FLUSH, np.complex64)])

    def demodulate(self, samples: Samples, frequency: float) -> Heard | None:
        """`frequency` must be right to within a third of a carrier."""
        samples = samples - samples.mean()
        if not np.isfinite(samples[0]):
            return None
        for later in 1, _SYMBOLS - 1:  # each step is finer, and the one before makes it unambiguous
            grid = self._ofdm.demodulate(samples[: (later + 1) * SYMBOL_LENGTH], frequency)
            turn = np.vdot(grid[0] * _SCRAMBLER[0].conj(), grid[later] * _SCRAMBLER[later].conj())
            frequency += float(np.angle(turn)) / (2 * np.pi * later * SYMBOL_LENGTH)
        grid = self._ofdm.demodulate(samples, frequency) * _SCRAMBLER.conj()

        equalised = grid[2:-1] * (grid[0] + grid[1] + grid[-1]).conj()
        coded = np.packbits(equalised.view(np.float32) < 0).tobytes()
        parts = [
            _native.rs_decode(coded[i * RS_TOTAL_BYTES : (i + 1) * RS_TOTAL_BYTES])
            for i in range(_CODEWORDS)
        ]
        data = b"".join(filter(None, parts))
        length = int.from_bytes(data[:2], "little")
        if None in parts or length == 0:
            return None
        return Heard(
            data[2 : 2 + length], frequency, grid[-1] * np.exp(2j * np.pi * frequency * LAST_CENTRE)
        )

    def search(self, samples: Samples, stretch: int) -> tuple[int, float] | None:
        """The start and carrier offset of a beacon in the stretch after the margin, if any."""
        n = SYMBOL_LENGTH
        x = samples[: stretch + 2 * SEARCH_MARGIN + 2 * n].astype(complex)
        x -= x.mean()  # a DC offset repeats as well as a training symbol does

        def running(values: Array, length: int) -> Array:
            totals = np.concatenate([[0], np.cumsum(values)])
            return (totals[length:] - totals[:-length])[SEARCH_MARGIN : SEARCH_MARGIN + stretch]

        repeats = running(x[n:] * x[:-n].conj(), n)
        likeness = 2 * np.abs(repeats) / (running(power(x), 2 * n) + 1e-20)
        rough = int(likeness.argmax())
        if not likeness[rough] > 0.5:
            return None
        # The repetition gives the offset but for whole cycles; the known symbols settle those.
        around = x[rough : rough + 2 * SEARCH_MARGIN + 2 * n]
        frequencies = (
            np.angle(repeats[rough]) / (2 * np.pi) + np.arange(-_MAX_CYCLES, _MAX_CYCLES + 1)
        ) / n
        templates = self._training * np.exp(2j * np.pi * np.outer(frequencies, np.arange(2 * n)))
        matches = np.abs(
            np.fft.ifft(np.fft.fft(around, 1024) * np.fft.fft(templates, 1024).conj())
        )[:, : 2 * SEARCH_MARGIN]
        cycle, shift = divmod(int(matches.argmax()), 2 * SEARCH_MARGIN)
        return rough + shift, float(frequencies[cycle])
