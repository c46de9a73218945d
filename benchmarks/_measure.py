"""Timing, and printing Markdown tables."""

import statistics
import time
from collections.abc import Callable

import numpy as np

#: Does some work, and returns how many items it did in a second.
Rate = Callable[[], float]


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def spare_page_faults() -> None:
    """Frees a large array, after which malloc keeps the pages of NumPy's temporaries."""
    np.empty(1 << 21)


def heading(*titles: str) -> None:
    print()
    row(*titles)
    print("|" + "---|" * len(titles))


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def compare(name: str, ours: Rate, peer_name: str, peer: Rate, target: float) -> None:
    """Prints a row with two rates and their ratio. They take turns, so that a busy spell of the
    machine slows both."""
    ours(), peer()
    pairs = [(ours(), peer()) for _ in range(21)]
    own, other = (statistics.median(rates) / 1e6 for rates in zip(*pairs, strict=True))
    ratio = statistics.median(a / b for a, b in pairs)
    verdict = f"{target:g}" + " (missed)" * (ratio < target) if target else ""
    row(
        name,
        f"{own:.{int(own < 20)}f}",
        peer_name,
        f"{other:.{(other < 20) + (other < 1)}f}",
        f"{ratio:.2f}",
        verdict,
    )
