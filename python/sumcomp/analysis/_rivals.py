"""Other ways to compute over the air, under SumComp's convention: one node's symbols have unit
mean energy in the channel uses in which it sends."""

import numpy as np
from numpy.typing import ArrayLike

from .._native import nomographic, ring_code
from ..core._arguments import ComplexArray, RealArray, checked
from ..core._arrays import Array, Floats, Samples
from ._modems import AnalogModem, Modem, OrthogonalModem


class Scheme:
    """Both ends of a scheme, on arrays. The rival blocks run one in a flowgraph."""

    def __init__(self, modem: Modem) -> None:
        self._modem, self.num_nodes = modem, modem.num_nodes

    def __repr__(self) -> str:
        return f"<{type(self).__name__}, {self.num_nodes} nodes>"

    @property
    def channel_uses(self) -> float:
        """The channel uses that each result takes."""
        return self._modem.channel_uses

    @checked
    def transmit(self, readings: RealArray, node: int) -> Samples:
        """Turns one node's readings into its symbols. The readings are clamped to the range; NaN
        stays NaN."""
        modem = self._modem
        modem.check_node(node)
        return modem.transmit(_whole_groups(readings, modem.group_readings, np.float32), node)

    @checked
    def receive(self, samples: ComplexArray) -> Floats:
        """Turns the air's output into results."""
        return self._modem.receive(_whole_groups(samples, self._modem.group_uses, np.complex64))


def modem_of(scheme: Scheme) -> Modem:
    return scheme._modem


def _whole_groups(items: ArrayLike, size: int, dtype: type) -> Array:
    array: Array = np.asarray(items, dtype)
    if array.ndim != 1 or len(array) % size:
        raise ValueError(
            f"this scheme takes a vector whose length is a multiple of {size}, "
            f"not the shape {array.shape}"
        )
    return array


class Analog(Scheme):
    """Analog AirComp: phi is the amplitude. Two dimensions carry two readings at half power.

    The symbols have zero mean and unit energy for readings that are uniform over the range. Smaller
    readings have less, so give the channel their symbol_energy, or use sumcomp_client.Simulator.
    """

    @checked
    def __init__(self, function: nomographic, num_nodes: int, *, dimensions: int = 1) -> None:
        super().__init__(AnalogModem(function, num_nodes, dimensions))


class Orthogonal(Scheme):
    """Orthogonal access: each node has a channel use of its own, and is decoded alone.

    Over the OFDM link these uses are subcarriers, which makes it OFDMA.
    """

    @checked
    def __init__(self, function: nomographic, code: ring_code, num_nodes: int) -> None:
        super().__init__(OrthogonalModem(function, code, num_nodes))
