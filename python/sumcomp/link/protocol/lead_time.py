"""How early the bursts are handed to the radios.

A longer lead makes the prediction older, so the lead is kept as short as the hosts allow.
"""

import math

from ..settings import LinkSettings, lead_range

_GROWTH = 1.5
_MEMORY, _MOMENT = 10.0, 0.1  # seconds
_NO_ACCIDENT = 3  # moments; one hitch of a host lies within two
_CALM = 30.0  # seconds in which no host was short of time, after which it shrinks a step
_REPORTING = 0.25  # seconds that a radio and then a node take to tell of a late burst
_FIRST_WAIT = 1.5  # seconds; most nodes that are not heard are starting, or finding their gain


class HostDelay:
    """How much of its lead a host has used of late. A late burst has used all. Where the radio's
    clock can be read, every burst tells, and the lead grows before any is late."""

    def __init__(self) -> None:
        self._worst: dict[int, int] = {}  # in each moment, in samples

    def note(self, now: float, used: int) -> None:
        moment = int(now / _MOMENT)
        if moment not in self._worst:
            oldest = moment - _MEMORY / _MOMENT
            self._worst = {m: each for m, each in self._worst.items() if oldest < m < moment}
        self._worst[moment] = max(self._worst.get(moment, 0), used)

    def is_short(self, now: float, lead: int) -> bool:
        """Whether it has often needed half of this."""
        oldest = (now - _MEMORY) / _MOMENT
        often = sum(used >= lead // 2 for m, used in self._worst.items() if m > oldest)
        return often >= _NO_ACCIDENT


class LeadTime:
    """It grows while any host is short of time.

    A node whose bursts are all late cannot say so. So while the payload waits for a node that is
    not heard, the server tries twice the lead, and twice that, and then starts over. Once all are
    heard it halves the lead again, until a host says that half would be too little.
    """

    def __init__(self, settings: LinkSettings) -> None:
        self._rate = settings.sample_rate
        self._least, self._most = lead_range(settings)
        #: In samples.
        self.samples = self._proven = self._least
        self._changed_at = self._short_at = math.nan

    @property
    def on_trial(self) -> bool:
        return self.samples != self._proven

    @property
    def can_grow(self) -> bool:
        return self.samples < self._most

    def _has_had_effect(self, now: float) -> bool:
        """Whether bursts that were planned with this lead have been reported on."""
        if not now >= self._changed_at:
            self._changed_at = now
        return now - self._changed_at > _REPORTING + 5 * self.samples / self._rate

    def try_longer(self, now: float, hold: bool) -> None:
        """`hold`: whether a node has just begun to answer with this lead, and is aligning."""
        if hold:
            self._changed_at = now
        if self._has_had_effect(now) and (self.on_trial or now - self._changed_at > _FIRST_WAIT):
            longer = min(2 * self.samples, self._most)
            self._set(longer if self.can_grow else self._proven, now)

    def follow(self, now: float, short_of_time: bool) -> None:
        if not self._has_had_effect(now):
            return
        if short_of_time:
            self._short_at, grown = now, min(round(self.samples * _GROWTH), self._most)
            self._proven = self.samples if self.on_trial else grown
            self._set(self._proven, now)
        elif self.on_trial:
            self._set(max(self.samples // 2, self._proven), now)
        elif now - self._short_at > _CALM:
            self._short_at, self._proven = now, max(round(self.samples / _GROWTH), self._least)
            self._set(self._proven, now)

    def _set(self, lead: int, now: float) -> None:
        self.samples, self._changed_at = lead, now
