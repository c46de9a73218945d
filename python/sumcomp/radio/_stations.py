"""A server or a node wired to its radio, as one flowgraph."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, NamedTuple, Protocol

from gnuradio import blocks, gr

from ..blocks._python_block import PythonBlock
from ..link.blocks.node import NodeBlock, burst_relay, link_node
from ..link.blocks.server import ServerBlock
from ..link.io.control import grant_publisher, grant_subscriber
from ..link.settings import LinkSettings
from ._bring_up import bring_up
from ._options import RadioOptions
from ._uhd import UhdBlock, open_usrp


class Radio(Protocol):
    """What a radio must do: give blocks with the ports, tags and messages of UHD's."""

    def source(self, channels: int) -> Any: ...

    def sink(self, source: Any) -> Any:
        """Returns the radio's sink, of which the link sends on the first channel alone.

        `source` is this radio's, or None.
        """

    def prepare(self, block: Any, source: Any, sink: Any) -> None:
        """Sets the radio up for a server's or a node's block, before the start.

        The source or the sink is None if the block needs none.
        """


class UsrpRadio:
    """The USRP that the options name."""

    def __init__(self, options: RadioOptions) -> None:
        self._options = options

    def source(self, channels: int) -> Any:
        return open_usrp(self._options, "receive", channels)

    def sink(self, source: Any) -> Any:
        """Opens the USRP's sink. Beside a source of two channels, a B210's has two as well."""
        receiver = UhdBlock(source, "receive", 1) if source else None
        channels = len(receiver.channels) if receiver and receiver.pairs_channels else 1
        return open_usrp(self._options, "transmit", channels)

    def prepare(self, block: Any, source: Any, sink: Any) -> None:
        options = self._options
        bring_up(
            block,
            options.frequency,
            source=source,
            sink=sink,
            tx_gain=options.tx_gain,
            rx_gain=options.rx_gain,
            max_tx_gain=options.max_tx_gain,
            reference=options.reference,
        )


def connect_sink(top: Any, bursts: Any, sink: Any, settings: LinkSettings) -> None:
    """Connects the bursts through a relay to a sink's first channel.

    Any other channel gets as many zeros.
    """
    relay = burst_relay(settings)
    top.connect(bursts, relay, sink)
    for spare in range(1, sink.input_signature().max_streams()):
        top.connect(relay, blocks.multiply_const_cc(0), (sink, spare))


class Station(NamedTuple):
    top: Any  # the flowgraph
    parts: list[Any]  # its blocks

    @property
    def error(self) -> Exception | None:
        """What has ended one of our blocks, if anything has."""
        ours = (block for block in self.parts if isinstance(block, PythonBlock))
        return next((block.error for block in ours if block.error), None)


@contextmanager
def _flowgraph(name: str) -> Iterator[tuple[Any, ExitStack]]:
    """Yields a new flowgraph, and a stack of what to do at its end.

    It lets go of its blocks at the end, so that the radio can be opened again.
    """
    top = gr.top_block(name)
    with ExitStack() as stack:
        stack.callback(top.disconnect_all)
        yield top, stack


@contextmanager
def server_station(server: ServerBlock, radio: Radio, options: RadioOptions) -> Iterator[Station]:
    settings, sink, publisher = server.protocol.settings, None, None
    with _flowgraph("server") as (top, stack):
        if settings.clock == "shared":
            publisher = grant_publisher(options.control, options.keys)
            publisher.on_other_keys = server.protocol.on_other_keys
            stack.callback(publisher.close_sockets)
            top.msg_connect(server, "grants", publisher, "grants")
        source = radio.source(settings.antennas)
        for antenna in range(settings.antennas):
            top.connect((source, antenna), (server, antenna))
        top.connect(server, blocks.null_sink(gr.sizeof_gr_complex))
        if settings.clock == "free":
            sink = radio.sink(source)
            connect_sink(top, (server, 1), sink, settings)
            top.msg_connect(sink, "async_msgs", server, "async_msgs")
        stack.callback(server.detach_radio)
        radio.prepare(server, source, sink)
        yield Station(top, [server, source, sink, publisher])


@contextmanager
def node_station(
    node: link_node | NodeBlock, settings: LinkSettings, radio: Radio, options: RadioOptions
) -> Iterator[Station]:
    source, subscriber, has_payload_port = None, None, isinstance(node, link_node)
    sender = node.sender if isinstance(node, link_node) else node
    with _flowgraph("node") as (top, stack):
        if settings.clock == "shared":
            subscriber = grant_subscriber(options.control, options.keys)
            subscriber.on_other_keys = sender.node.source.on_other_keys
            stack.callback(subscriber.close_sockets)
            top.msg_connect(subscriber, "grants", node, "grants")
        else:
            source = radio.source(1)
            top.connect(source, (node, int(has_payload_port)))
        sink = radio.sink(source)
        connect_sink(top, node, sink, settings)
        top.msg_connect(sink, "async_msgs", node, "async_msgs")
        stack.callback(sender.detach_radio)
        radio.prepare(node, source, sink)
        yield Station(top, [sender, source, sink, subscriber])
