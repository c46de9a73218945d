"""The life of a server or a node that is on the air: its start, its end, and waiting meanwhile."""

import atexit
import ctypes
import functools
import os
import threading
from collections.abc import Callable
from contextlib import ExitStack
from typing import TypeVar

from ..blocks._array_block import running
from ..common.waiting import OnWait, WaitReport
from ..core._log import log_warning
from ..radio._stations import Station
from ..vectors._rates import prepare_formats
from .changes import Changes

_Found = TypeVar("_Found")


class OnAir:
    """Runs a station's flowgraph once. Subclasses write _open()."""

    def __init__(self, title: str, on_wait: OnWait | None) -> None:
        """Makes a host that has not started. Without `on_wait`, it logs a long wait as a
        warning."""
        self._title, self._warn = title, functools.partial(log_warning, title)
        self.wait_report = WaitReport(on_wait, self._warn)
        self._station: Station | None = None
        self._stack, self._ended, self._pid = ExitStack(), threading.Event(), os.getpid()
        self._closing = threading.Lock()

    def _open(self, stack: ExitStack) -> Station:
        raise NotImplementedError

    def _before_stop(self) -> None:
        """Wakes whatever would keep the flowgraph from stopping."""

    def interrupt(self) -> None:
        """Makes start() give up if another thread is in it, and ends every wait of this host."""
        self._ended.set()
        self._before_stop()

    def start(self) -> None:
        if self._station:
            raise ValueError(f"a {self._title} runs once; make a new one")
        self._pid = os.getpid()
        prepare_formats()
        with ExitStack() as stack:
            station = self._open(stack)
            stack.enter_context(running(station.top, self._ended))
            stack.callback(self._before_stop)
            self._station, self._stack = station, stack.pop_all()
        # A flowgraph that still runs when Python shuts down aborts the program.
        atexit.register(self.stop)

    @property
    def is_running(self) -> bool:
        if self._station is None or self._pid != os.getpid():
            return False
        return not (self._ended.is_set() or self._station.error)

    def check_running(self) -> None:
        if self._station is None:
            raise ValueError(
                f"a {self._title} is on the air only inside its `with` block, or after start()"
            )
        if self._pid != os.getpid():
            raise ValueError(f"a {self._title} cannot be used in a forked child; make a new one")
        if not self.is_running:
            cause = self._station.error or "it was closed"
            raise ConnectionError(f"the {self._title} has stopped: {cause}")

    def stop(self) -> None:
        if self._pid != os.getpid():
            # A forked child has none of the flowgraph's threads, and would wait for ever for them.
            # So its copy is never stopped, and never freed.
            ctypes.pythonapi.Py_IncRef(ctypes.py_object(self))
            return
        with self._closing:
            atexit.unregister(self.stop)
            self._stack.close()

    def wait_for(
        self, look: Callable[[], _Found | None], changes: Changes, activity: Callable[[], str]
    ) -> _Found:
        """Calls `look` after each change until it returns something, and reports the wait."""
        self.wait_report.start_anew()
        while True:
            next_change = changes.next_change
            if found := look():
                return found
            if self.wait_report.is_due:
                self.wait_report.tell(activity())
            changes.wait(next_change)
