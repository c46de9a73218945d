"""A whole link on the emulated air, in one thread."""

import heapq
from collections.abc import Callable
from pathlib import Path

from ..core._arrays import Samples
from ..link.io.key_files import read_node_keys, read_server_keys
from ..link.keys import NodeKeys
from ..link.protocol.free_node import FreeNode
from ..link.protocol.node import Node
from ..link.protocol.sealing import GrantSealer
from ..link.protocol.server import Record, Server, ServerOutput
from ..link.protocol.stream import StreamSource, StreamTraffic
from ..link.protocol.traffic import Source
from ..link.settings import LinkSettings
from ._air import Air
from ._world import SERVER

_ALL = 1 << 30
_LEAST_STEP = 0.0005  # seconds; time passes even where a sender is overdue


class EmulatedLink:
    """A server and its nodes on the emulated air. Each node starts when start_node() is called."""

    def __init__(self, settings: LinkSettings, air: Air, server: Server) -> None:
        self.settings, self.medium = settings, air.medium
        #: By the number of their radio.
        self.nodes: dict[int, Node] = {}
        self.late = 0
        #: The seconds that a grant takes to a radio; None loses it. A test may replace this.
        self.feedback: Callable[[int], float | None] = lambda radio: settings.feedback_time
        self._wire: list[tuple[float, int, bytes]] = []
        self.start_server(server)

    def start_server(self, server: Server) -> None:
        self.server = server
        self.medium.open_receiver(SERVER)
        if self.settings.clock == "free":
            self.medium.open_transmitter(SERVER)

    def start_node(
        self, radio: int, source: Source, index: int | None = None, keys: NodeKeys | None = None
    ) -> None:
        free = self.settings.clock == "free"
        kind = FreeNode if free else Node
        self.nodes[radio] = kind(
            self.settings, radio if index is None else index, source, keys=keys
        )
        self.medium.open_transmitter(radio)
        if free:
            self.medium.open_receiver(radio)

    def kill_node(self, radio: int) -> None:
        del self.nodes[radio]
        self.medium.close_transmitter(radio)
        self.medium.close_receiver(radio)

    def step(self) -> ServerOutput:
        """Lets time pass until somebody has to act."""
        medium, out = self.medium, ServerOutput()
        medium.advance(at_least=_LEAST_STEP * medium.sample_rate)
        if chunk := medium.take(SERVER, _ALL):
            out = self.server.receive(*chunk)
        for beacon in out.beacons:
            if not medium.transmit(SERVER, beacon):
                self.late += 1
                self.server.on_late_beacon()
        for time, message in out.grants:
            for radio in self.nodes:
                if (delay := self.feedback(radio)) is not None:
                    heapq.heappush(self._wire, (time + delay * medium.sample_rate, radio, message))

        bursts = []
        while self._wire and self._wire[0][0] <= medium.now:
            _, radio, message = heapq.heappop(self._wire)
            if radio in self.nodes and (burst := self.nodes[radio].on_grant(message)):
                bursts.append((radio, burst))
        for radio, node in self.nodes.items():
            if isinstance(node, FreeNode) and (chunk := medium.take(radio, _ALL)):
                bursts += [(radio, burst) for burst in node.receive(chunk.samples[0], chunk.time)]
        for radio, burst in bursts:
            if not medium.transmit(radio, burst):
                self.late += 1
                self.nodes[radio].on_late_packet(burst.time)
        return out


class StreamLink(EmulatedLink):
    """An emulated link that carries a stream, with all nodes running.

    payload(radio, segments) gives the symbols of those segments.
    """

    def __init__(
        self,
        settings: LinkSettings,
        air: Air,
        payload: Callable[[int, range], Samples | None],
        seed: int = 0,
        record: Record | None = None,
        keys: Path | None = None,
    ) -> None:
        sealer = GrantSealer(read_server_keys(keys)) if keys else None
        self.node_keys = read_node_keys(keys) if keys else None
        self.traffic, self._payload = StreamTraffic(settings), payload
        super().__init__(settings, air, Server(settings, self.traffic, seed, record, sealer))
        for radio in range(settings.num_nodes):
            self.start_stream(radio)

    def start_stream(
        self, radio: int, index: int | None = None, settings: LinkSettings | None = None
    ) -> None:
        source = StreamSource(
            settings or self.settings,
            radio if index is None else index,
            lambda session, oldest, segments: self._payload(radio, segments),
        )
        self.start_node(radio, source, index, self.node_keys)
