"""A whole link on the emulated air, in one thread."""

import heapq
from collections.abc import Callable

from ..core._arrays import Samples
from ..link.protocol.node import FreeNode, Node
from ..link.protocol.server import Server, ServerOutput
from ..link.settings import LinkSettings
from ..link.timeline import Burst
from ._air import SERVER, Air

_ALL = 1 << 30


class EmulatedLink:
    """payload(node, rounds) gives a node's symbols for those rounds."""

    def __init__(
        self,
        settings: LinkSettings,
        air: Air,
        payload: Callable[[int, range], Samples | None],
        server: Server | None = None,
    ) -> None:
        self.air, self.server = air, server or Server(settings, air._seed)
        self._settings, self._payload = settings, payload
        self.nodes: dict[int, Node] = {}
        self.late = 0
        #: The seconds that a grant takes to a node; None loses it. A test may replace this.
        self.feedback: Callable[[int], float | None] = lambda node: settings.feedback_time
        self._wire: list[tuple[float, int, bytes]] = []
        air._open_receiver(SERVER)
        if settings.clock == "free":
            air._open_transmitter(SERVER)
        for k in range(settings.num_nodes):
            self.start_node(k)

    def start_node(self, k: int) -> None:
        free = self._settings.clock == "free"
        self.nodes[k] = (FreeNode if free else Node)(
            self._settings, k, lambda session, oldest, rounds: self._payload(k, rounds)
        )
        self.air._open_transmitter(k)
        if free:
            self.air._open_receiver(k)

    def kill_node(self, k: int) -> None:
        del self.nodes[k]
        self.air._close_transmitter(k)
        self.air._receivers.pop(k, None)

    def _send(self, radio: int, burst: Burst | None) -> None:
        self.late += bool(burst and not self.air._transmit(radio, burst))

    def step(self) -> ServerOutput:
        """Lets time pass until somebody has to act."""
        air, out = self.air, ServerOutput()
        air._advance(at_least=0.0005 * air.sample_rate)
        if chunk := air._take(SERVER, _ALL):
            out = self.server.receive(*chunk)
        for beacon in out.beacons:
            self._send(SERVER, beacon)
        for time, message in out.grants:
            for k in self.nodes:
                if (delay := self.feedback(k)) is not None:
                    heapq.heappush(self._wire, (time + delay * air.sample_rate, k, message))
        while self._wire and self._wire[0][0] <= air._now:
            _, k, message = heapq.heappop(self._wire)
            if k in self.nodes:
                self._send(k, self.nodes[k].on_grant(message))
        for k, node in self.nodes.items():
            if isinstance(node, FreeNode) and (chunk := air._take(k, _ALL)):
                for burst in node.receive(*chunk):
                    self._send(k, burst)
        return out
