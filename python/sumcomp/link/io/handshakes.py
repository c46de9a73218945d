"""Why a peer of a ZeroMQ socket could not connect. ZeroMQ itself just hangs up."""

import enum
from typing import Any

from ...core._optional import need

_ADDRESS = "inproc://handshakes"


class Failure(enum.Enum):
    ONE_END_HAS_NO_KEYS = enum.auto()
    OTHER_KEYS = enum.auto()
    #: A server does this when it cannot read a client's first message, but any peer may just die.
    HUNG_UP = enum.auto()


class Handshakes:
    def __init__(self, watched: Any, events: Any) -> None:
        """Starts to watch a socket's handshakes. `events` is a new PAIR socket of the same
        context."""
        zmq = self._zmq = need("zmq")
        kinds = zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL | zmq.EVENT_HANDSHAKE_FAILED_AUTH
        watched.monitor(_ADDRESS, kinds | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL)
        events.rcvhwm = 0  # a full queue would block the watched socket
        events.connect(_ADDRESS)
        self._events = events

    def latest_failure(self) -> Failure | None:
        """Returns the last failure since it was last asked, if there was any."""
        failure = None
        while self._events.poll(0):
            message = need("zmq.utils.monitor").recv_monitor_message(self._events)
            failure = self._failure_in(message["event"], message["value"]) or failure
        return failure

    def _failure_in(self, event: int, value: int) -> Failure | None:
        zmq = self._zmq
        if event == zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL:
            return Failure.HUNG_UP
        if value == zmq.PROTOCOL_ERROR_ZMTP_MECHANISM_MISMATCH:
            return Failure.ONE_END_HAS_NO_KEYS
        is_refused = event == zmq.EVENT_HANDSHAKE_FAILED_AUTH
        is_unreadable = value == zmq.PROTOCOL_ERROR_ZMTP_CRYPTOGRAPHIC
        return Failure.OTHER_KEYS if is_refused or is_unreadable else None
