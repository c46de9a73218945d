"""The rival schemes in a flowgraph."""

import numpy as np

from ..blocks._array_block import ArrayBlock
from ..core._arguments import checked
from ..core._arrays import Array
from ..core._node_numbers import note_node
from ._rivals import Scheme, modem_of


class rival_transmitter(ArrayBlock):
    """One node's side of Analog, Orthogonal or ChannelComp (float to complex)."""

    _sends = True

    @checked
    def __init__(self, scheme: Scheme, node: int) -> None:
        modem = modem_of(scheme)
        modem.check_node(node)
        super().__init__(
            "rival_transmitter", np.float32, np.complex64, modem.group_readings, modem.group_uses
        )
        self._scheme, self._node = scheme, node
        note_node(self, scheme, scheme.num_nodes * modem.tells_nodes_apart, node)

    def _convert(self, items: Array, first_group: int) -> Array:
        self._record(modem_of(self._scheme).count_clamped(items), np.count_nonzero(np.isnan(items)))
        return self._scheme.transmit(items, self._node)


class rival_receiver(ArrayBlock):
    """The server's side of Analog, Orthogonal or ChannelComp (complex to float)."""

    @checked
    def __init__(self, scheme: Scheme) -> None:
        modem = modem_of(scheme)
        super().__init__(
            "rival_receiver", np.complex64, np.float32, modem.group_uses, modem.group_readings
        )
        self._scheme = scheme

    def start(self) -> bool:
        self._warn_of_other_channel(self._scheme.num_nodes)
        return super().start()

    def _convert(self, items: Array, first_group: int) -> Array:
        results = self._scheme.receive(items)
        self._record(0, np.count_nonzero(np.isnan(results)))
        return results
