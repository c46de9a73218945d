"""A node's side of the protocol, without a scheduler: from a grant to the burst that answers it."""

import enum
import math
import secrets
import zlib
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ... import _native
from ...core._arrays import Array, Samples
from ..estimation.clock import ClockCorrection
from ..keys import NodeKeys
from ..layout import EARLIEST, LEAD_IN, LEAD_OUT, NODES_PER_SOUNDING, NUM_CARRIERS
from ..phy import roll_call, sounding
from ..phy.precoding import full_amplitude
from ..phy.roll_call import Answer, Conditions, Reception, Trouble
from ..settings import LinkSettings
from ..thresholds import tolerance
from ..timeline import Burst
from . import key_proof, wire
from .grant import Grant, State
from .late_count import LateDigit
from .lead_time import HostDelay
from .precoder import Correction, Precoder
from .radio_time import FARTHEST_AHEAD, REMEMBERED_BURSTS, RadioClock, WholeSeconds
from .sealing import NODE_HAS_NO_KEYS, GrantOpener
from .traffic import Payload, Source

#: Takes a warning for the user.
Warn = Callable[[str], None]

#: The share of the code's tolerance that one node's clipping may take.
_CLIPPING_SHARE = 0.1


class _PayloadState(enum.Enum):
    FLOWING = enum.auto()
    HELD = enum.auto()
    AWAITING_FEEDBACK = enum.auto()


@dataclass
class _Sent:
    frame: int
    start: int
    lead: int
    is_late: bool = False


class Node:
    """Answers each grant with a burst. With a shared clock, each grant comes by wire. FreeNode gets
    them from the beacons."""

    def __init__(
        self,
        settings: LinkSettings,
        index: int,
        source: Source,
        warn: Warn = lambda text: None,
        keys: NodeKeys | None = None,
    ) -> None:
        if not 0 <= index < settings.num_nodes:
            raise ValueError(f"node must be from 0 to {settings.num_nodes - 1}, not {index}")
        self.settings, self.index, self.source, self._warn = settings, index, source, warn
        self._amplitude = full_amplitude(settings.peak)
        self._ofdm, self._payload_modem = _native.ofdm(), _native.payload_modem()
        self.precoder = Precoder(index, settings.clock, settings.sample_rate, self._amplitude)
        self._opener = GrantOpener(keys) if keys else None
        self._own_randomness = secrets.token_bytes(8)
        self._sent: deque[_Sent] = deque(maxlen=REMEMBERED_BURSTS)
        self._delay, self._whole_seconds = HostDelay(settings), WholeSeconds()
        self._late_digit = LateDigit(index)
        self._payload_state = _PayloadState.FLOWING
        self._payload_until = 0  # the end of its last burst with payload

        #: The latest grant that it has accepted.
        self.grant: Grant | None = None
        #: Off, the payload is sent as it is.
        self.pre_equalize = True
        #: Grants that were malformed or for other settings; payloads that it could not send;
        #: bursts that were late.
        self.refused = self.spoilt = self.late = 0
        self.last_refusal = ""
        #: The level that it could reach, over what the code needs. It is NaN until the server has
        #: heard the node at its present gain.
        self.headroom = math.nan
        # These are for whoever knows the radio to set.
        self.at_gain_ceiling, self.reception, self.identity = False, Reception.UNKNOWN, b""
        self.radio_clock: RadioClock | None = None
        self.gains_db: dict[str, float] = {}  # by their direction, where the link finds them

    def on_late_packet(self, seen_at: int | None) -> None:
        """Marks a burst as late. A radio reports each packet that it drops, with its own time then,
        and not the packet's.

        It takes packets in order. So the last burst that was due by then is late: either the packet
        was part of it, or it was still queued behind that packet. Each burst counts once.
        """
        due = (sent for sent in reversed(self._sent) if seen_at is None or sent.start <= seen_at)
        if (sent := next(due, None)) and not sent.is_late:
            sent.is_late = True
            time = sent.start if seen_at is None else seen_at
            self._delay.note_late(time / self.settings.sample_rate, sent.lead)
            self.late += 1

    def unheard_burst(self) -> int | None:
        """Returns the time of a burst that the server has missed while the node was in the sum, if
        the latest grant tells of one."""
        grant = self.grant
        if not (grant and grant.feedback and grant.states[self.index] == State.ACTIVE):
            return None
        if grant.feedback.gains[-1, self.index]:
            return None
        missed = (each for each in reversed(self._sent) if each.frame == grant.feedback.frame)
        return next((each.start for each in missed), None)

    def hold_payload(self) -> None:
        """Stops sending payload, before a change of the transmit gain. The node goes on answering
        the roll calls."""
        self._payload_state = _PayloadState.HELD

    def payload_has_left(self, radio_time: int) -> bool:
        ahead = (self._payload_until - radio_time) / self.settings.sample_rate
        return self._payload_state is _PayloadState.HELD and not 0 <= ahead < FARTHEST_AHEAD

    def on_transmit_gain(self, step_db: float) -> None:
        """Allows for a change of the transmit gain. The payload is sent again once the server has
        said what the change has done."""
        self.precoder.on_gain_step(step_db)
        self._payload_state = _PayloadState.AWAITING_FEEDBACK

    def on_grant(self, message: bytes) -> Burst | None:
        grant = self.accept(message)
        if grant is None:
            return None
        start = grant.timing.start
        if self.radio_clock:
            start += self._whole_seconds.offset(grant, self.radio_clock.now())
        if start < LEAD_IN:
            return None
        return self.answer(grant, ClockCorrection(start), start + grant.timing.period - LEAD_IN)

    def accept(self, message: bytes) -> Grant | None:
        """Takes in a grant, and returns it unpacked. Returns None for one that is refused, or that
        is not new."""
        try:
            grant = self._authentic(self._opener, message) if self._opener else wire.unpack(message)
            if grant is None:
                return None
            self._check_radio_settings(grant)
        except ValueError as cause:
            self.refused += 1
            self.last_refusal = f"a grant is refused: {cause}"
            self._warn(self.last_refusal)
            return None
        latest = self.grant
        if latest and grant.session == latest.session and grant.frame <= latest.frame:
            return None
        if latest and grant.session != latest.session:
            self.precoder.forget()
        self.grant = grant
        self.precoder.on_grant(grant)
        return grant

    def _authentic(self, opener: GrantOpener, message: bytes) -> Grant | None:
        """Returns the opened grant, or None if it is false or to be ignored. Anybody can send a
        false grant, so it is kept out of last_refusal, which ends a call."""
        try:
            return opener.unpack(message)
        except ValueError as cause:
            self._note_other_keys(f"a grant is refused: {cause}")
            return None

    def _note_other_keys(self, cause: str) -> None:
        self.refused += 1
        self._warn(cause)
        self.source.on_other_keys(cause)

    def _check_radio_settings(self, grant: Grant) -> None:
        s, theirs = self.settings, "the server has other link settings"
        if self.index >= grant.num_nodes:
            raise ValueError(
                f"{theirs}: its nodes are 0 to {grant.num_nodes - 1}, not {self.index}"
            )
        if grant.sample_rate != s.sample_rate:
            raise ValueError(
                f"{theirs}: a sample rate of {grant.sample_rate}, not {s.sample_rate:g}"
            )
        if grant.free != (s.clock == "free"):
            raise ValueError(f"{theirs}: its clock is not {s.clock}")

    def answer(self, grant: Grant, sync: ClockCorrection, next_time: int) -> Burst:
        """Returns the burst that answers a grant. It has one time and length for all nodes, so that
        they can share a radio's sink."""
        # Whatever is wrong, it still answers the roll call, so that the server can name the cause.
        # A node without keys cannot compare the settings. The server finds it by its missing proof.
        agrees, payload = True, None
        if grant.sealed and grant.session_secret is None:
            self._note_other_keys(NODE_HAS_NO_KEYS)
        elif agrees := self.source.agrees(grant):
            payload = self.source.payload(grant)
        else:
            self.refused += 1
            self._warn("the server has other link settings; give both ends the same")
        if self._payload_state is _PayloadState.AWAITING_FEEDBACK and self.precoder.has_feedback:
            self._payload_state = _PayloadState.FLOWING
        if self._payload_state is not _PayloadState.FLOWING:
            payload = None
        burst = np.zeros(LEAD_IN + grant.layout.length + LEAD_OUT, np.complex64)
        self.headroom = math.nan
        if self.precoder.record:
            self._send_frame(grant, sync, payload, agrees, burst)
        for slot, (node, amplitude) in enumerate(grant.slots):
            if node == self.index:
                self._send_preamble(grant, sync, slot, amplitude, burst)
        self.precoder.settling.cancel(burst, self.settings.peak)
        start = sync.time - LEAD_IN
        if payload and self.index in grant.members:
            self._payload_until = start + len(burst)
        self._note_hand_over(grant.frame, start, grant.timing.lead)
        return Burst(start, burst, next_time)

    def _note_hand_over(self, frame: int, start: int, lead: int) -> None:
        sent = _Sent(frame, start, lead)
        self._sent.append(sent)
        if self.radio_clock:
            now = self.radio_clock.now()
            self._delay.note_hand_over(now / self.settings.sample_rate, lead - (start - now))
            sent.is_late = now > start  # the radio will say so too, but only in 200 ms
            self.late += sent.is_late

    def _send_preamble(
        self, grant: Grant, sync: ClockCorrection, slot: int, amplitude: float, burst: Samples
    ) -> None:
        at = grant.layout.slot_start(slot) - EARLIEST
        turn = 2j * math.pi * sync.frequency
        motion = _native.motion(
            sync.delay + sync.drift * at, sync.drift, (1j * sync.phase + turn * at, turn, 0)
        )
        grid = sounding.preamble_of(self.index, grant.sample_rate).grid
        self._ofdm.modulate(grid * amplitude, 0, motion, self.settings.peak, burst[LEAD_IN + at :])

    def _send_frame(
        self,
        grant: Grant,
        sync: ClockCorrection,
        payload: Payload | None,
        agrees: bool,
        burst: Samples,
    ) -> None:
        assert self.precoder.record
        exact = sync.delay - self.precoder.record.delay
        whole = round(exact)
        frame = burst[LEAD_IN + whole :]
        correction = self.precoder.correction(
            grant, sync.time + whole, LEAD_IN + whole, sync.frequency
        )
        self.headroom = correction.headroom if self.precoder.has_feedback else math.nan
        motion = _native.motion(exact - whole, sync.drift, correction.log_gain)

        answer = Answer.NO_PAYLOAD
        if payload and self.index in grant.members:
            answer = self._send_payload(grant, payload, correction, motion, frame)
        if answer > Answer.SENDING_OFF_CODE or not self.pre_equalize:
            self.precoder.ignore_early_symbols(grant)
        trouble = self._trouble(grant, agrees, sync.time)
        self._send_roll_calls(grant, answer, trouble, correction.precoder, motion, frame)
        for position, (node, amplitude) in enumerate(grant.soundings):
            if node == self.index:
                # With the frequency corrected, and the phase as it is.
                symbol = grant.layout.first_sounding + position // NODES_PER_SOUNDING
                at, turn = grant.layout.centre(symbol), 2j * math.pi * correction.frequency
                phase = sync.phase + 2 * math.pi * sync.frequency * (whole + at)
                steady = _native.motion(
                    exact - whole, sync.drift, (1j * phase - turn * at, turn, 0)
                )
                values = np.zeros((1, NUM_CARRIERS), np.complex64)
                values[0, sounding.sounding_carriers(position, grant.key)] = amplitude
                self._send_symbols(grant, values, symbol, steady, frame)

    def _send_payload(
        self,
        grant: Grant,
        payload: Payload,
        correction: Correction,
        motion: _native.motion,
        frame: Samples,
    ) -> Answer:
        precoder = correction.precoder
        if grant.has_lone_sender:
            # The pilots give the server any gain, so it may arrive as strong as all nodes together.
            precoder = precoder * np.float32(min(correction.to_full_power, grant.num_nodes**0.5))
        elif not correction.within_power:
            return Answer.SPOILT
        if not self.pre_equalize:
            precoder = np.full(NUM_CARRIERS, self._amplitude / 2, np.complex64)
        lost = self._payload_modem.modulate(
            grant.payload_plan,
            self.index,
            payload.symbols,
            precoder,
            motion,
            self.settings.peak,
            frame,
        )
        if lost <= _CLIPPING_SHARE * tolerance(grant.assignment.spacing) * self._amplitude**2:
            return Answer.SENDING if payload.on_code else Answer.SENDING_OFF_CODE
        frame[:] = 0
        self.spoilt += 1
        if math.isnan(lost) or not correction.is_overdriven:  # a fade is no fault of the payload
            self._warn(
                "the payload holds NaN or is too strong for the peak limit, "
                "so its frame is marked; symbols should have unit mean power"
            )
        return Answer.SPOILT

    def _send_roll_calls(
        self,
        grant: Grant,
        answer: Answer,
        trouble: Trouble,
        precoder: Array,
        motion: _native.motion,
        frame: Samples,
    ) -> None:
        comb = grant.combs[:, self.index]
        conditions = Conditions(
            trouble, self._late_digit.for_frame(grant, self.late), self.reception
        )
        condition = conditions[grant.frame % len(conditions)]
        values = np.zeros((2, NUM_CARRIERS), np.complex64)
        values[:, comb] = precoder[comb] * roll_call.amplitude(grant.num_nodes)
        values[1, comb] *= roll_call.status_turns(
            len(comb), answer, condition, self._random_digits(grant)
        )
        self._send_symbols(grant, values[:1], 0, motion, frame)
        self._send_symbols(grant, values, grant.layout.tail, motion, frame)

    def _send_symbols(
        self, grant: Grant, values: Array, first: int, motion: _native.motion, frame: Samples
    ) -> None:
        scrambled = values * _native.scrambler(grant.key, first, len(values))
        self._ofdm.modulate(scrambled, first, motion, self.settings.peak, frame)

    def _trouble(self, grant: Grant, agrees: bool, time: int) -> Trouble:
        if not agrees:
            return Trouble.OTHER_SETTINGS
        if self.at_gain_ceiling:
            return Trouble.AT_GAIN_CEILING
        short = self._delay.is_short(time / grant.sample_rate, grant.timing.lead)
        return Trouble.SHORT_OF_TIME if short else Trouble.NONE

    def _random_digits(self, grant: Grant) -> Array:
        """Returns the random digits of the status, which differ on two radios, or the proof of the
        keys where that is due. A seeded run must repeat, so there they come from the node's
        data."""
        if grant.session_secret and key_proof.is_due(grant, self.index):
            return key_proof.digits(grant.session_secret, grant.frame, self.index)
        own = self.identity + self.source.signature(grant) if grant.seeded else self._own_randomness
        phasors = _native.scrambler(grant.key ^ zlib.crc32(own), 0, 1)[0]
        return (phasors.real < 0) + 2 * (phasors.imag < 0)
