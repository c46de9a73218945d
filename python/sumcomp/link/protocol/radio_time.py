"""What the protocol can do where the radio's clock can be read. An emulated radio's cannot."""

import math
from typing import Protocol

from .grant import Grant

#: Seconds by which a grant may seem to come before it was made, through the errors of a reading.
_EARLY = 0.25
#: Seconds. Grants that have waited for a stalled host are worked off in much less than this.
_NO_BACKLOG_AFTER = 2.0


class RadioClock(Protocol):
    def now(self) -> int:
        """The radio's time in samples, or a little more. It is never less."""

    def earliest(self) -> int:
        """The same, or a little less. It is never more."""

    def forget(self) -> None:
        """For when the samples show that the radio's clock has been set."""


class WholeSeconds:
    """How far a node's radio is ahead of the server's. On one PPS, that is whole seconds.

    The rule: a grant says when it was made. It takes a moment to come, and never less than none, so
    a smaller difference is believed at once. A larger one is believed when grants have shown
    nothing else for two seconds, as they do after one of the radios' clocks has been set.
    """

    def __init__(self) -> None:
        self._session, self._seconds, self._larger_since = -1, 0, math.inf

    def offset(self, grant: Grant, radio_time: int) -> int:
        """In samples. `radio_time` is when the grant has come."""
        now = radio_time / grant.sample_rate
        made = (grant.timing.start - grant.timing.ahead) / grant.sample_rate
        found = math.floor(now - made + _EARLY)
        self._larger_since = min(self._larger_since, now)
        has_lasted = now - self._larger_since > _NO_BACKLOG_AFTER
        if found <= self._seconds or has_lasted or grant.session != self._session:
            self._session, self._seconds, self._larger_since = grant.session, found, math.inf
        return self._seconds * grant.sample_rate
