"""A free-running node's picture of the server's clock and carrier, from the beacons.

Model: each beacon's channel is a reference shape, delayed and multiplied by a gain. The delays
give the server's time and the rate of its clock. The gains go to the predictor. Whatever is
constant, such as the phases of the radio's two chains, ends up in the channel that the server
measures.
"""

import cmath
import enum
import math
from typing import NamedTuple

import numpy as np

from ...core._arrays import Array
from ..layout import NUM_CARRIERS
from ..phy import beacon
from ..phy.carriers import FREQUENCIES, advanced, median, power, strongest_delay, without_spikes
from .carrier import Carrier

_MEMORY = 32  # beacons, for the reference and the clock's rate
_SAME_CHANNEL = 0.7  # the least correlation with the reference
_MAX_RATE = 1e-4  # crystals are within 25 ppm, so beyond this one of the clocks was set


class Lock(enum.Enum):
    SEARCHING = "no beacon has been heard"
    ACQUIRING = "locking to the server's beacon"
    LOCKED = "locked to the server's beacon"


class ClockCorrection(NamedTuple):
    """How to send so as to arrive on the server's clock and carrier."""

    time: int
    delay: float = 0.0  # the fraction of a sample
    drift: float = 0.0  # samples for each sample
    phase: float = 0.0  # at `time`, in radians
    frequency: float = 0.0  # cycles per sample


class Downlink(NamedTuple):
    """The gain of one beacon."""

    time: int
    log_gain: complex  # its phase counts whole turns too
    variance: float  # of its real or imaginary part
    continues: bool  # whether it can be compared with the one before


class _Fit(NamedTuple):
    delay: float
    gain: complex
    noise: float  # on a carrier, as a share of its power


class ClockModel:
    def __init__(self, sample_rate: float) -> None:
        self.lock, self._carrier = Lock.SEARCHING, Carrier(sample_rate)
        self.snr = 0.0  # of the beacon
        self._reference = np.zeros(NUM_CARRIERS, complex)
        self._misses = np.zeros(NUM_CARRIERS)  # mean power by which each carrier misses it
        self._fits = self._rate_steps = 0
        # Of the last beacon's last symbol: its time on each clock.
        self._time = self._server_time = 0
        self._delay = self._rate = 0.0

    @property
    def frequency(self) -> float:
        """That of the server's carrier, in cycles per sample."""
        return self._carrier.frequency

    def update(
        self, heard: beacon.Heard, start: int, server_start: int, is_in_the_sum: bool = False
    ) -> Downlink:
        """Follows the server's clock and carrier by one beacon, and returns that beacon's gain. It
        was read from `start`, and the server sent it at `server_start`."""
        time, server_time, carrier = start + heard.time, server_start + heard.time, self._carrier
        fit = self._fit(heard.channel)
        continues = fit is not None and self._follow_rate(time, server_time, fit.delay)
        fit = fit or self._adopt(heard.channel)
        phase, elapsed = cmath.phase(fit.gain), time - self._time
        if continues:
            continues = carrier.follow(phase, heard.frequency, fit.noise, elapsed, is_in_the_sum)
        else:
            carrier.restart(phase, heard.frequency)
        self.lock = Lock.LOCKED if carrier.is_locked else Lock.ACQUIRING
        self._time, self._server_time, self._delay = time, server_time, fit.delay
        self.snr = 1 / fit.noise
        log_gain = complex(math.log(abs(fit.gain)), carrier.phase)
        return Downlink(time, log_gain, fit.noise / (2 * NUM_CARRIERS), continues)

    def _adopt(self, channel: Array) -> _Fit:
        """Takes this channel as the new reference. Time counts from the strongest path, so that a
        restarted node finds the same time."""
        delay = strongest_delay(without_spikes(channel))
        self._reference, self._fits = advanced(channel, delay), 1
        self._misses[:] = 0
        return _Fit(delay, 1, 1.0)

    def _fit(self, channel: Array) -> _Fit | None:
        """Returns the weighted least-squares delay and gain from the reference to this channel, and
        moves the reference towards it. Returns None if there is no reference, or if this is another
        channel."""
        if self.lock is Lock.SEARCHING:
            return None
        # Carriers that miss by more than usual have interference on them, and count for less.
        usual = 2 * median(self._misses) + 1e-30
        weights = usual / np.maximum(self._misses, usual)
        cross = channel * self._reference.conj() * weights
        delay, sizes = strongest_delay(cross), np.abs(cross) + 1e-30
        spread = FREQUENCIES - sizes @ FREQUENCIES / sizes.sum()
        straight = advanced(cross, delay)
        rest = (straight * cmath.exp(-1j * cmath.phase(straight.sum()))).imag
        delay -= float(rest @ spread / (2 * np.pi * (sizes @ spread**2)))

        straight, strength = advanced(channel, delay), weights @ power(self._reference)
        gain = complex(np.vdot(self._reference * weights, straight) / strength)
        if not abs(gain) ** 2 * strength > _SAME_CHANNEL**2 * (weights @ power(channel)):
            return None
        miss = straight / gain - self._reference
        self._fits += 1
        share = 1 / min(self._fits, _MEMORY)
        self._reference = self._reference + share * miss
        self._misses += share * (power(miss) - self._misses)
        return _Fit(delay, gain, float(weights @ power(miss) / strength) + 1e-9)

    def _follow_rate(self, time: int, server_time: int, delay: float) -> bool:
        elapsed = server_time - self._server_time
        rate = (time - self._time - elapsed + delay - self._delay) / max(elapsed, 1)
        if elapsed <= 0 or abs(rate) > _MAX_RATE:
            return False
        self._rate_steps += 1
        self._rate += (rate - self._rate) / min(self._rate_steps, _MEMORY)
        return True

    @property
    def drift(self) -> float:
        """The samples by which the server's symbols come later, for each sample."""
        return self._rate

    def correction_at(self, server_time: int) -> ClockCorrection:
        elapsed = server_time - self._server_time
        whole, delay = divmod(self._delay + self._rate * elapsed, 1)
        elapsed += int(whole)
        phase = self._carrier.phase + 2 * np.pi * self.frequency * elapsed
        return ClockCorrection(self._time + elapsed, delay, self._rate, phase, self.frequency)
