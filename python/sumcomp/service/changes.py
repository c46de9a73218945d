"""How a thread sleeps until another has changed what it waits for."""

import queue
from collections.abc import Callable
from contextlib import suppress

from ..common.waiting import TELL_EVERY

Mark = queue.SimpleQueue[None]


class Changes:
    """A condition variable that Ctrl-C cannot leave locked.

    An interrupt within threading.Condition can leave its lock held, and would then hang the link's
    thread. This one has no lock. A thread takes `next_change`, looks at what it waits for, and then
    calls wait() with that mark, so it misses no change in between.
    """

    def __init__(self, time_to_deadline: Callable[[], float] = lambda: TELL_EVERY) -> None:
        self.next_change, self._time_to_deadline = Mark(), time_to_deadline

    def announce(self) -> None:
        """Wakes all threads that wait."""
        later = Mark()
        change, self.next_change = self.next_change, later  # no other thread runs within this line
        change.put(None)

    def wait(self, change: Mark) -> None:
        """Sleeps until the change, a deadline, or the time for the next line of progress."""
        seconds = min(self._time_to_deadline(), TELL_EVERY)
        with suppress(queue.Empty):
            change.put(change.get(timeout=seconds))  # each thread wakes the next
