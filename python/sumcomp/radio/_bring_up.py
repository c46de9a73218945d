"""Setting a USRP up for a server or for nodes, and attaching it to their blocks."""

import gc
import time
from collections.abc import Sequence
from typing import Any, NamedTuple

from ..core._arguments import checked
from ..core._log import log_warning
from ..link.blocks.node import NodeBlock, link_node
from ..link.blocks.radio_block import ControlLoop
from ..link.blocks.server import ServerBlock
from ..link.protocol.free_node import FreeNode
from ..link.protocol.sink_queue import SinkQueue
from ..link.settings import LinkSettings
from ._clock import PolledClock
from ._gain import Gain
from ._node_loops import BeaconWatch, NodeReceiveGain, NodeTransmitGain
from ._options import reference_for
from ._server_loops import BeaconGain, ServerReceiveGain
from ._uhd import UhdBlock, uhd_errors

_NEXT_PPS = 1.1  # seconds in which an edge has surely passed


class _Gains(NamedTuple):
    """The gains that the link is to find. One that the user has fixed is None."""

    transmit: Gain | None
    receive: Gain | None


class _GainNotes(NamedTuple):
    """A loop that only keeps a station's note of its gains up to date, for its user."""

    gains: _Gains
    notes: dict[str, float]

    def update(self) -> None:
        self.notes.update({way: gain.db for way, gain in self.gains._asdict().items() if gain})


class _Warnings:
    """Logs each kind of warning once. A warning's kind is what comes before its colon."""

    def __init__(self) -> None:
        self._kinds: set[str] = set()

    def __call__(self, text: str) -> None:
        if (kind := text.partition(":")[0]) not in self._kinds:
            self._kinds.add(kind)
            log_warning("bring_up", text)


@checked
def bring_up(
    block: Any,
    frequency: float,
    *,
    source: Any = None,
    sink: Any = None,
    tx_gain: float | None = None,
    rx_gain: float | None = None,
    max_tx_gain: float | None = None,
    reference: str | None = None,
) -> None:
    """Sets up the UHD source and sink of a link_server or a link_node. Call it before the start.

    It sets and checks rate, reference, tuning and time, and raises OSError with the cure if one
    fails. A gain that is given is kept. The link finds the others while it runs: a transmitter
    starts at its lowest, and never passes max_tx_gain, which is two thirds of its range if not
    given. Nodes that share a sink go in one call, as a list in the order of its channels.

    reference is "external" or "gpsdo" for 10 MHz and PPS, or "internal". It defaults to the first
    with a shared clock. Give "internal" where the server and all nodes are on one USRP.
    """
    server = block if isinstance(block, ServerBlock) else None
    nodes = [] if server else _node_blocks(block)
    settings = server.protocol.settings if server else nodes[0].node.settings
    receiver = transmitter = None
    if server or settings.clock == "free":
        receiver = UhdBlock(source, "receive", settings.antennas if server else 1)
    if nodes or settings.clock == "free":
        transmitter = UhdBlock(sink, "transmit", len(nodes) or 1)
    sides = [side for side in (receiver, transmitter) if side]

    with uhd_errors():
        # The gains come first, so that nothing leaves at one that an earlier program has set.
        transmit = [
            transmitter.gain(tx_gain, max_tx_gain, channel) if transmitter else None
            for channel in range(len(nodes) or 1)
        ]
        _prepare(sides, settings, frequency, reference_for(settings.clock, reference))
        receive = receiver.gain(rx_gain) if receiver else None
        if receiver:
            receiver.widen_buffer(settings.sample_rate)

    # Python's first full collection takes some 50 ms, and would otherwise fall due on the air.
    gc.collect()
    queue, rate = None, settings.sample_rate
    if transmitter and not transmitter.is_b2xx:  # which drops a late packet at once
        queue = SinkQueue(PolledClock(transmitter.seconds, rate), rate)
    if server:
        _attach_to_server(server, sides[-1], _Gains(transmit[0], receive), queue)
    for node, gain in zip(nodes, transmit, strict=False):
        _attach_to_node(node, sides[-1], _Gains(gain, receive), queue)


def _node_blocks(block: Any) -> list[NodeBlock]:
    given = list(block) if isinstance(block, Sequence) else [block]
    if not given or not all(isinstance(each, link_node | NodeBlock) for each in given):
        raise ValueError("block must be a link_server, a link_node, or a list of link_nodes")
    return [each.sender if isinstance(each, link_node) else each for each in given]


def _prepare(
    sides: list[UhdBlock], settings: LinkSettings, frequency: float, reference: str
) -> None:
    """Sets the rate, reference, tuning and time of a USRP's sides.

    Each step may undo one that would come after it, so their order matters.
    """
    for side in sides:
        side.set_rate(settings.sample_rate)
        if reference != "internal":
            side.lock_to(reference)
    if warning := sides[0].droop_warning(settings.sample_rate):
        log_warning("bring_up", warning)
    for side in sides:
        side.tune(frequency)
        side.make_streamer()
    for side in sides:
        side.set_rate(settings.sample_rate)  # the other side or a streamer may have changed it
    for side in sides:
        side.narrow_filter(settings.sample_rate)
    if reference != "internal":
        for side in sides:
            side.await_pps()
        for side in sides:
            side.set_time_at_next_pps()
        time.sleep(_NEXT_PPS)


def _attach_to_server(
    block: ServerBlock, radio: UhdBlock, gains: _Gains, queue: SinkQueue | None
) -> None:
    server = block.protocol
    clock = PolledClock(radio.seconds, server.settings.sample_rate)
    loops: list[ControlLoop] = []
    if gains.receive:
        loops.append(ServerReceiveGain(server, gains.receive, clock))
    if gains.transmit:
        loops.append(BeaconGain(server, gains.transmit))
    block.attach_radio(clock, [*loops, _GainNotes(gains, server.gains_db)], queue)


def _attach_to_node(
    block: NodeBlock, radio: UhdBlock, gains: _Gains, queue: SinkQueue | None
) -> None:
    node, warn = block.node, _Warnings()
    clock = PolledClock(radio.seconds, node.settings.sample_rate)
    loops: list[ControlLoop] = []
    if gains.transmit:
        loops.append(NodeTransmitGain(node, gains.transmit, clock, warn))
    if isinstance(node, FreeNode):
        loops.append(BeaconWatch(node, warn))
        if gains.receive:
            loops.append(NodeReceiveGain(node, gains.receive))
    block.attach_radio(clock, [*loops, _GainNotes(gains, node.gains_db)], queue)
