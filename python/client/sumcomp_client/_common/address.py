"""Where `sumcomp node` listens, and the check that no other user can stand in for it there."""

from __future__ import annotations

import os
import stat
from pathlib import Path

FOLDER_VARIABLE = "SUMCOMP_SOCKET_DIR"
_LONGEST_PATH = 103  # bytes of a Unix socket's path: Linux takes 107, and macOS 103


def socket_path(node: int) -> Path:
    """Returns the path of that node's socket.

    The default folder does not follow TMPDIR or XDG_RUNTIME_DIR, since these differ between a
    user's login shells, services and batch jobs, which must all find the same node.
    """
    folder = os.environ.get(FOLDER_VARIABLE) or f"/tmp/sumcomp-{os.geteuid()}"
    path = Path(folder).absolute() / f"node-{node}.sock"
    if len(os.fsencode(path)) > _LONGEST_PATH:
        raise ValueError(
            f"{path} is over {_LONGEST_PATH} bytes, which is too long for a socket; "
            f"set {FOLDER_VARIABLE} to a shorter path"
        )
    return path


def check_private(folder: Path) -> None:
    """Raises PermissionError if another user could put a socket of their own in the folder."""
    owners = {folder.lstat().st_uid, folder.stat().st_uid}  # they differ only for a link
    if owners != {os.geteuid()} or folder.stat().st_mode & (stat.S_IWGRP | stat.S_IWOTH):
        raise PermissionError(
            f"{folder} belongs to another user, or others may write to it; "
            f"set {FOLDER_VARIABLE} to a folder of your own with mode 700"
        )
