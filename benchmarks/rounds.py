"""The air time of a round, with a given range, with found ones, and in the default precision."""

import itertools
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import numpy as np

from harness.emulated_rounds import EmulatedRounds

from ._measure import heading, row

SEEDS, NODES = 10, 4
#: Sizes of the layers, which add up to 60,000 with the counters.
LAYERS = [450, 6, 2400, 16, 45_990, 120, 10_080, 84, 840, 10]
SMALLEST, LARGEST = 1e-6, 1e3  # the scales of the first layer and of the last
#: The range, if any, and the first layer's scale. Under one range the small layers round to zeros,
#: which come back in almost no bits. So the second case has layers that all fill that range.
CASES = (LARGEST, SMALLEST), (LARGEST, LARGEST), (None, SMALLEST)
#: The length of a vector, and the decades that its values span.
DEFAULT_CASES = (256, 0), (62_006, 0), (1_000_000, 0), (62_006, 30)


def state_dict(rng: np.random.Generator, smallest: float) -> dict[str, Any]:
    scales = np.geomspace(smallest, LARGEST, len(LAYERS))
    state: dict[str, Any] = {
        f"layer{i}": rng.uniform(-scale, scale, size).astype(np.float32)
        for i, (size, scale) in enumerate(zip(LAYERS, scales, strict=True))
    }
    return state | {f"batches{i}": np.int64(123_456_789 + i) for i in range(4)}


def one_round(
    clock: str, limit: float | None, smallest: float, seed: int
) -> tuple[float, float, bool]:
    """Returns the seconds from the calls to the last result, on a link that is up; the worst error
    as a part of its layer's largest value; and whether the counters are exact."""
    job = "mean", limit and -limit, limit, 16
    service = EmulatedRounds(NODES, job, clock, seed, preset="lab")
    states = [state_dict(np.random.default_rng([seed, k]), smallest) for k in range(NODES)]
    service.warm_up()
    started = service.now()
    result = service.round(states)[0].values
    means = {key: np.mean([state[key] for state in states], 0, np.float64) for key in result}
    errors = {key: np.abs(result[key] - mean).max() for key, mean in means.items()}
    worst = max(errors[key] / np.abs(means[key]).max() for key in means if "layer" in key)
    return service.now() - started, worst, not any(errors[key] for key in means if "batch" in key)


def default_round(clock: str, length: int, decades: int, bits: int | None, seed: int) -> float:
    """Returns the seconds for a mean of normal values, whose sizes span so many decades."""
    service, rng = (
        EmulatedRounds(NODES, ("mean", None, None, bits), clock, seed, preset="lab"),
        np.random.default_rng(seed),
    )
    values = rng.normal(size=(NODES, length)) * 10 ** rng.uniform(0, decades, length)
    service.warm_up()
    started = service.now()
    service.round(values.astype(np.float32))
    return service.now() - started


def print_cost_of_default(pool: ProcessPoolExecutor) -> None:
    heading("Clock", "Values", "Decades", "16 bits, s", "Default precision, s")
    for clock, case in itertools.product(("shared", "free"), DEFAULT_CASES):
        runs = (partial(default_round, clock, *case, bits) for bits in (16, None))
        row(clock, *case, *(f"{np.mean(list(pool.map(run, range(4)))):.2f}" for run in runs))


def main() -> None:
    heading("Clock", "Range given, s", "Given and filled, s", "Found, s", "Error", "Integers exact")
    with ProcessPoolExecutor() as pool:
        for clock in "shared", "free":
            runs = [
                np.array(list(pool.map(partial(one_round, clock, *case), range(SEEDS))))
                for case in CASES
            ]
            seconds, found = (f"{run[:, 0].mean():.2f}" for run in runs), runs[-1]
            row(clock, *seconds, f"{found[:, 1].max():.1e}", bool(found[:, 2].all()))
        print_cost_of_default(pool)
