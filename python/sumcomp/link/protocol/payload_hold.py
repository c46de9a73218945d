"""A pause in the payload, during which the server's receiver may change its gain."""

import enum

from .grant import Grant

#: Frames that must be read after the change. The first may hold the end of the change. The next
#: three line the nodes up again, and one of them has the soundings that the common level follows.
_FRAMES_TO_SETTLE = 4


class _Phase(enum.Enum):
    FLOWING = enum.auto()
    HELD = enum.auto()  # no payload is granted, though some may still be on its way
    SETTLING = enum.auto()  # the change has been made


class PayloadHold:
    def __init__(self) -> None:
        self._phase = _Phase.FLOWING
        self._last_with_payload = self._last_read = -1  # frames
        self._changed_at = self._frames_since = 0

    @property
    def allows_payload(self) -> bool:
        return self._phase is _Phase.FLOWING

    @property
    def is_clear(self) -> bool:
        """Whether all frames with payload have been read, and no more will be granted."""
        return self._phase is _Phase.HELD and self._last_read >= self._last_with_payload

    def begin(self) -> None:
        self._phase = _Phase.HELD

    def end(self, changed_at: int) -> None:
        """Ends the hold, so that payload flows again once the link has settled. `changed_at` is a
        time of the radio by which the change was over."""
        self._phase, self._changed_at, self._frames_since = _Phase.SETTLING, changed_at, 0

    def on_granted(self, grant: Grant) -> None:
        if self.allows_payload and grant.members:
            self._last_with_payload = grant.frame

    def on_read(self, grant: Grant) -> None:
        self._last_read = grant.frame
        if self._phase is _Phase.SETTLING and grant.timing.start >= self._changed_at:
            self._frames_since += 1
            if self._frames_since >= _FRAMES_TO_SETTLE:
                self._phase = _Phase.FLOWING

    def on_clock_set_back(self) -> None:
        self._changed_at = 0
