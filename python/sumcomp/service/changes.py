"""How a thread sleeps until another has changed what it waits for."""

import threading
from collections.abc import Callable

from ..common.waiting import TELL_EVERY


def _held_lock() -> threading.Lock:
    lock = threading.Lock()
    lock.acquire()
    return lock


class Changes:
    """A condition variable that Ctrl-C cannot leave locked.

    An interrupt within threading.Condition can leave its lock held, and would then hang the link's
    thread. Here announce() takes no lock. A thread takes `next_change`, looks at what it waits for,
    and then calls wait() with it, so it misses no change in between.

    No wait is longer than TELL_EVERY. That gives the lines of progress their pace, and it is how a
    thread finds what nobody announces: a radio that has failed, or a server that has gone silent.
    """

    def __init__(self, time_to_deadline: Callable[[], float] = lambda: TELL_EVERY) -> None:
        #: A lock that is held until the next change.
        self.next_change = _held_lock()
        self._time_to_deadline = time_to_deadline

    def announce(self) -> None:
        """Wakes all threads that wait."""
        later = _held_lock()
        change, self.next_change = self.next_change, later  # no other thread runs within this line
        change.release()

    def wait(self, change: threading.Lock) -> None:
        """Sleeps until the change, a deadline, or the time to look again."""
        if change.acquire(timeout=min(self._time_to_deadline(), TELL_EVERY)):
            change.release()  # each thread wakes the next
