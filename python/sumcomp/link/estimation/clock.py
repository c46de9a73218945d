"""A free-running node's picture of the server's clock and carrier, from the beacons.

Model: each beacon's channel is a reference shape, delayed and multiplied by a gain. The delays
give the server's time and the rate of its clock. The gains go to the predictor. Whatever is
constant, such as the phases of the radio's two chains, ends up in the channel that the server
measures.
"""

import cmath
import enum
import math
import statistics
from collections import deque
from typing import NamedTuple

import numpy as np

from ..._native import SYMBOL_LENGTH
from ...core._arrays import Array
from ..layout import NUM_CARRIERS
from ..phy import beacon
from ..phy.carriers import FREQUENCIES, advanced, median, power, strongest_delay, without_spikes
from ..thresholds import SIGMAS

_MEMORY = 32  # beacons, for the reference and the clock's rate
_STEPS_TO_LOCK = 2  # from beacon to beacon, each as the frequency foretold
_SAME_CHANNEL = 0.7  # the least correlation with the reference
_MAX_RATE = 1e-4  # crystals are within 25 ppm, so beyond this one of the clocks was set
_SLIP = 0.4  # turns between two beacons; near a half, whole turns would go unnoticed
_FREQUENCY_BASELINE = 13 * SYMBOL_LENGTH  # over which a beacon measures its own frequency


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
    def __init__(self) -> None:
        self.lock = Lock.SEARCHING
        self.frequency = 0.0  # of the server's carrier, in cycles per sample
        self.snr = 0.0  # of the beacon
        self._reference = np.zeros(NUM_CARRIERS, complex)
        self._misses = np.zeros(NUM_CARRIERS)  # mean power by which each carrier misses it
        self._fits = self._rate_steps = 0
        self._frequencies: deque[float] = deque(maxlen=3)  # their median ignores a phase jump
        # Of the last beacon's last symbol: its time on each clock, and its phase.
        self._time = self._server_time = 0
        self._delay = self._phase = self._rate = 0.0

    def update(self, heard: beacon.Heard, start: int, server_start: int) -> Downlink:
        """Follows the server's clock and carrier by one beacon, and returns that beacon's gain. It
        was read from `start`, and the server sent it at `server_start`."""
        time, server_time = start + heard.time, server_start + heard.time
        fit = self._fit(heard.channel)
        continues = fit is not None and self._follow_rate(time, server_time, fit.delay)
        fit = fit or self._adopt(heard.channel)
        continues = continues and self._follow_phase(fit, heard.frequency, time - self._time)
        if not continues:
            self._frequencies.clear()
            self._phase, self.frequency = cmath.phase(fit.gain), heard.frequency
        self.lock = Lock.LOCKED if len(self._frequencies) >= _STEPS_TO_LOCK else Lock.ACQUIRING
        self._time, self._server_time, self._delay = time, server_time, fit.delay
        self.snr = 1 / fit.noise
        log_gain = complex(math.log(abs(fit.gain)), self._phase)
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

    def _follow_phase(self, fit: _Fit, frequency: float, elapsed: int) -> bool:
        """Advances the phase and the frequency to a new beacon. Returns False instead if the
        beacon's own frequency says that whole turns may have slipped."""
        doubt = math.sqrt(2 * fit.noise / NUM_CARRIERS) / (2 * np.pi * _FREQUENCY_BASELINE)
        if abs(frequency - self.frequency) > _SLIP / elapsed + SIGMAS * doubt:
            return False
        # At low sample rates a beacon is long, and its own frequency is the better guide to drift.
        precise = SIGMAS * doubt * elapsed < _SLIP / 4
        step = (
            2 * np.pi * ((self.frequency + frequency) / 2 if precise else self.frequency) * elapsed
        )
        step += math.remainder(cmath.phase(fit.gain) - self._phase - step, 2 * np.pi)
        self._phase += step
        self._frequencies.append(step / (2 * np.pi * elapsed))
        self.frequency = frequency if precise else statistics.median(self._frequencies)
        return True

    @property
    def drift(self) -> float:
        """The samples by which the server's symbols come later, for each sample."""
        return self._rate

    def correction_at(self, server_time: int) -> ClockCorrection:
        elapsed = server_time - self._server_time
        whole, delay = divmod(self._delay + self._rate * elapsed, 1)
        elapsed += int(whole)
        phase = self._phase + 2 * np.pi * self.frequency * elapsed
        return ClockCorrection(self._time + elapsed, delay, self._rate, phase, self.frequency)
