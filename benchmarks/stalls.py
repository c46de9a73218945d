"""How soon the link is back after one of its hosts has stood still, on virtual USRPs."""

import statistics

from harness.traced_link import running_link
from harness.virtual_usrps import stall

from ._measure import heading, row

STALLS = 0.3, 1.5, 5.0  # seconds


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
