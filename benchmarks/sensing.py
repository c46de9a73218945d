"""The air time of order statistics beside the mean's, and the delay of live readings."""

from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

from harness.sensing import NODES, Sensors, air_times, spectra_in_decibels

from ._measure import heading, row

CLOCKS, SEEDS, RESULTS = ("shared", "free"), 5, 1000


def order_statistics(clock: str, bins: int, seed: int) -> list[float]:
    """Returns the air times of the mean, the maximum and the median, and the worst error."""
    spectra = spectra_in_decibels(bins)
    found = air_times(clock, spectra, (-110, -30), seed)
    errors = [
        abs(each.values - getattr(np, name)(spectra, 0)).max() for name, each in found.items()
    ]
    return [*(each.air_time for each in found.values()), max(errors)]


def live_readings(clock: str, length: int) -> list[object]:
    sensors = Sensors(clock, length)
    while min(len(sensors.service.outcomes[k]) for k in range(NODES)) < RESULTS:
        sensors.run(5)
    is_right = all(
        abs(each.result.values - np.mean([own.values for own in named], 0)).max()
        <= each.result.error_bound
        for node in range(NODES)
        for _, each, named in sensors.results(node)
    )
    delays = np.percentile(1000 * sensors.delays(), [50, 95, 100])
    return [clock, length, *(f"{delay:.0f}" for delay in delays), is_right]


def main() -> None:
    with ProcessPoolExecutor() as pool:
        heading("Clock", "Bins", "Mean, s", "Maximum, s", "Median, s", "Worst error, dB")
        for clock in CLOCKS:
            for bins in 256, 4096, 60_000:
                runs = np.array(
                    list(pool.map(partial(order_statistics, clock, bins), range(SEEDS)))
                )
                seconds = (f"{each:.2f}" for each in runs[:, :3].mean(axis=0))
                row(clock, bins, *seconds, f"{runs[:, 3].max():.4f}")
        heading("Clock", "Values", "Median delay, ms", "95%, ms", "Longest, ms", "All right")
        for cells in pool.map(live_readings, CLOCKS * 2, [4, 4, 256, 256]):
            row(*cells)
