"""A free-running node's picture of the server's clock and carrier, from the beacons."""

import math
from typing import NamedTuple

import numpy as np

from ...core._arrays import Array
from ..phy import beacon
from ..phy.carriers import FREQUENCIES, delay_profile, power

_MEMORY, _LOCKED_AFTER = 32, 3  # beacons
_SAME_CHANNEL = 0.7  # least correlation with the reference
_MAX_RATE = 1e-4


class Aim(NamedTuple):
    """How to send so as to arrive on the server's clock and carrier."""

    time: int
    delay: float = 0.0  # the fraction of a sample
    drift: float = 0.0  # samples for each sample
    turns: float = 0.0  # the phase at `time`
    frequency: float = 0.0  # cycles per sample


class ClockModel:
    """Time and phase are measured against the channel of the first beacon.

    Whatever is constant in that reference, such as the phases of the transmit and receive chains,
    is then part of the channel that the server estimates. What changes is the oscillator, and
    it turns the uplink by as much as the downlink, the other way. So the node sends with the
    very phase at which it receives.
    """

    def __init__(self) -> None:
        self._reference: Array | None = None
        self._steps = self._rate_steps = 0
        self._window = self._server_time = 0  # of the last beacon, on each clock
        self._delay = self._turns = self._rate = self._jitter = 0.0
        self.frequency = 0.0

    @property
    def locked(self) -> bool:
        return self._steps >= _LOCKED_AFTER

    def update(self, heard: beacon.Heard, window: int, server_time: int) -> bool:
        """False if the reference had to be replaced, which voids the server's estimate."""
        fit = self._compare(heard.channel)
        elapsed = server_time - self._server_time
        if fit is None:
            self._reference = heard.channel
            self._steps = self._rate_steps = 0
            self._delay, self._turns, self.frequency = 0.0, 0.0, heard.frequency
        else:
            delay, turns = fit
            self._follow_rate(
                (window - self._window - elapsed + delay - self._delay) / max(elapsed, 1)
            )
            self._follow_phase(turns, heard.frequency, window - self._window)
            self._delay, self._turns = delay, turns
        self._window, self._server_time = window, server_time
        return fit is not None

    def _compare(self, channel: Array) -> tuple[float, float] | None:
        """The delay and the phase that turn the reference into this channel."""
        if self._reference is None:
            return None
        cross = channel * self._reference.conj()
        delay, weights = delay_profile(cross, 4)[0], np.abs(cross)
        spread = FREQUENCIES - weights @ FREQUENCIES / weights.sum()
        for _ in range(2):
            straight = cross * np.exp(2j * np.pi * FREQUENCIES * delay)
            rest = (straight * straight.sum().conj()).imag / abs(straight.sum())
            delay -= float(rest @ spread / (2 * np.pi * (weights @ spread**2)))
        slope = np.exp(2j * np.pi * FREQUENCIES * delay)
        total = cross @ slope
        if (
            not abs(total) ** 2
            > _SAME_CHANNEL**2 * power(channel).sum() * power(self._reference).sum()
        ):
            return None
        self._reference = (
            self._reference + (channel * slope * abs(total) / total - self._reference) / _MEMORY
        )
        return delay, float(np.angle(total)) / (2 * np.pi)

    def _follow_rate(self, rate: float) -> None:
        if abs(rate) > _MAX_RATE:  # one of the clocks was set
            self._steps = -1
            return
        self._rate_steps += 1
        self._rate += (rate - self._rate) / min(self._rate_steps, _MEMORY)

    def _follow_phase(self, turns: float, frequency: float, elapsed: int) -> None:
        surprise = math.remainder(turns - self._turns - self.frequency * elapsed, 1)
        # The phase alone would miss a jump of whole turns for each beacon.
        slipped = abs(frequency - self.frequency) * elapsed > 0.4
        if (
            slipped
            or elapsed <= 0
            or (self.locked and abs(surprise) > max(0.04, 6 * self._jitter**0.5))
        ):
            self._steps, self.frequency = 0, frequency
            self._jitter = max(2 * self._jitter, 1e-5)
            return
        self._steps += 1
        share = 1 / min(max(self._steps, 1), _MEMORY)
        self.frequency += surprise / elapsed * share
        if self._steps > 1:
            self._jitter += (surprise**2 - self._jitter) * share

    def aim(self, server_time: int) -> Aim:
        elapsed = server_time - self._server_time
        whole, delay = divmod(self._delay + self._rate * (elapsed - beacon.LAST_CENTRE), 1)
        elapsed += int(whole)
        turns = self._turns + self.frequency * (elapsed - beacon.LAST_CENTRE)
        return Aim(self._window + elapsed, delay, self._rate, turns, self.frequency)
