"""When each frame and each beacon is on the air.

With a shared clock the frames follow one another, and each grant is made a fixed time ahead.

With free clocks a node needs a lead between hearing a beacon and answering it. The frames of
earlier beacons fill that time. A short lead needs one of them, and a longer one more:

    | beacon n | frame n - 1 | beacon n + 1 | frame n |
    | beacon n | frame n - 2 | beacon n + 1 | frame n - 1 | beacon n + 2 | frame n |

A grant must say when its frame starts, so the beacons up to then are given their slots in advance.

Both schedules have the same members. next_decision is when the next grant is made, and overhead()
the least samples between one frame and the next. plan() places the next frame. Its `lead` is for
the grant after this one, and its `size` for the next beacon that has no slot yet.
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
#: would otherwise be idle for this share of the time.
_IDLE_SHARE = 0.15


class BeaconSize(NamedTuple):
    """The most that a beacon may have."""

    sections: int = 0
    downlink_symbols: int = 0

    @property
    def length(self) -> int:
        """In samples."""
        return beacon.length(self.sections) + self.downlink_symbols * SYMBOL_LENGTH


class WiredSchedule:
    def __init__(self, lead: int, feedback_time: int) -> None:
        self._lead, self._feedback_time = lead, feedback_time
        self.next_decision = 0

    def restart(self, now: int) -> None:
        self.next_decision = now

    def skip_to(self, now: int) -> None:
        self.next_decision = max(self.next_decision, now)

    def overhead(self) -> int:
        return LEAD_IN + LEAD_OUT + _GAP

    def plan(self, length: int, least_period: int, lead: int, size: BeaconSize) -> Timing:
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
        self._lead, self._slots = lead, deque([_Slot(lead, BeaconSize(1))])
        self._busy_until = 0  # the end of the last frame that has been placed

    @property
    def next_decision(self) -> int:
        return self._slots[0].start - self._lead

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
        self._slots, self._busy_until = deque([_Slot(now + self._lead, self.next_size)]), now

    def skip_to(self, now: int) -> None:
        """Gives up the slots for which it is too late. The nodes then search for the next."""
        size = self.next_size
        self._drop_slots_before(now + self._lead)
        if not self._slots:
            self._slots.append(_Slot(max(now + self._lead, self._busy_until + _GAP), size))

    def _drop_slots_before(self, time: int) -> None:
        while self._slots and self._slots[0].start < time:
            self._slots.popleft()

    def overhead(self) -> int:
        return beacon.length(self._slots[-1].size.sections) + _TURNAROUND + _GAP

    def plan(self, length: int, least_period: int, lead: int, size: BeaconSize) -> Timing:
        now, latest = self.next_decision, self._slots[-1]
        this = self._slots.popleft()
        heard = this.start + this.size.length
        in_time = heard + self._lead + LEAD_IN  # for the nodes' lead
        self._drop_slots_before(now + 1 + lead)  # for the server's

        free = max(heard + _GAP, self._busy_until) + _GAP
        slot = max(free, now + 1 + lead, latest.start + least_period)
        to_frame = size.length + _TURNAROUND
        period = max(to_frame + length + _GAP, least_period)
        idle = in_time - (slot + to_frame)
        if self._slots and -idle > (1 - _IDLE_SHARE / 2) * period:  # one frame fewer will do
            start = max(free + LEAD_OUT + LEAD_IN, in_time)
        else:
            extra = BeaconSize(size.sections)
            if idle > max(_IDLE_SHARE * period, extra.length + _GAP):  # one frame more
                self._slots.append(_Slot(slot, extra))
                slot += max(extra.length + 2 * _GAP, least_period)
            self._slots.append(_Slot(max(slot, in_time - to_frame), size))
            start = self._slots[-1].start + to_frame
        self._lead, self._busy_until = lead, start + length
        following = self._slots[0]
        return Timing(
            start, start - this.start, following.start - this.start, lead, *following.size
        )
