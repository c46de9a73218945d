"""When each frame and each beacon is on the air.

With a shared clock the frames follow one another, and each grant is made a fixed time ahead.

With free clocks a node needs a lead between hearing a beacon and answering it. The frames of
earlier beacons fill that time. A short lead needs one of them, and a longer one more:

    | beacon n | frame n - 1 | beacon n + 1 | frame n |
    | beacon n | frame n - 2 | beacon n + 1 | frame n - 1 | beacon n + 2 | frame n |

A grant must say when its frame starts, so the beacons up to then are given their slots in advance.

Both schedules have the same members. next_decision is when the next grant is made, time_to_burst
the samples from then to the first burst that depends on it, and overhead() the least samples
between one frame and the next. plan() places the next frame. Its `leads` are for the grant after
this one. Its `size` is for the next beacon that has no slot yet, and its `pause` puts that off.
"""

from collections import deque
from typing import NamedTuple

from ..._native import SYMBOL_LENGTH
from ..layout import LEAD_IN, LEAD_OUT
from ..phy import beacon
from .grant import Timing

_GAP = 64  # samples between one burst's end and the next one's start
#: A node's burst starts only once the beacon has ended, since its transmitter leaks.
_TURNAROUND = LEAD_IN + _GAP
#: One more frame in flight makes each prediction a frame older. That is worth it only if the air
#: would otherwise be idle for the first share of the time. One fewer is taken if the air would then
#: be idle for less than the second, which is lower so that the number does not go back and forth.
_IDLE_SHARE_FOR_MORE, _IDLE_SHARE_FOR_FEWER = 0.15, 0.075


class BeaconSize(NamedTuple):
    """The most that a beacon may have."""

    sections: int = 0
    downlink_symbols: int = 0

    @property
    def length(self) -> int:
        """The beacon's length with its downlink payload, in samples."""
        return beacon.length(self.sections) + self.downlink_symbols * SYMBOL_LENGTH


class Leads(NamedTuple):
    """The leads of the nodes and of the server's beacons, in samples."""

    nodes: int
    beacon: int  # of the server


class WiredSchedule:
    def __init__(self, lead: int, feedback_time: int) -> None:
        self._lead, self._feedback_time = lead, feedback_time
        self.next_decision = 0

    @property
    def time_to_burst(self) -> int:
        return self._feedback_time + self._lead

    def restart(self, now: int) -> None:
        self.next_decision = now

    def skip_to(self, now: int) -> None:
        self.next_decision = max(self.next_decision, now)

    def overhead(self) -> int:
        return LEAD_IN + LEAD_OUT + _GAP

    def plan(
        self, length: int, least_period: int, leads: Leads, size: BeaconSize, pause: int = 0
    ) -> Timing:
        lead = leads.nodes
        ahead = self._feedback_time + self._lead + LEAD_IN
        growth = lead - self._lead
        period = max(length + self.overhead(), least_period, growth + 1)
        timing = Timing(self.next_decision + ahead, ahead, period, lead)
        self.next_decision += period - growth
        self._lead = lead
        return timing


class _Slot(NamedTuple):
    start: int
    size: BeaconSize


class BeaconSchedule:
    def __init__(self, lead: int) -> None:
        self._slots = deque([_Slot(lead, BeaconSize(1))])
        self._lead = self._beacon_lead = lead  # of the nodes, and of the server
        self._busy_until = 0  # the end of the last frame that has been placed

    @property
    def next_decision(self) -> int:
        return self._slots[0].start - self._beacon_lead

    @property
    def time_to_burst(self) -> int:
        return self._beacon_lead

    @property
    def next_size(self) -> BeaconSize:
        return self._slots[0].size

    @property
    def later_downlink(self) -> int:
        """The OFDM symbols of downlink that have their slots, after those of the next beacon."""
        return (
            sum(slot.size.downlink_symbols for slot in self._slots)
            - self.next_size.downlink_symbols
        )

    def restart(self, now: int) -> None:
        self._slots, self._busy_until = deque([_Slot(now + self._beacon_lead, self.next_size)]), now

    def skip_to(self, now: int) -> None:
        """Gives up the slots for which it is too late. The nodes then search for the next."""
        size = self.next_size
        self._drop_slots_before(now + self._beacon_lead)
        if not self._slots:
            self._slots.append(_Slot(max(now + self._beacon_lead, self._busy_until + _GAP), size))

    def _drop_slots_before(self, time: int) -> None:
        while self._slots and self._slots[0].start < time:
            self._slots.popleft()

    def overhead(self) -> int:
        return beacon.length(self._slots[-1].size.sections) + _TURNAROUND + _GAP

    def plan(
        self, length: int, least_period: int, leads: Leads, size: BeaconSize, pause: int = 0
    ) -> Timing:
        """Places the next frame, and returns its timing. The frame usually follows one new slot.
        With none, one frame fewer is in flight from then on, and with two, one more."""
        now, last_slot_at = self.next_decision, self._slots[-1].start
        own = self._slots.popleft()
        heard_at = own.start + own.size.length
        nodes_ready_at, server_ready_at = heard_at + self._lead + LEAD_IN, now + 1 + leads.beacon
        self._drop_slots_before(server_ready_at)

        air_free_at = max(heard_at + _GAP, self._busy_until) + _GAP
        slot_at = max(air_free_at, server_ready_at, last_slot_at + least_period)
        to_frame = size.length + _TURNAROUND
        period = max(to_frame + length + _GAP, least_period)
        wait_for_nodes = nodes_ready_at - (slot_at + to_frame)  # below 0 if they have time to spare
        if self._slots and wait_for_nodes + period < _IDLE_SHARE_FOR_FEWER * period:
            # One frame fewer: this one follows the last at once.
            start = max(air_free_at + LEAD_OUT + LEAD_IN, nodes_ready_at)
        else:
            extra = BeaconSize(size.sections)
            if wait_for_nodes > max(_IDLE_SHARE_FOR_MORE * period, extra.length + _GAP):
                # One frame more: an extra beacon fills the wait.
                self._slots.append(_Slot(slot_at, extra))
                slot_at += max(extra.length + 2 * _GAP, least_period)
            self._slots.append(_Slot(max(slot_at, nodes_ready_at - to_frame) + pause, size))
            start = self._slots[-1].start + to_frame
        self._lead, self._beacon_lead = leads
        self._busy_until = start + length
        following = self._slots[0]
        return Timing(
            start, start - own.start, following.start - own.start, leads.nodes, *following.size
        )
