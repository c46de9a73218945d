"""Grants between hosts, over ZeroMQ. They go one way, from the server to the nodes."""

import contextlib
import errno
import ipaddress
import re
import threading
import weakref
from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pmt

from ...blocks._python_block import PythonBlock
from ...core._optional import need
from ..blocks import tags
from ..protocol.sealing import NODE_HAS_NO_KEYS, SERVER_HAS_NO_KEYS, SERVER_HAS_OTHER_KEYS
from ..protocol.wire import MAX_BYTES, check_envelope
from .forks import keep_from_children
from .handshakes import Failure, Handshakes
from .key_files import read_node_keys, read_server_keys

DEFAULT_ADDRESS = "tcp://127.0.0.1:5715"
_GRANTS = pmt.intern("grants")
_POLL_MS = 50


def is_local(address: str) -> bool:
    """Returns whether an address is on loopback or a Unix socket. Raises ValueError unless it is
    tcp://HOST:PORT or ipc://PATH."""
    if address.startswith("ipc://"):
        return True
    match = re.fullmatch(r"tcp://([\w.*-]+):(\d{1,5})", address)
    if not match or not 0 < int(match[2]) < 65536:
        raise ValueError(f"an address looks like {DEFAULT_ADDRESS}, not {address!r}")
    try:
        return ipaddress.ip_address(match[1]).is_loopback
    except ValueError:
        return match[1] == "localhost"


def open_socket(context: Any, kind: int, max_bytes: int) -> Any:
    socket = context.socket(kind)
    socket.linger, socket.maxmsgsize = 0, max_bytes
    return socket


def attach(socket: Any, address: str, *, bind: bool) -> None:
    """Binds or connects a socket to an address."""
    try:
        (socket.bind if bind else socket.connect)(address.replace("//localhost:", "//127.0.0.1:"))
    except need("zmq").ZMQError as error:
        is_taken = error.errno == errno.EADDRINUSE
        cure = "; close the server that has it, or choose another address" if is_taken else ""
        raise OSError(f"{address}: {error}{cure}") from None
    if bind:
        keep_from_children(socket, address)


def _close(context: Any, sockets: list[Any]) -> None:
    for socket in sockets:
        socket.monitor(None, 0)  # or it might wait for ever to report to a socket that is closed
        socket.close()
    context.term()


class _SocketBlock(PythonBlock):
    """Calls _poll() from a thread of its own while the flowgraph runs."""

    def __init__(
        self, name: str, address: str, keys: str | Path | None, kind: str, max_bytes: int
    ) -> None:
        if not is_local(address) and not keys:
            raise ValueError(
                f"{address} is not on loopback, so it needs keys; "
                "`sumcomp link --make-keys FOLDER` makes them"
            )
        self._zmq = need("zmq")
        super().__init__(name, [], [])
        # A context of its own, because authentication goes by context. Left to the garbage
        # collector, it would wait for ever for sockets that are collected with it.
        self._context, self._sockets = self._zmq.Context(), list[Any]()
        self._close = weakref.finalize(self, _close, self._context, self._sockets)
        self._close.atexit = False
        self._socket, self._has_keys = self._open(getattr(self._zmq, kind), max_bytes), bool(keys)
        self._handshakes = Handshakes(self._socket, self._open(self._zmq.PAIR, -1))
        #: Gets a line for the user each time that a peer fails to connect because of the keys.
        self.on_other_keys: Callable[[str], None] = lambda cause: None
        self._stopping = threading.Event()
        self._thread: threading.Thread | None = None

    def _open(self, kind: int, max_bytes: int) -> Any:
        self._sockets.append(open_socket(self._context, kind, max_bytes))
        return self._sockets[-1]

    def _poll(self) -> None:
        raise NotImplementedError

    def _cause_of(self, failure: Failure) -> str:
        """Returns what to tell the user, or nothing if the keys are not to blame."""
        raise NotImplementedError

    def _report_other_keys(self) -> None:
        failure = self._handshakes.latest_failure()
        if failure and (cause := self._cause_of(failure)):
            self._warn_once(cause)
            self.on_other_keys(cause)

    def _serve(self) -> None:
        while not (self._stopping.is_set() or self.error):
            self._guarded(self._poll)
            self._guarded(self._report_other_keys)

    def start(self) -> bool:
        self._stopping.clear()
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()
        return True

    def stop(self) -> bool:
        self._stopping.set()
        if self._thread:
            self._thread.join()
        return True

    def close_sockets(self) -> None:
        """Frees the address now, and not when the block is collected. Its flowgraph must have
        stopped."""
        self._close()


class grant_publisher(_SocketBlock):
    """Offers the server's grants at an address. Off loopback it needs a folder of keys, and
    serves only nodes whose public key is in that folder."""

    def __init__(self, address: str = DEFAULT_ADDRESS, keys: str | Path | None = None) -> None:
        super().__init__("grant_publisher", address, keys, "XPUB", max_bytes=1024)
        self._socket.sndhwm = 64
        self._socket.setsockopt(self._zmq.XPUB_VERBOSE, 1)
        self._authenticator = None
        if keys:
            own, self._admitted = read_server_keys(keys)
            self._socket.curve_publickey, self._socket.curve_secretkey = own.public, own.secret
            self._socket.curve_server = True
            self._authenticator = self._open(self._zmq.REP, -1)
            self._authenticator.bind("inproc://zeromq.zap.01")
        attach(self._socket, address, bind=True)
        self._recent: deque[bytes] = deque(maxlen=4)
        self._lock = threading.Lock()
        self._refused = 0
        self._add_message_input("grants", self._on_grant)

    def num_refused(self) -> int:
        """Returns how many attempts to connect had a key that is not in the folder."""
        return self._refused

    def _on_grant(self, message: Any) -> None:
        with self._lock:
            self._recent.append(tags.message_bytes(message))
            self._socket.send(self._recent[-1])

    def _poll(self) -> None:
        if self._authenticator is None:
            self._stopping.wait(_POLL_MS / 1000)
        elif self._authenticator.poll(_POLL_MS):
            self._answer(self._authenticator.recv_multipart())
        with self._lock:
            # A newcomer gets the grants that are still ahead; the others know them by their number.
            arrivals: list[bytes] = []
            while len(arrivals) < 256 and self._socket.poll(0):
                arrivals.append(self._socket.recv())
            for grant in self._recent if b"\x01" in arrivals else ():
                self._socket.send(grant)

    def _answer(self, request: list[bytes]) -> None:
        """Admits or refuses a peer, by ZeroMQ's authentication protocol (RFC 27)."""
        assert self._authenticator
        admitted = request[5] == b"CURVE" and request[6] in self._admitted
        self._authenticator.send_multipart(
            [*request[:2], b"200" if admitted else b"400", b"", b"", b""]
        )
        self._refused += not admitted

    def _cause_of(self, failure: Failure) -> str:
        if failure is Failure.ONE_END_HAS_NO_KEYS and self._has_keys:
            return "a host without keys is trying to connect"
        if failure is Failure.ONE_END_HAS_NO_KEYS:
            return "a host with keys is trying to connect, and this server has none"
        if failure is Failure.OTHER_KEYS:
            return "a host with other keys is trying to connect"
        return ""


class grant_subscriber(_SocketBlock):
    """Gets the grants from a grant_publisher. With keys, it believes only the server in them."""

    def __init__(self, address: str = DEFAULT_ADDRESS, keys: str | Path | None = None) -> None:
        super().__init__("grant_subscriber", address, keys, "SUB", MAX_BYTES)
        self._socket.rcvhwm = 64
        if keys:
            own, self._socket.curve_serverkey = read_node_keys(keys)
            self._socket.curve_publickey, self._socket.curve_secretkey = own.public, own.secret
        self._address, self._quiet_polls, self._refused = address, 0, 0
        attach(self._socket, address, bind=False)
        self.message_port_register_out(_GRANTS)

    def num_refused(self) -> int:
        """Returns how many messages were not grants."""
        return self._refused

    def _cause_of(self, failure: Failure) -> str:
        if failure is Failure.ONE_END_HAS_NO_KEYS:
            return SERVER_HAS_NO_KEYS if self._has_keys else NODE_HAS_NO_KEYS
        if failure is Failure.OTHER_KEYS:
            return SERVER_HAS_OTHER_KEYS
        if self._has_keys:
            return "the server hangs up on this node, as it does if it has other keys or none"
        return ""

    def _serve(self) -> None:
        # It subscribes only now. Setting a radio up takes seconds, and grants that had come
        # meanwhile would all be overdue.
        self._socket.subscribe(b"")
        super()._serve()
        self._socket.unsubscribe(b"")

    def _poll(self) -> None:
        if not self._socket.poll(_POLL_MS):
            self._quiet_polls += 1
            if self._quiet_polls * _POLL_MS >= 2000:
                # ZeroMQ hangs up for good on an oversized message or a refused key.
                self._warn_once(
                    f"no grants come from {self._address}; "
                    "is the server running, with a shared clock?"
                )
                self._quiet_polls = 0
                with contextlib.suppress(self._zmq.ZMQError):
                    self._socket.disconnect(self._socket.last_endpoint.decode())
                attach(self._socket, self._address, bind=False)
            return
        self._quiet_polls, message = 0, self._socket.recv()
        try:
            check_envelope(message)
        except ValueError as cause:
            self._refused += 1
            self._warn_once(f"a message is refused: {cause}; num_refused() counts these", "refused")
        else:
            self.message_port_pub(_GRANTS, tags.bytes_message(message))
