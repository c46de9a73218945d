"""Sensors on the emulated lab: the air time of order statistics, and the delay of live readings."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .emulated_rounds import EmulatedRounds

NODES = 4


def spectra_in_decibels(bins: int) -> NDArray[np.float64]:
    """Returns each node's spectrum: a noise floor near -100 dB, and carriers up to -40 dB."""
    rng = np.random.default_rng(0)
    spectra = rng.normal(-100, 1.5, (NODES, bins))
    spectra[:, ::8] = rng.uniform(-100, -40, (NODES, -(-bins // 8)))
    return spectra


def air_times(clock: str, values: Any, ends: tuple[Any, Any], seed: int = 0) -> dict[str, Any]:
    """Returns node 0's result for the mean, the maximum and the median of the values."""
    service = EmulatedRounds(NODES, ("any", *ends, None), clock, seed, preset="lab")
    service.start_all([(0, {"function": "sum"})] * NODES)
    service.finish()
    return {
        name: service.round([(own, {"function": name}) for own in values])[0]
        for name in ("mean", "max", "median")
    }


class Reading(NamedTuple):
    time: float
    values: NDArray[np.float64]


class Sensors:
    """Nodes that each give a reading every 100 ms to a live server, and skip one in twenty."""

    PERIOD, SKIPPED, DEADLINE = 0.100, 1 / 20, 0.020

    def __init__(
        self, clock: str, length: int = 4, seed: int = 0, functions: Any = ("mean",), **options: Any
    ) -> None:
        """Starts the link in the lab. Further options are those of EmulatedRounds."""
        options = {"min_nodes": 1, "timeout": self.DEADLINE, "preset": "lab", **options}
        job = options.pop("job", ("any", -50, 50, None))
        self.service = EmulatedRounds(NODES, job, clock, seed, live=True, **options)
        self._rng, self._length = np.random.default_rng(seed), length
        self.feeds = {k: self.service.start_fed(k, *functions) for k in range(NODES)}
        self.readings: list[list[Reading]] = [[] for _ in range(NODES)]
        #: What the server's user has had.
        self.at_server: list[Any] = []
        self.service.run(1.5)
        self._due = self.service.now()

    def read(self) -> None:
        """Gives each node a reading, unless it skips this one."""
        for k, feed in self.feeds.items():
            if self._rng.random() >= self.SKIPPED:
                values = self._rng.uniform(-50, 50, self._length)
                self.readings[k].append(Reading(self._due, values))
                feed.put(values, 1.0, None)

    def run(self, periods: int) -> None:
        service = self.service
        for _ in range(periods):
            self.read()
            self._due += self.PERIOD
            service.run(self._due - service.now())
            while outcome := service.traffic.take_outcome():
                self.at_server.append(outcome if isinstance(outcome, OSError) else outcome.result())

    def results(self, node: int) -> list[tuple[float, Any, list[Reading]]]:
        """Returns each outcome at a node that is a result, with its time and the readings that it
        names."""
        return [
            (
                time,
                each,
                [
                    self.readings[k][n]
                    for k, n in zip(each.result.nodes, each.readings, strict=True)
                ],
            )
            for time, each in self.service.outcomes[node]
            if not isinstance(each.result, Exception)
        ]

    def delays(self) -> NDArray[np.float64]:
        """Returns the seconds from each result's newest reading until a node had it, for all
        nodes."""
        results = (each for node in range(NODES) for each in self.results(node))
        return np.array([time - max(r.time for r in named) for time, _, named in results])
