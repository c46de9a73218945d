"""How soon the link is back after one of its hosts has stood still, on virtual USRPs."""

import statistics
import sys
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from subprocess import DEVNULL, Popen
from typing import NamedTuple

from ._measure import heading, row
from ._virtual import SUMCOMP, stall, testbed

STALLS = 0.3, 1.5, 5.0  # seconds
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
        """The seconds from now to the first of `window` frames that are good together. A frame in
        which nobody was heard is not reported, and counts as lost."""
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
    """A server and two nodes, with no gain given. The seed draws the radios and their room."""
    with testbed() as bed:
        script = Path(__file__).with_name("_traced_server.py")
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


def recoveries(clock: str, seed: int) -> dict[tuple[str, float], float]:
    """Stalls the server and a node for each time, one after the other, in one run of the link."""
    found = {}
    with running_link(clock, seed) as link:
        link.time_to_recover(window=50)
        # The machine's own hitches break a good run of frames too. This shows how much.
        found["nobody", 0.0] = link.time_to_recover()
        for seconds in STALLS:
            for name, process in ("the server", link.server), ("a node", link.nodes[seed % 2]):
                stall(process, seconds)
                found[name, seconds] = link.time_to_recover()
    return found


def main(seeds: int = 20) -> None:
    heading("Clock", "Stalled", "For, s", "Back within 3 s", "Median, s", "Worst, s")
    for clock in "shared", "free":
        runs = [recoveries(clock, seed) for seed in range(seeds)]
        for name, seconds in sorted(runs[0]):
            times = [run[name, seconds] for run in runs]
            in_time = f"{sum(each <= 3 for each in times)} of {seeds}"
            figures = f"{statistics.median(times):.2f}", f"{max(times):.2f}"
            row(clock, name, f"{seconds:g}", in_time, *figures)
