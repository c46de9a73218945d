"""One air for several processes on a host: the server's process holds it, and the nodes call it."""

import struct
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from ..core._optional import need
from ..link.io.control import attach, is_local, open_socket
from ..link.settings import LinkSettings
from ..link.timeline import Burst
from ._air import Air, medium_of
from ._front_end import Chunk
from ._medium import Medium

DEFAULT_ADDRESS = "tcp://127.0.0.1:5716"
_MAX_BYTES = 1 << 22
# The call, the radio and two numbers, then samples; a reply is one number, then samples.
_CALL, _REPLY = struct.Struct("<cHqq"), struct.Struct("<q")
_NO_TIME, _REFUSED = -1, -2
_TIMEOUT_MS = 20_000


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
                    reply = _answer(medium_of(air), socket.recv_multipart()[0])
                except (ValueError, KeyError, struct.error):
                    reply = _REPLY.pack(_REFUSED)
                socket.send(reply)

    with zmq.Context() as context, open_socket(context, zmq.REP, _MAX_BYTES) as socket:
        attach(socket.bind, address)
        thread = threading.Thread(target=serve, daemon=True)
        thread.start()
        try:
            yield
        finally:
            stopping.set()
            thread.join()


class RemoteAir:
    """Stands in for the Air in a node's process. `gone` is set once that no longer answers."""

    def __init__(self, address: str, settings: LinkSettings, frequency: float) -> None:
        _check_local(address)
        zmq = need("zmq")
        self.num_nodes, self.sample_rate, self.frequency = (
            settings.num_nodes,
            settings.sample_rate,
            frequency,
        )
        self._socket = open_socket(zmq.Context.instance(), zmq.REQ, _MAX_BYTES)
        attach(self._socket.connect, address)
        self._address, self._lock, self._timeout = address, threading.Lock(), _TIMEOUT_MS
        self.gone = threading.Event()

    def _call(
        self, call: bytes, radio: int, first: int = 0, second: int = 0, samples: bytes = b""
    ) -> tuple[int, bytes]:
        with self._lock:
            if self.gone.is_set():
                return _NO_TIME, b""
            self._socket.send(_CALL.pack(call, radio, first, second) + samples)
            if not self._socket.poll(self._timeout):
                self.gone.set()
                if call.isupper():
                    raise OSError(
                        f"no emulated air answers at {self._address}; start the server first"
                    )
                return _NO_TIME, b""
            reply, self._timeout = self._socket.recv(), _TIMEOUT_MS // 4
        (number,) = _REPLY.unpack_from(reply)
        if number == _REFUSED:
            raise ValueError(f"the emulated air at {self._address} has no node {radio}")
        return number, reply[_REPLY.size :]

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
        time, samples = self._call(b"r", radio, most)
        if not samples:
            self.gone.wait(0.002)
            return None
        return Chunk(np.frombuffer(samples, np.complex64)[None], None if time == _NO_TIME else time)

    def set_over(self, over: bool) -> None:
        """Only the server's process decides that."""

    @property
    def over(self) -> bool:
        return self.gone.is_set()
