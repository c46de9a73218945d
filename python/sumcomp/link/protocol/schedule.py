"""When each frame and each beacon is on the air.

With a shared clock the frames follow one another, and each grant is made a fixed time ahead.

With free clocks a node needs a lead between hearing a beacon and answering it. The frame before
fills that time, so frame n comes after beacon n + 1:

    | beacon n | frame n - 1 | beacon n + 1 | frame n |

Both schedules have the same members. next_decision is when the next grant is made, and overhead()
the least samples between one frame and the next. plan() places the next frame; its `lead` and
`sections` are for the grant after this one.
"""

from ..layout import LEAD_IN, LEAD_OUT
from ..phy import beacon
from .grant import Timing

_GAP = 64  # samples between one burst's end and the next one's start
#: A node's burst starts only once the beacon has ended, since its transmitter leaks.
_TURNAROUND = LEAD_IN + _GAP


class WiredSchedule:
    def __init__(self, lead: int, feedback_time: int) -> None:
        self._lead, self._feedback_time = lead, feedback_time
        self.next_decision = 0

    def restart(self, now: int) -> None:
        self.next_decision = now

    def overhead(self) -> int:
        return LEAD_IN + LEAD_OUT + _GAP

    def plan(self, length: int, least_period: int, lead: int, sections: int) -> Timing:
        ahead = self._feedback_time + self._lead + LEAD_IN
        growth = lead - self._lead
        period = max(length + self.overhead(), least_period, growth + 1)
        timing = Timing(self.next_decision + ahead, ahead, period, lead)
        self.next_decision += period - growth
        self._lead = lead
        return timing


class BeaconSchedule:
    def __init__(self, lead: int) -> None:
        self._lead = lead
        #: The most that the next beacon may have.
        self.sections = 1
        self.restart(0)

    def restart(self, now: int) -> None:
        self.next_decision = self._busy_until = now

    def overhead(self) -> int:
        return beacon.length(self.sections) + _TURNAROUND + _GAP

    def plan(self, length: int, least_period: int, lead: int, sections: int) -> Timing:
        this = self.next_decision + self._lead
        heard = this + beacon.length(self.sections)
        to_frame = beacon.length(sections) + _TURNAROUND
        following = max(
            max(heard + _GAP, self._busy_until) + _GAP,
            heard + self._lead + LEAD_IN - to_frame,  # the nodes' lead
            self.next_decision + 1 + lead,  # the server's
            this + least_period,
        )
        start = following + to_frame
        self.next_decision, self._busy_until = following - lead, start + length
        self._lead, self.sections = lead, sections
        return Timing(start, start - this, following - this, lead, sections)
