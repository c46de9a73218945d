"""Waiting, and saying for whom."""

import time
from collections.abc import Callable

from ..core._log import log_warning

#: Gets a line about what is going on, several times a second.
OnWait = Callable[[str], object]

_LOOK_EVERY, _LOG_EVERY = 0.01, 5.0  # seconds
_TELL_EVERY = 0.1


class Waiter:
    """Without a callback, a long wait is logged as a warning."""

    def __init__(self, name: str, on_wait: OnWait | None) -> None:
        self._on_wait, self._name = on_wait, name
        self._told_at, self._line, self._since = 0.0, "", 0.0

    def pause(self, activity: Callable[[], str]) -> None:
        now = time.monotonic()
        if now - self._told_at > _TELL_EVERY:
            line = activity()
            if line != self._line or now - self._told_at > _LOG_EVERY:
                self._line, self._since = line, now
            self._told_at = now
            if self._on_wait:
                self._on_wait(line)
            elif now - self._since > _LOG_EVERY:
                log_warning(self._name, line)
                self._since = now + 5 * _LOG_EVERY
        time.sleep(_LOOK_EVERY)
