"""One radio's transmitter and receiver: their mixers, amplifiers and converters."""

import cmath
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .. import _native
from ..core._arrays import Array, Samples
from ._oscillator import GRID
from ._scenario import Scenario


class Arrival(NamedTuple):
    sender: int
    antenna: int
    time: int
    samples: Samples


class Chunk(NamedTuple):
    samples: Samples  # a row for each antenna
    #: Given for the first samples and after each break, as the UHD source does.
    time: int | None


class Spur(NamedTuple):
    amplitude: float
    frequency: float  # cycles per sample


def _at_any_phase(rng: np.random.Generator, level_db: float) -> complex:
    return cmath.rect(10 ** (level_db / 20), rng.uniform(0, 2 * math.pi))


def draw_transmitter(
    rng: np.random.Generator, scenario: Scenario, image_db: float, sample_rate: float
) -> _native.transmit_chain:
    return _native.transmit_chain(
        image=_at_any_phase(rng, image_db),
        leak=_at_any_phase(rng, scenario.leak_dbfs),
        saturation=scenario.saturation if math.isfinite(scenario.saturation) else 0,
        settling=math.radians(scenario.settling_deg),
        settling_time=scenario.settling_time * sample_rate,
    )


def draw_receive_chain(
    rng: np.random.Generator, scenario: Scenario, dc_offset: complex, sample_rate: float
) -> _native.receive_chain:
    time = scenario.dc_removal_time * sample_rate
    return _native.receive_chain(
        image=_at_any_phase(rng, scenario.image_db),
        dc_offset=dc_offset,
        dc_removal_time=max(time, 1) if time else 0,
        mean=dc_offset,
    )


class Receiver:
    """A radio's receiver, which adds up what arrives at each antenna.

    Each antenna has its own noise and its own chain.
    """

    def __init__(
        self, time: int, chains: list[_native.receive_chain], seed: int, spur: Spur | None
    ) -> None:
        self.time, self.broken = time, True
        self.arrivals: list[Arrival] = []
        self._chains, self._seed, self._spur = chains, seed, spur
        self._noises: list[_native.channel] = []

    def set_noise(self, snr_db: float, energy: float) -> None:
        """Sets each antenna's noise to `snr_db` below the energy."""
        options = _native.channel_options(symbol_energy=energy)
        self._noises = [
            _native.channel(1, snr_db, self._seed + antenna, options)
            for antenna in range(len(self._chains))
        ]
        self._seed = _native.mix(self._seed, 0)  # no noise is ever used twice

    def read(self, count: int, log_gain: Callable[[Arrival, Array], Array]) -> Chunk:
        """Returns the next `count` samples of each antenna.

        log_gain gives what oscillators and room do to an arrival, at this radio's times.
        """
        total, end = np.zeros((len(self._chains), count), np.complex64), self.time + count
        for arrival in sorted(self.arrivals, key=lambda arrival: arrival[:3]):
            first = max(arrival.time, self.time)
            last = min(arrival.time + len(arrival.samples), end)
            if first < last:
                knots = _knots(first, last)
                _native.add_with_gain(
                    arrival.samples[first - arrival.time : last - arrival.time],
                    log_gain(arrival, knots),
                    GRID,
                    first % GRID,
                    total[arrival.antenna, first - self.time : last - self.time],
                )
        for row, noise, chain in zip(total, self._noises, self._chains, strict=True):
            if self._spur:
                phases = 2j * np.pi * self._spur.frequency * _knots(self.time, end)
                tone = np.full(count, self._spur.amplitude, np.complex64)
                _native.add_with_gain(tone, phases, GRID, self.time % GRID, row)
            row[:] = noise.add(row[None], 0)
            chain.apply(row)
        chunk = Chunk(total, self.time if self.broken else None)
        self.skip_to(end)
        self.broken = False
        return chunk

    def skip_to(self, time: int) -> None:
        self.time, self.broken = time, True
        self.arrivals = [each for each in self.arrivals if each.time + len(each.samples) > time]


def _knots(first: int, last: int) -> Array:
    """Returns the grid's points around these times, the same however the stream is cut."""
    return np.arange(first - first % GRID, last + GRID, GRID)
