"""What a real radio needs while the link runs: its gains, and an eye on its clock."""

import math
import time
from collections.abc import Callable

from ..core._log import log_warning
from ..link.blocks.node import NodeBlock
from ..link.blocks.server import ServerBlock
from ..link.protocol.free_node import FreeNode
from ..link.protocol.grant import Grant
from ..link.protocol.node import Warn
from ..link.timeline import Burst
from ._gain import BeaconGain, Gain, NodeReceiveGain, NodeTransmitGain, ServerReceiveGain

_ASK_EVERY = 1.0  # seconds
_STARTING = 1.0  # seconds in which a flowgraph's delays say nothing of the host
_NO_BEACON_AFTER = 6.0  # seconds; the server's gain has reached its ceiling by then
#: By so much may a grant seem to come before it was made, through the errors of reading a clock.
_EARLY = 0.25


class _RadioClock:
    """Asking the radio takes time, so the host's monotonic clock fills in between."""

    def __init__(self, ask: Callable[[], float]) -> None:
        self._ask, self._offset = ask, 0.0
        self._asked_at = self._first_asked_at = -math.inf

    def seconds(self) -> float:
        if time.monotonic() - self._asked_at > _ASK_EVERY:
            self._offset = self._ask() - time.monotonic()
            self._asked_at = time.monotonic()
            if self._first_asked_at < 0:
                self._first_asked_at = self._asked_at
        return time.monotonic() + self._offset

    @property
    def is_starting(self) -> bool:
        return self._asked_at - self._first_asked_at < _STARTING


class _WholeSeconds:
    """How far a node's radio is ahead of the server's. On one PPS, that is whole seconds.

    A grant says when it was made. It takes a moment to come, and never less than none, so the
    least difference that has been seen is the best.
    """

    def __init__(self, clock: _RadioClock) -> None:
        self._clock, self._session, self._seconds = clock, -1, 0

    def __call__(self, grant: Grant) -> int:
        made = (grant.timing.start - grant.timing.ahead) / grant.sample_rate
        found = math.floor(self._clock.seconds() - made + _EARLY)
        self._seconds = min(found, self._seconds) if grant.session == self._session else found
        self._session = grant.session
        return self._seconds * grant.sample_rate


def _warner() -> Warn:
    said = set[str]()

    def warn(text: str) -> None:
        if (kind := text.partition(":")[0]) not in said:
            said.add(kind)
            log_warning("bring_up", text)

    return warn


def look_after_server(
    block: ServerBlock,
    transmit: Gain | None,
    receive: Gain | None,
    ask_time: Callable[[], float] | None,
) -> None:
    """A gain is None if the user has fixed it."""
    server, clock = block.protocol, _RadioClock(ask_time) if ask_time else None
    loops = [ServerReceiveGain(server, receive).update] if receive else []
    loops += [BeaconGain(server, transmit).update] if transmit else []

    def after_grants(beacons: list[Burst]) -> None:
        if clock and beacons:
            slack = beacons[0].time - round(clock.seconds() * server.settings.sample_rate)
            if not clock.is_starting:
                server.delay.note(server.time, server.lead.samples - slack)
        for update in loops:
            update()

    block.after_grants, block.stream.on_wall_clock = after_grants, True


def look_after_node(
    block: NodeBlock, transmit: Gain | None, receive: Gain | None, ask_time: Callable[[], float]
) -> None:
    node, clock, warn, started = block.node, _RadioClock(ask_time), _warner(), time.monotonic()
    loops = [NodeTransmitGain(node, transmit, warn).update] if transmit else []
    if receive and isinstance(node, FreeNode):
        loops.append(NodeReceiveGain(node, receive).update)

    def after_burst(burst: Burst) -> None:
        node.note_hand_over(burst, round(clock.seconds() * node.settings.sample_rate))
        for update in loops:
            update()
        if node.grant is None and time.monotonic() - started > _NO_BEACON_AFTER:
            warn(
                "no beacon is heard: is the server running, on this frequency and sample rate, "
                "with free clocks? If so, raise its max_tx_gain"
            )

    node.clock_offset, block.after_burst = _WholeSeconds(clock), after_burst
    block.stream.on_wall_clock = True


def let_go(block: ServerBlock | NodeBlock) -> None:
    """Of the radio, which stays open for as long as anything holds it."""
    if isinstance(block, ServerBlock):
        block.after_grants = lambda beacons: None
    else:
        block.node.clock_offset, block.after_burst = lambda grant: 0, lambda burst: None
