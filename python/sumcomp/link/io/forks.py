"""Keeping our sockets out of forked children, such as the workers of a data loader.

A child gets a copy of every descriptor. Its copies would keep our ports taken after we have gone,
and keep our peers from noticing that. ZeroMQ hides its descriptors, so the child finds them by
their addresses.
"""

import os
import socket
import weakref
from contextlib import suppress
from typing import Any

#: For each ZeroMQ socket: its TCP port or the path of its Unix socket, and whether it is bound.
_endpoints: "weakref.WeakKeyDictionary[Any, tuple[int | str, bool]]" = weakref.WeakKeyDictionary()


def keep_from_children(zmq_socket: Any, address: str, is_bound: bool) -> None:
    is_tcp = address.startswith("tcp://")
    place: int | str = int(address.rpartition(":")[2]) if is_tcp else address.removeprefix("ipc://")
    _endpoints[zmq_socket] = place, is_bound


def _place_of(descriptor: int, is_bound: bool) -> object:
    """Its own port or path, or else its peer's. None if it is no such socket."""
    with suppress(OSError):
        probe = socket.socket(fileno=descriptor)
        try:
            name = probe.getsockname() if is_bound else probe.getpeername()
            return name[1] if isinstance(name, tuple) else name
        finally:
            probe.detach()
    return None


def _let_go_in_child() -> None:
    endpoints = {endpoint for each, endpoint in _endpoints.items() if not each.closed}
    _endpoints.clear()
    if not endpoints:
        return
    with open(os.devnull) as nothing:
        for descriptor in map(int, os.listdir("/dev/fd")):
            if any(_place_of(descriptor, is_bound) == place for place, is_bound in endpoints):
                # Its number stays taken, in case anything in the child still closes it.
                os.dup2(nothing.fileno(), descriptor, inheritable=False)


os.register_at_fork(after_in_child=_let_go_in_child)
