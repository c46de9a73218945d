"""One point of a sweep, and the Monte Carlo trials that measure it."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from .. import _native
from .._native import nomographic, ring_code
from ..core._arrays import Array, Floats, Samples
from ..core._distribution import soft_decision
from ..core._names import code_named
from ._channelcomp import FUNCTIONS, ChannelComp
from ._rivals import Analog, Orthogonal, Scheme, _NomographicScheme

SCHEMES = ["sumcomp", "sumcomp_soft", "analog", "analog_iq", "orthogonal", "channelcomp"]
_CHUNK_SYMBOLS, _BATCH_SYMBOLS = 1 << 16, 1 << 24


@dataclass(frozen=True)
class SweepPoint:
    """One experiment. Each node's reading is a whole number, uniform from low to high.

    high defaults to the modulation's order; for a function of squares, to its square root.
    A fading channel is inverted as `inversion` says.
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

    def _readings(self) -> range:
        if self.high is not None:
            return range(self.low, self.high + 1)
        order = _code(self.modulation).order
        return range(
            self.low,
            self.low
            + (math.isqrt(order) if self.function in ("square_sum", "euclidean_norm") else order),
        )


_code = functools.lru_cache(maxsize=16)(code_named)


class _SumComp(_NomographicScheme):
    def __init__(
        self,
        function: nomographic,
        code: ring_code,
        num_nodes: int,
        soft: _native.soft_decision | None,
    ) -> None:
        super().__init__(function, num_nodes)
        self._send = _native.sender(function, code, None)
        self._estimate = _native.estimator(function, code, num_nodes, soft)

    def _transmit(self, readings: Array, node: int) -> Samples:
        return self._send(readings)

    def _rows(self, readings: Array) -> Samples:
        return self._send(readings)

    def _receive(self, samples: Samples) -> Floats:
        return self._estimate(samples).astype(float)


@functools.lru_cache(maxsize=16)
def _channelcomp(function: str, readings: range, num_nodes: int) -> ChannelComp:
    return ChannelComp(function, readings, num_nodes)


def design_for(point: SweepPoint) -> ChannelComp | None:
    """What is too slow for each worker to make again."""
    return (
        _channelcomp(point.function, point._readings(), point.nodes)
        if point.scheme == "channelcomp"
        else None
    )


class Experiment:
    """Raises ValueError for a point that cannot be run."""

    def __init__(self, point: SweepPoint, design: ChannelComp | None) -> None:
        if point.scheme not in SCHEMES:
            raise ValueError(
                f"there is no scheme {point.scheme!r}; choose from {', '.join(SCHEMES)}"
            )
        if point.trials < 2:
            raise ValueError(f"trials must be at least 2, not {point.trials}")
        readings = point._readings()
        if not 2 <= len(readings) <= 1 << 16 or abs(point.low) > 1 << 22:
            raise ValueError("the range must hold from 2 to 65536 whole numbers, within +-2^22")
        self._point, self._values = point, np.array(readings, np.float32)
        self._function = None if design else nomographic(point.function, readings[0], readings[-1])
        self.scheme = self._hard = design or self._nomographic_scheme()

        # Es is measured over these readings, so that no scheme gains from how it spreads them.
        sent = self.scheme._rows(np.tile(self._values, 2)[:, None]).astype(complex)
        self.energy = float(np.mean(np.abs(sent) ** 2))
        self._channel(1, 0)
        if point.scheme == "sumcomp_soft" and self._function:
            code = _code(point.modulation)
            prior = np.bincount(self._function.preprocess(self._values, code), minlength=code.order)
            snr_db = point.snr_db - 10 * math.log10(self.energy)
            self.scheme = _SumComp(
                self._function, code, point.nodes, soft_decision(code, point.nodes, snr_db, prior)
            )

    def _nomographic_scheme(self) -> Scheme:
        point, function = self._point, self._function
        assert function
        if point.scheme.startswith("analog"):
            return Analog(function, point.nodes, dimensions=1 if point.scheme == "analog" else 2)
        if point.scheme == "orthogonal":
            return Orthogonal(function, _code(point.modulation), point.nodes)
        return _SumComp(function, _code(point.modulation), point.nodes, None)

    def _channel(self, num_nodes: int, seed: int) -> _native.channel:
        point = self._point
        inverts = point.fading != "none" or point.estimate_error
        options = _native.channel_options(
            fading=point.fading,
            inversion=point.inversion if inverts else "none",
            power_limit=point.power_limit,
            estimate_error=point.estimate_error,
            phase_error_deg=point.phase_error_deg,
            symbol_energy=self.energy,
        )
        return _native.channel(num_nodes, point.snr_db, seed, options)

    def _draw(self, seed: int, rows: int, table: Floats) -> tuple[Array, Floats]:
        point = self._point
        readings, sums = _native.draw_readings(seed, rows, point.nodes, point.low, table)
        if self._function is None:
            return readings, FUNCTIONS[point.function](readings.astype(float))
        return readings, self._function._to_results(sums, 1 << 32, point.nodes, point.nodes)

    def run(self, batch: int) -> Floats:
        """The sums of the squared, absolute and normalised errors and of their squares; the wrong results."""
        point = self._point
        size = batch_size(point)
        trials, seed = min(size, point.trials - batch * size), _native.mix(point.seed, batch)
        table = (
            self._function._to_levels(self._values, 1 << 32, None)[0]
            if self._function
            else self._values.astype(float)
        )
        width = 1 if point.scheme == "orthogonal" else point.nodes
        air, still = (
            self._channel(width, _native.mix(seed, -1)),
            _native.channel(width, math.inf, 0),
        )

        step = 2 * max(1, _CHUNK_SYMBOLS // point.nodes // 2)  # even, for analog_iq
        parts = []
        for first in range(0, trials, step):
            count = min(step, trials - first)
            readings, truth = self._draw(_native.mix(seed, first), count + count % 2, table)
            rows = self.scheme._rows(readings)
            parts.append((air.add(rows, 1), still.add(rows, 1), truth))
        received, noiseless, truth = (np.concatenate(each) for each in zip(*parts, strict=True))

        estimate, truth = self.scheme._receive(received)[:trials], truth[:trials]
        with np.errstate(all="ignore"):
            # A float32 result that is the truth, rounded, is not in error.
            errors = np.where(estimate == truth.astype(np.float32), 0, np.abs(estimate - truth))
            measures = np.array(
                [errors**2, errors, np.where(errors == 0, 0, errors**2 / np.abs(truth))]
            )
            wrong = np.count_nonzero(estimate != self._hard._receive(noiseless)[:trials])
            return np.array([*measures.sum(axis=1), *(measures**2).sum(axis=1), wrong])


def batch_size(point: SweepPoint) -> int:
    """The trials in a unit of work. It depends on the point alone, and so do the results."""
    return max(2, min(_BATCH_SYMBOLS // max(point.nodes, 1), 1 << 18))


def run_batch(point: SweepPoint, design: ChannelComp | None, batch: int) -> Floats:
    return Experiment(point, design).run(batch)
