"""A server or a node wired to its radio, as one flowgraph."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

from gnuradio import blocks, gr

from ..link.blocks.server import ServerBlock, protocol_of
from ..link.io.control import grant_publisher, grant_subscriber
from ..link.settings import LinkSettings
from ._usrp import bring_up, open_usrp


class Radio(Protocol):
    """What a radio must do: give blocks with the ports, tags and messages of UHD's."""

    def source(self, channels: int) -> Any: ...

    def sink(self) -> Any: ...

    def prepare(self, block: Any, source: Any, sink: Any) -> None:
        """Before the start. The source or the sink is None if the block needs none."""


@dataclass(frozen=True)
class Usrp:
    """The options are those of bring_up()."""

    address: str
    frequency: float
    tx_gain: float | None = None
    rx_gain: float | None = None
    max_tx_gain: float | None = None
    reference: str | None = None

    def source(self, channels: int) -> Any:
        return open_usrp(self.address, "receive", channels)

    def sink(self) -> Any:
        return open_usrp(self.address, "transmit")

    def prepare(self, block: Any, source: Any, sink: Any) -> None:
        bring_up(
            block,
            self.frequency,
            source=source,
            sink=sink,
            tx_gain=self.tx_gain,
            rx_gain=self.rx_gain,
            max_tx_gain=self.max_tx_gain,
            reference=self.reference,
        )


@dataclass(frozen=True)
class Control:
    """Where the grants go with a shared clock."""

    address: str
    keys: str | Path | None = None


def server_station(server: ServerBlock, radio: Radio, control: Control) -> Any:
    settings, top, sink = protocol_of(server).settings, gr.top_block("server"), None
    if settings.clock == "shared":
        top.msg_connect(server, "grants", grant_publisher(control.address, control.keys), "grants")
    source = radio.source(settings.antennas)
    for antenna in range(settings.antennas):
        top.connect((source, antenna), (server, antenna))
    top.connect(server, blocks.null_sink(gr.sizeof_gr_complex))
    if settings.clock == "free":
        sink = radio.sink()
        top.connect((server, 1), sink)
        top.msg_connect(sink, "async_msgs", server, "async_msgs")
    radio.prepare(server, source, sink)
    return top


def node_station(
    node: Any, receive_port: int, settings: LinkSettings, radio: Radio, control: Control
) -> Any:
    top, source = gr.top_block("node"), None
    if settings.clock == "shared":
        top.msg_connect(grant_subscriber(control.address, control.keys), "grants", node, "grants")
    sink = radio.sink()
    top.connect(node, sink)
    top.msg_connect(sink, "async_msgs", node, "async_msgs")
    if settings.clock == "free":
        source = radio.source(1)
        top.connect(source, (node, receive_port))
    radio.prepare(node, source, sink)
    return top
