"""One air for several processes on a host: the server's process holds it, and the nodes call it."""

import math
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

DEFAULT_ADDRESS = "tcp://127.0.0.1:5716"
_MAX_BYTES = 1 << 22
# The call, the radio and two numbers, then samples; a reply is one number, then samples.
_CALL, _REPLY = struct.Struct("<cHqq"), struct.Struct("<q")
_NO_TIME, _REFUSED = -1, -2
_TIME_TO_START, _ASK_AGAIN, _TIME_TO_LEAVE = 20.0, 3.0, 0.2  # seconds


def _check_local(address: str) -> None:
    if not is_local(address):
        raise ValueError(f"the emulated air stays on this host; {address} is not on loopback")


def _answer(air: Medium, message: bytes) -> bytes:
    call, radio, first, second = _CALL.unpack_from(message)
    if radio >= air.num_nodes:
        raise ValueError("no such node")
    if call == b"t":
        return _REPLY.pack(
            air.transmit(
                radio, Burst(first, np.frombuffer(message, np.complex64, offset=_CALL.size), second)
            )
        )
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
    zmq, stopping = need("zmq"), threading.Event()

    def serve() -> None:
        while not stopping.is_set():
            if socket.poll(20):
                try:
                    reply = _answer(air.medium, socket.recv_multipart()[0])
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
        self, address: str, settings: LinkSettings, frequency: float, patience: float = 5.0
    ) -> None:
        _check_local(address)
        zmq = need("zmq")
        self.num_nodes, self.sample_rate = settings.num_nodes, settings.sample_rate
        self.frequency = frequency
        self._socket = open_socket(zmq.Context.instance(), zmq.REQ, _MAX_BYTES)
        self._socket.req_relaxed = self._socket.req_correlate = True
        attach(self._socket, address, bind=False)
        self._address, self._lock, self._patience = address, threading.Lock(), patience
        self.gone = threading.Event()

    def _ask(self, request: bytes, patience: float) -> bytes | None:
        started = asked = -math.inf
        with self._lock:
            while not self.gone.is_set():
                now = time.monotonic()
                started = now if started < 0 else started
                if now - started > patience:
                    self.gone.set()
                elif now - asked > _ASK_AGAIN:
                    self._socket.send(request)
                    asked = now
                elif self._socket.poll(50):
                    with suppress(need("zmq").Again):  # it was the reply to an earlier request
                        return bytes(self._socket.recv(need("zmq").NOBLOCK))
        return None

    def _call(
        self, call: bytes, radio: int, first: int = 0, second: int = 0, samples: bytes = b""
    ) -> tuple[int, bytes]:
        opening = call.isupper()
        request = _CALL.pack(call, radio, first, second) + samples
        reply = self._ask(request, _TIME_TO_START if opening else self._patience)
        if reply is None and opening:
            raise OSError(f"no emulated air answers at {self._address}; start the server first")
        if reply is None or len(reply) < _REPLY.size:
            return _NO_TIME, b""
        (number,) = _REPLY.unpack_from(reply)
        if number == _REFUSED:
            raise ValueError(f"the emulated air at {self._address} has no node {radio}")
        return number, reply[_REPLY.size :]

    def close(self, radio: int) -> None:
        """So that the air need not wait to find out that this radio has gone."""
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
        """Only the server's process decides that."""

    @property
    def over(self) -> bool:
        return self.gone.is_set()
