"""Finding a radio's gains from what the link hears. Times are in seconds, on any clock.

The four loops do not fight, since each answers to one figure that the others leave alone:

    the server's receiver     its noise, against full scale
    a node's transmitter      its signal, against that noise
    a node's receiver         the beacon, against full scale
    the server's transmitter  the beacon, against the nodes' noise
"""

import math
import statistics
from collections.abc import Callable

from ..link.phy.precoding import full_amplitude
from ..link.phy.roll_call import Reception
from ..link.protocol.free_node import FreeNode
from ..link.protocol.grant import Grant, State
from ..link.protocol.node import Node, Warn
from ..link.protocol.server import Server

#: A preamble is found from about 0 dB, and QAM 4 needs 18, so this step cannot overshoot.
_SEARCH_STEP_DB = 12.0
_SETTLING = 0.25  # seconds after a change, beside the link's own delay
#: A node's power over what the code needs. The band is wider than people make a channel fade.
_LEAST_HEADROOM_DB, _AIMED_HEADROOM_DB, _MOST_HEADROOM_DB = -2.0, 3.0, 9.0
_SMALL_STEP_DB = 4.0  # the predictor takes this as a jump; more needs a new acquisition
#: The server's receiver keeps the level that the code needs this far below what would clip.
_ROOM_ABOVE_NEEDED_DB, _RECEIVER_SLACK_DB = 8.0, 5.0
#: The mean power of a beacon: its peaks stay in range, and the converter's noise far below it.
_QUIETEST_BEACON_DBFS, _LOUDEST_BEACON_DBFS = -36.0, -13.0
_PATIENCE = 3.0  # seconds at the ceiling before the user is told


def _db(amplitude: float) -> float:
    return 20 * math.log10(max(amplitude, 1e-12))


class Gain:
    """One of a radio's, between its least and a ceiling."""

    def __init__(
        self, apply: Callable[[float], None], least: float, ceiling: float, first: float
    ) -> None:
        self._apply, self.least, self.ceiling, self.db = apply, least, ceiling, first
        self.changed_at = math.nan
        apply(first)

    def age(self, now: float) -> float:
        if not now >= self.changed_at:  # at the start, or if the clock was set back
            self.changed_at = now
        return now - self.changed_at

    def move(self, step_db: float, now: float) -> float:
        """By as much as there is room for, which it returns."""
        step = min(max(round(self.db + step_db), self.least), self.ceiling) - self.db
        if step:
            self.db, self.changed_at = self.db + step, now
            self._apply(self.db)
        return step


class NodeTransmitGain:
    def __init__(self, node: Node, gain: Gain, warn: Warn) -> None:
        self._node, self._gain, self._warn = node, gain, warn
        self._frame = -1
        self._slots = self._lates = 0  # slots that were on time, since the last change
        self._headrooms: list[float] = []

    def update(self) -> None:
        node, grant = self._node, self._node.grant
        if grant is None or grant.frame == self._frame:
            return
        self._frame = grant.frame
        now, delay = (each / grant.sample_rate for each in (grant.timing.start, grant.timing.ahead))
        settled = self._gain.age(now) > _SETTLING + 2 * delay
        if grant.states[node.index] == State.SEARCHING:
            self._search(grant, now, settled)
        elif math.isfinite(node.headroom):
            self._trim(grant, now, settled)

    def _search(self, grant: Grant, now: float, settled: bool) -> None:
        node = self._node
        self._headrooms.clear()
        slot = next((request for request in grant.slots if request.node == node.index), None)
        if slot is None:
            return
        # No gain helps a burst that is late. Their reports come later, so each takes two off.
        self._slots, self._lates = (
            max(self._slots + 1 - 2 * (node.late - self._lates), 0),
            node.late,
        )
        # The server has read the slots that are older than the feedback.
        unread = grant.frame - grant.feedback.frame if grant.feedback else math.inf
        if not settled or self._slots <= unread + 2:
            return
        clips = slot.amplitude < full_amplitude(node.settings.peak) / 2
        if self._gain.move(-_SEARCH_STEP_DB if clips else _SEARCH_STEP_DB, now):
            self._slots = 0
        elif not clips and self._gain.age(now) > _PATIENCE:
            self._tell_of_ceiling("the server does not hear it")

    def _trim(self, grant: Grant, now: float, settled: bool) -> None:
        """Before the node is in the sum, it acts at once, so that no frame is spoilt."""
        node, active = self._node, grant.states[self._node.index] == State.ACTIVE
        self._slots, self._headrooms = 0, [*self._headrooms[-30:], _db(node.headroom)]
        if not settled and not active and self._headrooms[-1] < -2 * _SMALL_STEP_DB:
            # It must not join the sum only to leave it for a large step, so it is acquired anew.
            node.precoder.withdraw()
        if not settled or (active and len(self._headrooms) < 30):
            return
        headroom = statistics.median(self._headrooms)
        most = _AIMED_HEADROOM_DB if grant.clipping else _MOST_HEADROOM_DB
        least = _LEAST_HEADROOM_DB if active else 0
        step = 0.0 if least <= headroom <= most else _AIMED_HEADROOM_DB - headroom
        moved = self._gain.move(step, now)
        node.at_gain_ceiling = not moved and headroom < 2 * _LEAST_HEADROOM_DB
        if node.at_gain_ceiling:
            self._tell_of_ceiling(f"it lacks {-headroom:.0f} dB")
        if moved:
            self._headrooms.clear()
        if abs(moved) > _SMALL_STEP_DB and (not active or abs(moved) > 2 * _SMALL_STEP_DB):
            node.precoder.withdraw()

    def _tell_of_ceiling(self, sign: str) -> None:
        self._warn(
            f"node {self._node.index} is too weak at its gain ceiling of {self._gain.ceiling:g} "
            f"dB: {sign}; check its antenna and frequency, move it nearer, or raise max_tx_gain"
        )


class NodeReceiveGain:
    def __init__(self, node: FreeNode, gain: Gain) -> None:
        self._node, self._gain = node, gain
        self._loudest, self._since = 0.0, math.nan

    def update(self) -> None:
        now = self._node.time
        self._loudest = max(self._loudest, self._node.received_power)
        if not 0 <= now - self._since < _SETTLING:  # a search meets several beacons in that time
            dbfs = _db(math.sqrt(self._loudest))
            if self._gain.age(now) > 1.5 * _SETTLING and not (
                _QUIETEST_BEACON_DBFS <= dbfs <= _LOUDEST_BEACON_DBFS
            ):
                self._gain.move(_SEARCH_STEP_DB * (1 if dbfs < _QUIETEST_BEACON_DBFS else -1), now)
            self._loudest, self._since = 0.0, now


class ServerReceiveGain:
    def __init__(self, server: Server, gain: Gain) -> None:
        self._server, self._gain = server, gain
        self._asked_since = math.nan

    def update(self) -> None:
        power, now = self._server.power, self._server.time
        step = -_ROOM_ABOVE_NEEDED_DB - _db(power.needed_share)
        # Nodes whose gains are fixed high would have to send far below full scale.
        step = min(step, _RECEIVER_SLACK_DB - _db(power.reachable_share))
        if abs(step) <= _RECEIVER_SLACK_DB or not power.needed_share:
            self._asked_since = math.nan
            return
        if not now >= self._asked_since:
            self._asked_since = now
        # With nodes on the air, the cause may be one that is still finding its own gain.
        patience = _SETTLING * (8 if power.reachable_share else 0.5)
        if min(now - self._asked_since, self._gain.age(now)) > patience:
            step = min(max(step, -_SEARCH_STEP_DB), _SEARCH_STEP_DB)
            if moved := self._gain.move(step, now):
                self._server.noise.rescale(10 ** (moved / 10))


class BeaconGain:
    """It rises while a node is not heard, since that node may not hear the beacon."""

    def __init__(self, server: Server, gain: Gain) -> None:
        self._server, self._gain = server, gain

    def update(self) -> None:
        server, now = self._server, self._server.time
        delay = 5 * server.lead.samples / server.settings.sample_rate  # for the nodes to say
        if self._gain.age(now) < 2 * _SETTLING + delay:
            return
        receptions = {member.reception for member in server.members if member.channel}
        if not all(member.channel for member in server.members):
            self._gain.move(_SEARCH_STEP_DB, now)
        elif Reception.WEAK in receptions:
            self._gain.move(_SMALL_STEP_DB, now)
        elif receptions == {Reception.STRONG}:
            self._gain.move(-_SMALL_STEP_DB, now)
