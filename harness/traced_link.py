"""A link on virtual USRPs whose server prints how exact each frame was."""

import itertools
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

    def cost_of_hitches(self, count: int) -> list[int]:
        """Returns the frames that each of the first node's next hitches costs, up to the next."""
        hitches, frames = self.nodes[0].stdout, []
        assert hitches
        times = [float(hitches.readline()) for _ in range(count + 1)]
        for frame in self.frames():
            if frame.time > times[-1]:
                break
            frames.append(frame)
        return [
            sum(not each.exact for each in frames if first < each.time <= last)
            for first, last in itertools.pairwise(times)
        ]


@contextmanager
def running_link(clock: str, seed: int, usrp: str = "", hitch_every: int = 0) -> Iterator[Link]:
    """Runs a server and two nodes, with no gain given. The seed draws the radios and their room.
    `usrp` is added to the first node's address, and with `hitch_every` that is a hitching_node."""
    with testbed() as bed:
        script = Path(__file__).with_name("traced_server.py")
        address = f"type=sumcomp,serial=S{seed}"
        server = bed.start(sys.executable, script, address, clock, bed.control, stderr=DEVNULL)
        hitching = [sys.executable, str(script.with_name("hitching_node.py")), str(hitch_every)]
        nodes = [
            bed.start(
                *(hitching if hitch_every and k == 0 else SUMCOMP),
                *("link", "--role", "node", "--nodes", 2, "--clock", clock),
                *("--node", k, "--control", bed.control),
                *("--usrp", f"type=sumcomp,serial=N{k}-{seed},{'' if k else usrp}"),
                stderr=DEVNULL,
            )
            for k in range(2)
        ]
        yield Link(server, nodes)
