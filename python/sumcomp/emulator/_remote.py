"""The emulated air of the server's process, as a node's process reaches it."""

import math
import secrets
import threading
import time
from contextlib import suppress

import numpy as np

from ..core._optional import need
from ..link.io.control import attach, open_socket
from ..link.settings import LinkSettings
from ..link.timeline import Burst
from ._air_calls import CALL, LEASE, MAX_BYTES, NO_TIME, REFUSED, REPLY, TAKEN, check_local
from ._doze import AWAKE_FOR
from ._front_end import Chunk

_OPENING_CALLS = b"T", b"R"  # of a transmitter and of a receiver
_TIME_TO_START, _ASK_AGAIN, _TIME_TO_LEAVE = 20.0, 3.0, 0.2  # seconds


class _Line:
    """One socket to the air, on which one request at a time awaits its reply."""

    def __init__(self, address: str, caller: bytes, gone: threading.Event) -> None:
        zmq = need("zmq")
        self._socket = open_socket(zmq.Context.instance(), zmq.REQ, MAX_BYTES)
        self._socket.req_relaxed = self._socket.req_correlate = True
        attach(self._socket, address, bind=False)
        self._caller, self._gone, self._lock = caller, gone, threading.Lock()

    def ask(self, request: bytes, patience: float) -> bytes | None:
        started = asked = -math.inf
        with self._lock:
            while not self._gone.is_set():
                now = time.monotonic()
                started = now if started < 0 else started
                if now - started > patience:
                    self._gone.set()
                elif now - asked > _ASK_AGAIN:
                    self._socket.send_multipart([request, self._caller])
                    asked = now
                elif self._socket.poll(50):
                    with suppress(need("zmq").Again):  # it was the reply to an earlier request
                        return bytes(self._socket.recv(need("zmq").NOBLOCK))
        return None

    def close(self) -> None:
        self._socket.close()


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
        check_local(address)
        self.num_nodes, self.sample_rate = settings.num_nodes, settings.sample_rate
        self.frequency, self._address, self._patience = frequency, address, patience
        self._time_to_start = time_to_start or _TIME_TO_START
        caller, self.gone = secrets.token_bytes(8), threading.Event()
        # The receiver has a line of its own, since a dozing air lets it wait.
        self._line, self._receivers_line = (_Line(address, caller, self.gone) for _ in range(2))
        self._woken_at = -math.inf
        self._next_sample = NO_TIME  # its time, so that the air sees when some have been lost

    def _call(
        self, call: bytes, radio: int, first: int = 0, second: int = 0, samples: bytes = b""
    ) -> tuple[int, bytes]:
        opening = call in _OPENING_CALLS
        request = CALL.pack(call, radio, first, second) + samples
        patience = self._time_to_start if opening else self._patience
        line = self._receivers_line if call == b"r" else self._line
        reply, deadline = line.ask(request, patience), time.monotonic() + 2 * LEASE
        while reply == REPLY.pack(TAKEN):  # perhaps by a process that has just been killed
            if time.monotonic() > deadline:
                raise ValueError(
                    f"node {radio} is already on the emulated air at {self._address}; "
                    "close that one, or give each node its own index"
                )
            time.sleep(LEASE / 10)
            reply = line.ask(request, patience)
        if reply is None and opening:
            raise TimeoutError(
                f"no emulated air answers at {self._address}; start the server first, "
                "or give --site or --usrp if it is on a radio"
            )
        if reply is None or len(reply) < REPLY.size:
            return NO_TIME, b""
        (number,) = REPLY.unpack_from(reply)
        if number == REFUSED:
            raise ValueError(
                f"the emulated air at {self._address} has no node {radio}; "
                "nodes count from 0, and the server's --nodes says how many there are"
            )
        return number, reply[REPLY.size :]

    def close(self, radio: int) -> None:
        """Tells the air that this radio has gone, and closes the socket.

        The air then need not wait to find that out.
        """
        self.gone.clear()
        self._line.ask(CALL.pack(b"c", radio, 0, 0), _TIME_TO_LEAVE)
        self.gone.set()
        self._line.close()
        self._receivers_line.close()

    def keep_awake(self, radio: int) -> None:
        """Keeps the air from dozing for a moment. It waits for the server, if that is away."""
        if time.monotonic() - self._woken_at > AWAKE_FOR / 4:
            self._woken_at = time.monotonic()
            self._call(b"w", radio)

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
        stamp, data = self._call(b"r", radio, most, self._next_sample)
        if not data:
            self.gone.wait(0.002)
            return None
        samples = np.frombuffer(data, np.complex64)
        self._next_sample = (self._next_sample if stamp == NO_TIME else stamp) + len(samples)
        return Chunk(samples[None], None if stamp == NO_TIME else stamp)

    def set_over(self, over: bool) -> None:
        """Does nothing, since only the server's process decides when the air is over."""

    @property
    def over(self) -> bool:
        return self.gone.is_set()
