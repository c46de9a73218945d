"""The loops that set the server's gains while the link runs."""

from ..link.phy.roll_call import Reception
from ..link.protocol.lead_time import LEADS_TO_REPORT
from ..link.protocol.radio_time import RadioClock, Stopwatch
from ..link.protocol.server import Server
from ._gain import LARGE_STEP_DB, SETTLING, Gain, decibels

#: The server's receiver keeps the level that the code needs this far below what would clip.
_ROOM_ABOVE_NEEDED_DB, _RECEIVER_SLACK_DB = 8.0, 5.0
_WORTH_A_PAUSE_DB = 3.0  # a smaller step is all that there may be room for
#: Seconds for which a change must be called for. If that is for less gain with nodes on the air,
#: the cause may be one that is still finding its own.
_PATIENCE, _PATIENCE_WITH_NODES = 0.125, 2.0
_BEACON_STEP_DB = 4.0  # less than half of the 9 dB between a weak beacon and a strong one


class ServerReceiveGain:
    """The loop that sets the server's receive gain.

    The rule: keep the level that the code needs 8 dB below what would clip, give or take 5.

    Use less gain where nodes with high fixed gains would have to send far below full scale. Hold
    the payload for a change, until the nodes have lined up again.
    """

    def __init__(self, server: Server, gain: Gain, clock: RadioClock) -> None:
        self._server, self._gain, self._clock = server, gain, clock
        self._called_for = Stopwatch()
        self._waiting_step = 0.0  # for which the payload is being held

    def update(self) -> None:
        server = self._server
        if not self._waiting_step and (step := self._step_that_is_due()):
            self._waiting_step = step
            server.hold.begin()
        if self._waiting_step and server.hold.is_clear:
            self._gain.move(self._waiting_step, server.time)
            server.noise.rescale(10 ** (self._waiting_step / 10))
            server.hold.end(self._clock.now())
            self._waiting_step = 0.0

    def _step_that_is_due(self) -> float:
        power, now = self._server.power, self._server.time
        step = min(
            -_ROOM_ABOVE_NEEDED_DB - decibels(power.needed_share),
            _RECEIVER_SLACK_DB - decibels(power.reachable_share),
        )
        if abs(step) <= _RECEIVER_SLACK_DB or not power.needed_share:
            self._called_for.reset()
            return 0.0
        patience = _PATIENCE_WITH_NODES if power.reachable_share and step < 0 else _PATIENCE
        if min(self._called_for.elapsed(now), self._gain.age(now)) <= patience:
            return 0.0
        step = self._gain.possible(min(max(step, -LARGE_STEP_DB), LARGE_STEP_DB))
        return step if abs(step) >= _WORTH_A_PAUSE_DB else 0.0


class BeaconGain:
    """The loop that sets the gain at which the server sends its beacon.

    The rule: rise in large steps while a node is sought, since it may not hear the beacon.

    Once all are heard, rise a little while any finds the beacon weak, and fall a little while all
    find it strong. Wait, while a node is expected back.
    """

    def __init__(self, server: Server, gain: Gain) -> None:
        self._server, self._gain = server, gain

    def update(self) -> None:
        server, now = self._server, self._server.time
        lead = max(server.lead.samples, server.beacon_lead.samples)
        reporting = LEADS_TO_REPORT * lead / server.settings.sample_rate
        if self._gain.age(now) < 2 * SETTLING + reporting:
            return
        receptions = {member.reception for member in server.members}
        if any(member.is_sought(now) for member in server.members):
            self._gain.move(LARGE_STEP_DB, now)
        elif Reception.WEAK in receptions:
            self._gain.move(_BEACON_STEP_DB, now)
        elif receptions == {Reception.STRONG}:
            self._gain.move(-_BEACON_STEP_DB, now)
