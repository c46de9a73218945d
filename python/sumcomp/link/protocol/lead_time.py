"""How early the bursts are handed to the radios.

A longer lead makes the prediction older, so the lead is kept as short as the hosts allow.
"""

import math
from collections import deque

from ..settings import LinkSettings, notice_range

_GROWTH = 1.5
#: Two late bursts within this many seconds make it grow. One may be an accident.
_LATE_WINDOW = 2.0
_CALM = 60.0  # seconds without a late burst, after which it shrinks a step again
_TRIAL = 0.4  # seconds for which a lead is tried on nodes that are not heard, and six periods


class LeadTime:
    """A node whose bursts are all late cannot say so. So while the payload waits for a node that
    is not heard, the server tries longer and longer leads, and then starts over."""

    def __init__(self, settings: LinkSettings) -> None:
        self._rate = settings.sample_rate
        self._least, self._most = notice_range(settings)
        #: In samples.
        self.notice = self._proven = self._least
        self._lates: deque[float] = deque(maxlen=2)
        self._changed_at = self._trying_since = math.nan

    def on_late(self, now: float) -> None:
        if now - self._changed_at < 4 * self.notice / self._rate:
            return  # that burst was planned with the lead before
        self._lates.append(now)
        if len(self._lates) == 2 and now - self._lates[0] < _LATE_WINDOW:
            self._lates.clear()
            self._settle(self.notice * _GROWTH, now)

    def update(self, now: float, searching: bool, hold: bool, any_were_late: bool) -> None:
        """`searching`: whether the payload waits for a node that is not heard. `hold`: whether one
        has just been heard with this lead, and is still to say how it fares."""
        if searching and not hold:
            if math.isnan(self._trying_since):
                self._trying_since = now
            elif now - self._trying_since > _TRIAL + 6 * self.notice / self._rate:
                longer = min(2 * self.notice, self._most)
                self.notice = longer if self.notice < self._most else self._proven
                self._trying_since = now
            return
        self._trying_since = math.nan
        if hold:
            return
        if self.notice != self._proven:
            self._settle(self.notice if any_were_late else self._proven, now)
        elif now - max([self._changed_at, *self._lates]) > _CALM:
            self._settle(self.notice / _GROWTH, now)

    def _settle(self, notice: float, now: float) -> None:
        self.notice = self._proven = min(max(round(notice), self._least), self._most)
        self._changed_at = now
