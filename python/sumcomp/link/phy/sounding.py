"""What a node sends without its precoder, so that the server can measure its channel.

An acquisition slot is for a node of which nothing is known. It gives the delay, the carrier
offset and a first channel. After that a sounding takes a quarter of a symbol's carriers.
"""

import functools
from typing import NamedTuple

import numpy as np

from ... import _native
from ..._native import SYMBOL_LENGTH
from ...core._arrays import Array, Samples
from ..layout import EARLIEST, LATEST, NODES_PER_SOUNDING, PREAMBLE_SYMBOLS
from .carriers import advanced, mean_power, power, strongest_delay, without_spikes
from .preamble import Preamble

FULL_SCALE = 0.998  # a value beyond this may have been clipped
_FIRST_KEY = 1  # of the nodes' preambles; 0 is the beacon's


class Acquisition(NamedTuple):
    delay: float  # samples
    offset: float  # of the carrier, in cycles per sample
    channel: Array  # (antennas, carriers), without the delay
    noise_gain: float  # the receiver's noise power times this is the channel's variance
    clipped: bool

    def snr(self, noise: float) -> float:
        """Returns the SNR on a carrier of one of the preamble's symbols, at the best antenna."""
        strength = max(float(power(without_spikes(row)).mean()) for row in self.channel)
        return (strength / (noise * self.noise_gain + 1e-30) - 1) / PREAMBLE_SYMBOLS


class Sounding(NamedTuple):
    carriers: slice
    channel: Array  # (antennas, those carriers)
    noise_gain: float


@functools.lru_cache(maxsize=128)
def preamble_of(node: int, sample_rate: float) -> Preamble:
    return Preamble(_native.scrambler(_FIRST_KEY + node, 0, 1)[0], PREAMBLE_SYMBOLS, sample_rate)


def sounding_carriers(position: int, key: int) -> slice:
    """Returns the carriers that the node at this place in a grant's list sounds. The frame's key
    moves them over the band."""
    return slice((position + key) % NODES_PER_SOUNDING, None, NODES_PER_SOUNDING)


def acquire(
    ofdm: _native.ofdm, preamble: Preamble, slot: Samples, amplitude: float
) -> Acquisition | None:
    """Measures a node's delay, carrier offset and channel from its preamble in a slot. Returns None
    if there is none, or if its delay is out of range. `slot` has a row for each antenna. A node
    with no delay starts -EARLIEST samples into it."""
    best = int(mean_power(slot).argmax())
    found = preamble.find(slot[best])
    if found is None:
        return None
    rows = slot[:, found.start : found.start + preamble.length]

    def symbols(antenna: int, offset: float) -> Array:
        return ofdm.demodulate(rows[antenna], offset) * preamble.grid.conj()

    grid = symbols(best, found.frequency)
    turn = np.angle(without_spikes(grid[-1] * grid[0].conj()).sum())
    offset = found.frequency + float(turn) / (2 * np.pi * (len(grid) - 1) * SYMBOL_LENGTH)
    channel = np.array([symbols(antenna, offset).mean(axis=0) for antenna in range(len(slot))])
    fraction = strongest_delay(without_spikes(channel[best]))
    delay = found.start + EARLIEST + fraction
    if not EARLIEST <= delay <= LATEST:
        return None
    return Acquisition(
        delay=delay,
        offset=offset,
        channel=advanced(channel, fraction) / amplitude,
        noise_gain=1 / (len(grid) * amplitude**2),
        clipped=_native.count_beyond(rows, FULL_SCALE) > 0,
    )
