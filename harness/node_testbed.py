"""A `sumcomp serve` and its `sumcomp node`s as processes on an emulated air of their own."""

import os
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from gnuradio.sumcomp.common.address import FOLDER_VARIABLE


class NodeTestbed:
    """The processes of a server and its nodes. Everything goes through Unix sockets in one folder,
    which also holds each process's log."""

    __test__ = False

    def __init__(self, folder: Path, clock: str) -> None:
        self.folder, self._processes = folder, dict[str, "subprocess.Popen[bytes]"]()
        #: Descriptors that processes get as their logs in place of a file, by their names.
        self.log_descriptors: dict[str, int] = {}
        #: The options with which a VectorNode or a VectorServer joins in.
        self.radio: dict[str, Any] = {
            "clock": clock,
            "air": f"ipc://{folder}/air",
            "control": f"ipc://{folder}/grants",
        }

    def start_all(self, num_nodes: int, *server_arguments: object) -> None:
        self.start_server(num_nodes, *server_arguments)
        for node in range(num_nodes):
            self.start_node(node)

    def start_server(self, num_nodes: int, *arguments: object) -> None:
        output = "--output", self.folder / "result.npy"
        self._start("server", "serve", "--nodes", num_nodes, "--rounds", 0, *output, *arguments)

    def start_node(self, node: int, *arguments: object) -> None:
        self._start(f"node {node}", "node", "--node", node, *arguments)

    def _start(self, name: str, verb: str, *arguments: object) -> None:
        radio = [f"--{option}={value}" for option, value in self.radio.items()]
        command = [sys.executable, "-m", "gnuradio.sumcomp", verb, *radio, *map(str, arguments)]
        with (self.folder / f"{name}.log").open("a") as file:
            log = self.log_descriptors.get(name, file.fileno())
            self._processes[name] = subprocess.Popen(command, stdout=log, stderr=log)

    def process(self, name: str) -> "subprocess.Popen[bytes]":
        """Returns the process named "server" or, for example, "node 0"."""
        return self._processes[name]

    def log(self, name: str) -> str:
        return (self.folder / f"{name}.log").read_text()

    def stop(self, name: str, how: int = signal.SIGTERM) -> int:
        process = self._processes.pop(name)
        process.send_signal(how)
        return process.wait(30)

    def kill_all(self) -> None:
        for name in list(self._processes):
            self.stop(name, signal.SIGKILL)


@contextmanager
def node_testbed(clock: str = "shared") -> Iterator[NodeTestbed]:
    """Gives a testbed, whose nodes sumcomp_client finds in this process and in its children."""
    before = os.environ.get(FOLDER_VARIABLE, "")
    with tempfile.TemporaryDirectory(prefix="sumcomp-") as folder:
        os.environ[FOLDER_VARIABLE], testbed = folder, NodeTestbed(Path(folder), clock)
        try:
            yield testbed
        finally:
            testbed.kill_all()
            os.environ[FOLDER_VARIABLE] = before
