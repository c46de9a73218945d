"""Keeping the ports that we listen on out of forked children, such as a data loader's workers.

A child gets a copy of every descriptor. Its copies would keep our ports taken after we have gone,
and keep our peers from noticing that. ZeroMQ hides its descriptors, so the child finds them by
their addresses.
"""

import os
import socket
import weakref
from contextlib import suppress
from typing import Any

#: For each bound ZeroMQ socket, its TCP port or the path of its Unix socket.
_places: "weakref.WeakKeyDictionary[Any, int | str]" = weakref.WeakKeyDictionary()


def keep_from_children(zmq_socket: Any, address: str) -> None:
    if address.startswith("tcp://"):
        _places[zmq_socket] = int(address.rpartition(":")[2])
    else:
        _places[zmq_socket] = address.removeprefix("ipc://")


def _place_of(descriptor: int) -> object:
    """Returns the local port or path of a stream socket, and None for any other descriptor."""
    with suppress(OSError):
        probe = socket.socket(fileno=descriptor)
        try:
            name = probe.getsockname() if probe.type == socket.SOCK_STREAM else None
            return name[1] if isinstance(name, tuple) else name
        finally:
            probe.detach()
    return None


def _let_go_in_child() -> None:
    places = {place for each, place in _places.items() if not each.closed}
    _places.clear()
    if not places:
        return
    # With a default timeout, a probe would make its socket non-blocking, in the parent too.
    default_timeout = socket.getdefaulttimeout()
    socket.setdefaulttimeout(None)
    with open(os.devnull) as nothing:
        for descriptor in map(int, os.listdir("/dev/fd")):
            if _place_of(descriptor) in places:
                # Its number stays taken, in case anything in the child still closes it.
                os.dup2(nothing.fileno(), descriptor, inheritable=False)
    socket.setdefaulttimeout(default_timeout)


os.register_at_fork(after_in_child=_let_go_in_child)
