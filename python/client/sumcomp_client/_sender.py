"""The thread that sends a connection's messages, so that Ctrl-C cannot cut one in two.

What a suspended node does not take is copied and kept for it. So the program may change its values,
and need not wait past its timeout.
"""

from __future__ import annotations

import queue
import select
import socket
import threading
from collections.abc import Callable

from ._common import wire

#: Bytes. Each retry leaves a copy, so beyond this the program waits for the node, or for the end of
#: the connection. It is room for ten tries of a ResNet-50.
_MOST_KEPT = 1 << 30
_LOOK_EVERY_MS = 10  # for a new message, while the node takes nothing


class Outgoing:
    """A message for the sender. It is sent once, however often it is posted."""

    def __init__(self, buffers: list[memoryview]) -> None:
        self.buffers = buffers  # the sender empties the list
        self._wakeups: queue.SimpleQueue[None] = queue.SimpleQueue()

    def finish(self) -> None:
        self.buffers.clear()
        self._wakeups.put(None)

    def wait(self) -> None:
        while self.buffers:
            self._wakeups.get()


class Sender:
    def __init__(self, connection: socket.socket, on_fault: Callable[[Exception], None]) -> None:
        """Starts the thread. After a fault, on_fault must shut the socket down."""
        self._socket, self._on_fault = connection, on_fault
        self._outbox: queue.SimpleQueue[Outgoing | None] = queue.SimpleQueue()
        self._kept: list[memoryview] = []
        self._has_room = select.poll()
        self._has_room.register(connection, select.POLLOUT)
        self._thread = threading.Thread(target=self._send_all, name="sumcomp send", daemon=True)
        self._thread.start()

    def post(self, outgoing: Outgoing) -> None:
        self._outbox.put(outgoing)

    def stop(self) -> None:
        """Has the thread end after the messages that were posted before."""
        self._outbox.put(None)

    def join(self) -> None:
        self._thread.join()

    def _send_all(self) -> None:
        while outgoing := self._outbox.get():
            try:
                self._send_or_keep(outgoing.buffers)
            except Exception as fault:  # such as no memory for the copy
                self._on_fault(fault)
            outgoing.finish()
            while self._kept and self._outbox.empty():
                if self._has_room.poll(_LOOK_EVERY_MS):
                    self._kept = self._send(self._kept)

    def _send_or_keep(self, buffers: list[memoryview]) -> None:
        # Behind kept bytes it does not try, since each try would cost the socket's timeout.
        unsent = self._kept + buffers if self._kept else self._send(buffers)
        while sum(map(len, unsent)) > _MOST_KEPT:
            unsent = self._send(unsent)
        self._kept = list(map(_lasting, unsent))

    def _send(self, buffers: list[memoryview]) -> list[memoryview]:
        """Sends until the socket's timeout runs out, and returns what is still to be sent."""
        try:
            return wire.send(self._socket, buffers)
        except OSError:  # the receiver finds the cause, which the node may have sent
            return []


def _lasting(buffer: memoryview) -> memoryview:
    """Returns the buffer's bytes in memory that the program cannot change."""
    return buffer if isinstance(buffer.obj, bytes) else memoryview(bytes(buffer))
