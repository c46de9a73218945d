"""A node's clock and carrier against the server's. The air's time counts the server's samples."""

import math
from typing import Any

import numpy as np

from ..core._arrays import Floats

#: Samples between the points at which slow changes are worked out. Between them they are linear.
GRID = 100
#: Seconds for which a crystal keeps about its first drift. It then turns back, as temperature does.
_DRIFT_TIME = 30.0


class Oscillator:
    def __init__(
        self,
        rng: np.random.Generator,
        *,
        sample_rate: float,
        frequency: float,
        start: float,
        error: float,
        drift: float,
        walk_deg: float,
    ) -> None:
        """Starts with a clock that reads `start`, and runs fast by error + drift * seconds."""
        self._start, self._fraction = int(start), start % 1
        self._error, self._drift = error, drift / sample_rate
        self._drift_time = _DRIFT_TIME * sample_rate
        self._cycles = frequency / sample_rate
        self._rng = rng
        self._step = math.radians(walk_deg) * math.sqrt(GRID / (0.01 * sample_rate))
        self._walk_first, self._walk = 0, np.zeros(1)
        self._jumps: list[tuple[float, float]] = []

    def error(self, now: float) -> float:
        return self._error + self._drift * self._drift_time * math.sin(now / self._drift_time)

    def _lead(self, now: Any) -> Any:
        """Returns the samples that its clock has gained: the integral of error()."""
        gained = self._error * now
        if self._drift:
            gained += 2 * self._drift * (self._drift_time * np.sin(now / self._drift_time / 2)) ** 2
        return gained

    def device_time(self, now: float) -> tuple[int, float]:
        whole, fraction = divmod(self._fraction + now + float(self._lead(now)), 1)
        return self._start + int(whole), fraction

    def air_time(self, device_time: int) -> float:
        elapsed = device_time - self._start - self._fraction
        now = elapsed / (1 + self._error)
        for _ in range(2 if self._drift else 0):
            now = elapsed - float(self._lead(now))
        return now

    def jump(self, now: float, frequency: float) -> None:
        """Raises its carrier by so many cycles in a sample, from `now` on."""
        self._jumps.append((now, frequency))

    def phase(self, times: Floats, oldest: float) -> Floats:
        """Returns its carrier's phase in radians, at ascending times.

        No time before `oldest` will be asked for again.
        """
        while (self._walk_first + len(self._walk) - 1) * GRID < times[-1]:
            spent = int(min(oldest, times[0])) // GRID - self._walk_first
            spent = min(max(spent, 0), len(self._walk) - 1)
            more = self._walk[-1] + np.cumsum(self._rng.normal(0, self._step, 4096))
            self._walk_first += spent
            self._walk = np.concatenate([self._walk[spent:], more])
        position = np.maximum(times / GRID - self._walk_first, 0)
        first, last = int(position[0]), int(position[-1]) + 2
        walk = self._walk[first:last]
        turns = self._cycles * self._lead(times)
        for when, frequency in self._jumps:
            turns += frequency * np.maximum(times - when, 0)
        return 2 * np.pi * turns + np.interp(position, first + np.arange(len(walk)), walk)
