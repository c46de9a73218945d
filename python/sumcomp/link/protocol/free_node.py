"""A node with a free clock: it takes its grants, its time and its carrier from the beacons."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from ...core._arrays import Samples
from ..estimation.clock import ClockModel, Lock
from ..keys import NodeKeys
from ..phy import beacon, downlink
from ..phy.carriers import mean_power
from ..phy.roll_call import Reception
from ..settings import LinkSettings, lead_range
from ..timeline import Burst, Timeline
from .grant import DownlinkPayload, Grant, State
from .node import Node, Warn
from .schedule import BeaconSize
from .traffic import Source

_SEARCH_STRETCH = 4000  # samples; it holds at most one beacon's start
#: Seconds after a beacon in which the next is sought only near its frequency. A full search costs
#: more than answering does, and would keep a host that is short of time from catching up.
_FREQUENCY_HOLDS = 1.0
_SLACK = 64  # samples by which a beacon or a burst may come sooner than foreseen
#: The beacon's code fails near 9 dB. Above 27 dB the radios' distortion outweighs its noise.
_WEAK_BELOW, _STRONG_ABOVE = 10 ** (18 / 10), 10 ** (27 / 10)
#: Beacons. The server needs the downlink's quality before it sends any payload there. A stream
#: never does.
_MEASURE_EVERY = 4


class _Expected(NamedTuple):
    start: int
    size: BeaconSize
    frequency: float


class FreeNode(Node):
    def __init__(
        self,
        settings: LinkSettings,
        index: int,
        source: Source,
        warn: Warn = lambda text: None,
        keys: NodeKeys | None = None,
    ) -> None:
        super().__init__(settings, index, source, warn, keys)
        self._beacons = beacon.BeaconModem(settings.sample_rate, settings.peak)
        self._downlink = downlink.DownlinkModem(settings.peak)
        self.clock, self._timeline = ClockModel(settings.sample_rate), Timeline()
        self._expected: _Expected | None = None  # the next beacon, unless it must be searched for
        self._act_at = 0
        self._searched = 0  # no beacon starts before this, but for those that were read
        self._free_from = 0  # when the transmitter has sent all that it was given
        self._lead = lead_range(settings)[0]
        #: The mean power of what it has last listened to: a beacon, or a stretch of its search.
        self.received_power = 0.0
        #: When it has last read one, in seconds.
        self.beacon_heard_at = -math.inf

    @property
    def time(self) -> float:
        """The time of the latest sample, in seconds."""
        return self._timeline.end / self.settings.sample_rate

    def samples_until_next_act(self) -> int:
        return self._act_at - self._timeline.end

    def receive(self, samples: Samples, time: int | None = None) -> list[Burst]:
        """Takes the receiver's samples, and returns the bursts to send. `time` comes with the first
        samples, and after each break."""
        line, bursts = self._timeline, []
        if time is not None:
            if time < line.end:  # the radio's clock was set back
                self._free_from = 0
                if self.radio_clock:
                    self.radio_clock.forget()
            if not line.end <= time <= self._act_at:
                self._act_at, self._expected = time, None
            self._searched = time
            line.restart(time)
        line.append(samples)
        while self._act_at <= line.end:
            if self.radio_clock and not self._expected:
                self._act_at = line.end  # a beacon in the backlog could not be answered in time
            bursts.append(self._act())
        line.forget(self._expected.start if self._expected else self._searched)
        return bursts

    def _search(self) -> _Expected | None:
        first, self._searched = self._searched, self._act_at - self._beacons.preamble.length
        first = max(first, self._searched - 2 * _SEARCH_STRETCH)
        if self._searched <= first:
            self._searched = first
            return None
        samples = self._timeline.window(first, self._act_at - first)
        if samples is None:
            return None
        self.received_power = float(mean_power(samples))
        is_fresh = abs(self.time - self.beacon_heard_at) < _FREQUENCY_HOLDS
        found = self._beacons.preamble.find(samples, self.clock.frequency if is_fresh else None)
        return found and _Expected(first + found.start, BeaconSize(1), found.frequency)

    def _act(self) -> Burst:
        now, expected = self._act_at, self._expected
        grant = None
        if expected is None:
            self._expected = self._search()
        else:
            self._expected, self._searched = None, now - self._beacons.preamble.length
            grant = self._read(expected)
        due = self._expected and self._expected.start + self._expected.size.length
        self._act_at = max(due, now + 1) if due else now + _SEARCH_STRETCH

        next_time = self._act_at + self._lead - _SLACK
        burst = None
        if grant and self.clock.lock is Lock.LOCKED:
            burst = self.answer(grant, self.clock.correction_at(grant.timing.start), next_time)
        if burst is None or burst.time < self._free_from:
            # Silence, sent as a few zeros that carry next_time.
            time = max(now + self._lead, self._free_from)
            burst = Burst(time, np.zeros(16, np.complex64), next_time)
        self._free_from = burst.time + len(burst.samples)
        return burst

    def _read(self, expected: _Expected) -> Grant | None:
        samples = self._timeline.window(expected.start, expected.size.length)
        if samples is None:
            return None
        self.received_power = float(mean_power(samples[: beacon.length(1)]))
        heard = self._beacons.demodulate(
            samples[: beacon.length(expected.size.sections)], expected.frequency
        )
        if heard and heard.sections > expected.size.sections:
            self._expected = _Expected(expected.start, BeaconSize(heard.sections), heard.frequency)
        grant = heard and heard.message and self.accept(heard.message)
        if not (heard and grant):
            return None
        self.beacon_heard_at = self.time
        sent = grant.timing.start - grant.timing.ahead
        is_in_the_sum = grant.states[self.index] == State.ACTIVE
        self.precoder.on_beacon(self.clock.update(heard, expected.start, sent, is_in_the_sum))
        self.identity = self.identity or expected.start.to_bytes(8, "little", signed=True)
        if self.clock.snr < _WEAK_BELOW:
            self.reception = Reception.WEAK
        else:
            self.reception = Reception.STRONG if self.clock.snr > _STRONG_ABOVE else Reception.FINE
        self._lead = grant.timing.lead
        following = self.clock.correction_at(sent + grant.timing.period)
        size = BeaconSize(grant.timing.next_sections, grant.timing.next_downlink)
        self._expected = _Expected(following.time, size, following.frequency)
        is_measured = grant.assignment.may_have_downlink and grant.frame % _MEASURE_EVERY == 0
        if not (grant.downlink_symbols or is_measured):
            return grant
        assignment = grant.assignment._replace(downlink=self._read_downlink(grant, heard, samples))
        return dataclasses.replace(grant, assignment=assignment)

    def _read_downlink(
        self, grant: Grant, heard: beacon.Heard, samples: Samples
    ) -> DownlinkPayload:
        """Returns the payload after a beacon with its error power, or the error power alone. A node
        that has had to search for the beacon has not waited for what follows it."""
        channel = downlink.estimate_channel(heard, grant.kept, self.clock.drift)
        length = BeaconSize(heard.sections, grant.downlink_symbols).length
        if not grant.downlink_symbols or len(samples) < length:
            return DownlinkPayload(error_power=channel.error_power)
        plan, drift = grant.downlink_plan, self.clock.drift
        reading = self._downlink.read(samples[:length], plan, heard, channel, drift)
        return DownlinkPayload(reading.values, float(reading.error_power.mean()))
