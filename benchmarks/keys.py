"""What keys and private sums add to the time of a round, on the link's clock."""

import logging
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from gnuradio import sumcomp

from harness.emulated_rounds import EmulatedRounds

from ._measure import heading, row

SEEDS, LENGTH, NODE_COUNTS = 10, 62_006, [4, 16]
#: The sum is that of the benchmark `turns`. The mean is more like a model's: its ranges are found
#: by a vote, and its plain sums come back in fewer bits, since few values are near the largest.
JOBS = {"sum": ("sum", 0, 65_535, None), "mean": ("mean", None, None, None)}


def one_round(
    job: str, clock: str, nodes: int, options: dict[str, Any], seed: int
) -> tuple[float, bytes]:
    """Returns the seconds from the calls to the last result, and that result. The link is up."""
    rng, shape = np.random.default_rng(seed), (nodes, LENGTH)
    vectors: Any = rng.integers(1 << 16, size=shape) if job == "sum" else rng.normal(size=shape)
    service = EmulatedRounds(nodes, JOBS[job], clock, seed, preset="lab", **options)
    service.warm_up()
    started = service.now()
    (result,) = {each.values.tobytes() for each in service.round(vectors)}
    return service.now() - started, result


def main() -> None:
    logging.disable(logging.WARNING)  # each node of a private mean would warn of the found ranges
    heading("Job", "Clock", "K", "Plain, s", "Keys", "Private", "Same bits")
    with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor() as pool:
        sumcomp.make_keys(keys := Path(folder))
        modes: list[dict[str, Any]] = [{}, {"keys": keys}, {"keys": keys, "private": True}]
        for case in [(j, c, k) for j in JOBS for c in ("shared", "free") for k in NODE_COUNTS]:
            runs = [list(pool.map(partial(one_round, *case, each), range(SEEDS))) for each in modes]
            plain, *others = (np.mean([seconds for seconds, _ in run]) for run in runs)
            is_same = len({tuple(result for _, result in run) for run in runs}) == 1
            row(*case, f"{plain:.2f}", *(f"{each / plain - 1:+.1%}" for each in others), is_same)
