"""How a message travels between a client and `sumcomp node`, over a stream socket.

    7 bytes   b"sumcomp"
    1 byte    the version. Every version starts in this way
    4 bytes   the length of the header, little-endian
    header    JSON: {"kind": ..., "fields": {...}, "arrays": [[dtype, shape], ...]}
    arrays    the bytes of each, in C order

Arrays hold plain numbers, so nothing that arrives is unpickled or run. They go from and to their
own memory, in as few system calls as can be. That spares copies, and it matters beside a busy
thread, for which Python waits 5 ms after each system call.
"""

from __future__ import annotations

import json
import math
import socket
import struct
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

import numpy as np

from .entries import MAX_LENGTH
from .types import Array

VERSION = 1
MAX_HEADER_BYTES = 1 << 28  # room for the labels of ten million rows
MAX_ARRAY_ITEMS = 2 * MAX_LENGTH  # a whole vector and its mask
_MAGIC, _PREFIX = b"sumcomp", struct.Struct("<7sBI")
_BUFFERS_AT_ONCE = 1024  # IOV_MAX, the most that one system call takes
_DTYPES = {
    dtype.str: dtype
    for code in "?" + np.typecodes["AllInteger"] + np.typecodes["Float"]
    for dtype in (np.dtype(code), np.dtype(code).newbyteorder())
}


class WireError(ConnectionError):
    """A message cannot be read, and so neither can any that follow it."""


class Message(NamedTuple):
    kind: str
    fields: dict[str, Any]
    arrays: Sequence[Array] = ()


@contextmanager
def reading(what: str) -> Iterator[None]:
    """Turns the faults of taking a malformed message apart into a WireError."""
    try:
        yield
    except (ArithmeticError, LookupError, TypeError, ValueError, RecursionError) as fault:
        cause = f"{type(fault).__name__}: {fault!s:.200}"
        raise WireError(f"{what} is malformed ({cause})") from None


def encode(message: Message) -> list[memoryview]:
    """Returns the buffers for send(). They share memory with the arrays that are contiguous."""
    layouts = [[array.dtype.str, array.shape] for array in message.arrays]
    header = json.dumps({"kind": message.kind, "fields": message.fields, "arrays": layouts})
    if len(header) > MAX_HEADER_BYTES:
        raise ValueError(
            f"the keys and labels of the values take {len(header):,} bytes, "
            f"and a call has room for {MAX_HEADER_BYTES:,}"
        )
    start = _PREFIX.pack(_MAGIC, VERSION, len(header)) + header.encode()
    return [memoryview(start), *(_bytes_of(np.ascontiguousarray(a)) for a in message.arrays)]


def _bytes_of(contiguous: Array) -> memoryview:
    return contiguous.reshape(-1).view(np.uint8).data


def send(connection: socket.socket, buffers: list[memoryview]) -> list[memoryview]:
    """Sends the buffers. If the socket has a timeout that runs out, it returns what is left."""

    def write(some: list[memoryview]) -> int:
        try:
            return connection.sendmsg(some)
        except BlockingIOError:
            return 0

    return _transfer(write, buffers)


def _transfer(
    move: Callable[[list[memoryview]], int], buffers: list[memoryview]
) -> list[memoryview]:
    """Moves bytes until the buffers are done or no more will move. Returns what is left."""
    buffers, first = [buffer for buffer in buffers if len(buffer)], 0
    while first < len(buffers) and (count := move(buffers[first : first + _BUFFERS_AT_ONCE])):
        while count and count >= len(buffers[first]):
            count, first = count - len(buffers[first]), first + 1
        if count:
            buffers[first] = buffers[first][count:]
    return buffers[first:]


def receive(
    connection: socket.socket,
    sender: str,
    on_timeout: Callable[[int], None] = lambda timeouts: None,
) -> Message | None:
    """Returns the next message, or None if the stream ends between two. Errors name the sender.

    Whenever the socket's timeout runs out, on_timeout is told how often in a row it has done so.
    """

    def read(some: list[memoryview]) -> int:
        timeouts = 0
        while True:
            with suppress(BlockingIOError):
                return connection.recvmsg_into(some, 0, socket.MSG_WAITALL)[0]
            timeouts += 1
            on_timeout(timeouts)

    def fill(*arrays: Array, may_end: bool = False) -> bool:
        buffers = list(map(_bytes_of, arrays))
        left = sum(map(len, _transfer(read, buffers)))
        if left and not (may_end and left == sum(map(len, buffers))):
            raise WireError(f"a message from {sender} was cut short")
        return not left

    prefix = np.empty(_PREFIX.size, np.uint8)
    if not fill(prefix, may_end=True):
        return None
    text = np.empty(_header_length(prefix.tobytes(), sender), np.uint8)
    fill(text)
    with reading(f"a message from {sender}"):
        header = json.loads(text.tobytes())
        message = Message(str(header["kind"]), dict(header["fields"]), _room_for(header, sender))
    fill(*message.arrays)
    return message


def _header_length(prefix: bytes, sender: str) -> int:
    magic, version, length = _PREFIX.unpack(prefix)
    if magic != _MAGIC:
        raise WireError(f"what {sender} has sent is no message of sumcomp")
    if version != VERSION:
        raise WireError(
            f"{sender} speaks version {version} of the socket's protocol, not {VERSION}; "
            "install sumcomp-client and gr-sumcomp from the same release"
        )
    if length > MAX_HEADER_BYTES:
        raise WireError(
            f"a message from {sender} is too large: "
            f"its header has {length:,} bytes, and the limit is {MAX_HEADER_BYTES:,}"
        )
    return int(length)


def _room_for(header: dict[str, Any], sender: str) -> list[Array]:
    layouts = [(_DTYPES[dtype], list(shape)) for dtype, shape in header["arrays"]]
    if not all(isinstance(size, int) and size >= 0 for _, shape in layouts for size in shape):
        raise ValueError("a shape holds something else than sizes")
    if sum(math.prod(shape) for _, shape in layouts) > MAX_ARRAY_ITEMS:
        raise WireError(
            f"a message from {sender} is too large: a vector has up to {MAX_LENGTH:,} values"
        )
    return [np.empty(shape, dtype) for dtype, shape in layouts]
