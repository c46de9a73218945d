"""Each scheme's two ends, on arrays that have been checked. The sweep and the blocks use these."""

from abc import ABC, abstractmethod

import numpy as np

from .. import _native
from .._native import INVALID, nomographic, ring_code
from ..core._arrays import Array, Floats, Samples


class Modem(ABC):
    #: So many readings go in so many channel uses.
    group_readings, group_uses = 1, 1
    #: Whether what a node sends depends on its number.
    tells_nodes_apart = False

    def __init__(self, num_nodes: int) -> None:
        if not 1 <= num_nodes < 1 << 31:
            raise ValueError(f"num_nodes must be at least 1 and below 2^31, not {num_nodes}")
        self.num_nodes = num_nodes

    @property
    def channel_uses(self) -> float:
        return self.group_uses / self.group_readings

    def check_node(self, node: int) -> None:
        if not 0 <= node < self.num_nodes:
            raise ValueError(f"node must be from 0 to {self.num_nodes - 1}, not {node}")

    def rows(self, readings: Array) -> Samples:
        """Returns all nodes' symbols, with a row for each channel use. The readings have a row for
        each result."""
        return np.transpose([self.transmit(column, k) for k, column in enumerate(readings.T)])

    @abstractmethod
    def count_clamped(self, readings: Array) -> int: ...

    @abstractmethod
    def transmit(self, readings: Array, node: int) -> Samples: ...

    @abstractmethod
    def receive(self, samples: Samples) -> Floats: ...


class _NomographicModem(Modem):
    def __init__(self, function: nomographic, num_nodes: int) -> None:
        super().__init__(num_nodes)
        self._function, self._weight = function, _native.total_weight(function, num_nodes)
        self.tells_nodes_apart = len(set(function.weights)) > 1

    def count_clamped(self, readings: Array) -> int:
        return np.count_nonzero((readings < self._function.low) | (readings > self._function.high))


class AnalogModem(_NomographicModem):
    _LEVELS = 2  # unrounded, so phi runs from 0 to 1

    def __init__(self, function: nomographic, num_nodes: int, dimensions: int) -> None:
        super().__init__(function, num_nodes)
        if dimensions not in (1, 2):
            raise ValueError(f"dimensions must be 1 or 2, not {dimensions}")
        self.group_readings = dimensions
        low, span = function.low, function.high - function.low
        has_few = function.integers and span < 4096
        typical = low + (np.arange(span + 1) if has_few else span * (np.arange(4096) + 0.5) / 4096)
        levels = [self._levels(typical, k) for k in range(len(function.weights) or 1)]
        self._centre, self._gain = np.mean(levels), 1 / (np.std(levels) * np.sqrt(dimensions))

    def _levels(self, readings: Array, node: int) -> Floats:
        return _native.to_levels(self._function, readings, self._LEVELS, node)[0]

    def transmit(self, readings: Array, node: int) -> Samples:
        amplitudes = ((self._levels(readings, node) - self._centre) * self._gain).astype(np.float32)
        in_pairs = self.group_readings == 2
        return amplitudes.view(np.complex64) if in_pairs else amplitudes.astype(np.complex64)

    def receive(self, samples: Samples) -> Floats:
        in_pairs = self.group_readings == 2
        amplitudes = np.ascontiguousarray(samples).view(np.float32) if in_pairs else samples.real
        sums = (
            np.where(np.isfinite(amplitudes), amplitudes, np.nan).astype(float) / self._gain
            + self.num_nodes * self._centre
        )
        sums = np.clip(sums, 0, self.num_nodes)
        return _native.to_results(self._function, sums, self._LEVELS, self.num_nodes, self._weight)


class OrthogonalModem(_NomographicModem):
    def __init__(self, function: nomographic, code: ring_code, num_nodes: int) -> None:
        super().__init__(function, num_nodes)
        _native.check_nodes(code, num_nodes)
        self._code, self.group_uses, self.tells_nodes_apart = code, num_nodes, True

    def _symbols(self, readings: Array, node: int) -> Samples:
        return _native.sender(self._function, self._code, node)(readings)

    def transmit(self, readings: Array, node: int) -> Samples:
        slots = np.zeros((len(readings), self.num_nodes), np.complex64)
        slots[:, node] = self._symbols(readings, node)
        return slots.ravel()

    def rows(self, readings: Array) -> Samples:
        # One node is on the air at a time, so a channel for one node does, at 1/K of the cost.
        return np.transpose(
            [self._symbols(column, k) for k, column in enumerate(readings.T)]
        ).reshape(-1, 1)

    def receive(self, samples: Samples) -> Floats:
        values = self._code.decode(samples, 1).reshape(-1, self.num_nodes)
        sums = np.where((values == INVALID).any(axis=1), INVALID, values.sum(axis=1)).astype(
            np.int32
        )
        return self._function.postprocess(sums, self._code, self.num_nodes).astype(float)


class SumCompModem(_NomographicModem):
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

    def transmit(self, readings: Array, node: int) -> Samples:
        return self._send(readings)

    def receive(self, samples: Samples) -> Floats:
        return self._estimate(samples).astype(float)
