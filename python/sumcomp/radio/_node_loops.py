"""The loops that set a node's gains while the link runs, and say when no gain will do."""

import math
import statistics
from collections import deque

from ..link.phy.precoding import full_amplitude
from ..link.protocol.free_node import FreeNode
from ..link.protocol.grant import Grant, State
from ..link.protocol.membership import EXPECTED_BACK_FOR
from ..link.protocol.node import Node, Warn
from ..link.protocol.radio_time import RadioClock, Stopwatch
from ._gain import LARGE_STEP_DB, SETTLING, Gain, decibels

#: A node's power over what the code needs. The band is wider than people make a channel fade.
_LEAST_HEADROOM_DB, _AIMED_HEADROOM_DB, _MOST_HEADROOM_DB = -2.0, 3.0, 9.0
_HOPELESS_HEADROOM_DB = -4.0  # at the ceiling, the user is told
_HARMFUL_HEADROOM_DB = -6.0  # noise then spoils 2 sums in 10,000, and 100 at 3 dB less
_FRAMES_TO_JUDGE = 30  # half a second or so, which is longer than a fade by someone walking past
_SLOTS_TO_SPARE = 2  # that went unheard, beyond those that the server cannot have read yet
_PATIENCE = 3.0  # seconds at the ceiling before the user is told
#: The mean power of a beacon: its peaks stay in range, and the converter's noise far below it.
_QUIETEST_BEACON_DBFS, _LOUDEST_BEACON_DBFS = -36.0, -13.0
#: Seconds. The look that follows a change still has samples from before it, and the next has none.
_FIRST_CLEAN_LOOK = 1.5 * SETTLING
_BEACON_GONE_AFTER = 0.125  # seconds; even at a low sample rate, beacons come more often
_NO_BEACON_AFTER = 6.0  # seconds; the server's gain has reached its ceiling by then


class NodeTransmitGain:
    """The loop that sets a node's transmit gain.

    The rule: rise in large steps while the server does not hear preambles that were on time.

    Once heard, aim 3 dB above what the code needs. Do that at once before the node is in the sum,
    or if it is more than 6 dB short. Otherwise act only on half a second outside -2 to 9 dB, since
    a change costs some frames: the node holds its payload, changes the gain when the last of that
    has left, and sends again when the server's feedback has come. It answers every roll call
    meanwhile, and so stays in the sum.
    """

    def __init__(self, node: Node, gain: Gain, clock: RadioClock, warn: Warn) -> None:
        self._node, self._gain, self._clock, self._warn = node, gain, clock, warn
        self._frame = -1
        self._slots = self._lates = 0  # slots that were on time, since the last change
        self._headrooms: deque[float] = deque(maxlen=_FRAMES_TO_JUDGE)
        self._waiting_step = 0.0  # for which the payload is being held

    def update(self) -> None:
        node, grant = self._node, self._node.grant
        if grant is None or grant.frame == self._frame:
            return
        self._frame, now = grant.frame, grant.timing.start / grant.sample_rate
        if not self._waiting_step:
            is_sought = grant.states[node.index] == State.SEARCHING
            wanted = self._search_step(grant, now) if is_sought else self._trim_step(grant, now)
            self._waiting_step = self._gain.possible(wanted)
        if self._waiting_step:
            node.hold_payload()
            if node.payload_has_left(self._clock.earliest()):
                self._change(now)

    def _change(self, now: float) -> None:
        self._gain.move(self._waiting_step, now)
        self._node.on_transmit_gain(self._waiting_step)
        self._waiting_step, self._slots = 0.0, 0
        self._headrooms.clear()

    def _has_settled(self, grant: Grant, now: float) -> bool:
        return self._gain.age(now) > SETTLING + 2 * grant.timing.ahead / grant.sample_rate

    def _search_step(self, grant: Grant, now: float) -> float:
        node, has_settled = self._node, self._has_settled(grant, now)
        self._headrooms.clear()
        slot = next((request for request in grant.slots if request.node == node.index), None)
        if slot is None:
            return 0.0
        # No gain helps a burst that is late. Their reports come later, so each takes two off.
        self._slots = max(self._slots + 1 - 2 * (node.late - self._lates), 0)
        self._lates = node.late
        # The server has read the slots that are older than the feedback.
        unread = grant.frame - grant.feedback.frame if grant.feedback else math.inf
        if not has_settled or self._slots <= unread + _SLOTS_TO_SPARE:
            return 0.0
        if slot.amplitude < full_amplitude(node.settings.peak) / 2:  # the server says that it clips
            return -LARGE_STEP_DB
        if not self._gain.possible(LARGE_STEP_DB) and self._gain.age(now) > _PATIENCE:
            self._tell_of_ceiling("the server does not hear it")
        return LARGE_STEP_DB

    def _trim_step(self, grant: Grant, now: float) -> float:
        node, self._slots = self._node, 0
        if math.isnan(node.headroom):
            return 0.0
        self._headrooms.append(decibels(node.headroom))
        if self._is_harmfully_weak(grant) and self._gain.possible(LARGE_STEP_DB):
            return _AIMED_HEADROOM_DB - self._headrooms[-1]
        is_active = grant.states[node.index] == State.ACTIVE
        if is_active and len(self._headrooms) < _FRAMES_TO_JUDGE:
            return 0.0
        headroom = statistics.median(self._headrooms)
        least = _LEAST_HEADROOM_DB if is_active else 0
        most = _AIMED_HEADROOM_DB if grant.clipping else _MOST_HEADROOM_DB
        step = 0.0 if least <= headroom <= most else _AIMED_HEADROOM_DB - headroom
        node.at_gain_ceiling = headroom < _HOPELESS_HEADROOM_DB and not self._gain.possible(step)
        if node.at_gain_ceiling:
            self._tell_of_ceiling(f"it lacks {-headroom:.0f} dB")
        # The common level must come down with this node's power, which takes a sounding.
        if step < 0 and not self._has_settled(grant, now):
            return 0.0
        return max(step, -LARGE_STEP_DB)

    def _is_harmfully_weak(self, grant: Grant) -> bool:
        """Returns whether the node has lately been so weak that noise spoils sums.

        Without payload there is time to wait for fresh feedback. The server may just have raised
        its receive gain, and until that feedback comes, the node knows only of the louder noise.
        """
        loop = grant.frame - grant.feedback.frame if grant.feedback else _FRAMES_TO_JUDGE
        frames = 1 if grant.assignment.length else min(2 * loop, _FRAMES_TO_JUDGE)
        recent = list(self._headrooms)[-frames:]
        return len(recent) == frames and max(recent) < _HARMFUL_HEADROOM_DB

    def _tell_of_ceiling(self, sign: str) -> None:
        self._warn(
            f"node {self._node.index} is too weak at its gain ceiling of {self._gain.ceiling:g} "
            f"dB: {sign}; check its antenna and frequency, move it nearer, or raise max_tx_gain"
        )


class NodeReceiveGain:
    """The loop that sets a node's receive gain.

    The rule: keep the loudest that the node hears between -36 and -13 dBFS, in large steps.

    Wait while the beacon has only just gone, since a server that has stalled comes back as loud as
    it was.
    """

    def __init__(self, node: FreeNode, gain: Gain) -> None:
        self._node, self._gain = node, gain
        self._loudest, self._since = 0.0, math.nan

    def update(self) -> None:
        node, now = self._node, self._node.time
        self._loudest = max(self._loudest, node.received_power)
        if 0 <= now - self._since < SETTLING:  # a search meets several beacons in that time
            return
        dbfs = decibels(math.sqrt(self._loudest))
        self._loudest, self._since = 0.0, now
        if self._gain.age(now) < _FIRST_CLEAN_LOOK:
            return
        has_just_gone = _BEACON_GONE_AFTER < now - node.beacon_heard_at < EXPECTED_BACK_FOR
        if dbfs > _LOUDEST_BEACON_DBFS:
            self._gain.move(-LARGE_STEP_DB, now)
        elif dbfs < _QUIETEST_BEACON_DBFS and not has_just_gone:
            self._gain.move(LARGE_STEP_DB, now)


class BeaconWatch:
    """The loop that tells the user if the first six seconds have brought no beacon."""

    def __init__(self, node: FreeNode, warn: Warn) -> None:
        self._node, self._warn, self._listening = node, warn, Stopwatch()

    def update(self) -> None:
        if self._node.grant is None and self._listening.elapsed(self._node.time) > _NO_BEACON_AFTER:
            self._warn(
                "no beacon is heard: is the server running, on this frequency and sample rate, "
                "with free clocks, and is an antenna on this radio's receive port? If so, raise "
                "the server's max_tx_gain"
            )
