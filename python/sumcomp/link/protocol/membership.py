"""Each node's way into the sum, and out of it.

    SEARCHING      its preamble is found, clear enough      -> ALIGNING
    ALIGNING       it is aligned, and has proved any keys   -> ACTIVE
                   it stays silent, or does not converge    -> SEARCHING
    ACTIVE         it misses five roll calls                -> MISSING
                   it stays far out of line                 -> SEARCHING
    MISSING        it answers again                         -> ALIGNING
                   a second passes                          -> SEARCHING
    any but the first:
                   its soundings show another channel       -> SEARCHING
                   two radios answer                        -> DUPLICATED, until a second without
                   it says that its settings differ         -> MISCONFIGURED, until it stops
                   its proof of the keys fails              -> MISCONFIGURED, until one passes

Only active nodes send payload. All but searching ones answer the roll calls, and get feedback.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._native import FFT_SIZE
from ...core._arrays import Array, Floats
from ..estimation.channel import ChannelEstimate
from ..phy.carriers import median, power
from ..phy.roll_call import Conditions, Reception, RollCall, Trouble
from ..phy.sounding import Acquisition, Sounding
from ..report import NodeStatus
from ..thresholds import noise_peak, tolerance
from .frame_check import Reading
from .grant import EPOCHS, ChannelRecord, Grant, State
from .key_proof import KeyProof
from .late_count import late_since

_MISSES_TO_LEAVE = 5  # a hitch of its host costs a few frames, but not the membership
_MISSES_TO_GIVE_UP = 8  # after acquisition, in frames that brought the node its record
_PATIENCE = 1.0  # seconds for which a missing node's channel is kept
#: Seconds for which a node that has left the sum is expected back as it was. A busy host stalls for
#: some seconds. Seeking it with other leads and gains meanwhile would only delay its return.
EXPECTED_BACK_FOR = 10.0
#: Frames with feedback. The predictor needs some history; after the second figure a node that is
#: roughly right is let in, so that the frames can show what code would work.
_WARM_UP, _GOOD_ENOUGH_AFTER, _HOPELESS_AFTER = 5, 14, 32
_FAR_OFF = 0.25  # error power: half a node's amplitude
_MISFITS_TO_REACQUIRE = 2  # one may be a burst of interference
_DUPLICATE_EVIDENCE = 4  # a frame with signs of two radios counts 2, and one without takes 1 off
_SLOT_BACKOFF = 0.25  # of a preamble that clipped
#: A preamble is found down to about -7 dB. But at 1 MS/s the roll calls lock on to a false
#: frequency if its own is 150 Hz off, which at 0 dB is six deviations.
_LEAST_PREAMBLE_SNR = 1.0


class _Evidence(NamedTuple):
    """What one frame shows of one node."""

    time: float
    heard: bool
    error: float  # the power that it would put on a sum, beyond noise
    share: float  # what it may put there
    fed_back: bool  # whether the grant brought it feedback
    had_record: bool  # whether the grant brought it its record
    is_current: bool  # whether the frame had the antenna weights that hold now
    duplicated: bool
    is_telling: bool  # whether the error says anything of how well the node follows its channel
    loop: int  # frames from a roll call to the frame that uses its feedback


class Member:
    """One node, as the server sees it."""

    def __init__(self, index: int, needs_keys: bool = False) -> None:
        self.index, self.state, self.epoch = index, State.SEARCHING, 0
        self._needs_keys, self.key_proof = needs_keys, KeyProof(needs_keys)
        self.channel: ChannelEstimate | None = None
        self.slot_backoff = 1.0
        self.late, self.reception = 0, Reception.UNKNOWN
        self.trouble: Trouble | None = None  # until it has said
        self.has_record = False  # whether it has shown that it has the current one
        self._cause = ""  # why it is searched for again
        self._is_faint = False  # whether its last preamble was found, but too weak to use
        self._since = 0.0  # when it was last heard, or last heard twice over
        self._active_at = -math.inf  # when it was last heard in the sum, on this acquisition
        self._misses = self._rounds_of_feedback = self._bad_frames = 0
        self._misfits = self._duplicate_evidence = 0
        self._late_digit = 0
        self._trouble_digit: int | None = None

    @property
    def record(self) -> ChannelRecord:
        assert self.channel
        return ChannelRecord(
            self.index, self.channel.delay, self.channel.offset, self.channel.record
        )

    def is_sought(self, now: float) -> bool:
        """Returns whether the node is not heard, and not expected back either."""
        return self.state is State.SEARCHING and abs(now - self._active_at) > EXPECTED_BACK_FOR

    def search_again(self, cause: str) -> None:
        self.state, self.epoch = State.SEARCHING, (self.epoch + 1) % EPOCHS
        self.channel, self._cause, self._late_digit = None, cause, 0
        self.reception, self.trouble = Reception.UNKNOWN, None
        self.key_proof = KeyProof(self._needs_keys)

    @property
    def _is_misconfigured(self) -> bool:
        return self.trouble is Trouble.OTHER_SETTINGS or self.key_proof.has_failed

    def on_slot(self, found: Acquisition | None, noise: Floats, weights: Array) -> None:
        self._is_faint = found is not None and found.snr(median(noise)) < _LEAST_PREAMBLE_SNR
        if found is None or self._is_faint:
            self.slot_backoff = 1.0
        elif found.clipped and self.slot_backoff > _SLOT_BACKOFF**3:
            self.slot_backoff *= _SLOT_BACKOFF
            self._cause = "its preamble clips the receiver"
        else:
            self.channel, self.state = ChannelEstimate(found, noise, weights), State.ALIGNING
            self.has_record, self._cause, self._active_at = False, "", -math.inf
            self._misses = self._rounds_of_feedback = self._misfits = 0

    def on_sounding(self, sounding: Sounding, noise: Floats) -> None:
        assert self.channel
        self._misfits = 0 if self.channel.update(sounding, noise) else self._misfits + 1
        if self._misfits >= _MISFITS_TO_REACQUIRE and not self._duplicate_evidence:
            self.search_again("its channel or its delay has changed")

    def on_condition(self, field: str, digit: int) -> None:
        if field == "trouble":
            # Noise can turn a weak node's digit, and this one would throw the node out.
            if digit != Trouble.OTHER_SETTINGS or digit == self._trouble_digit:
                self.trouble = Trouble(digit)
            self._trouble_digit = digit
        elif field == "reception":
            self.reception = Reception(digit)
        else:
            self.late += late_since(self._late_digit, digit)
            self._late_digit = digit

    def on_roll_call(self, seen: _Evidence) -> None:
        if seen.heard:
            self._misses, self.has_record = 0, self.has_record or seen.is_current
            self._duplicate_evidence = min(
                max(self._duplicate_evidence + (2 if seen.duplicated else -1), 0),
                _DUPLICATE_EVIDENCE,
            )
            if self._duplicate_evidence == _DUPLICATE_EVIDENCE:
                self.state = State.DUPLICATED
            elif self._is_misconfigured:
                self.state = State.MISCONFIGURED
            if self.state is not State.DUPLICATED or seen.duplicated:
                self._since = seen.time
        elif self.has_record or seen.had_record:
            self._misses += 1
        _HANDLERS[self.state](self, seen)

    def while_aligning(self, seen: _Evidence) -> None:
        if self._misses >= _MISSES_TO_GIVE_UP:
            return self.search_again("it was heard, and then did not answer the roll call")
        self._rounds_of_feedback += seen.heard and seen.fed_back
        if not self.key_proof.has_passed:
            return
        limit = _FAR_OFF if self._rounds_of_feedback >= _GOOD_ENOUGH_AFTER else seen.share
        ready = self._rounds_of_feedback >= _WARM_UP and not self._duplicate_evidence
        if seen.heard and ready and seen.error < limit:
            self.state, self._bad_frames = State.ACTIVE, 0
        elif self._rounds_of_feedback >= _HOPELESS_AFTER:
            self.search_again("its phase moves faster than the link can follow")

    def while_active(self, seen: _Evidence) -> None:
        if self._misses >= _MISSES_TO_LEAVE:
            self.state, self.has_record = State.MISSING, False
            self.key_proof = KeyProof(self._needs_keys)  # another radio may answer in its place
        elif seen.heard:
            self._active_at = seen.time
            if seen.is_telling:
                self._bad_frames = self._bad_frames + 1 if seen.error > _FAR_OFF else 0
            if self._bad_frames > 4 * seen.loop:  # feedback has had several tries
                self.search_again("its phase or its carrier has jumped")

    def while_missing(self, seen: _Evidence) -> None:
        if seen.heard:
            self.state, self._rounds_of_feedback = State.ALIGNING, _WARM_UP
            self.while_aligning(seen)
        elif seen.time - self._since > _PATIENCE:
            self.search_again("it has fallen silent")

    def while_duplicated(self, seen: _Evidence) -> None:
        if seen.time - self._since > _PATIENCE:
            self._duplicate_evidence = 0
            self.search_again("two radios answered in its name")

    def while_misconfigured(self, seen: _Evidence) -> None:
        if not self._is_misconfigured or self._misses >= _MISSES_TO_GIVE_UP:
            had = "no keys" if self.key_proof.has_failed else "other link settings"
            self.search_again(f"it had {had}")

    def status(self, sample_rate: float, level: float, kept: Array, other_keys: str) -> NodeStatus:
        """Returns the node's status for the user. `other_keys` tells of a host that cannot connect
        by wire, if there is one."""
        name, channel = self.state.name.lower(), self.channel
        if channel is None:
            return NodeStatus(self.index, name, self._reason_for_search(other_keys), late=self.late)
        offset = channel.offset * sample_rate
        return NodeStatus(
            node=self.index,
            state=name,
            reason=self._reason(offset),
            gain_db=channel.gain_db,
            phase_deg=channel.phase_deg,
            delay=channel.delay,
            power_dbfs=10 * math.log10(level**2 * float(channel.costs @ kept) / FFT_SIZE),
            offset_hz=offset,
            late=self.late,
        )

    def _reason_for_search(self, other_keys: str) -> str:
        if self._is_faint:
            return "heard, but far too weakly"
        if other_keys:
            return f"not heard, and {other_keys}"
        if self._cause:
            return f"{self._cause}; searching for it again"
        if self._needs_keys:  # a node with other keys must stay silent, so only its host knows
            return (
                "not heard; is it running with this server's keys and frequency, and enough gain?"
            )
        return "not heard; is it running, on this frequency, with enough gain?"

    def _reason(self, offset_hz: float) -> str:
        if self.state is State.ALIGNING:
            size = abs(offset_hz)
            off = f"{size / 1000:.1f} kHz" if size >= 1000 else f"{size:.0f} Hz"
            return f"heard, {off} off, acquiring"
        if self.state is State.MISCONFIGURED and self.key_proof.has_failed:
            return "has no keys, and this server has; give it node.key_secret and server.key"
        if self.state is State.ACTIVE and self.trouble is Trouble.AT_GAIN_CEILING:
            return "too weak at its gain ceiling; raise that, or move it nearer"
        return _REASONS[self.state]


_HANDLERS = {
    State.ALIGNING: Member.while_aligning,
    State.ACTIVE: Member.while_active,
    State.MISSING: Member.while_missing,
    State.DUPLICATED: Member.while_duplicated,
    State.MISCONFIGURED: Member.while_misconfigured,
}
_REASONS = {
    State.ACTIVE: "in the sum",
    State.MISSING: "has stopped answering; its bursts may be late, or its grants lost",
    State.DUPLICATED: "two radios answer with this index; give each its own",
    State.MISCONFIGURED: "has other link settings, such as another code; give it the server's",
}


def update_members(
    members: list[Member],
    grant: Grant,
    reading: Reading,
    noise: Floats,
    weights: Array,
    weights_number: int,
    is_stale: bool,
) -> None:
    """Updates each node's state from one frame. A frame that was granted in a node's earlier epoch
    says nothing of it. In a stale frame, which follows a long burst, the nodes are expected to be
    out of line."""
    roll = reading.roll
    assert roll
    heard = (roll.heard[0] & roll.heard[1]).tolist()
    errors, duplicated = _errors(grant, roll), roll.duplicated.tolist()
    lone_senders = {*reading.report.nodes} & {*grant.members} if grant.has_lone_sender else set()
    for k in lone_senders:  # it need not be aligned, so its payload's error is what counts
        errors[k] = reading.report.evm**2
    fed_back = (
        (grant.feedback.gains[-1] != 0).tolist() if grant.feedback else [False] * len(members)
    )
    with_record = {record.node for record in grant.records}
    with_slot = {request.node for request in grant.slots}
    # Twice an even share, since the nodes do not all err at once.
    share = (
        2 * tolerance(grant.assignment.spacing) / len(members) + noise_peak(1) * roll.gain_variance
    )
    loop = grant.frame - grant.feedback.frame if grant.feedback else 1
    condition = Conditions._fields[grant.frame % len(Conditions._fields)]

    for k, member in enumerate(members):
        if grant.epochs[k] != member.epoch:
            continue
        if member.state is State.SEARCHING:
            if k in with_slot:
                member.on_slot(reading.acquisitions.get(k), noise, weights)
            continue
        if grant.states[k] == State.SEARCHING:
            continue
        if heard[k] and not duplicated[k] and (digit := roll.conditions[k]) is not None:
            member.on_condition(condition, digit)
        if heard[k]:
            member.key_proof.add(grant, k, roll.random_digits[:, k])
        member.on_roll_call(
            _Evidence(
                time=reading.report.time,
                heard=heard[k],
                error=errors[k],
                share=share,
                fed_back=fed_back[k],
                had_record=k in with_record,
                is_current=grant.weights_number == weights_number,
                duplicated=duplicated[k],
                loop=loop,
                is_telling=not is_stale or k in lone_senders,
            )
        )
        if heard[k] and member.channel and k in reading.soundings:
            member.on_sounding(reading.soundings[k], noise)


def _errors(grant: Grant, roll: RollCall) -> list[float]:
    """Returns each node's error power, in the worse roll call. The pilots take out a turn that all
    have in common."""
    present = roll.heard[0] & roll.heard[1]
    common = np.exp(1j * np.angle((roll.gains * present).sum(axis=1, keepdims=True)))
    shape_error = np.maximum(roll.scatter - noise_peak(len(grant.combs) - 1) * roll.noise, 0)
    errors: list[float] = (power(roll.gains - common) + shape_error).max(axis=0).tolist()
    return errors
