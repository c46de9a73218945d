"""Finding a repeated, known OFDM symbol at an unknown time and carrier offset.

The repetition gives a rough time, and the offset but for whole cycles in a symbol (Schmidl and
Cox, IEEE Transactions on Communications 45, 1997). A matched filter then settles both.
"""

import math
from typing import NamedTuple

import numpy as np

from ... import _native
from ..._native import SYMBOL_LENGTH
from ...core._arrays import Array, Samples
from ..thresholds import FALSE_ALARM_RATE
from .carriers import power

STILL = _native.motion(delay=0, drift=0, log_gain=(0, 0, 0))
#: Two crystals 15 ppm off at 915 MHz and a few synthesizers that miss stay within this.
_LARGEST_OFFSET_HZ = 32e3
_MOST_CYCLES = 28  # in a symbol; beyond that, the outer carriers leave the sampled band
_UNSURE = SYMBOL_LENGTH  # samples by which the rough time may be off, either way
_SPIKE = 20.0  # a bin with this many times the power of most others is a spur


class Detection(NamedTuple):
    start: int
    frequency: float  # cycles per sample


def _without_spurs(samples: Samples) -> Array:
    """Returns the samples without their spurs. A spur, or a DC offset, repeats as well as a
    preamble does."""
    spectrum = np.fft.fft(samples, -(-len(samples) // 512) * 512)
    strength = power(spectrum)
    most = len(strength) * 3 // 4
    spectrum[strength > _SPIKE * np.partition(strength, most)[most]] = 0
    return np.fft.ifft(spectrum)[: len(samples)]


def _running_sum(values: Array, length: int) -> Array:
    totals = np.concatenate([[0], np.cumsum(values)])
    return totals[length:] - totals[:-length]


class Preamble:
    def __init__(self, symbol: Array, repeats: int, sample_rate: float) -> None:
        self.grid = np.tile(symbol, (repeats, 1))
        self.length = repeats * SYMBOL_LENGTH
        waveform = np.zeros(self.length, np.complex64)
        _native.ofdm().modulate(self.grid, 0, STILL, np.inf, waveform)
        # At this size, a cycle in each symbol moves the spectrum by a whole number of bins.
        self._size = self.length + 2 * _UNSURE
        self._template = np.fft.fft(waveform / np.linalg.norm(waveform), self._size).conj()
        most = min(math.ceil(_LARGEST_OFFSET_HZ / sample_rate * SYMBOL_LENGTH), _MOST_CYCLES)
        self._cycles = np.arange(-most, most + 1)

    def find(self, samples: Samples, near: float | None = None) -> Detection | None:
        """Returns the strongest preamble that lies wholly within the samples, or None. `near` is
        its frequency, if that is known to within a cycle in a symbol, which saves most of the
        work."""
        x = _without_spurs(samples - samples.mean())
        repeats = _running_sum(
            x[SYMBOL_LENGTH:] * x[:-SYMBOL_LENGTH].conj(), self.length - SYMBOL_LENGTH
        )
        energy = _running_sum(power(x), self.length) + 1e-20
        overlap = self.length - SYMBOL_LENGTH
        likeness = np.abs(repeats) / energy * (self.length / overlap)
        rough = int(likeness.argmax())
        # Only to save work: noise passes this now and then, and the matched filter decides.
        if not likeness[rough] ** 2 * overlap > 10:
            return None

        fraction = float(np.angle(repeats[rough])) / (2 * np.pi)
        first = max(rough - _UNSURE, 0)
        around = x[first : first + self._size]
        turned = around * np.exp(-2j * np.pi * fraction / SYMBOL_LENGTH * np.arange(len(around)))
        cycles = self._cycles
        if near is not None:
            cycles = round(near * SYMBOL_LENGTH - fraction) + np.arange(-1, 2)
        bins = np.arange(self._size) + cycles[:, None] * (self._size // SYMBOL_LENGTH)
        shifted = np.fft.fft(turned, self._size).take(bins, mode="wrap")
        matches = power(np.fft.ifft(shifted * self._template)[:, : len(around) - self.length + 1])
        cycle, shift = divmod(int(matches.argmax()), matches.shape[1])
        # Against noise, a match is an exponential variable. The factor allows for noise that
        # repeats with the symbol, as another sender's preamble does.
        chance = math.log(matches.size / FALSE_ALARM_RATE) * len(self.grid)
        if not matches[cycle, shift] > chance * energy[first + shift] / self.length:
            return None
        return Detection(first + shift, (fraction + int(cycles[cycle])) / SYMBOL_LENGTH)
