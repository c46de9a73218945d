"""The Unix socket of `sumcomp node`, which only its user can open."""

import fcntl
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ...common.address import FOLDER_VARIABLE, check_private


@contextmanager
def listening(path: Path) -> Iterator[socket.socket]:
    """Listens at the path meanwhile. A lock beside the socket tells a node that runs from one that
    was killed."""
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    check_private(path.parent)
    with path.with_suffix(".lock").open("a") as lock, socket.socket(socket.AF_UNIX) as listener:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise ValueError(
                f"another `sumcomp node` with this index listens at {path}; stop it, "
                f"or give a second testbed a {FOLDER_VARIABLE} of its own"
            ) from None
        path.unlink(missing_ok=True)
        listener.bind(str(path))
        try:
            path.chmod(0o600)  # nobody can connect before listen()
            listener.listen()
            yield listener
        finally:
            path.unlink(missing_ok=True)
