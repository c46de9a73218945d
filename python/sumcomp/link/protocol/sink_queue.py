"""Letting a radio catch up after a late burst.

An X3x0, N3xx or X4xx takes as long to drop a late packet as to send it. With a shared clock the
bursts follow one another closely, so each would be as late as the first, whatever the lead. Only a
gap cures that. Times and lengths are in samples.
"""

import threading
from collections import deque
from dataclasses import dataclass

from .radio_time import FARTHEST_AHEAD, REMEMBERED_BURSTS, RadioClock

_MOST_BEHIND = 0.5  # seconds that a radio is supposed to lag; a longer stall shows on the host too


@dataclass
class _Offered:
    start: int
    length: int
    offered_at: int
    is_admitted: bool
    follows_a_gap: bool
    is_late: bool = False


class SinkQueue:
    """Decides which bursts go to a radio that drops late packets slowly.

    The rule: a burst is withheld if it is late already, or if the radio may still be busy at its
    time. A radio does not say how late it is, so that is supposed:

        a burst is late at the radio      it lags by that burst's length
        so is the first one after a gap   it lags by twice as much as was supposed before
        so is the next one in a row       it lags as much as before
        a burst is late when offered      the host has stalled, and the radio has yet to drop all
                                          that was on its way

    Nodes that share a sink share its queue, from their own threads. They must all send or all
    withhold, so the first to offer a burst decides for the others.
    """

    def __init__(self, clock: RadioClock, sample_rate: float) -> None:
        self._clock, self._rate, self._lock = clock, sample_rate, threading.Lock()
        self._offered: deque[_Offered] = deque(maxlen=REMEMBERED_BURSTS)
        self._busy_until = self._lag = 0

    def admits(self, start: int, length: int) -> bool:
        with self._lock:
            if same := next((each for each in self._offered if each.start == start), None):
                return same.is_admitted
            now, last = self._clock.now(), self._offered[-1] if self._offered else None
            if self._busy_until - now > FARTHEST_AHEAD * self._rate:
                self._offered.clear()
                self._busy_until = 0
            if now > start and last and last.is_admitted:
                # The host has stalled, and with it the bursts that were on their way to the radio.
                self._busy_until = now + sum(each.length for each in self._since(last.offered_at))
            is_admitted = start >= max(now, self._busy_until)
            follows_a_gap = bool(last and not last.is_admitted)
            self._offered.append(_Offered(start, length, now, is_admitted, follows_a_gap))
            return is_admitted

    def note_late(self, time: int) -> None:
        """Notes that the radio was late with the burst that was due by this time."""
        with self._lock:
            due = [each for each in self._offered if each.is_admitted and each.start <= time]
            if not due or due[-1].is_late:
                return
            late = due[-1]
            late.is_late = True
            if late.follows_a_gap:
                self._lag = min(max(2 * self._lag, late.length), round(_MOST_BEHIND * self._rate))
            elif not any(each.is_late for each in due[-2:-1]):
                self._lag = late.length
            busy_until = late.start + self._lag
            for each in self._since(late.start):
                busy_until = max(busy_until, each.start) + each.length
            self._busy_until = max(self._busy_until, busy_until)

    def note_unheard(self, start: int) -> None:
        """Notes that the server has missed this burst, which may have been late if it was sent."""
        with self._lock:
            was_sent = any(each.start == start and each.is_admitted for each in self._offered)
        if was_sent:
            self.note_late(start)

    def _since(self, time: int) -> list[_Offered]:
        """Returns the admitted bursts that had not ended by this time."""
        admitted = (each for each in self._offered if each.is_admitted)
        return [each for each in admitted if each.start + each.length > time]
