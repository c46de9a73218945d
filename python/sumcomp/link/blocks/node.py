"""A link's node in a flowgraph."""

import math
import time
from pathlib import Path
from typing import Any

import numpy as np
from gnuradio import blocks, gr

from ...blocks._python_block import Outbox, widen_output
from ...core._arguments import checked
from ...core._arrays import Array
from ..io.key_files import read_node_keys
from ..keys import NodeKeys
from ..protocol.free_node import FreeNode
from ..protocol.node import Node
from ..protocol.stream import Backlog, StreamSource
from ..protocol.traffic import Source
from ..settings import LinkSettings, round_length, samples_in_flight
from ..timeline import Burst
from . import tags
from .radio_block import RadioBlock

_LONGEST_QUEUE = 4  # seconds of bursts that wait for the radio
#: Seconds for which a round may stay unfilled. A stream that suits the link fills many by then.
_SLOW_ROUND = 3.0


class NodeBlock(RadioBlock):
    """Turns grants, or a receiver's samples, into the bursts that carry a source's payload."""

    def __init__(
        self, settings: LinkSettings, index: int, source: Source, keys: NodeKeys | None
    ) -> None:
        free = settings.clock == "free"
        node = (FreeNode if free else Node)(settings, index, source, self._warn_once, keys)
        super().__init__("link_node", [np.complex64] * free, [np.complex64], settings, node)
        self.node, self._outbox = node, Outbox()
        self.late_reports = 0
        self._add_message_input("grants", self._on_grant)
        self._add_message_input("async_msgs", self._on_event)

    def _send(self, burst: Burst | None) -> None:
        if burst:
            # The radio's own report of a late burst can take 100 ms, and feedback takes less.
            if self._sink_queue and (unheard := self.node.unheard_burst()) is not None:
                self._sink_queue.note_unheard(unheard)
            self._hand_over(burst, self._outbox)
            self._update_loops()

    def _on_grant(self, message: Any) -> None:
        if isinstance(self.node, FreeNode):
            return
        if len(self._outbox) > _LONGEST_QUEUE * self._rate:
            self._warn_once("the radio takes no samples, so grants are dropped")
        else:
            self._send(self.node.on_grant(tags.message_bytes(message)))

    def _on_event(self, message: Any) -> None:
        if tags.is_late_burst(message):
            self.node.on_late_packet(seen_at := tags.event_time(message, self._rate))
            self._note_late(seen_at)
            self._count_late()

    def _count_late(self) -> None:
        self.late_reports += 1
        if self.node.late > tags.LATE_AT_THE_START:
            self._warn_once(
                "some bursts have reached the radio too late; the server lengthens the lead "
                "by itself, unless it was given a lead time, which is then too short"
            )

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        if self._outbox or not isinstance(self.node, FreeNode):
            return [0] * ninputs
        return [self._items_to_await(self.node.samples_until_next_act())]

    def _step(self, inputs: list[Array], outputs: list[Array]) -> int:
        if isinstance(self.node, FreeNode) and not self._outbox:
            for samples, stamp in self._stream.consume(self, inputs):
                for burst in self.node.receive(samples[0], stamp):
                    self._send(burst)
        return self._outbox.deliver(self, outputs[0])


def burst_relay(settings: LinkSettings) -> Any:
    """Returns a block that belongs between one that makes bursts and a radio's sink.

    After a call that gave no output, GNU Radio makes a block wait until the next one's work has
    returned. A USRP's sink stays in its work until its bursts are nearly due, and a node that
    waited for that would read its next grants too late. The relay's work returns at once.
    """
    relay = blocks.copy(gr.sizeof_gr_complex)
    widen_output(relay, samples_in_flight(settings))
    return relay


class _StreamSender(NodeBlock):
    def __init__(self, settings: LinkSettings, index: int, keys: NodeKeys | None) -> None:
        self.backlog, self._round_length = Backlog(settings), round_length(settings)
        # The whole rounds of its input, and since when it has lacked more.
        self._filled, self._filled_at = 0, math.inf
        super().__init__(settings, index, StreamSource(settings, index, self.backlog), keys)

    def stop(self) -> bool:
        self.backlog.sink.close()
        return True

    def _send(self, burst: Burst | None) -> None:
        super()._send(burst)
        if self.backlog.overtaken:
            self._warn_once(
                "the server asks for rounds that this node is past; "
                "restart the node too, or set live"
            )
        if self.backlog.is_short:
            self._warn_if_slow(*divmod(self.backlog.sink.nitems_read(0), self._round_length))

    def _warn_if_slow(self, filled: int, rest: int) -> None:
        """Says so if a round stays unfilled. A stream may pause between two rounds, though."""
        if filled != self._filled or self._filled_at == math.inf:
            self._filled, self._filled_at = filled, time.monotonic()
        if (rest or not filled) and time.monotonic() - self._filled_at > _SLOW_ROUND:
            self._warn_once(
                f"after {_SLOW_ROUND:g} s, its input has given only {rest:,} of the "
                f"{self._round_length:,} symbols that fill a round, and nothing is sent until it "
                "has all; pad the stream, or for slow readings use the All-Reduce blocks, live",
                "slow",
            )


class link_node(gr.hier_block2):
    """Sends a stream of symbols so that they add to those of the other nodes at the server.

    Input 0 is the payload. The output is timed bursts for a radio's sink, whose async_msgs come
    back to the port of that name. With a shared clock, connect the server's grants. With free
    clocks, input 1 takes the samples of this node's own receiver. With a folder of keys, it
    transmits only for a link_server that has the same.
    """

    @checked
    def __init__(
        self, settings: LinkSettings, node: int, *, keys: str | Path | None = None
    ) -> None:
        inputs, size = 2 if settings.clock == "free" else 1, gr.sizeof_gr_complex
        gr.hier_block2.__init__(
            self, "link_node", gr.io_signature(inputs, inputs, size), gr.io_signature(1, 1, size)
        )
        self.sender = _StreamSender(settings, node, read_node_keys(keys) if keys else None)
        self.connect((self, 0), self.sender.backlog.sink)
        self.connect(self.sender, burst_relay(settings), self)
        if inputs == 2:
            self.connect((self, 1), self.sender)
        for port in "grants", "async_msgs":
            self.message_port_register_hier_in(port)
            self.msg_connect(self, port, self.sender, port)

    def set_pre_equalize(self, on: bool) -> None:
        """Turns the payload's precoding on or off. Off shows what the radios do when left to
        themselves. No frame is then trusted."""
        self.sender.node.pre_equalize = bool(on)

    def num_late(self) -> int:
        """Returns how many reports of late bursts have come from the radio, with the bursts
        that were too late to be given to it."""
        return self.sender.late_reports

    def num_refused(self) -> int:
        """Returns how many grants were malformed, or for other settings or keys."""
        return self.sender.node.refused
