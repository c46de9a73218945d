"""A radio's clock, which may be set back. A real one can be read, and an emulated one cannot."""

import math
from typing import Protocol

from .grant import Grant

#: Seconds. No burst is planned further ahead, so one that seems to be is from before the radio's
#: clock was set back.
FARTHEST_AHEAD = 3.0
REMEMBERED_BURSTS = 64  # a radio reports a late one within 200 ms
#: Seconds by which a grant may seem to come before it was made, through the errors of a reading.
_EARLY = 0.25
#: Seconds. Grants that have waited for a stalled host are worked off in much less than this.
_NO_BACKLOG_AFTER = 2.0


class RadioClock(Protocol):
    def now(self) -> int:
        """Returns the radio's time in samples, or a little more. It is never less."""

    def earliest(self) -> int:
        """Returns the radio's time in samples, or a little less. It is never more."""

    def forget(self) -> None:
        """Forgets earlier readings, for when the samples show that the radio's clock has been
        set."""


class Stopwatch:
    """Measures the time that has passed. It starts when it is first read, and again if the clock
    has been set back."""

    def __init__(self) -> None:
        self._started_at = math.inf

    def elapsed(self, now: float) -> float:
        self._started_at = min(self._started_at, now)
        return now - self._started_at

    def restart(self, now: float) -> None:
        self._started_at = now

    def reset(self) -> None:
        self._started_at = math.inf


class WholeSeconds:
    """How far a node's radio is ahead of the server's. On one PPS, that is whole seconds.

    The rule: a grant says when it was made. It takes a moment to come, and never less than none, so
    a smaller difference is believed at once. A larger one is believed when grants have shown
    nothing else for two seconds, as they do after one of the radios' clocks has been set.
    """

    def __init__(self) -> None:
        self._session, self._seconds, self._seems_larger = -1, 0, Stopwatch()

    def offset(self, grant: Grant, radio_time: int) -> int:
        """Returns how far the node's radio is ahead, in samples. `radio_time` is when the grant has
        come."""
        now = radio_time / grant.sample_rate
        made = (grant.timing.start - grant.timing.ahead) / grant.sample_rate
        found = math.floor(now - made + _EARLY)
        has_lasted = self._seems_larger.elapsed(now) > _NO_BACKLOG_AFTER
        if found <= self._seconds or has_lasted or grant.session != self._session:
            self._session, self._seconds = grant.session, found
            self._seems_larger.reset()
        return self._seconds * grant.sample_rate
