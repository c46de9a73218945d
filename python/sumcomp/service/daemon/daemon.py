"""A node that stays on the air, and takes its calls from the programs of this host."""

import queue
import socket
import threading
from collections.abc import Callable
from contextlib import suppress

from ...common import messages, wire
from ...common.results import RoundResult
from ...common.waiting import TELL_EVERY, OnWait, WaitReport
from ..node.host import NodeHost
from .session import OnEvent, Session

MOST_CLIENTS = 256  # each takes two threads and a descriptor


class Daemon:
    """Serves the clients of one node: it polls their calls, and reports what happens.

    One thread accepts the connections. Another polls, and makes all calls of the callbacks. It is
    not the main thread, because a radio may take long to start, and the clients' timeouts must run
    meanwhile.
    """

    def __init__(
        self, host: NodeHost, listener: socket.socket, on_wait: OnWait, on_event: OnEvent
    ) -> None:
        self._host, self._listener, self._on_event = host, listener, on_event
        self._wait_report, self._changes = WaitReport(on_wait, on_event), host.call_queue.changes
        self._sessions: list[Session] = []
        self._newcomers = queue.Queue[socket.socket](maxsize=1)  # more wait in the listen queue
        self._events: queue.SimpleQueue[RoundResult | str] = queue.SimpleQueue()
        self._faults: queue.SimpleQueue[Exception] = queue.SimpleQueue()  # that end a thread
        self._has_started = self._is_stopping = False

    def run(self) -> None:
        """Serves until an interrupt or a failure of the radio, which it raises."""
        self._repeat(self._accept)
        polling, cause = self._repeat(self._poll), "it was interrupted"
        try:
            self._host.start()
            self._has_started = True
            while True:  # only this thread runs the handler of a signal that another has received
                with suppress(queue.Empty):
                    raise self._faults.get(timeout=TELL_EVERY)
        except Exception as failure:
            cause = str(failure)
            raise
        finally:
            self._is_stopping = True
            self._changes.announce()
            polling.join()
            self._report_events()
            for session in self._sessions:
                session.dismiss(f"node {self._host.node} has stopped: {cause}")
            self._host.stop()

    def _repeat(self, work: Callable[[], None]) -> threading.Thread:
        """Starts a thread that does the work again and again, until the daemon stops."""

        def loop() -> None:
            try:
                while not self._is_stopping:
                    work()
            except Exception as fault:
                self._faults.put(fault)

        thread = threading.Thread(target=loop, daemon=True)
        thread.start()
        return thread

    def _accept(self) -> None:
        self._newcomers.put(self._listener.accept()[0])
        self._changes.announce()

    def _poll(self) -> None:
        next_change, host = self._changes.next_change, self._host
        if self._has_started:
            host.check_running()
        self._sessions = [session for session in self._sessions if not session.has_gone]
        while not self._newcomers.empty():
            self._admit(self._newcomers.get())
        for session in self._sessions:
            session.poll(host.grant_refusal())
        self._report_events()
        if self._wait_report.is_due:
            self._wait_report.tell(str(host.grant_refusal() or host.call_queue.activity()))
        self._changes.wait(next_change)

    def _report_events(self) -> None:
        while not self._events.empty():
            self._on_event(self._events.get())

    def _admit(self, connection: socket.socket) -> None:
        node, call_queue = self._host.node, self._host.call_queue
        if len(self._sessions) < MOST_CLIENTS:
            self._sessions.append(Session(connection, node, call_queue, self._events.put))
            return
        full = ConnectionError(f"node {node} has {MOST_CLIENTS} connections; close some")
        with connection, suppress(OSError):
            wire.send(connection, wire.encode(messages.pack_failure(None, full)))
