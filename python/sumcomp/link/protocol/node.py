"""A node's side of the protocol, without a scheduler."""

from collections.abc import Callable

import numpy as np

from ... import _native
from ...core._arrays import Array, Samples
from ..estimation.clock import Aim, ClockModel
from ..phy import beacon
from ..phy.carriers import BINS, power, to_carriers
from ..settings import PADDING, LinkSettings
from ..timeline import Burst, Timeline
from .grant import Grant, unpack

#: From the session, the oldest open round and the wanted rounds to their symbols, if it has them.
Payload = Callable[[int, int, range], Samples | None]

_NOTHING = np.empty(0, np.complex64)
_SEARCH_STRETCH = 4000
_SLACK = 64  # samples by which a beacon or a burst may come sooner than foreseen


class Node:
    """With a shared clock: answers each grant with a burst."""

    def __init__(
        self,
        settings: LinkSettings,
        index: int,
        payload: Payload,
        warn: Callable[[str], None] = lambda text: None,
    ) -> None:
        if not 0 <= index < settings.num_nodes:
            raise ValueError(f"node must be from 0 to {settings.num_nodes - 1}, not {index}")
        self._settings, self._index, self._payload, self._warn = settings, index, payload, warn
        self._modem = _native.uplink(settings.num_nodes)
        self._latest = -1, -1  # session and frame
        self._channel: Array | None = None
        self.pre_equalize = True
        self.refused = self.spoilt = 0

    def _accept(self, message: bytes) -> Grant | None:
        try:
            grant = unpack(message, self._settings)
        except ValueError as cause:
            self.refused += 1
            self._warn(f"a grant is refused: {cause}")
            return None
        if grant.session == self._latest[0] and grant.frame <= self._latest[1]:
            return None
        if grant.session != self._latest[0] or self._index not in grant.members:
            self._channel = None
        self._latest = grant.session, grant.frame
        if self._index in grant.estimated:
            self._channel = (
                to_carriers(grant.estimates[grant.estimated.index(self._index)]) * grant.level
            )
        return grant

    def on_grant(self, message: bytes) -> Burst | None:
        grant = self._accept(message)
        return grant and self._burst(grant, Aim(grant.start), grant.start + grant.period - PADDING)

    def _precoder(self, grant: Grant) -> Array | None:
        """None if there is no estimate, or if inverting it would take more power than there is."""
        if self._channel is None:
            return None
        if not self.pre_equalize:
            return np.full(len(BINS), self._settings._amplitude / 2, np.complex64)
        precoder = self._channel.conj() * (grant.level / (power(self._channel) + 1e-20))
        precoder[list(grant.dropped)] = 0
        return (
            precoder
            if np.vdot(precoder, precoder).real <= 2 * len(BINS) * self._settings._amplitude**2
            else None
        )

    def _burst(self, grant: Grant, aim: Aim, next_time: int) -> Burst:
        """Of one time and length for all nodes, so that they can share a radio's sink."""
        s, advance = self._settings, grant.advances[self._index]
        payload = self._payload(
            grant.session,
            grant.oldest_round,
            range(grant.first_round, grant.first_round + grant.num_rounds),
        )
        precoder = self._precoder(grant)
        motion = aim.delay, aim.drift, aim.turns - aim.frequency * advance, aim.frequency

        def modulate(answer: int, symbols: Samples) -> tuple[Samples, float]:
            weights = np.zeros(len(BINS), np.complex64) if precoder is None else precoder
            return self._modem.modulate(
                grant.plan,
                self._index,
                symbols,
                weights,
                answer,
                s._amplitude,
                s.peak,
                motion,
                PADDING - advance,
                2 * PADDING,
            )

        if payload is None or precoder is None:
            return Burst(aim.time - PADDING, modulate(0, _NOTHING)[0], next_time)
        samples, lost = modulate(1, payload)
        if not lost <= (s._tolerance * s._amplitude / 3) ** 2:
            self.spoilt += 1
            self._warn(
                "the payload holds NaN or is too strong for the peak limit, "
                "so its frame is marked; symbols should have unit mean power"
            )
            samples = modulate(-1, _NOTHING)[0]
        return Burst(aim.time - PADDING, samples, next_time)


class FreeNode(Node):
    """With free clocks: takes its grants, its time and its carrier from the beacons."""

    def __init__(
        self,
        settings: LinkSettings,
        index: int,
        payload: Payload,
        warn: Callable[[str], None] = lambda text: None,
    ) -> None:
        super().__init__(settings, index, payload, warn)
        self._beacons, self._clock, self._timeline = (
            beacon.BeaconModem(settings),
            ClockModel(),
            Timeline(),
        )
        self._expected: int | None = None  # the next beacon's start, unless it must be searched for
        self._wanted = 0  # when to act next
        self._free_from = 0  # when the transmitter has sent all that it was given

    def receive(self, samples: Samples, time: int | None = None) -> list[Burst]:
        """`time` comes with the first samples, and after each break. The array is kept."""
        line, bursts = self._timeline, []
        if time is not None:
            if time < line.end:  # the radio's clock was set back
                self._free_from = 0
            if not line.end <= time <= self._wanted:
                self._wanted, self._expected = time, None
            line.restart(time)
        line.append(samples)
        while self._wanted <= line.end:
            bursts += self._act()
        line.forget(self._wanted - beacon.LENGTH - _SEARCH_STRETCH - 2 * beacon.SEARCH_MARGIN)
        return bursts

    def _listen(self) -> tuple[int, beacon.Heard] | None:
        if self._expected is not None:
            start, frequency = self._expected, self._clock.frequency
        else:
            length = _SEARCH_STRETCH + 2 * beacon.SEARCH_MARGIN + beacon.LENGTH
            stretch = self._timeline.window(self._wanted - length, length)
            found = None if stretch is None else self._beacons.search(stretch, _SEARCH_STRETCH)
            if found is None:
                return None
            start, frequency = self._wanted - length + found[0], found[1]
        samples = self._timeline.window(start, beacon.LENGTH)
        heard = None if samples is None else self._beacons.demodulate(samples, frequency)
        return heard and (start, heard)

    def _act(self) -> list[Burst]:
        s, now, on_time = self._settings, self._wanted, self._expected is not None
        found = self._listen()
        grant = found and self._accept(found[1].message)
        self._expected, self._wanted = None, now + _SEARCH_STRETCH
        if found and grant:
            server_time = grant.start - beacon.to_uplink(s)
            if not self._clock.update(found[1], found[0], server_time):
                self._channel = None
            expected = self._clock.aim(server_time + grant.period).time
            if expected + beacon.LENGTH > now + _SLACK:
                self._expected, self._wanted = expected, expected + beacon.LENGTH

        next_time = self._wanted + s._notice - _SLACK
        if grant and on_time and self._clock.locked:
            burst = self._burst(grant, self._clock.aim(grant.start), next_time)
        else:  # silence, sent as a few zeros that carry next_time
            burst = Burst(
                max(now + s._notice, self._free_from), np.zeros(16, np.complex64), next_time
            )
        self._free_from = burst.time + len(burst.samples)
        return [burst]
