"""A radio's time, without asking the radio each time."""

import time
from collections.abc import Callable
from typing import NamedTuple

_ASK_EVERY = 1.0  # seconds
#: How fast the host's clock and the radio's may part. NTP slews a clock by at most 500 ppm.
_DRIFT = 1e-3
_FIRST_READINGS = 3  # a host hardly stalls in each of them


class _Reading(NamedTuple):
    """One reading of the radio's clock against the host's, in seconds.

    The radio's time less the host's is from offset - round_trip to offset.
    """

    asked_at: float
    offset: float
    round_trip: float


class PolledClock:
    """A radio's clock that seldom asks the radio for its time.

    Asking is a round trip on USB or Ethernet, in which a host can stall.

    The rule: ask once a second, and let the host's monotonic clock fill in between. Take the radio
    to have answered at once, so that its time is never underestimated. Keep the last reading if it
    is still the more exact one, unless the new one shows that the radio's clock has been set.
    """

    def __init__(
        self,
        ask_seconds: Callable[[], float],
        sample_rate: float,
        host_seconds: Callable[[], float] = time.monotonic,
    ) -> None:
        self._ask_seconds, self._rate, self._host_seconds = ask_seconds, sample_rate, host_seconds
        self._best: _Reading | None = None
        self._asked_at = 0.0

    def now(self) -> int:
        """Returns the radio's time, in samples."""
        offset = self._reading().offset
        return round((self._host_seconds() + offset) * self._rate)

    def earliest(self) -> int:
        best, host = self._reading(), self._host_seconds()
        doubt = best.round_trip + _DRIFT * (host - best.asked_at)
        return round((host + best.offset - doubt) * self._rate)

    def forget(self) -> None:
        self._best = None

    def _reading(self) -> _Reading:
        if self._best is None:
            readings = [self._read() for _ in range(_FIRST_READINGS)]
            self._best = min(readings, key=lambda reading: reading.round_trip)
        elif self._host_seconds() - self._asked_at > _ASK_EVERY:
            self._best = _better(self._best, self._read())
        return self._best

    def _read(self) -> _Reading:
        before = self._host_seconds()
        radio = self._ask_seconds()
        self._asked_at = self._host_seconds()
        return _Reading(before, radio - before, self._asked_at - before)


def _better(old: _Reading, new: _Reading) -> _Reading:
    ageing = _DRIFT * (new.asked_at - old.asked_at)
    they_agree = -old.round_trip - ageing <= new.offset - old.offset <= new.round_trip + ageing
    return old if they_agree and old.round_trip + ageing < new.round_trip else new
