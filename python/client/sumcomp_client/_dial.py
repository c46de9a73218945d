"""Finding the socket of a `sumcomp node`, and greeting the node."""

from __future__ import annotations

import math
import os
import socket
import struct
import time
from collections.abc import Callable
from pathlib import Path

from ._common import messages, wire
from ._common.address import FOLDER_VARIABLE, check_private, socket_path
from ._common.waiting import TELL_EVERY, WaitReport
from ._log import warn

#: Seconds without a byte, after which a node is given up. It gives signs of life far more often,
#: but sorting the labels of a very large table can keep all its threads waiting for many seconds.
LONGEST_SILENCE = 30
#: A node ends a call at its timeout, and says what it waited for. After this many seconds without
#: a sign of life, the client keeps its timeouts itself.
SUSPECT_SILENCE = 3 * messages.SIGN_OF_LIFE_EVERY
_SOCKET_TIMEOUT = 0.25  # seconds, which is how late a silence can be noticed


class _NoNodeError(TimeoutError, ConnectionError):
    """No node has answered within the timeout. Programs have reason to catch it as either base."""


def dial(node: int, timeout: float | None, wait_report: WaitReport) -> socket.socket:
    """Returns a connection on which the node has said welcome."""
    path, title = socket_path(node), f"node {node}"
    deadline = math.inf if timeout is None else time.monotonic() + timeout

    def on_silence(seconds: float) -> None:
        if seconds >= SUSPECT_SILENCE and time.monotonic() >= deadline:
            raise _NoNodeError(no_answer(title, seconds))
        wait_report.tell(f"waiting for an answer of {title}; is its process suspended?")

    while (connection := _connection_to(path)) is None:
        if time.monotonic() >= deadline:
            raise _NoNodeError(
                f"node {node} is not running on this host: nothing has listened at {path} for "
                f"{timeout:g} s. Start it with `sumcomp node --node {node}` and your radio's "
                f"options, as this user and with the same {FOLDER_VARIABLE}, if that is set"
            )
        wait_report.tell(f"waiting for `sumcomp node --node {node}` on this host")
        time.sleep(TELL_EVERY)
    try:
        _greet(connection, title, on_silence)
    except BaseException:
        connection.close()
        raise
    return connection


def _connection_to(path: Path) -> socket.socket | None:
    """Connects to the socket at a path. Returns None if there is no socket, or one whose node is
    killed, or takes no more connections."""
    connection = socket.socket(socket.AF_UNIX)
    try:
        # Python's own timeouts would cut a large message into many system calls.
        connection.settimeout(None)
        check_private(path.parent)
        timeval = struct.pack("ll", 0, round(1e6 * _SOCKET_TIMEOUT))
        for direction in socket.SO_RCVTIMEO, socket.SO_SNDTIMEO:
            connection.setsockopt(socket.SOL_SOCKET, direction, timeval)
        connection.connect(str(path))
    except OSError as error:
        connection.close()
        if isinstance(error, (FileNotFoundError, ConnectionRefusedError, BlockingIOError)):
            return None
        raise
    return connection


def _greet(connection: socket.socket, title: str, on_silence: Callable[[float], None]) -> None:
    wire.send(connection, wire.encode(wire.Message(messages.HELLO, {"pid": os.getpid()})))
    if (answer := next_message(connection, title, on_silence)).kind != messages.WELCOME:
        raise wire.WireError(f"{title} has answered with {answer.kind!r}, and not with a welcome")
    if name := answer.fields.get("open_round"):
        warn(
            f"{title} has a call for round {name} open on another connection, which goes on the "
            "air first; if that is left over, close its connection or end its program"
        )


def next_message(
    connection: socket.socket,
    title: str,
    on_silence: Callable[[float], None] = lambda seconds: None,
) -> wire.Message:
    """Returns the node's next message. Raises ConnectionError if the node has gone, is frozen, or
    ends the connection. While it is silent, on_silence is told for how long it has been."""

    def on_timeout(timeouts: int) -> None:
        if (seconds := timeouts * _SOCKET_TIMEOUT) >= LONGEST_SILENCE:
            raise ConnectionError(
                f"the connection has ended, since {title} has not answered for {seconds:g} s; "
                "if its process was suspended, resume it and connect anew"
            )
        on_silence(seconds)

    try:
        message = wire.receive(connection, title, on_timeout)
    except ConnectionResetError:
        message = None
    if message is None:
        raise ConnectionError(f"{title} has stopped; start it again, and connect anew")
    if message.kind == messages.FAILURE and message.fields.get("call") is None:
        raise ConnectionError(message.fields.get("text"))
    return message


def no_answer(title: str, seconds: float) -> str:
    return f"{title} has not answered for {seconds:g} s; is its process suspended?"
