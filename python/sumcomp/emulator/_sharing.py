"""Offering an air to the other processes on its host."""

import struct
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from ..core._optional import need
from ..link.io.control import attach, open_socket
from ..link.timeline import Burst
from ._air import Air
from ._air_calls import CALL, LEASE, MAX_BYTES, NO_TIME, REFUSED, REPLY, TAKEN, check_local
from ._medium import VirtualTimeMedium

_POLL_MS = 100  # after which it looks at the calls that wait, and whether to stop


class _Leases:
    """A record of which process has each radio.

    Two that shared one would only see their bursts come late.
    """

    def __init__(self) -> None:
        self._holders: dict[int, tuple[bytes, float]] = {}

    def renew(self, radio: int, caller: bytes) -> bool:
        """Gives the caller the radio for a while, or returns False if another process has it."""
        holder, heard_at = self._holders.get(radio, (caller, 0.0))
        if holder != caller and time.monotonic() - heard_at < LEASE:
            return False
        self._holders[radio] = caller, time.monotonic()
        return True

    def is_held(self, radio: int, caller: bytes) -> bool:
        return radio in self._holders and self._holders[radio][0] == caller

    def end(self, radio: int) -> None:
        del self._holders[radio]


class _Exchange(NamedTuple):
    message: bytes
    caller: bytes
    reply: bytes


class _LastReplies:
    """Each radio's last samples, and the outcome of its last burst.

    A node that gets no reply asks again, and reads only the last reply. So when a paused server
    goes on, the same call must not take more samples, or send its burst twice.
    """

    def __init__(self) -> None:
        self._kept: dict[tuple[bytes, int], _Exchange] = {}  # by kind of call and radio

    def to(self, message: bytes, caller: bytes) -> bytes | None:
        kept = self._kept.get(CALL.unpack_from(message)[:2])
        return kept.reply if kept and (kept.message, kept.caller) == (message, caller) else None

    def keep(self, message: bytes, caller: bytes, reply: bytes) -> bytes:
        call, radio, *_ = CALL.unpack_from(message)
        has_samples = len(reply) > REPLY.size
        has_reached_the_air = call == b"t" and reply != REPLY.pack(TAKEN)
        if has_samples or has_reached_the_air:
            self._kept[call, radio] = _Exchange(message, caller, reply)
        return reply


def _answer(
    air: VirtualTimeMedium, leases: _Leases, message: bytes, caller: bytes, has_waited: bool
) -> bytes:
    """Returns the reply to a call. One that `has_waited` is no sign that its caller is alive."""
    call, radio, first, second = CALL.unpack_from(message)
    if radio >= air.num_nodes:
        raise ValueError("no such node")
    if not (leases.is_held(radio, caller) if has_waited else leases.renew(radio, caller)):
        return REPLY.pack(TAKEN)
    if call == b"c":
        leases.end(radio)
    if call == b"t":
        samples = np.frombuffer(message, np.complex64, offset=CALL.size)
        # A node that has outlived a server brings bursts for that one's time, maybe far ahead.
        air.withdraw_bursts_after(radio, first)
        return REPLY.pack(air.transmit(radio, Burst(first, samples, second)))
    if call == b"r":
        air.prepare_to_read(radio, second)
    if call == b"r" and (chunk := air.receive(radio, min(first, MAX_BYTES // 16), 0)):
        return REPLY.pack(NO_TIME if chunk.time is None else chunk.time) + chunk.samples.tobytes()
    if call in (b"w", b"c"):  # the server must notice a node that has left
        air.keep_awake()
    if call not in (b"r", b"w"):
        {
            b"T": air.open_transmitter,
            b"R": air.open_receiver,
            b"f": air.retune,
            b"c": air.close_transmitter,
        }[call](radio)
    return REPLY.pack(NO_TIME)


@contextmanager
def sharing(air: Air, address: str) -> Iterator[None]:
    check_local(address)
    zmq, stopping, leases = need("zmq"), threading.Event(), _Leases()
    last_replies = _LastReplies()

    def reply_to(message: bytes, caller: bytes, has_waited: bool) -> bytes:
        try:
            if reply := last_replies.to(message, caller):
                return reply
            reply = _answer(air.medium, leases, message, caller, has_waited)
            return last_replies.keep(message, caller, reply)
        except (ValueError, KeyError, struct.error):
            return REPLY.pack(REFUSED)

    def serve() -> None:
        unanswered: list[list[bytes]] = []
        while not stopping.is_set():
            requests, unanswered = [(each, True) for each in unanswered], []
            if socket.poll(_POLL_MS) and len(request := socket.recv_multipart()) > 2:
                requests.insert(0, (request, False))
            for request, has_waited in requests:
                *envelope, message, caller = request
                reply = reply_to(message, caller, has_waited)
                if message[:1] == b"r" and reply == REPLY.pack(NO_TIME) and air.medium.is_dozing:
                    unanswered.append(request)
                else:
                    socket.send_multipart([*envelope, reply])

    with zmq.Context() as context, open_socket(context, zmq.ROUTER, MAX_BYTES) as socket:
        attach(socket, address, bind=True)
        thread = threading.Thread(target=serve, daemon=True)
        thread.start()
        try:
            yield
        finally:
            stopping.set()
            thread.join()
