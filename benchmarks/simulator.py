"""A call of the Simulator beside the few lines of NumPy that simulate analog transmission."""

import statistics
import time
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import Any

import numpy as np
from sumcomp_client import Simulator

from ._measure import heading, row

CLIENTS, LENGTH, SNR_DB, REPEATS = 100, 10_000, 20, 21
SCHEMES = "ideal", "analog", "sumcomp", "orthogonal", "words"
CHANNEL: dict[str, Any] = {"fading": "rayleigh", "inversion": "truncated"}


def by_hand(updates: list[Any], rng: np.random.Generator) -> Any:
    table = np.stack(updates)
    size = np.sqrt(np.mean(table**2))
    noise = rng.normal(scale=np.sqrt(0.5 * 10 ** (-SNR_DB / 10)), size=LENGTH)
    return ((table / size).sum(axis=0) + noise) * size / CLIENTS


def _seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def main() -> None:
    """All take turns, and each figure is a median. The schemes meet Rayleigh fading."""
    heading("Type", "Scheme", "ms", "Times NumPy's")
    rng = np.random.default_rng(0)
    for dtype in np.float32, np.float64:
        updates = list(rng.normal(scale=1e-3, size=(CLIENTS, LENGTH)).astype(dtype))
        calls: dict[str, Callable[[], object]] = {"NumPy": partial(by_hand, updates, rng)}
        with ExitStack() as stack:
            for scheme in SCHEMES:
                air = stack.enter_context(Simulator(scheme, snr_db=SNR_DB, seed=0, **CHANNEL))
                calls[scheme] = partial(air.allreduce, updates)
            rounds = [list(map(_seconds, calls.values())) for _ in range(REPEATS)]
        medians = list(map(statistics.median, zip(*rounds, strict=True)))
        for name, seconds in zip(calls, medians, strict=True):
            row(dtype.__name__, name, f"{1000 * seconds:.1f}", f"{seconds / medians[0]:.1f}")
