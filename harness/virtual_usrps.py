"""Commands on virtual USRPs, in a network namespace that has only loopback.

UHD asks every kind of device on each opening, and some of them ask the network.
"""

import functools
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from gnuradio.sumcomp.radio._virtual import VIRTUAL_USRP

SUMCOMP = [sys.executable, "-m", "gnuradio.sumcomp"]


@functools.cache
def _unshare() -> list[str] | None:
    for command in ["unshare", "-n"], ["unshare", "-rn"]:
        probe = [*command, "ip", "link", "set", "lo", "up"]
        if shutil.which("unshare") and subprocess.run(probe, capture_output=True).returncode == 0:
            return command
    return None


def obstacle() -> str:
    """Says why no virtual USRP may be opened here, or returns an empty text."""
    if not VIRTUAL_USRP.exists():
        return "the virtual USRP is not built, for want of UHD's headers"
    return namespace_obstacle()


def namespace_obstacle() -> str:
    return "" if _unshare() else "`unshare -n` and `ip` cannot make a network namespace here"


def isolated(*command: object) -> list[str]:
    """Returns a command that runs this one in a new namespace, with only loopback up."""
    in_namespace = ["sh", "-c", 'ip link set lo up && exec "$@"', "sh"]
    return [*(_unshare() or ["false"]), *in_namespace, *map(str, command)]


class Testbed:
    """Starts processes that share an air and a folder, each in a namespace of its own."""

    __test__ = False

    def __init__(self, folder: Path, stack: ExitStack) -> None:
        self.folder, self._stack = folder, stack
        self.control = f"ipc://{folder}/grants"

    def start(self, *command: object, **options: Any) -> "subprocess.Popen[str]":
        pipes: dict[str, Any] = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        process = subprocess.Popen(
            isolated(*command),
            text=True,
            cwd=self.folder,
            env=os.environ | {"SUMCOMP_AIR": str(self.folder / "air"), "HOME": str(self.folder)},
            **pipes | options,
        )
        self._stack.callback(process.wait)
        self._stack.callback(process.kill)
        return process

    def sumcomp(self, verb: str, usrp: str, *arguments: object) -> "subprocess.Popen[str]":
        radio = "--usrp", f"type=sumcomp,{usrp}", "--control", self.control
        return self.start(*SUMCOMP, verb, *radio, *arguments)


@contextmanager
def testbed() -> Iterator[Testbed]:
    if why := obstacle():
        raise OSError(why)
    memory = "/dev/shm"  # there, no write to the air waits for a disk
    roomy = os.access(memory, os.W_OK) and shutil.disk_usage(memory).free > 1 << 29
    with tempfile.TemporaryDirectory(dir=memory if roomy else None) as folder, ExitStack() as stack:
        yield Testbed(Path(folder), stack)


def interrupted(process: "subprocess.Popen[str]") -> tuple[str, str]:
    process.send_signal(signal.SIGINT)
    return process.communicate(timeout=10)


def stall(process: "subprocess.Popen[str]", seconds: float) -> None:
    """Stops all of its threads for so long, as a host does that swaps or loses its processors. Its
    radio goes on: it sends what it has been given, and its receive queue overflows."""
    process.send_signal(signal.SIGSTOP)
    try:
        time.sleep(seconds)
    finally:
        process.send_signal(signal.SIGCONT)
