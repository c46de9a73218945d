"""Other ways to compute over the air, under SumComp's convention: one node's symbols have unit
mean energy in the channel uses in which it sends."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from .. import _native
from .._native import INVALID, nomographic, ring_code
from ..core._arguments import ComplexArray, RealArray, checked
from ..core._arrays import Array, Floats, Samples


class Scheme(ABC):
    """Both ends of a scheme, on arrays. The rival blocks run one in a flowgraph."""

    # So many readings go in so many channel uses.
    _readings, _uses = 1, 1
    # Whether what a node sends depends on its number.
    _tells_nodes_apart = False

    def __init__(self, num_nodes: int) -> None:
        if not 1 <= num_nodes < 1 << 31:
            raise ValueError(f"num_nodes must be at least 1 and below 2^31, not {num_nodes}")
        self.num_nodes = num_nodes

    def __repr__(self) -> str:
        return f"<{type(self).__name__}, {self.num_nodes} nodes>"

    @property
    def channel_uses(self) -> float:
        """For each result."""
        return self._uses / self._readings

    @checked
    def transmit(self, readings: RealArray, node: int) -> Samples:
        """One node's readings to its symbols. They are clamped to the range; NaN stays NaN."""
        self._check_node(node)
        return self._transmit(_whole_groups(readings, self._readings, np.float32), node)

    @checked
    def receive(self, samples: ComplexArray) -> Floats:
        """The air's output to results."""
        return self._receive(_whole_groups(samples, self._uses, np.complex64))

    def _check_node(self, node: int) -> None:
        if not 0 <= node < self.num_nodes:
            raise ValueError(f"node must be from 0 to {self.num_nodes - 1}, not {node}")

    def _rows(self, readings: Array) -> Samples:
        """All nodes' symbols, a row for each channel use, from a row of readings a result."""
        return np.transpose([self._transmit(column, k) for k, column in enumerate(readings.T)])

    @abstractmethod
    def _count_clamped(self, readings: Array) -> int: ...

    @abstractmethod
    def _transmit(self, readings: Array, node: int) -> Samples: ...

    @abstractmethod
    def _receive(self, samples: Samples) -> Floats: ...


def _whole_groups(items: ArrayLike, size: int, dtype: type) -> Array:
    array: Array = np.asarray(items, dtype)
    if array.ndim != 1 or len(array) % size:
        raise ValueError(
            f"this scheme takes a vector whose length is a multiple of {size}, "
            f"not the shape {array.shape}"
        )
    return array


class _NomographicScheme(Scheme):
    def __init__(self, function: nomographic, num_nodes: int) -> None:
        super().__init__(num_nodes)
        self._function, self._weight = function, _native.total_weight(function, num_nodes)
        self._tells_nodes_apart = len(set(function.weights)) > 1

    def _count_clamped(self, readings: Array) -> int:
        return np.count_nonzero((readings < self._function.low) | (readings > self._function.high))


class Analog(_NomographicScheme):
    """Analog AirComp: phi is the amplitude. Two dimensions carry two readings at half power.

    The symbols have zero mean and unit energy for readings that are uniform over the range.
    """

    _LEVELS = 2  # unrounded, so phi runs from 0 to 1

    @checked
    def __init__(self, function: nomographic, num_nodes: int, *, dimensions: int = 1) -> None:
        super().__init__(function, num_nodes)
        if dimensions not in (1, 2):
            raise ValueError(f"dimensions must be 1 or 2, not {dimensions}")
        self._readings = dimensions
        low, span = function.low, function.high - function.low
        typical = low + (
            np.arange(span + 1)
            if function.integers and span < 4096
            else span * (np.arange(4096) + 0.5) / 4096
        )
        levels = [self._levels(typical, k) for k in range(len(function.weights) or 1)]
        self._centre, self._gain = np.mean(levels), 1 / (np.std(levels) * np.sqrt(dimensions))

    def _levels(self, readings: Array, node: int) -> Floats:
        return _native.to_levels(self._function, readings, self._LEVELS, node)[0]

    def _transmit(self, readings: Array, node: int) -> Samples:
        amplitudes = ((self._levels(readings, node) - self._centre) * self._gain).astype(np.float32)
        return (
            amplitudes.view(np.complex64)
            if self._readings == 2
            else amplitudes.astype(np.complex64)
        )

    def _receive(self, samples: Samples) -> Floats:
        amplitudes = (
            np.ascontiguousarray(samples).view(np.float32) if self._readings == 2 else samples.real
        )
        sums = (
            np.where(np.isfinite(amplitudes), amplitudes, np.nan).astype(float) / self._gain
            + self.num_nodes * self._centre
        )
        return _native.to_results(
            self._function,
            np.clip(sums, 0, self.num_nodes),
            self._LEVELS,
            self.num_nodes,
            self._weight,
        )


class Orthogonal(_NomographicScheme):
    """Orthogonal access: each node has a channel use of its own, and is decoded alone.

    Over the OFDM link these uses are subcarriers, which makes it OFDMA.
    """

    @checked
    def __init__(self, function: nomographic, code: ring_code, num_nodes: int) -> None:
        super().__init__(function, num_nodes)
        _native.check_nodes(code, num_nodes)
        self._code, self._uses, self._tells_nodes_apart = code, num_nodes, True

    def _symbols(self, readings: Array, node: int) -> Samples:
        return _native.sender(self._function, self._code, node)(readings)

    def _transmit(self, readings: Array, node: int) -> Samples:
        slots = np.zeros((len(readings), self.num_nodes), np.complex64)
        slots[:, node] = self._symbols(readings, node)
        return slots.ravel()

    def _rows(self, readings: Array) -> Samples:
        # One node is on the air at a time, so a channel for one node does, at 1/K of the cost.
        return np.transpose(
            [self._symbols(column, k) for k, column in enumerate(readings.T)]
        ).reshape(-1, 1)

    def _receive(self, samples: Samples) -> Floats:
        values = self._code.decode(samples, 1).reshape(-1, self.num_nodes)
        sums = np.where((values == INVALID).any(axis=1), INVALID, values.sum(axis=1)).astype(
            np.int32
        )
        return self._function.postprocess(sums, self._code, self.num_nodes).astype(float)
