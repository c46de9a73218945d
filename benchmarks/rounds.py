"""The air time of a round, with a range that is given and with ranges that are found."""

from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np

from ._measure import heading, row
from ._service import Service

SEEDS, NODES = 10, 4
#: Sizes of the layers, which add up to 60,000 with the counters. Their scales go from 1e-6 to 1e3.
LAYERS = [450, 6, 2400, 16, 45_990, 120, 10_080, 84, 840, 10]


def state_dict(rng: np.random.Generator) -> dict[str, Any]:
    scales = np.logspace(-6, 3, len(LAYERS))
    state: dict[str, Any] = {
        f"layer{i}": rng.uniform(-scale, scale, size).astype(np.float32)
        for i, (size, scale) in enumerate(zip(LAYERS, scales, strict=True))
    }
    return state | {f"batches{i}": np.int64(123_456_789 + i) for i in range(4)}


def one_round(clock: str, limit: float | None, seed: int) -> tuple[float, float, bool]:
    """The seconds from the calls to the last result, on a link that is up; the worst error as a
    part of its layer's largest value; and whether the counters are exact."""
    job = "mean", limit and -limit, limit, None
    service = Service(NODES, job, clock, seed, preset="lab")
    states = [state_dict(np.random.default_rng([seed, k])) for k in range(NODES)]
    for k in range(NODES):
        service.start(k, 0.0)
    service.finish()
    started = service.now()
    for k in range(NODES):
        service.call(k, states[k])
    result = service.finish()[0].values
    means = {key: np.mean([state[key] for state in states], 0, np.float64) for key in result}
    errors = {key: np.abs(result[key] - mean).max() for key, mean in means.items()}
    worst = max(errors[key] / np.abs(means[key]).max() for key in means if "layer" in key)
    return service.now() - started, worst, not any(errors[key] for key in means if "batch" in key)


def main() -> None:
    heading("Clock", "Range given, s", "Found, s", "More", "Worst layer's error", "Integers exact")
    with ProcessPoolExecutor() as pool:
        for clock in "shared", "free":
            given, found = (
                np.array(list(pool.map(one_round, [clock] * SEEDS, [limit] * SEEDS, range(SEEDS))))
                for limit in (1e3, None)
            )
            seconds = given[:, 0].mean(), found[:, 0].mean()
            row(
                *(clock, f"{seconds[0]:.3f}", f"{seconds[1]:.3f}"),
                *(f"{seconds[1] / seconds[0] - 1:.1%}", f"{found[:, 1].max():.1e}"),
                bool(found[:, 2].all()),
            )
