"""A server or a node wired to its radio, as one flowgraph."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

from gnuradio import blocks, gr

from ..link.blocks.node import NodeBlock, link_node
from ..link.blocks.server import ServerBlock
from ..link.io.control import grant_publisher, grant_subscriber
from ..link.settings import LinkSettings
from ._running import let_go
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


@contextmanager
def _flowgraph(name: str) -> Iterator[tuple[Any, ExitStack]]:
    """It lets go of its blocks at the end, so that the radio can be opened again."""
    top = gr.top_block(name)
    with ExitStack() as stack:
        stack.callback(top.disconnect_all)
        yield top, stack


@contextmanager
def server_station(server: ServerBlock, radio: Radio, control: Control) -> Iterator[Any]:
    settings, sink = server.protocol.settings, None
    with _flowgraph("server") as (top, stack):
        if settings.clock == "shared":
            publisher = grant_publisher(control.address, control.keys)
            stack.callback(publisher.close_sockets)
            top.msg_connect(server, "grants", publisher, "grants")
        source = radio.source(settings.antennas)
        for antenna in range(settings.antennas):
            top.connect((source, antenna), (server, antenna))
        top.connect(server, blocks.null_sink(gr.sizeof_gr_complex))
        if settings.clock == "free":
            sink = radio.sink()
            top.connect((server, 1), sink)
            top.msg_connect(sink, "async_msgs", server, "async_msgs")
        stack.callback(let_go, server)
        radio.prepare(server, source, sink)
        yield top


@contextmanager
def node_station(
    node: link_node | NodeBlock, settings: LinkSettings, radio: Radio, control: Control
) -> Iterator[Any]:
    source, has_payload_port = None, isinstance(node, link_node)
    with _flowgraph("node") as (top, stack):
        if settings.clock == "shared":
            subscriber = grant_subscriber(control.address, control.keys)
            stack.callback(subscriber.close_sockets)
            top.msg_connect(subscriber, "grants", node, "grants")
        sink = radio.sink()
        top.connect(node, sink)
        top.msg_connect(sink, "async_msgs", node, "async_msgs")
        if settings.clock == "free":
            source = radio.source(1)
            top.connect(source, (node, int(has_payload_port)))
        stack.callback(let_go, node.sender if isinstance(node, link_node) else node)
        radio.prepare(node, source, sink)
        yield top
