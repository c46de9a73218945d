"""The node's end of one client's connection, with the calls that are open on it.

A thread reads the messages and another writes them, so a client that is slow, suspended or broken
holds up no other. The daemon's polling thread polls the calls in between.
"""

import queue
import socket
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress

from ...common import messages, wire
from ...common.results import RoundResult
from ...common.waiting import TELL_EVERY
from ...vectors._values import Values
from ..node.call import Call
from ..node.call_queue import CallQueue
from ..node.program import MOST_OPEN_CALLS, Program

_TIME_TO_PART = 0.5  # seconds in which a client must take its last messages

#: Gets how a call has ended, or a remark about a client.
OnEvent = Callable[[RoundResult | str], object]


class Session:
    def __init__(
        self, connection: socket.socket, node: int, call_queue: CallQueue, on_event: OnEvent
    ) -> None:
        self._socket, self._node = connection, node
        self._call_queue = call_queue
        self._on_event = on_event
        self._title, self._lock = "a program", threading.Lock()
        self._program: Program | None = None  # from the client's hello on
        self._open_calls: dict[int, Call] = {}
        self._outbox: queue.SimpleQueue[wire.Message | None] = queue.SimpleQueue()
        self._reader = threading.Thread(target=self._read_all, daemon=True)
        self._writer = threading.Thread(target=self._write_all, daemon=True)
        #: For the calls that have ended last: the client's number, and the program's own count.
        self._answered: deque[tuple[int, int]] = deque(maxlen=MOST_OPEN_CALLS)
        self._is_welcome = False
        self._told, self._told_at = "", time.monotonic()  # the last `waiting` that it was sent
        self._writer.start()
        self._reader.start()

    # For the daemon's polling thread.

    @property
    def has_gone(self) -> bool:
        return not self._reader.is_alive()

    def poll(self, link_failure: OSError | None) -> None:
        """Answers the calls that have ended."""
        with self._lock:
            calls = list(self._open_calls.items())
        for number, call in calls:
            outcome: RoundResult | Exception | None
            try:
                outcome = self._call_queue.poll(call, link_failure)
            except Exception as failure:  # whatever it is, it costs only this call
                assert self._program  # since it has a call
                self._call_queue.cancel(call, outcome := failure, self._program)
            if outcome is None:
                continue
            with self._lock:
                is_wanted = self._open_calls.pop(number, None)
                self._answered.append((number, call.hello().call))
            if is_wanted:
                self._answer(number, outcome)

    def dismiss(self, cause: str) -> None:
        """Tells the client why its connection ends, and ends it."""
        self._outbox.put(messages.pack_failure(None, ConnectionError(cause)))
        self._hang_up()

    def _answer(self, number: int, outcome: RoundResult | Exception) -> None:
        if isinstance(outcome, RoundResult):
            self._outbox.put(messages.pack_result(number, outcome))
            self._on_event(outcome)
        else:
            self._outbox.put(messages.pack_failure(number, outcome))
            self._on_event(f"a call of {self._title} has failed: {outcome}")

    def _hang_up(self) -> None:
        self._outbox.put(None)
        self._writer.join(_TIME_TO_PART)
        with suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)  # this wakes both threads

    # The thread that reads.

    def _read_all(self) -> None:
        try:
            if hello := wire.receive(self._socket, "this program"):
                self._serve(hello)
        except (wire.WireError, MemoryError) as fault:
            self._on_event(f"warning: {self._title} is turned away: {fault}")
            self.dismiss(f"node {self._node} has ended the connection: {fault}")
        except OSError:
            pass  # it was killed
        finally:
            self._hang_up()
            self._writer.join()
            self._socket.close()

    def _serve(self, hello: wire.Message) -> None:
        with wire.reading("its first message"):
            if hello.kind != messages.HELLO:
                raise ValueError("it is no hello")
            self._title = f"program {hello.fields['pid']:d}"
        program = self._program = self._call_queue.join()
        self._outbox.put(
            wire.Message(messages.WELCOME, {"open_round": self._call_queue.open_round()})
        )
        try:
            while self._take_message(program):
                pass
        finally:
            with self._lock:
                dropped, self._open_calls = self._open_calls, {}
            self._call_queue.leave(program)
            if call := next(iter(dropped.values()), None):
                self._on_event(f"{self._title} has gone in round {call.name}")

    def _take_message(self, program: Program) -> bool:
        """Returns False at the end of the stream."""
        message = wire.receive(self._socket, "this program")
        if message and message.kind == messages.CALL:
            with wire.reading("a call"):
                arguments = messages.unpack_call(message)
            self._begin(arguments, program)
        elif message and message.kind == messages.CANCEL:
            with wire.reading("a cancel"):
                number = int(message.fields["call"])
            self._cancel(number, program)
            if message.fields.get("are_values_lost"):
                program.note_values_lost()
        elif message:
            raise wire.WireError(f"a message of the kind {message.kind!r:.40} is not known")
        return message is not None

    def _begin(self, arguments: messages.CallArguments, program: Program) -> None:
        def read_values() -> Values:
            if arguments.values is None:
                raise ValueError("the client has refused its arguments")
            return Values(arguments.values, keeps_fractions=arguments.keeps_fractions)

        program.calls_ahead |= bool(arguments.is_async)
        try:
            call = self._call_queue.begin(
                read_values,
                arguments.weight,
                arguments.round,
                arguments.timeout,
                program,
                arguments.function,
                arguments.bits,
                part=arguments.part,
            )
        except Exception as failure:
            if not arguments.is_refused:  # the client has its own error for such a call
                self._answer(arguments.number, failure)
            return
        with self._lock:
            if len(self._open_calls) < MOST_OPEN_CALLS:
                self._open_calls[arguments.number] = call
                self._call_queue.changes.announce()
                return
        # The call has begun like any other, so that the same values again are its retry.
        full = ValueError(f"a program may have {MOST_OPEN_CALLS} open calls; wait for some")
        self._call_queue.cancel(call, full, program)
        self._answer(arguments.number, full)

    def _cancel(self, number: int, program: Program) -> None:
        with self._lock:
            call, count = self._open_calls.pop(number, None), dict(self._answered).get(number)
        if call:
            self._call_queue.cancel(call, InterruptedError("the call was cancelled"), program)
            self._on_event(f"{self._title} has cancelled its call for round {call.name}")
        elif count:
            self._call_queue.note_result_unused(program, count)

    # The thread that writes.

    def _write_all(self) -> None:
        with suppress(OSError):  # the client has gone, which the reader finds too
            while self._write_next():
                pass

    def _write_next(self) -> bool:
        """Returns False after the last message."""
        try:
            message = self._outbox.get(timeout=TELL_EVERY)
        except queue.Empty:
            self._tell_activity()
            return True
        if message:
            wire.send(self._socket, wire.encode(message))
        self._told, self._is_welcome = "", True  # the first message is the welcome, or the last
        return message is not None

    def _tell_activity(self) -> None:
        with self._lock:
            call = next(iter(self._open_calls.values()), None)
        activity, now = self._call_queue.activity(call) if call else "", time.monotonic()
        is_due = activity != self._told or now - self._told_at > messages.SIGN_OF_LIFE_EVERY
        if is_due and self._is_welcome:
            self._told, self._told_at = activity, now
            waiting = wire.Message(messages.WAITING, {"activity": activity})
            wire.send(self._socket, wire.encode(waiting))
