"""Telling the user what a call is waiting for, and what is amiss with its result."""

from __future__ import annotations

import time
from collections.abc import Callable

from .results import RoundResult

#: Gets a line about what is going on, several times a second.
OnWait = Callable[[str], object]

TELL_EVERY = 0.1  # seconds
#: Seconds for which a line must stay the same before it is logged, and then between repeats.
_LOG_AFTER, _LOG_AGAIN = 5.0, 30.0


class WaitReport:
    """Gives each line to a callback. Without a callback, it warns of a line that lasts."""

    def __init__(self, on_wait: OnWait | None, warn: Callable[[str], object]) -> None:
        self.on_wait, self._warn = on_wait, warn
        self._line, self._told_at, self._warn_at = "", 0.0, 0.0

    @property
    def is_due(self) -> bool:
        return time.monotonic() - self._told_at > TELL_EVERY

    def start_anew(self) -> None:
        """Begins another wait, in which a line of the last one is new again."""
        self._line = ""

    def tell(self, line: str) -> None:
        now = time.monotonic()
        if line != self._line or now - self._told_at > _LOG_AFTER:
            self._line, self._warn_at = line, now + _LOG_AFTER
        self._told_at = now
        if self.on_wait:
            self.on_wait(line)
        elif now > self._warn_at:
            self._warn(line)
            self._warn_at = now + _LOG_AGAIN


class ResultWarnings:
    """Warns of what a program would otherwise have to look for in each result."""

    def __init__(self, warn: Callable[[str], object]) -> None:
        self._warn, self._has_warned_of_zeros = warn, False

    def check(self, result: RoundResult) -> None:
        if not result.included:
            self._warn(
                f"round {result.round} had closed without this vector, so this is an earlier "
                "result; the call came late, its program was started again, or the round's name "
                "was used before"
            )
        if result.zeroed and not self._has_warned_of_zeros:
            self._has_warned_of_zeros, (first, *others) = True, result.zeroed
            self._warn(
                f"round {result.round}: the bits or the range have made 0 of values in {first}"
                f"{f' and in {len(others)} more entries' if others else ''}, which are far from 0 "
                "for their own size. Give neither bits nor a range to keep them, and use a "
                "ModelAverager to send a model in few bits. This is said only once"
            )
