"""A node that stays on the air, and takes its calls from the programs of this host."""

import queue
import select
import socket
import threading
from contextlib import suppress

from ...common import messages, wire
from ...common.results import RoundResult
from ...common.waiting import OnWait, WaitReport
from ..node.host import NodeHost
from ..on_air import LOOK_EVERY
from .session import OnEvent, Session

MOST_CLIENTS = 256  # each takes two threads and a descriptor


class Daemon:
    """One thread accepts the clients, polls their calls, and makes all calls of the callbacks.

    It is not the main thread, because a radio may take long to start, and the clients' timeouts
    must run meanwhile.
    """

    def __init__(
        self, host: NodeHost, listener: socket.socket, on_wait: OnWait, on_event: OnEvent
    ) -> None:
        self._host, self._listener, self._on_event = host, listener, on_event
        self._wait_report = WaitReport(on_wait, on_event)
        self._sessions: list[Session] = []
        self._events: queue.SimpleQueue[RoundResult | str] = queue.SimpleQueue()
        self._stopping = threading.Event()
        self._fault: Exception | None = None  # which has ended the thread

    def run(self) -> None:
        """Serves until an interrupt or a failure of the radio, which it raises."""
        thread = threading.Thread(target=self._serve, daemon=True)
        thread.start()
        cause = "it was interrupted"
        try:
            self._host.start()
            while thread.is_alive():
                self._host.check_running()
                thread.join(LOOK_EVERY)
            assert self._fault
            raise self._fault
        except Exception as failure:
            cause = str(failure)
            raise
        finally:
            self._stopping.set()
            thread.join()
            for session in self._sessions:
                session.dismiss(f"node {self._host.node} has stopped: {cause}")
            self._host.stop()

    def _serve(self) -> None:
        try:
            while not self._stopping.is_set():
                if select.select([self._listener], [], [], LOOK_EVERY)[0]:
                    self._accept()
                self._sessions = [session for session in self._sessions if not session.has_gone]
                for session in self._sessions:
                    session.poll(self._host.grant_refusal())
                self._report()
        except Exception as fault:
            self._fault = fault

    def _accept(self) -> None:
        connection, host = self._listener.accept()[0], self._host
        if len(self._sessions) < MOST_CLIENTS:
            self._sessions.append(Session(connection, host.node, host.call_queue, self._events.put))
            return
        full = ConnectionError(f"node {host.node} has {MOST_CLIENTS} connections; close some")
        with connection, suppress(OSError):
            wire.send(connection, wire.encode(messages.pack_failure(None, full)))

    def _report(self) -> None:
        while not self._events.empty():
            self._on_event(self._events.get())
        if self._wait_report.is_due:
            self._wait_report.tell(
                str(self._host.grant_refusal() or self._host.call_queue.activity())
            )
