"""A node on the air: its flowgraph, and the call that waits in the user's thread."""

import math
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from typing import Any

from ..._native import MAX_LINK_NODES
from ...common.results import RoundResult
from ...common.waiting import OnWait, ResultWarnings
from ...emulator._radios import EmulatedRadio
from ...emulator._remote import RemoteAir
from ...link.blocks.node import NodeBlock
from ...link.io.key_files import read_node_keys
from ...link.settings import LinkSettings
from ...radio._options import RadioOptions
from ...radio._stations import Radio, Station, UsrpRadio, node_station
from ...vectors._values import Values
from ..coding.privacy import Privacy
from ..on_air import OnAir
from .call_queue import CallQueue
from .program import Ticket


class NodeHost(OnAir):
    """A node's flowgraph and its calls. VectorNode, `sumcomp send` and `sumcomp node` run one."""

    def __init__(
        self,
        node: int,
        radio: RadioOptions,
        on_wait: OnWait | None,
        time_to_start: float | None = None,
        title: str = "VectorNode",
    ) -> None:
        """Makes the node, which is not yet on the air. On the emulated air, start() waits for the
        server for `time_to_start` seconds."""
        super().__init__(title, on_wait)
        self.node, self._radio, self._time_to_start = node, radio, time_to_start
        self._air: RemoteAir | None = None
        self._warnings = ResultWarnings(self._warn)
        settings = LinkSettings(MAX_LINK_NODES, clock=radio.clock, sample_rate=radio.sample_rate)
        keys = read_node_keys(radio.keys) if radio.keys else None
        privacy = Privacy(node, keys.shared_among_nodes(), radio.private) if keys else None
        self.call_queue = CallQueue(node, time.monotonic, privacy=privacy)
        self._block = NodeBlock(settings, node, self.call_queue, keys)

    def _open(self, stack: ExitStack) -> Station:
        options, settings = self._radio, self._block.node.settings
        radio: Radio = UsrpRadio(options)
        if options.usrp is None:
            self._air = RemoteAir(
                options.air, settings, options.frequency, math.inf, self._time_to_start
            )
            stack.callback(self._air.close, self.node)
            radio = EmulatedRadio(self._air, self.node)
        station = stack.enter_context(node_station(self._block, settings, radio, options))
        if self._air:
            waker = threading.Thread(target=self._keep_air_awake, args=[self._air], daemon=True)
            waker.start()
            stack.callback(waker.join)
            stack.callback(self._before_stop)
        return station

    def _keep_air_awake(self, air: RemoteAir) -> None:
        """Keeps the emulated air from dozing while this node has something to do or to tell."""
        changes, told = self.call_queue.changes, None
        with suppress(ValueError):  # another process has this radio, which the flowgraph reports
            while not air.gone.is_set():
                next_change, standing = changes.next_change, self.call_queue.standing()
                if standing != told or not standing.is_at_rest:
                    air.keep_awake(self.node)
                told = standing
                changes.wait(next_change)

    def _before_stop(self) -> None:
        if self._air:
            self._air.gone.set()
            self.call_queue.changes.announce()

    def allreduce(self, read_values: Callable[[], Values], **options: Any) -> RoundResult:
        self.check_running()
        ticket = Ticket(read_values, **options)
        try:
            call = self.call_queue.open(ticket)
            result = self.wait_for(
                lambda: self.call_queue.poll(call, self._link_failure()),
                self.call_queue.changes,
                lambda: self.call_queue.activity(call),
            )
            self._warnings.check(result)
            return result
        except BaseException as failure:
            self.call_queue.abandon(ticket, failure)
            raise

    def _link_failure(self) -> ConnectionError | None:
        """Says why no call can go on, if that is so."""
        try:
            self.check_running()
        except ConnectionError as failure:
            return failure
        return self.grant_refusal()

    def grant_refusal(self) -> ConnectionError | None:
        """Says why the server's grants are refused, as long as none has been accepted."""
        node = self._block.node
        return ConnectionError(node.last_refusal) if node.last_refusal and not node.grant else None
