"""How early the bursts are handed to the radios.

A longer lead makes the prediction older, so the lead is kept as short as the hosts allow. Times
named `now` are in seconds, and leads and delays in samples.
"""

import math
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from ..phy.roll_call import Trouble
from ..settings import LinkSettings, lead_range
from .grant import State
from .membership import Member
from .radio_time import Stopwatch

#: Seven such steps span the range from 10 to 160 ms, and none gives much more than a host needs.
_GROWTH = 1.5
_MEMORY, _MOMENT = 10.0, 0.1  # seconds
#: Seconds. No lead is longer, so a delay further ahead is from before the clock was set back.
_FAR_AHEAD = 1.0
_BACKLOG = 0.2  # seconds after a stall in which the delays are still of its making
_NO_ACCIDENT = 3  # moments; one hitch of a host lies within two
_STARTING = 0.5  # seconds in which a flowgraph's delays say nothing of the host
#: Seconds. Where people move, a lead loses about (lead / this)^2 of the frames. In the emulated lab
#: at 80 ms, that is 62% with free clocks and 14% with a shared one. Delays that cost less than that
#: are not worth a longer lead.
_RUINOUS_LEAD = {"free": 0.100, "shared": 0.200}
#: The server's lead for its beacons makes only the feedback older, and not the beacon as well.
_RUINOUS_BEACON_LEAD = 0.200
_MOST_SHARE = 0.5  # a host that is nearly late so often cannot do without a longer lead
#: Seconds without trouble before a step down. In the shortest, a host can have objected to the last
#: step. The longest makes steps that fail rare, and still frees a lead within minutes.
_SHORTEST_CALM, _LONGEST_CALM = 1.0, 32.0
#: From deciding on a burst until each node has said in a roll call how it went.
LEADS_TO_REPORT = 5
_REPORTING = 0.25  # seconds that a radio and then a node take to tell of a late burst
_FIRST_WAIT = 1.5  # seconds; most nodes that are not heard are starting, or finding their gain


class HostDelay:
    """How much of its lead a host has used in the last ten seconds.

    Where the radio's clock can be read, every burst tells, and the lead grows before any is late.
    Elsewhere only the late ones do.

    The rule: a host is short of time if it has needed half of the lead at three separate moments,
    and for a share of its bursts that grows with the lead. A stall, which is a delay that no lead
    could cover, does not count. Nor does the backlog that the host works off after it.
    """

    def __init__(self, settings: LinkSettings, ruinous_lead: float | None = None) -> None:
        self._rate, self._longest_lead = settings.sample_rate, lead_range(settings)[1]
        self._ruinous_lead = ruinous_lead or _RUINOUS_LEAD[settings.clock]
        self._judged_for, self._was_short = (0, 0), False  # the first is a moment and a lead
        self._delays: deque[tuple[float, int]] = deque()
        self._first_at, self._stalled_at = math.nan, -math.inf  # the first is of a hand-over

    def note_hand_over(self, now: float, used: int) -> None:
        if not now >= self._first_at:  # at the start, or if the clock was set back
            self._first_at = now
            self._delays.clear()
        if used > self._longest_lead:
            self._stalled_at = now
            while self._delays and self._delays[-1][0] > now - _MOMENT:
                self._delays.pop()
        self._note(now, used)

    def note_late(self, now: float, lead: int) -> None:
        """Notes a late burst, as one that has used all of its lead."""
        self._note(now, lead)

    def _note(self, now: float, used: int) -> None:
        is_starting = now - self._first_at < _STARTING
        if not is_starting and abs(now - self._stalled_at) > _BACKLOG:
            self._delays.append((now, used))
        while self._delays and abs(now - self._delays[0][0]) > _MEMORY:
            self._delays.popleft()

    def is_short(self, now: float, lead: int) -> bool:
        """Returns whether the host is short of time. That is worked out once in a moment, and when
        the lead has changed."""
        if (moment_and_lead := (int(now / _MOMENT), lead)) != self._judged_for:
            self._judged_for, self._was_short = moment_and_lead, self._judge(now, lead)
        return self._was_short

    def _judge(self, now: float, lead: int) -> bool:
        self._delays = deque(each for each in self._delays if -_MEMORY < each[0] - now < _FAR_AHEAD)
        times = [time for time, used in self._delays if used >= lead // 2]
        share = min((lead / self._rate / self._ruinous_lead) ** 2, _MOST_SHARE)
        moments = {int(time / _MOMENT) for time in times}
        return len(moments) >= _NO_ACCIDENT and len(times) >= share * len(self._delays)


class Signs(NamedTuple):
    """What bears on the nodes' lead, beside what they say themselves."""

    short_of_nodes: bool  # whether the payload waits for more
    beacon_needs_more: bool  # whether the server's own lead is the longer one
    is_measured: bool  # as for LeadTime.follow()


class LeadTime:
    """A lead that follows what its hosts say.

    The rule: it grows by half while a host is short of time, and shrinks a step after a calm. Each
    time that a step has to be taken back, the next one needs twice the calm.
    """

    def __init__(self, settings: LinkSettings) -> None:
        self._rate = settings.sample_rate
        self._least, self._most = lead_range(settings)
        self.samples = self._least
        self._since_change, self._since_stall = Stopwatch(), Stopwatch()
        self._is_short = self._has_just_shrunk = False
        self._calm_needed = _SHORTEST_CALM

    @property
    def can_grow(self) -> bool:
        return self.samples < self._most

    @property
    def is_growing(self) -> bool:
        return self._is_short and self.can_grow

    def note_stall(self, now: float) -> None:
        """Notes a stall, since the time in which the server has stood still is no calm."""
        self._since_stall.restart(now)

    def follow(self, now: float, is_short: bool, is_measured: bool) -> None:
        """Grows or shrinks the lead by the rule. `is_measured` says whether the hosts can read
        their radios' clocks. They then judge a shorter lead by the delays that they have seen, and
        object before any burst is late. Otherwise a step down is a risk, and is tried seldom."""
        self._is_short, since_stall = is_short, self._since_stall.elapsed(now)
        if not self._has_had_effect(now):
            return
        if is_short:
            if self._has_just_shrunk:
                self._calm_needed = min(2 * self._calm_needed, _LONGEST_CALM)
            self._set(min(round(self.samples * _GROWTH), self._most), now)
            return
        calm = min(self._since_change.elapsed(now), since_stall)
        if self._has_just_shrunk and calm > _SHORTEST_CALM:  # that step has held
            self._calm_needed = _SHORTEST_CALM
        if self.samples > self._least and calm > (
            self._calm_needed if is_measured else _LONGEST_CALM
        ):
            self._set(max(round(self.samples / _GROWTH), self._least), now)
            self._has_just_shrunk = True

    def _has_had_effect(self, now: float) -> bool:
        """Returns whether bursts that were planned with this lead have been reported on."""
        reporting = _REPORTING + LEADS_TO_REPORT * self.samples / self._rate
        return self._since_change.elapsed(now) > reporting

    def _set(self, lead: int, now: float) -> None:
        self.samples, self._has_just_shrunk = lead, False
        self._since_change.restart(now)


class BeaconLead(LeadTime):
    """The lead of the server's beacons, which follows the delays of the server's own host."""

    def __init__(self, settings: LinkSettings) -> None:
        super().__init__(settings)
        self._delay = HostDelay(settings, _RUINOUS_BEACON_LEAD)

    def note_hand_over(self, decided_at: int, ready_at: int) -> None:
        self._delay.note_hand_over(ready_at / self._rate, ready_at - decided_at)

    def note_late(self, now: float) -> None:
        self._delay.note_late(now, self.samples)

    def update(self, now: float, is_measured: bool) -> None:
        """Adapts the lead to the host's delays. It is called for each beacon."""
        self.follow(now, self._delay.is_short(now, self.samples), is_measured)


class NodesLead(LeadTime):
    """The lead of the nodes. One whose bursts are all late cannot say that it is short of time.

    The rule for that: while the payload waits for a node that is sought, try twice the lead, and
    twice that, and then start over. Once all are heard, halve it again, until a host says that half
    would be too little. And if a node goes missing just after a step down, take that step back.

        following       a node is sought, and no host says that it is short -> trying longer
        trying longer   all are heard                                       -> trying shorter
                        the longest lead has not helped                     -> following
        trying shorter  a host is short, or it is back at its first lead    -> following
    """

    def __init__(self, settings: LinkSettings) -> None:
        super().__init__(settings)
        self._before_trial: int | None = None  # the lead to go back to; None while following

    @property
    def on_trial(self) -> bool:
        return self._before_trial is not None

    def update(self, now: float, members: Sequence[Member], signs: Signs) -> None:
        """Adapts the lead to what the nodes say, or tries another. It is called for each grant."""
        troubles = {member.trouble for member in members if member.channel}
        is_sought = signs.short_of_nodes and any(member.is_sought(now) for member in members)
        self._is_short = (
            Trouble.SHORT_OF_TIME in troubles
            or self._has_shrunk_too_far(now, members)
            # Until the nodes can speak for themselves, their hosts are taken to be like the server.
            or (is_sought and signs.beacon_needs_more)
        )
        all_have_said = None not in troubles
        if is_sought and (self.on_trial or not self._is_short):
            self._try_longer(now, members)
        elif not (self._is_short or all_have_said):
            pass  # silence is no sign that the lead is long enough
        elif self.on_trial:
            self._try_shorter(now)
        else:
            self.follow(now, self._is_short, signs.is_measured)

    def _has_shrunk_too_far(self, now: float, members: Sequence[Member]) -> bool:
        is_recent = self._has_just_shrunk and self._since_change.elapsed(now) < _SHORTEST_CALM
        return is_recent and any(member.state is State.MISSING for member in members)

    def _try_longer(self, now: float, members: Sequence[Member]) -> None:
        # A burst that is a little late loses its roll call, and keeps the preamble at its end. So
        # only a node that answers the roll call shows that this lead will do.
        if any(member.state is State.ALIGNING and member.has_record for member in members):
            self._since_change.restart(now)
        has_waited = self.on_trial or self._since_change.elapsed(now) > _FIRST_WAIT
        if has_waited and self._has_had_effect(now):
            first = self._before_trial or self.samples
            self._try(min(2 * self.samples, self._most) if self.can_grow else first, first, now)

    def _try_shorter(self, now: float) -> None:
        assert self._before_trial
        if self._has_had_effect(now):
            first = self.samples if self._is_short else self._before_trial
            self._try(max(self.samples // 2, first), first, now)

    def _try(self, lead: int, first: int, now: float) -> None:
        """Sets a lead on trial. A trial is over when it is back at its first lead."""
        self._before_trial = None if lead == first else first
        self._set(lead, now)
