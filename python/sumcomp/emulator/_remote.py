"""One air for several processes on a host: the server's process holds it, and the nodes call it."""

import math
import secrets
import struct
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np

from ..core._optional import need
from ..link.io.control import attach, is_local, open_socket
from ..link.settings import LinkSettings
from ..link.timeline import Burst
from ._air import Air
from ._front_end import Chunk
from ._medium import Medium

_MAX_BYTES = 1 << 22
# The call, the radio and two numbers, then samples; a reply is one number, then samples.
# A second frame after the call tells one caller from another.
_CALL, _REPLY = struct.Struct("<cHqq"), struct.Struct("<q")
_OPENING_CALLS = b"T", b"R"  # of a transmitter and of a receiver
_NO_TIME, _REFUSED, _TAKEN = -1, -2, -3
_TIME_TO_START, _ASK_AGAIN, _TIME_TO_LEAVE = 20.0, 3.0, 0.2  # seconds
#: Seconds after which a silent process has lost its radio. A node calls several times a frame.
_LEASE = 1.0


def _check_local(address: str) -> None:
    if not is_local(address):
        raise ValueError(f"the emulated air stays on this host; {address} is not on loopback")


class _Leases:
    """A record of which process has each radio.

    Two that shared one would only see their bursts come late.
    """

    def __init__(self) -> None:
        self._holders: dict[int, tuple[bytes, float]] = {}

    def renew(self, radio: int, caller: bytes) -> bool:
        """Gives the caller the radio for a while, or returns False if another process has it."""
        holder, heard_at = self._holders.get(radio, (caller, 0.0))
        if holder != caller and time.monotonic() - heard_at < _LEASE:
            return False
        self._holders[radio] = caller, time.monotonic()
        return True

    def end(self, radio: int) -> None:
        del self._holders[radio]


def _answer(air: Medium, leases: _Leases, message: bytes, caller: bytes) -> bytes:
    call, radio, first, second = _CALL.unpack_from(message)
    if radio >= air.num_nodes:
        raise ValueError("no such node")
    if not leases.renew(radio, caller):
        return _REPLY.pack(_TAKEN)
    if call == b"c":
        leases.end(radio)
    if call == b"t":
        samples = np.frombuffer(message, np.complex64, offset=_CALL.size)
        return _REPLY.pack(air.transmit(radio, Burst(first, samples, second)))
    if call == b"r" and (chunk := air.receive(radio, min(first, _MAX_BYTES // 16), 0)):
        return _REPLY.pack(_NO_TIME if chunk.time is None else chunk.time) + chunk.samples.tobytes()
    if call != b"r":
        {
            b"T": air.open_transmitter,
            b"R": air.open_receiver,
            b"f": air.retune,
            b"c": air.close_transmitter,
        }[call](radio)
    return _REPLY.pack(_NO_TIME)


@contextmanager
def sharing(air: Air, address: str) -> Iterator[None]:
    _check_local(address)
    zmq, stopping, leases = need("zmq"), threading.Event(), _Leases()

    def serve() -> None:
        while not stopping.is_set():
            if socket.poll(20):
                message, *caller = socket.recv_multipart()
                try:
                    reply = _answer(air.medium, leases, message, b"".join(caller))
                except (ValueError, KeyError, struct.error):
                    reply = _REPLY.pack(_REFUSED)
                socket.send(reply)

    with zmq.Context() as context, open_socket(context, zmq.REP, _MAX_BYTES) as socket:
        attach(socket, address, bind=True)
        thread = threading.Thread(target=serve, daemon=True)
        thread.start()
        try:
            yield
        finally:
            stopping.set()
            thread.join()


class RemoteAir:
    """Stands in for the Air in a node's process. `gone` is set once that has not answered for
    `patience` seconds; until then it asks again, since the server may have been started anew."""

    def __init__(
        self,
        address: str,
        settings: LinkSettings,
        frequency: float,
        patience: float = 5.0,
        time_to_start: float | None = None,
    ) -> None:
        _check_local(address)
        zmq = need("zmq")
        self.num_nodes, self.sample_rate = settings.num_nodes, settings.sample_rate
        self.frequency = frequency
        self._socket = open_socket(zmq.Context.instance(), zmq.REQ, _MAX_BYTES)
        self._socket.req_relaxed = self._socket.req_correlate = True
        attach(self._socket, address, bind=False)
        self._address, self._lock, self._patience = address, threading.Lock(), patience
        self._time_to_start = time_to_start or _TIME_TO_START
        self._caller, self.gone = secrets.token_bytes(8), threading.Event()

    def _ask(self, request: bytes, patience: float) -> bytes | None:
        started = asked = -math.inf
        with self._lock:
            while not self.gone.is_set():
                now = time.monotonic()
                started = now if started < 0 else started
                if now - started > patience:
                    self.gone.set()
                elif now - asked > _ASK_AGAIN:
                    self._socket.send_multipart([request, self._caller])
                    asked = now
                elif self._socket.poll(50):
                    with suppress(need("zmq").Again):  # it was the reply to an earlier request
                        return bytes(self._socket.recv(need("zmq").NOBLOCK))
        return None

    def _call(
        self, call: bytes, radio: int, first: int = 0, second: int = 0, samples: bytes = b""
    ) -> tuple[int, bytes]:
        opening = call in _OPENING_CALLS
        request = _CALL.pack(call, radio, first, second) + samples
        patience = self._time_to_start if opening else self._patience
        reply, deadline = self._ask(request, patience), time.monotonic() + 2 * _LEASE
        while reply == _REPLY.pack(_TAKEN):  # perhaps by a process that has just been killed
            if time.monotonic() > deadline:
                raise ValueError(
                    f"node {radio} is already on the emulated air at {self._address}; "
                    "close that one, or give each node its own index"
                )
            time.sleep(_LEASE / 10)
            reply = self._ask(request, patience)
        if reply is None and opening:
            raise TimeoutError(
                f"no emulated air answers at {self._address}; start the server first, "
                "or give --site or --usrp if it is on a radio"
            )
        if reply is None or len(reply) < _REPLY.size:
            return _NO_TIME, b""
        (number,) = _REPLY.unpack_from(reply)
        if number == _REFUSED:
            raise ValueError(
                f"the emulated air at {self._address} has no node {radio}; "
                "nodes count from 0, and the server's --nodes says how many there are"
            )
        return number, reply[_REPLY.size :]

    def close(self, radio: int) -> None:
        """Tells the air that this radio has gone, and closes the socket.

        The air then need not wait to find that out.
        """
        self.gone.clear()
        self._ask(_CALL.pack(b"c", radio, 0, 0), _TIME_TO_LEAVE)
        self.gone.set()
        self._socket.close()

    def open_transmitter(self, radio: int) -> None:
        self._call(b"T", radio)

    def close_transmitter(self, radio: int) -> None:
        self._call(b"c", radio)

    def open_receiver(self, radio: int) -> None:
        self._call(b"R", radio)

    def retune(self, radio: int) -> None:
        self._call(b"f", radio)

    def transmit(self, radio: int, burst: Burst) -> bool:
        return bool(
            self._call(b"t", radio, burst.time, burst.next_time, burst.samples.tobytes())[0]
        )

    def receive(self, radio: int, most: int, patience: float) -> Chunk | None:
        stamp, samples = self._call(b"r", radio, most)
        if not samples:
            self.gone.wait(0.002)
            return None
        return Chunk(
            np.frombuffer(samples, np.complex64)[None], None if stamp == _NO_TIME else stamp
        )

    def set_over(self, over: bool) -> None:
        """Does nothing, since only the server's process decides when the air is over."""

    @property
    def over(self) -> bool:
        return self.gone.is_set()
