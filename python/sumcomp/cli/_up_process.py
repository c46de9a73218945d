"""One process of `sumcomp up`, on this host or through ssh, with its share of the merged log."""

import os
import shlex
import subprocess
import sys
import threading
import time
from contextlib import suppress
from typing import NamedTuple

from . import _tether

#: It never asks for a password, and gives a silent connection up when the far end does.
_SSH = [
    *("ssh", "-T", "-o", "BatchMode=yes", "-o", "ConnectTimeout=10"),
    *("-o", "ServerAliveInterval=5", "-o", f"ServerAliveCountMax={_tether.MOST_MISSED // 5 - 1}"),
]
_SSH_FAILED, _NOT_FOUND = 255, 127  # exit statuses, of ssh and of the far host's shell
_LONGEST_LINE = 4096  # bytes; UHD's letters come without an end of line
_NAME_WIDTH = len("node 10")


def log(name: str, text: str) -> None:
    sys.stderr.write(f"{time.strftime('%Y-%m-%d %H:%M:%S')} {name:{_NAME_WIDTH}} | {text}\n")


def from_home(path: str) -> str:
    """Returns a path for a host on which ssh starts in the home folder. No shell expands it."""
    return "." + path[1:] if path.startswith("~/") else path


class Role(NamedTuple):
    """What to run for the server or for one node, and where."""

    name: str
    arguments: list[str]  # of the sumcomp command
    host: str | None
    program: list[str]  # the sumcomp command on that host

    def __str__(self) -> str:
        return f"{self.name} on {self.host or 'this host'}"

    @property
    def command(self) -> list[str]:
        if not self.host:
            return [sys.executable, "-m", "gnuradio.sumcomp", _tether.TETHERED]
        words = "exec", *map(from_home, self.program), _tether.TETHERED
        return [*_SSH, "--", self.host, shlex.join(words)]


class Process:
    def __init__(self, role: Role) -> None:
        """Starts it. Its results go to this process's standard output."""
        self.role, self._last_line = role, ""
        self._process = subprocess.Popen(
            role.command,
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=sys.stdout,
            stderr=subprocess.PIPE,
            # An installed command may have found its package off the usual path.
            env=None if role.host else os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
            start_new_session=True,  # so that Ctrl-C does not cut ssh off before the last words
        )
        log("up", f"has started {role}, by process {self._process.pid}")
        assert self._process.stdin
        self._line = self._process.stdin
        self._send(_tether.opening_line(role.arguments))
        os.set_blocking(self._line.fileno(), False)
        self._reader = threading.Thread(target=self._copy_log, daemon=True)
        self._reader.start()

    def _copy_log(self) -> None:
        assert self._process.stderr
        while line := self._process.stderr.readline(_LONGEST_LINE):
            text = line.decode(errors="replace").rstrip()
            if self._line.closed:  # it was told to end, which is no news
                text = text.removesuffix("sumcomp: interrupted")
            if text:
                self._last_line = text
                log(self.role.name, text)

    def _send(self, data: bytes) -> None:
        with suppress(BrokenPipeError):  # its status will say why
            self._line.write(data)

    def beat(self) -> None:
        self._send(_tether.HEARTBEAT)

    @property
    def status(self) -> int | None:
        """Its exit status, or None while it runs."""
        return self._process.poll()

    def failure(self) -> str:
        """Returns a sentence on how it has failed, with its last words."""
        self._reader.join(1)
        status, last = self._process.returncode, self._last_line.removeprefix("sumcomp: ")
        if status == 0:
            return f"{self.role} has ended, since it has lost the emulated air"
        if status < 0:
            return f"{self.role} was killed by signal {-status}"
        if self.role.host and status == _SSH_FAILED:
            return f"{self.role} is out of reach, or was killed; its last line was: {last}"
        if self.role.host and status == _NOT_FOUND:
            return f"{self.role} has no {self.role.program[0]!r}; give its path as `program`"
        return f"{self.role} has ended with the status {status}: {last}"

    def let_go(self) -> None:
        """Closes its line, on which it ends as on Ctrl-C."""
        self._line.close()

    def await_end(self, deadline: float) -> None:
        """Waits for its end and the rest of its log. At the deadline it is killed."""
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(deadline - time.monotonic())
        self._process.kill()
        self._process.wait()
        self._reader.join(1)
