"""A link's node in a flowgraph."""

from typing import Any

import numpy as np
from gnuradio import gr

from ...blocks._python_block import Outbox, PythonBlock
from ...core._arguments import checked
from ...core._arrays import Array
from ..protocol.arq import Backlog
from ..protocol.node import FreeNode, Node
from ..settings import LinkSettings
from ..timeline import Burst
from . import tags


class _Sender(PythonBlock):
    def __init__(self, settings: LinkSettings, index: int, backlog: Backlog) -> None:
        free = settings.clock == "free"
        super().__init__("link_node", [np.complex64] * free, [np.complex64])
        self._rate, self._backlog = settings.sample_rate, backlog
        self._outbox, self._stream = Outbox(), tags.RxStream(self._rate)
        self.node = (FreeNode if free else Node)(settings, index, backlog, self._warn_once)
        self.late = 0
        self._add_message_input("grants", self._on_grant)
        self._add_message_input("async_msgs", self._on_event)
        self._widen_output()

    def stop(self) -> bool:
        self._backlog.sink.close()
        return True

    def _send(self, burst: Burst | None) -> None:
        if burst:
            tags.put_burst(self._outbox, burst, self._rate)
        if self._backlog.overtaken:
            self._warn_once(
                "the server asks for rounds that this node is past; "
                "restart the node too, or set live"
            )

    def _on_grant(self, message: Any) -> None:
        if isinstance(self.node, FreeNode):
            return
        if len(self._outbox) > 4 * self._rate:
            self._warn_once("the radio takes no samples, so grants are dropped")
        else:
            self._send(self.node.on_grant(tags.message_bytes(message)))

    def _on_event(self, message: Any) -> None:
        if tags.is_late_burst(message):
            self.late += 1
            self._warn_once(
                "a burst reached the radio too late; if num_late() keeps growing, raise lead_time"
            )

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [0 if self._outbox else 1] * ninputs

    def _step(self, inputs: list[Array], outputs: list[Array]) -> int:
        if isinstance(self.node, FreeNode) and not self._outbox:
            for samples, time in self._stream.consume(self, inputs[0]):
                for burst in self.node.receive(samples, time):
                    self._send(burst)
        return self._outbox.deliver(self, outputs[0])


class link_node(gr.hier_block2):
    """Sends a stream of symbols so that they add to those of the other nodes at the server.

    Input 0 is the payload. The output is timed bursts for a radio's sink, whose async_msgs come
    back to the port of that name. With a shared clock, connect the server's grants. With free
    clocks, input 1 takes the samples of this node's own receiver.
    """

    @checked
    def __init__(self, settings: LinkSettings, node: int) -> None:
        inputs, size = 2 if settings.clock == "free" else 1, gr.sizeof_gr_complex
        gr.hier_block2.__init__(
            self, "link_node", gr.io_signature(inputs, inputs, size), gr.io_signature(1, 1, size)
        )
        backlog = Backlog(settings)
        self._sender = _Sender(settings, node, backlog)
        self.connect((self, 0), backlog.sink)
        self.connect(self._sender, self)
        if inputs == 2:
            self.connect((self, 1), self._sender)
        for port in "grants", "async_msgs":
            self.message_port_register_hier_in(port)
            self.msg_connect(self, port, self._sender, port)

    def set_pre_equalize(self, on: bool) -> None:
        """Off shows what the radios do when left to themselves. No frame is then trusted."""
        self._sender.node.pre_equalize = bool(on)

    def num_late(self) -> int:
        """Reports of late bursts from the radio."""
        return self._sender.late

    def num_refused(self) -> int:
        """Grants that were malformed, or for other settings."""
        return self._sender.node.refused
