"""A link on virtual USRPs whose server prints how exact each frame was."""

import sys
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from subprocess import DEVNULL, Popen
from typing import NamedTuple

from .virtual_usrps import SUMCOMP, testbed

WINDOW, GOOD = 200, 0.99  # frames in a row, and the share of their sums that must be exact
PATIENCE = 40  # seconds


class Frame(NamedTuple):
    time: float
    number: int
    exact: float
    fault: str


class Link(NamedTuple):
    server: "Popen[str]"
    nodes: "list[Popen[str]]"

    def frames(self) -> Iterator[Frame]:
        assert self.server.stdout
        for line in self.server.stdout:
            when, number, exact, fault = line.split(" ", 3)
            yield Frame(float(when), int(number), float(exact), fault.strip())

    def time_to_recover(self, window: int = WINDOW) -> float:
        """Returns the seconds from now to the first of `window` frames that are good together. A
        frame in which nobody was heard is not reported, and counts as lost."""
        start, recent = time.monotonic(), deque[Frame]()
        for frame in self.frames():
            if frame.time > start + PATIENCE:
                break
            if frame.time > start:
                recent.append(frame)
            while recent and (recent[0].number <= frame.number - window or not recent[0].exact):
                recent.popleft()
            is_full = recent and recent[0].number == frame.number - window + 1
            if is_full and sum(each.exact for each in recent) >= GOOD * window:
                return recent[0].time - start
        return float("inf")


@contextmanager
def running_link(clock: str, seed: int) -> Iterator[Link]:
    """Runs a server and two nodes, with no gain given. The seed draws the radios and their room."""
    with testbed() as bed:
        script = Path(__file__).with_name("traced_server.py")
        address = f"type=sumcomp,serial=S{seed}"
        server = bed.start(sys.executable, script, address, clock, bed.control, stderr=DEVNULL)
        node = *SUMCOMP, "link", "--role", "node", "--nodes", 2, "--clock", clock
        nodes = [
            bed.start(
                *(*node, "--node", k, "--control", bed.control),
                *("--usrp", f"type=sumcomp,serial=N{k}-{seed}"),
                stderr=DEVNULL,
            )
            for k in range(2)
        ]
        yield Link(server, nodes)
