"""The calls that are open on one connection to a node, with a thread for each direction.

Sending has a thread so that Ctrl-C cannot cut a message in two.
"""

from __future__ import annotations

import functools
import itertools
import os
import queue
import socket
import threading
import weakref
from concurrent.futures import Future, InvalidStateError
from contextlib import suppress
from typing import NamedTuple

from ._common import messages, wire
from ._common.arguments import refusal, round_name, weight_and_timeout
from ._common.entries import Leaves, Structure
from ._common.results import RoundResult
from ._common.waiting import WaitReport, warn_if_left_out
from ._dial import next_message
from ._log import warn


class _OpenCall(NamedTuple):
    #: It stays pending until it has its outcome, since a future that runs cannot be cancelled.
    future: Future[RoundResult]
    values: Leaves


class _Outgoing(NamedTuple):
    buffers: list[memoryview]
    is_sent: threading.Event


class Connection:
    def __init__(self, connection: socket.socket, title: str, log: WaitReport | None) -> None:
        """`log` warns of long waits, whether or not a thread waits for the call."""
        self._log = log
        self._socket, self._title, self._pid = connection, title, os.getpid()
        self._lock, self._numbers = threading.Lock(), itertools.count(1)
        self._open_calls: dict[int, _OpenCall] = {}
        self._outbox: queue.SimpleQueue[_Outgoing | None] = queue.SimpleQueue()
        self._why_ended: str | None = None
        self._is_abandoned = False
        #: What the first open call waits for, in the node's words.
        self.activity = ""
        _sockets.add(connection)
        self._sender = threading.Thread(target=self._send_all, name="sumcomp send", daemon=True)
        self._receiver = threading.Thread(target=self._receive_all, name="sumcomp", daemon=True)
        self._sender.start()
        self._receiver.start()

    # For the program's threads.

    def call(
        self,
        values: object,
        weight: object,
        round: object,
        timeout: object,
        function: object,
        is_async: bool,
    ) -> Future[RoundResult]:
        """Returns once the node has the values."""
        if self._pid != os.getpid():
            raise ValueError(f"a forked child cannot use its parent's {self._title}; connect anew")
        number = next(self._numbers)
        arguments, buffers, error = _encode_call(
            values, weight, round, timeout, function, number, is_async
        )
        future: Future[RoundResult] = Future()
        future.add_done_callback(functools.partial(self._on_done, number))
        try:
            with self._lock:
                if self._why_ended:
                    raise ConnectionError(self._why_ended)
                if arguments.values and not error:
                    self._open_calls[number] = _OpenCall(future, arguments.values)
                is_sent = self._post(buffers)
            is_sent.wait()
        except BaseException:
            future.cancel()
            raise
        if error:
            future.set_exception(error)
        return future

    def check_may_wait(self) -> None:
        if threading.current_thread() is self._receiver:
            raise RuntimeError(
                "a future's callback cannot wait for a round, since results arrive in its thread; "
                "call allreduce_async there"
            )

    def close(self) -> None:
        if self._pid == os.getpid():
            self._end(f"the connection to {self._title} was closed")

    def close_when_idle(self) -> None:
        """The garbage collector calls this at any point of any thread, so it takes no lock. The
        receiver acts on it at the node's next sign of life."""
        self._is_abandoned = True

    def _post(self, buffers: list[memoryview]) -> threading.Event:
        """The caller holds the lock."""
        outgoing = _Outgoing(buffers, threading.Event())
        self._outbox.put(outgoing)
        return outgoing.is_sent

    def _on_done(self, number: int, future: Future[RoundResult]) -> None:
        if not future.cancelled() or self._pid != os.getpid():
            return
        with self._lock:
            self._open_calls.pop(number, None)
            self._post(wire.encode(wire.Message(messages.CANCEL, {"call": number})))
        future.set_running_or_notify_cancel()  # this wakes concurrent.futures.wait()

    def _end(self, cause: str) -> None:
        with self._lock:
            if self._why_ended:
                return
            self._why_ended, calls, self._open_calls = cause, self._open_calls, {}
            with suppress(OSError):
                self._socket.shutdown(socket.SHUT_RDWR)  # this wakes both threads
            self._outbox.put(None)
        for call in calls.values():
            with suppress(InvalidStateError):  # it has just been cancelled
                call.future.set_exception(ConnectionError(cause))

    # The two threads.

    def _send_all(self) -> None:
        while outgoing := self._outbox.get():
            with suppress(OSError):  # the receiver finds the cause, which the node may have sent
                wire.send(self._socket, outgoing.buffers)
            outgoing.buffers.clear()
            outgoing.is_sent.set()

    def _receive_all(self) -> None:
        try:
            while not self._is_abandoned or self._open_calls:
                self._on_message(next_message(self._socket, self._title))
            self.close()
        except ConnectionError as cause:
            self._end(str(cause))
        except Exception as fault:
            self._end(f"the connection to {self._title} has failed with {fault!r}")
        self._sender.join()
        self._socket.close()

    def _on_message(self, message: wire.Message) -> None:
        if message.kind == messages.WAITING:
            self.activity = message.fields["activity"]
            if self._log and self.activity:
                self._log.tell(self.activity)
            return
        with self._lock:
            call, self.activity = self._open_calls.pop(message.fields["call"], None), ""
        if call is None:  # it was cancelled or refused here
            return
        with suppress(InvalidStateError):  # it has just been cancelled
            try:
                if message.kind == messages.FAILURE:
                    raise messages.unpack_failure(message)
                result = messages.unpack_result(message, call.values)
            except Exception as failure:
                call.future.set_exception(failure)
            else:
                warn_if_left_out(result, warn)
                call.future.set_result(result)


class _EncodedCall(NamedTuple):
    arguments: messages.CallArguments
    buffers: list[memoryview]
    error: Exception | None  # why the client refuses the call


def _encode_call(
    values: object,
    weight: object,
    round: object,
    timeout: object,
    function: object,
    number: int = 0,
    is_async: bool = False,
) -> _EncodedCall:
    """Checks the arguments as VectorNode does, and encodes those before the first bad one."""
    arguments, error = messages.CallArguments(number=number, is_async=is_async), None
    try:
        arguments = arguments._replace(round=None if round is None else round_name(round))
        arguments = arguments._replace(values=Structure(values))
        if not (function is None or isinstance(function, str)):
            raise refusal("function", 'a name such as "mean"', function)
        weight, timeout = weight_and_timeout(weight, timeout)
        arguments = arguments._replace(weight=weight, timeout=timeout, function=function)
    except Exception as bad_argument:
        error = bad_argument
    try:
        return _EncodedCall(arguments, wire.encode(messages.pack_call(arguments)), error)
    except (ValueError, MemoryError) as too_large:
        arguments = arguments._replace(values=None, weight=None, timeout=None)
        return _EncodedCall(arguments, wire.encode(messages.pack_call(arguments)), too_large)


_sockets: weakref.WeakSet[socket.socket] = weakref.WeakSet()


def _close_in_child() -> None:
    """A child's copy of a socket would keep the node from noticing that the parent has gone."""
    for each in list(_sockets):
        each.close()


os.register_at_fork(after_in_child=_close_in_child)
