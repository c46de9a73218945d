"""The process that computes for a Simulator."""

from __future__ import annotations

import os
import shutil
import socket
import subprocess
import tempfile
import weakref
from contextlib import ExitStack, suppress

from ._common import messages, wire

_NO_COMMAND = (
    "the Simulator needs the command `sumcomp` of gr-sumcomp, which is not on PATH. Install "
    "gr-sumcomp as its docs/install.md says, or run this in its checkout: "
    './run build; export PATH="$PWD/build/run/bin:$PATH"'
)
_LAST_WORDS = 1000  # characters of its output that an error quotes


class Worker:
    """A `sumcomp simulator`. It ends with stop(), or when this object or the program does."""

    def __init__(self) -> None:
        if (command := shutil.which("sumcomp")) is None:
            raise FileNotFoundError(_NO_COMMAND)
        with ExitStack() as stack:
            self._output = stack.enter_context(tempfile.TemporaryFile("w+", errors="replace"))
            self._socket, its_socket = map(stack.enter_context, socket.socketpair())
            self._socket.settimeout(None)
            self._process = subprocess.Popen(
                [command, "simulator"],
                stdin=its_socket.fileno(),
                stdout=self._output,
                stderr=self._output,
                env={**os.environ, "OPENBLAS_NUM_THREADS": "1"},  # the training has the others
                start_new_session=True,  # a terminal's Ctrl-C is for the program to handle
            )
            its_socket.close()
            self._command = command
            self.stop = weakref.finalize(self, _stop, self._process, os.getpid(), stack.pop_all())

    @property
    def is_usable(self) -> bool:
        return self.stop.alive and self._process.poll() is None

    def ask(self, message: wire.Message) -> wire.Message:
        """Returns its answer, or raises its failure. If the exchange breaks off, the worker is
        stopped, since its answer would be taken for that of the next call."""
        buffers = wire.encode(message)
        try:
            answer = self._exchange(buffers)
        except BaseException:
            self.stop()
            raise
        if answer.kind == messages.FAILURE:
            raise messages.unpack_failure(answer)
        return answer

    def _exchange(self, buffers: list[memoryview]) -> wire.Message:
        with suppress(BrokenPipeError, ConnectionResetError):
            wire.send(self._socket, buffers)
            if answer := wire.receive(self._socket, self._command):
                return answer
        status = self._process.wait()
        self._output.seek(0)
        output = self._output.read().strip()[-_LAST_WORDS:]
        if "invalid choice" in output:
            output = "It is too old for a Simulator; install gr-sumcomp 1.3 or later."
        cause = f"was killed by signal {-status}" if status < 0 else "has failed"
        raise ConnectionError(f"`{self._command} simulator` {cause}. {output}".strip())


def _stop(process: subprocess.Popen[bytes], parent: int, files: ExitStack) -> None:
    with files:
        if parent == os.getpid():  # and not a forked child, such as a data loader's
            process.kill()
            process.wait()
