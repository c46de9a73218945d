"""One point of a sweep, and the Monte Carlo trials that measure it."""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .. import _native
from .._native import nomographic
from ..core._arguments import check_fields
from ..core._arrays import Array, Floats, Samples
from ..core._distribution import soft_decision
from ..core._names import code_named
from ._channelcomp import FUNCTIONS, ChannelCompModem
from ._modems import AnalogModem, Modem, OrthogonalModem, SumCompModem

SCHEMES = ["sumcomp", "sumcomp_soft", "analog", "analog_iq", "orthogonal", "channelcomp"]
_CHUNK_SYMBOLS, _BATCH_SYMBOLS = 1 << 17, 1 << 24
_SCORED_TRIALS = 1 << 14  # larger arrays would cost a page fault for each page


@dataclass(frozen=True)
class SweepPoint:
    """One experiment. Each node's reading is a whole number, uniform from low to high.

    high defaults to the modulation's order; for a function of squares, to its square root.
    A fading channel is inverted as `inversion` says, after the antennas have been combined.
    """

    scheme: str = "sumcomp"
    function: str = "sum"
    modulation: str = "qam64"
    nodes: int = 10
    snr_db: float = 20.0
    fading: str = "none"
    phase_error_deg: float = 0.0
    inversion: str = "truncated"
    power_limit: float = 10.0
    estimate_error: float = 0.0
    low: int = 1
    high: int | None = None
    trials: int = 50_000
    seed: int = 0
    antennas: int = 1

    def __post_init__(self) -> None:
        if isinstance(self.trials, float) and self.trials % 1 == 0:  # such as 1e5
            object.__setattr__(self, "trials", int(self.trials))
        check_fields(self)


def readings_of(point: SweepPoint) -> range:
    if point.high is not None:
        return range(point.low, point.high + 1)
    order, squares = _code(point.modulation).order, ("square_sum", "euclidean_norm")
    return range(point.low, point.low + (math.isqrt(order) if point.function in squares else order))


_code = functools.lru_cache(maxsize=16)(code_named)


@functools.lru_cache(maxsize=16)
def _channelcomp(function: str, readings: range, num_nodes: int) -> ChannelCompModem:
    return ChannelCompModem(function, readings, num_nodes)


def design_for(point: SweepPoint) -> ChannelCompModem | None:
    """Returns a point's ChannelComp design, which is too slow for each worker to make again. Any
    other scheme has None."""
    if point.scheme != "channelcomp":
        return None
    return _channelcomp(point.function, readings_of(point), point.nodes)


class Experiment:
    """The scheme and the channel of one point, on which its trials run. Making one raises
    ValueError for a point that cannot be run."""

    def __init__(self, point: SweepPoint, design: ChannelCompModem | None) -> None:
        if point.scheme not in SCHEMES:
            raise ValueError(
                f"there is no scheme {point.scheme!r}; choose from {', '.join(SCHEMES)}"
            )
        if point.trials < 2:
            raise ValueError(f"trials must be at least 2, not {point.trials}")
        readings = readings_of(point)
        if not 2 <= len(readings) <= 1 << 16 or abs(point.low) > 1 << 22:
            raise ValueError("the range must hold from 2 to 65536 whole numbers, within +-2^22")
        self._point, self._values = point, np.array(readings, np.float32)
        self._function = None if design else nomographic(point.function, readings[0], readings[-1])
        self.scheme = self._hard = design or self._nomographic_scheme()

        # Es is measured over these readings, so that no scheme gains from how it spreads them.
        sent = self.scheme.rows(np.tile(self._values, 2)[:, None]).astype(complex)
        self.energy = float(np.mean(np.abs(sent) ** 2))
        self._channel(1, 0)
        if point.scheme == "sumcomp_soft" and self._function:
            code = _code(point.modulation)
            prior = np.bincount(self._function.preprocess(self._values, code), minlength=code.order)
            snr_db = point.snr_db - 10 * math.log10(self.energy)
            self.scheme = SumCompModem(
                self._function, code, point.nodes, soft_decision(code, point.nodes, snr_db, prior)
            )

        self._terms: Array = self._values
        if self._function:
            self._terms = _native.to_levels(self._function, self._values, 1 << 32, None)[0]
        # Where all nodes send alike, the transmitter need see each possible reading only once.
        self._alike = isinstance(self.scheme, SumCompModem)
        self._table = self.scheme.transmit(self._values, 0) if self._alike else self._values + 0j

    def _nomographic_scheme(self) -> Modem:
        point, function = self._point, self._function
        assert function
        if point.scheme.startswith("analog"):
            return AnalogModem(function, point.nodes, 1 if point.scheme == "analog" else 2)
        if point.scheme == "orthogonal":
            return OrthogonalModem(function, _code(point.modulation), point.nodes)
        return SumCompModem(function, _code(point.modulation), point.nodes, None)

    def _channel(self, num_nodes: int, seed: int) -> _native.channel:
        point = self._point
        inverts = point.fading != "none" or point.estimate_error or point.antennas != 1
        options = _native.channel_options(
            fading=point.fading,
            inversion=point.inversion if inverts else "none",
            power_limit=point.power_limit,
            estimate_error=point.estimate_error,
            phase_error_deg=point.phase_error_deg,
            symbol_energy=self.energy,
            antennas=point.antennas,
        )
        return _native.channel(num_nodes, point.snr_db, seed, options)

    def _draws(self, seed: int, trials: int) -> Iterator[tuple[Samples, Floats]]:
        """Yields random trials in pieces that fit the cache. A piece has rows of symbols, and the
        truth or its sum of levels."""
        point, function = self._point, self._function
        step = 2 * max(1, _CHUNK_SYMBOLS // point.nodes // 2)  # even, for analog_iq
        for first in range(0, trials, step):
            count = min(step, trials - first)
            drawn, sums = _native.draw_rows(
                _native.mix(seed, first), count + count % 2, point.nodes, self._table, self._terms
            )
            yield (
                drawn if self._alike else self.scheme.rows(drawn.real),
                sums if function else FUNCTIONS[point.function](drawn.real.astype(float)),
            )

    def run(self, batch: int) -> Floats:
        """Runs a batch of trials. Returns the sums of the squared, absolute and normalised errors
        and of their squares, and the number of wrong results."""
        point, size = self._point, batch_size(self._point)
        trials, seed = min(size, point.trials - batch * size), _native.mix(point.seed, batch)
        width = 1 if point.scheme == "orthogonal" else point.nodes
        only_noise = point.fading == "none" and not (point.estimate_error or point.phase_error_deg)
        air = self._channel(1 if only_noise else width, _native.mix(seed, -1))
        still = _native.channel(width, math.inf, 0)

        totals = np.zeros(7)
        for first in range(0, trials, _SCORED_TRIALS):
            count = min(_SCORED_TRIALS, trials - first)
            parts = []
            for rows, truth in self._draws(_native.mix(seed, first), count):
                clean = still.add(rows, 1)
                received = air.add(clean[None], 0) if only_noise else air.add(rows, 1)
                parts.append((received, clean, truth))
            totals += self._score(count, *map(np.concatenate, zip(*parts, strict=True)))
        return totals

    def _score(self, trials: int, received: Samples, noiseless: Samples, truth: Floats) -> Floats:
        point = self._point
        if self._function:
            truth = _native.to_results(self._function, truth, 1 << 32, point.nodes, point.nodes)

        estimate, truth = self.scheme.receive(received)[:trials], truth[:trials]
        wrong = np.count_nonzero(estimate != self._hard.receive(noiseless)[:trials])
        with np.errstate(all="ignore"):
            # A float32 result that is the truth, rounded, is not in error.
            off = np.flatnonzero(estimate != truth.astype(np.float32))
            errors = np.abs(estimate[off] - truth[off])
            measures = np.array([errors**2, errors, errors**2 / np.abs(truth[off])])
            return np.array([*measures.sum(axis=1), *(measures**2).sum(axis=1), wrong])


def batch_size(point: SweepPoint) -> int:
    """Returns the number of trials in a unit of work. That depends on the point alone, and so do
    the results."""
    return max(2, min(_BATCH_SYMBOLS // max(point.nodes, 1), 1 << 18))


def run_batch(point: SweepPoint, design: ChannelCompModem | None, batch: int) -> Floats:
    return Experiment(point, design).run(batch)
