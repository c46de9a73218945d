"""One node's radio and its way to the server: what the scenario draws."""

import functools

import numpy as np

from ..core._arrays import Array, Floats

ECHO_DELAYS, ECHO_DB = np.array([0, 2, 5]), np.array([0, -10, -15])
_WALK_GRID = 100  # samples between the points of a phase walk
_SPILL = 48  # samples on either side of a burst for the echoes and the interpolation


class Oscillator:
    """A node's clock and carrier against the server's. `now` counts the server's samples."""

    def __init__(
        self, rng: np.random.Generator, start: float, error: float, cycles: float, walk_rate: float
    ) -> None:
        """cycles: of the carrier in a sample. walk_rate: phase variance in a sample."""
        self._start, self._fraction = int(start), start % 1
        self.error = error
        self._rng, self._step = rng, np.sqrt(walk_rate * _WALK_GRID)
        self._walk_first, self._walk = 0, np.zeros(1)
        self._frequency = error * cycles
        self._jumps: list[tuple[float, float]] = []

    def device_time(self, now: float) -> tuple[int, float]:
        whole, fraction = divmod(self._fraction + now * (1 + self.error), 1)
        return self._start + int(whole), fraction

    def air_time(self, device_time: int) -> float:
        return (device_time - self._start - self._fraction) / (1 + self.error)

    def jump(self, now: float, frequency: float) -> None:
        self._jumps.append((now, frequency))

    def phase(self, times: Floats, oldest: float) -> Floats:
        """In radians, at ascending times. None before `oldest` will be asked for again."""
        while (self._walk_first + len(self._walk) - 1) * _WALK_GRID < times[-1]:
            spent = min(
                max(int(min(oldest, times[0])) // _WALK_GRID - self._walk_first, 0),
                len(self._walk) - 1,
            )
            more = self._walk[-1] + np.cumsum(self._rng.normal(0, self._step, 4096))
            self._walk_first, self._walk = (
                self._walk_first + spent,
                np.concatenate([self._walk[spent:], more]),
            )
        position = np.maximum(times / _WALK_GRID - self._walk_first, 0)
        first, last = int(position[0]), int(position[-1]) + 2
        walk = self._walk[first:last]
        turns = self._frequency * times + sum(f * np.maximum(times - t, 0) for t, f in self._jumps)
        return 2 * np.pi * (turns % 1) + np.interp(position, first + np.arange(len(walk)), walk)


class Path:
    """The same both ways."""

    def __init__(self, rng: np.random.Generator, scale: float, latency: float) -> None:
        gain = scale * 10 ** (rng.uniform(-6, 6) / 20)
        self._delays = rng.uniform(-3, 3) + ECHO_DELAYS
        self._echoes = gain * 10 ** (ECHO_DB / 20) * np.exp(2j * np.pi * rng.random(3))
        self._latency = latency
        self._spectrum = functools.lru_cache(maxsize=8)(
            lambda size: self.response(np.fft.fftfreq(size, 1.0))
        )

    def response(self, frequencies: Floats) -> Array:
        return np.exp(-2j * np.pi * np.outer(frequencies, self._delays)) @ self._echoes

    def carry(self, samples: Array, fraction: float, stretch: float) -> tuple[int, Array]:
        """What arrives, and its offset, when sample m is due at fraction + m * (1 + stretch)."""
        length = len(samples) + 2 * _SPILL
        size = min(
            factor << max(0, (-(-length // factor) - 1).bit_length()) for factor in (1, 3, 5, 9, 15)
        )
        whole, delay = divmod(fraction + self._latency + stretch * len(samples) / 2, 1)
        slope = -2j * np.pi * np.fft.fftfreq(size, 1.0)
        spectrum = (
            np.fft.fft(samples, size) * self._spectrum(size) * np.exp(slope * (_SPILL + delay))
        )
        arrived = np.fft.ifft(spectrum)[:length]
        # The delay changes along the burst; each term of its Taylor series is one more transform.
        drift, term, order = stretch * (np.arange(length) - length / 2), np.ones(length), 0
        while np.abs(term * drift).max() * 2.5 ** (order + 1) / (order + 1) > 1e-3:
            order += 1
            spectrum, term = spectrum * slope, term * drift / order
            arrived = arrived + term * np.fft.ifft(spectrum)[:length]
        return int(whole) - _SPILL, arrived.astype(np.complex64)
