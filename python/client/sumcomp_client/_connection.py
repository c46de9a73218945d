"""The calls that are open on one connection to a node, with a thread for each direction.

The program's threads wait for those two only on a SimpleQueue: Ctrl-C can leave the lock of an
Event or of a pending Future held.

A call whose result does not reach the program is a failed step. So a thread gets a Submission
first, then calls open(), and answers any exception with abandon().
"""

from __future__ import annotations

import functools
import itertools
import os
import socket
import threading
import time
import weakref
from collections.abc import Callable
from concurrent.futures import Future, InvalidStateError
from contextlib import suppress
from typing import Any, NamedTuple

from ._common import messages, wire
from ._common.arguments import function_and_bits, round_name, weight_and_timeout
from ._common.entries import Leaves, Structure, is_interrupt
from ._common.results import RoundResult
from ._common.waiting import ResultWarnings, WaitReport
from ._dial import SUSPECT_SILENCE, next_message, no_answer
from ._log import warn
from ._sender import Outgoing, Sender


class _OpenCall(NamedTuple):
    #: It stays pending until it has its outcome, since a future that runs cannot be cancelled.
    future: Future[RoundResult]
    values: Leaves
    timeout: float | None
    opened_at: float

    def is_overdue(self) -> bool:
        return self.timeout is not None and time.monotonic() > self.opened_at + self.timeout


class Submission:
    """One call on its way to the node: how to encode it, and its message once that is made.

    It is made before anything changes, so a call can be abandoned wherever an exception strikes.
    """

    def __init__(self, number: int, encode: Callable[[], _EncodedCall]) -> None:
        self.number, self.encode = number, encode
        self.outgoing: Outgoing | None = None  # once it is settled what the node is sent


class Connection:
    def __init__(self, connection: socket.socket, title: str, log: WaitReport | None) -> None:
        """Starts the two threads on a socket. `log` warns of long waits, whether or not a thread
        waits for the call."""
        self._log, self._warnings = log, ResultWarnings(warn)
        self._socket, self._title, self._pid = connection, title, os.getpid()
        self._lock, self._numbers = threading.RLock(), itertools.count(1)
        self._open_calls: dict[int, _OpenCall] = {}
        self._why_ended: str | None = None
        self._is_abandoned = False
        #: What the first open call waits for, in the node's words.
        self.activity = ""
        _sockets.add(connection)
        self._sender = Sender(connection, self._on_fault)
        self._receiver = threading.Thread(target=self._receive_all, name="sumcomp", daemon=True)
        self._receiver.start()

    # For the program's threads.

    def submission(
        self,
        read_values: Callable[[], Structure],
        weight: object,
        round: object,
        timeout: object,
        function: object,
        bits: object = None,
        **modes: Any,
    ) -> Submission:
        """Numbers a new call and returns its Submission, without sending anything. `read_values`
        may be called again. It must then give the same values, or raise. The modes are the last
        fields of CallArguments."""
        if self._pid != os.getpid():
            raise ValueError(f"a forked child cannot use its parent's {self._title}; connect anew")
        if not modes.get("is_async") and threading.current_thread() is self._receiver:
            raise RuntimeError(
                "a future's callback cannot wait for a round, since results arrive in its thread; "
                "call allreduce_async there"
            )
        number = next(self._numbers)
        arguments = read_values, weight, round, timeout, function, bits, number
        return Submission(number, functools.partial(_encode_call, *arguments, **modes))

    def open(self, submission: Submission, future: Future[RoundResult]) -> None:
        """Sends the call, and returns once its values may change. `future` gets its outcome."""
        arguments, buffers, error = submission.encode()
        future.add_done_callback(functools.partial(self._on_done, submission.number))
        outgoing = Outgoing(buffers)
        with self._lock:  # so that the cancel of an overdue call cannot overtake the call
            if self._why_ended:
                raise ConnectionError(self._why_ended)
            if arguments.values and not error:
                self._open_calls[submission.number] = _OpenCall(
                    future, arguments.values, arguments.timeout, time.monotonic()
                )
            if not error:
                submission.outgoing = outgoing
                self._post(outgoing)
        if error:
            self.abandon(submission, error)
            future.set_exception(error)
        else:
            outgoing.wait()

    def abandon(self, submission: Submission, failure: BaseException) -> None:
        """Makes the call a failed step, whether it is unsent, is open, or has ended well.

        The node needs the values even so, since only they tell a retry from the next step. So they
        are read again if need be, and are sent before the program can change them. Values that
        raise an error both times are bad ones, which no call will retry. If an interrupt is why
        the node does not get them, it is told that they are lost.
        """
        try:
            if submission.outgoing is None:
                arguments, buffers, _ = submission.encode()
                if arguments.values or not is_interrupt(failure):
                    submission.outgoing = Outgoing(buffers)
            if submission.outgoing and submission.outgoing.buffers:
                self._post(submission.outgoing).wait()
        finally:
            is_sent = submission.outgoing and not submission.outgoing.buffers
            self._cancel(submission.number, are_values_lost=not is_sent)

    def close(self) -> None:
        if self._pid == os.getpid():
            self._end(f"the connection to {self._title} was closed")

    def close_when_idle(self) -> None:
        """Has the connection close once no call is open.

        The garbage collector calls this at any point of any thread, so it takes no lock. The
        receiver acts on it at the node's next sign of life.
        """
        self._is_abandoned = True

    def _post(self, outgoing: Outgoing) -> Outgoing:
        with self._lock:
            if self._why_ended:  # the sender takes no more
                return Outgoing([])
            self._sender.post(outgoing)
        return outgoing

    def _cancel(self, number: int, are_values_lost: bool = False) -> None:
        with self._lock:
            self._open_calls.pop(number, None)
        self._post(Outgoing(wire.encode(messages.pack_cancel(number, are_values_lost))))

    def _on_done(self, number: int, future: Future[RoundResult]) -> None:
        if future.cancelled() and self._pid == os.getpid():
            self._cancel(number)
            future.set_running_or_notify_cancel()  # this wakes concurrent.futures.wait()

    def _end(self, cause: str) -> None:
        with self._lock:
            if self._why_ended:
                return
            self._why_ended, calls, self._open_calls = cause, self._open_calls, {}
            with suppress(OSError):
                self._socket.shutdown(socket.SHUT_RDWR)  # this wakes both threads
            self._sender.stop()
        for call in calls.values():
            with suppress(InvalidStateError):  # it has just been cancelled
                call.future.set_exception(ConnectionError(cause))

    # For the receiver's thread. The sender's calls only _on_fault.

    def _receive_all(self) -> None:
        try:
            while not self._is_abandoned or self._open_calls:
                self._on_message(next_message(self._socket, self._title, self._on_silence))
            self.close()
        except ConnectionError as cause:
            self._end(str(cause))
        except BaseException as fault:  # a future's callback may raise anything
            self._on_fault(fault)
        self._sender.join()
        self._socket.close()

    def _on_fault(self, fault: BaseException) -> None:
        self._end(f"the connection to {self._title} has failed with {fault!r}")

    def _on_silence(self, seconds: float) -> None:
        if seconds < SUSPECT_SILENCE:
            return
        with self._lock:
            overdue = {n: call for n, call in self._open_calls.items() if call.is_overdue()}
        for number, call in overdue.items():
            self._cancel(number)
            cause = f"no result after {call.timeout:g} s; {no_answer(self._title, seconds)}"
            with suppress(InvalidStateError):  # it has just been cancelled
                call.future.set_exception(TimeoutError(cause))

    def _on_message(self, message: wire.Message) -> None:
        if message.kind == messages.WAITING:
            self.activity = message.fields["activity"]
            if self._log and self.activity:
                self._log.tell(self.activity)
            return
        if self._log:
            self._log.start_anew()
        number = message.fields["call"]
        with self._lock:
            call, self.activity = self._open_calls.pop(number, None), ""
        if call is None:  # it was cancelled or refused here
            return
        with suppress(InvalidStateError):  # it has just been cancelled
            try:
                if message.kind == messages.FAILURE:
                    raise messages.unpack_failure(message)
                result = messages.unpack_result(message, call.values)
                self._warnings.check(result)
            except BaseException as failure:  # making the result runs the program's own classes
                self._cancel(number)  # the node may think that the call has ended well
                call.future.set_exception(failure)
            else:
                call.future.set_result(result)


class _EncodedCall(NamedTuple):
    arguments: messages.CallArguments
    buffers: list[memoryview]
    error: Exception | None  # why the client refuses the call


def _encode_call(
    read_values: Callable[[], Structure],
    weight: object,
    round: object,
    timeout: object,
    function: object,
    bits: object = None,
    number: int = 0,
    **modes: Any,
) -> _EncodedCall:
    """Checks the arguments as VectorNode does, and encodes those before the first bad one."""
    arguments, error = messages.CallArguments(number=number, **modes), None
    try:
        arguments = arguments._replace(round=None if round is None else round_name(round))
        arguments = arguments._replace(values=read_values())
        function, bits = function_and_bits(function, bits)
        weight, timeout = weight_and_timeout(weight, timeout)
        arguments = arguments._replace(weight=weight, timeout=timeout, function=function, bits=bits)
    except Exception as bad_argument:
        error = bad_argument
    try:
        return _EncodedCall(arguments, wire.encode(messages.pack_call(arguments)), error)
    except (ValueError, MemoryError) as too_large:
        arguments = arguments._replace(values=None, weight=None, timeout=None)
        return _EncodedCall(arguments, wire.encode(messages.pack_call(arguments)), too_large)


_sockets: weakref.WeakSet[socket.socket] = weakref.WeakSet()


def _close_in_child() -> None:
    """Closes the sockets in a forked child, whose copy would keep the node from noticing that the
    parent has gone."""
    for each in list(_sockets):
        each.close()


os.register_at_fork(after_in_child=_close_in_child)
