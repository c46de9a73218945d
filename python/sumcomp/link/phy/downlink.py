"""The payload that may follow a beacon, from the server to all nodes. It is one sender's frame:

    beacon ... T | payload ... |

The beacon's last training symbol T stands in the place of the head roll call. The server cannot
invert every node's channel, so each node equalises its own, which it learns from the beacon.
"""

from typing import NamedTuple

import numpy as np

from ... import _native
from ..._native import SYMBOL_LENGTH
from ...core._arrays import Array, Samples
from ..layout import NUM_CARRIERS
from . import beacon
from .carriers import advanced, power, strongest_delay, to_carriers, to_terms, without_spikes
from .preamble import STILL
from .precoding import full_amplitude

#: Seconds. A node must count each turn of the carrier from one beacon to the next, and a crystal
#: that drifts by 50 Hz/s can be a quarter turn off after 50 ms.
_LONGEST = 0.036
#: Symbols. At low sample rates, the least is a usual frame. In the most, two clocks that are 50 ppm
#: apart slip by 7 samples, which the cyclic prefix still covers.
_LEAST_LIMIT, MOST_SYMBOLS = 48, 512
_SENDER = 0  # whose pilots it has


def most_symbols(sample_rate: float) -> int:
    return min(max(round(_LONGEST * sample_rate / SYMBOL_LENGTH), _LEAST_LIMIT), MOST_SYMBOLS)


class DownlinkChannel(NamedTuple):
    weights: Array  # that undo it on each carrier
    error_power: float  # to expect on the kept carriers, against a symbol of unit power


def estimate_channel(heard: beacon.Heard, kept: Array, drift: float) -> DownlinkChannel:
    """Estimates the downlink's channel from the beacon's last section, which serves as training
    once its symbols have been decided.

    Those differ from beacon to beacon, so the error that is left includes the radios' distortion.
    `drift` is that of the server's clock.
    """
    ages = np.arange(len(heard.last_section))[::-1, None] * SYMBOL_LENGTH
    section = advanced(heard.last_section, -drift * ages).astype(np.complex64)
    parts = (section[1:-1] * (section[0] + section[-1]).conj()).view(np.float32)
    decided = np.copysign(np.float32(0.5**0.5), parts).view(np.complex64)
    looks = section.copy()
    looks[1:-1] *= decided.conj()
    looks = looks[:-2]  # the last symbol of the message ends in filler, which is no QPSK
    measured = looks.mean(axis=0)
    delay = strongest_delay(without_spikes(measured))
    channel = advanced(to_carriers(to_terms(advanced(measured, delay))), -delay)
    weights = (channel.conj() / (power(channel) + 1e-20)).astype(np.complex64)
    return DownlinkChannel(weights, float(power(looks * weights - 1).take(kept, axis=1).mean()))


class DownlinkModem:
    def __init__(self, peak: float) -> None:
        self._peak, self._modem = peak, _native.payload_modem()
        self._amplitudes = np.full(NUM_CARRIERS, full_amplitude(peak), np.complex64)

    def append(
        self, burst: Samples, plan: _native.payload_plan, symbols: int, values: Samples
    ) -> Samples:
        """Returns the beacon's burst with so many OFDM symbols of payload after it."""
        end = len(burst) // SYMBOL_LENGTH * SYMBOL_LENGTH  # before the zeros that flush the radio
        longer = np.concatenate([burst, np.zeros(symbols * SYMBOL_LENGTH, np.complex64)])
        frame = longer[end - SYMBOL_LENGTH :]
        self._modem.modulate(plan, _SENDER, values, self._amplitudes, STILL, self._peak, frame)
        return longer

    def read(
        self,
        samples: Samples,
        plan: _native.payload_plan,
        heard: beacon.Heard,
        channel: DownlinkChannel,
        drift: float,
    ) -> _native.payload_reading:
        """Equalises and demodulates the payload after a beacon. The samples are from the beacon's
        start."""
        frame = samples[beacon.length(heard.sections) - SYMBOL_LENGTH :]
        equaliser = _native.equaliser(channel.weights, heard.frequency, drift)
        return self._modem.demodulate(plan, [_SENDER], 1.0, frame - frame.mean(), equaliser)
