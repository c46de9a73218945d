"""The server's side of the protocol, without a scheduler."""

import math
import secrets
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ..._native import PILOT_CARRIERS, SYMBOL_LENGTH
from ...core._arrays import Samples
from ..estimation.interference import NoiseProfile
from ..layout import DATA_CARRIERS, FrameLayout
from ..phy import beacon, downlink
from ..phy.carriers import mean_power
from ..phy.roll_call import RollCall
from ..report import Fault, FrameReport, NodeStatus, name_the_absent
from ..settings import LinkSettings, most_symbols
from ..thresholds import tolerance
from ..timeline import Burst, Timeline
from . import frame_check, wire
from .advice import Advisor
from .allocation import AntennaWeights, PowerControl, Turns
from .frame_check import FrameReader, Reading
from .frame_length import FrameLength
from .frame_pace import FramePace
from .grant import Assignment, Feedback, Grant, State
from .grant_budget import GrantBudget
from .lead_time import BeaconLead, NodesLead, Signs
from .long_bursts import LongBursts
from .membership import Member, update_members
from .payload_hold import PayloadHold
from .radio_time import RadioClock
from .schedule import BeaconSchedule, BeaconSize, Leads, WiredSchedule
from .sealing import GrantSealer, OtherKeys
from .traffic import Room, Segment, Traffic

#: Takes a frame's grant, as bytes and as read, its samples and its report.
Record = Callable[[bytes, Grant, Samples, FrameReport], None]

_IDLE_PERIOD = 0.010  # seconds; frames without payload need not hurry
#: Seconds, and frames. In such a pause, the nearest aliases of estimation/carrier.py miss by about
#: 50 degrees.
_PAUSE, _PAUSE_EVERY = 0.0015, 3
#: Seconds. Over this, 20 degrees of settling pass for 23 Hz, and the nearest alias is 100 Hz off.
_SETTLED_SPAN = 0.0024
_TOO_STRONG = 1.3  # a gain in the roll call
_LOUD = 0.2  # an rms amplitude; a Gaussian sum that is weaker never clips
_STALE_FEEDBACK = 1000  # frames


def _level_is_to_blame(samples: Samples, roll: RollCall) -> bool:
    """Returns whether the common level is the cause of a frame's clipping. Feedback cures nodes
    that arrive too strong, and nothing cures an impulse."""
    loud = mean_power(samples).max() > _LOUD**2
    return bool(loud and np.abs(roll.gains).max() < _TOO_STRONG)


@dataclass
class ServerOutput:
    #: For the wire, each with the time at which it was made.
    grants: list[tuple[int, bytes]] = field(default_factory=list)
    beacons: list[Burst] = field(default_factory=list)
    reports: list[FrameReport] = field(default_factory=list)
    segments: list[Segment] = field(default_factory=list)


class Server:
    """Turns the receiver's samples into grants, reports and sums. It acts at fixed sample times,
    however the samples are cut up."""

    def __init__(
        self,
        settings: LinkSettings,
        traffic: Traffic,
        seed: int | None = None,
        record: Record | None = None,
        sealer: GrantSealer | None = None,
    ) -> None:
        self.settings, self._traffic, self._record = settings, traffic, record
        self._seeded, self._sealer = seed is not None, sealer
        self._session = secrets.randbits(32) if seed is None else seed % (1 << 32)
        self.members = [Member(k, needs_keys=bool(sealer)) for k in range(settings.num_nodes)]
        self.noise, self.power = NoiseProfile(), PowerControl(settings)
        self.lead, self.beacon_lead = NodesLead(settings), BeaconLead(settings)
        self._antennas, self._turns = AntennaWeights(settings.antennas), Turns(self.members)
        self._frame_length = FrameLength(settings, traffic.adapts_rate)
        self._advisor = Advisor(traffic.checked, traffic.adapts_rate)
        self._budget = GrantBudget(
            settings, self.members, self._turns, sealer.overhead if sealer else 0
        )
        self._reader, self._timeline = FrameReader(), Timeline()

        rate, free = settings.sample_rate, settings.clock == "free"
        self._beacons = beacon.BeaconModem(rate, settings.peak) if free else None
        self._downlink = downlink.DownlinkModem(settings.peak)
        self._long_bursts = LongBursts(settings)
        self._schedule: BeaconSchedule | WiredSchedule = (
            BeaconSchedule(self.lead.samples)
            if free
            else WiredSchedule(self.lead.samples, round(settings.feedback_time * rate))
        )
        self._pending: deque[tuple[Grant, bytes]] = deque()
        self._feedback: Feedback | None = None
        self._frame = 0
        self.hold, self._pace = PayloadHold(), FramePace(rate)
        self.radio_clock: RadioClock | None = None
        #: Its radio's gains in dB, by their direction, where the link finds them.
        self.gains_db: dict[str, float] = {}
        self._just_clipped = self._has_carried = self._has_just_skipped = False
        self._other_keys = OtherKeys()
        self._note_status()

    @property
    def frames_read(self) -> int:
        return self._frame - len(self._pending)

    @property
    def time(self) -> float:
        """The time of the latest sample, in seconds."""
        return self._timeline.end / self.settings.sample_rate

    def samples_until_next_act(self) -> int:
        """Returns the samples until the next grant is made. A frame can wait until then to be
        read."""
        return self._schedule.next_decision - self._timeline.end

    def on_late_beacon(self, seen_at: int | None = None) -> None:
        """Notes that a beacon has reached the radio too late. `seen_at` is the radio's time when it
        dropped a packet, if it has said."""
        now = self.time if seen_at is None else seen_at / self.settings.sample_rate
        self.beacon_lead.note_late(now)

    def on_other_keys(self, cause: str) -> None:
        """Notes that a host cannot get the grants by wire. It may be any of the nodes that are not
        heard."""
        self._other_keys.note(cause, self.time)

    def status(self) -> tuple[NodeStatus, ...]:
        """Returns each node's status, as of the latest frame. Any thread may ask, since the tuple
        is replaced as a whole."""
        return self._status

    def _note_status(self) -> None:
        rate, level, kept = self.settings.sample_rate, self.power.level, self.power.kept_mask
        other_keys = self._other_keys.at(self.time)
        self._status = tuple(
            member.status(rate, level, kept, other_keys) for member in self.members
        )

    def receive(self, samples: Samples, time: int | None = None) -> ServerOutput:
        """Takes the receiver's samples, reads the frames and makes the grants that are due, and
        returns what comes of them. `samples` has a row for each antenna. `time` comes with the
        first samples, and after each break."""
        out, line, schedule = ServerOutput(), self._timeline, self._schedule
        if time is not None:
            if time < line.end:  # the radio's clock was set back
                while self._pending:
                    grant = self._pending.popleft()[0]
                    self._conclude(grant, frame_check.lost(grant), out)
                self.hold.on_clock_set_back()
                if self.radio_clock:
                    self.radio_clock.forget()
            if time < line.end or line.end < 0:
                schedule.restart(time)
            schedule.skip_to(time)
            line.restart(time)
            for lead in self.lead, self.beacon_lead:
                lead.note_stall(time / self.settings.sample_rate)
        line.append(np.atleast_2d(samples))

        while True:
            due = self._pending[0][0] if self._pending else None
            end = due.timing.start + due.layout.length if due else math.inf
            if min(end, schedule.next_decision) > line.end:
                line.forget(due.timing.start if due else line.end)
                return out
            if self.radio_clock:
                self._act_in_real_time(self.radio_clock, end <= schedule.next_decision, out)
            elif end <= schedule.next_decision:
                self._read(out)
            else:
                self._grant(out)

    def _act_in_real_time(self, clock: RadioClock, frame_is_due: bool, out: ServerOutput) -> None:
        began = clock.now()
        if frame_is_due:
            self._read(out)
        elif self._is_overdue(began):
            self._note_hand_over(self._schedule.next_decision)
            self._schedule.skip_to(began)
            self._has_just_skipped = True
            return
        else:
            self._grant(out)
            self._has_just_skipped = False
        self._pace.note_work(clock.now() - began, has_granted=not frame_is_due)

    def _is_overdue(self, radio_time: int) -> bool:
        """Returns whether to skip the grants up to now. A host that has fallen behind would
        otherwise spend its time on grants that come too late.

        It never skips twice in a row. On a host that is always too slow, the late bursts must be
        made, since they are what makes the lead grow.
        """
        first_burst = self._schedule.next_decision + self._schedule.time_to_burst
        return radio_time > first_burst and not self._has_just_skipped

    def _read(self, out: ServerOutput) -> None:
        grant, message = self._pending.popleft()
        samples = self._timeline.window(grant.timing.start, grant.layout.length)
        reading = frame_check.lost(grant) if samples is None else self._reader.read(grant, samples)
        if samples is not None and reading.roll and reading.quiet_power is not None:
            clipped = reading.fault is Fault.CLIPPING
            self._just_clipped = clipped
            self.power.on_frame(grant.level, clipped and _level_is_to_blame(samples, reading.roll))
            self.noise.update(reading.quiet_power)
            is_stale = self._long_bursts.is_stale(grant)
            update_members(
                self.members,
                grant,
                reading,
                self.noise.power,
                self._antennas.weights,
                self._antennas.number,
                is_stale,
            )
            if not is_stale:
                limit = tolerance(grant.assignment.spacing)
                self._frame_length.update(reading.misalignment, limit)
            gains = reading.roll.gains * reading.roll.heard
            for node in reading.early_gains.keys() & grant.members:
                gains[0, node] = reading.early_gains[node]
            self._feedback = Feedback(grant.frame, reading.roll.gain_variance, gains)
        if self._conclude(grant, reading, out) and self._record and samples is not None:
            self._record(message, grant, samples, reading.report)

    def _conclude(self, grant: Grant, reading: Reading, out: ServerOutput) -> bool:
        """Passes a frame's reading to the traffic, and puts out its segments and its report.
        Returns False, with no report, where there was no frame: nobody was due, and nobody was
        heard."""
        report = reading.report
        self.hold.on_read(grant)
        self._long_bursts.on_read(grant, report)
        self._note_status()
        out.segments += self._traffic.conclude(grant, report, reading.fault)
        if not grant.members and not reading.heard_anyone:
            return False
        report.status = self.status()
        report.advice = self._advisor.advise(
            grant, report, reading.fault, self._frame_length.misalignment
        )
        name_the_absent(report)
        out.reports.append(report)
        return True

    def _update_leads(self, now: float, short_of_nodes: bool) -> None:
        is_measured = self.radio_clock is not None
        if self._beacons:
            self.beacon_lead.update(now, is_measured)
        beacon_needs_more = self.beacon_lead.samples > self.lead.samples
        self.lead.update(now, self.members, Signs(short_of_nodes, beacon_needs_more, is_measured))

    @property
    def _allows_sums(self) -> bool:
        """Whether the next frame may carry sums. A lead that is only being tried may be too long
        for the prediction, and one that is still growing at the start would lose frames."""
        is_growing = self.lead.is_growing or self.beacon_lead.is_growing
        is_finding_lead = self.lead.on_trial or (is_growing and not self._has_carried)
        return self.hold.allows_payload and not is_finding_lead

    def _idle_symbols(self, active: list[int]) -> int:
        """Returns the OFDM symbols between the roll calls of a frame without payload.

        The turn between them takes a node from the frequency that its preamble gave to one that
        holds from frame to frame, so this is half way between those two spans, by ratio. At a wide
        rate, an amplifier's settling in so short a time would pass for a frequency. So while a node
        is out of the sum, every second frame is longer.
        """
        symbols = round(math.sqrt(2 * self._idle_period / SYMBOL_LENGTH))
        if self._frame % 2 and len(active) < len(self.members):
            return max(symbols, round(_SETTLED_SPAN * self.settings.sample_rate / SYMBOL_LENGTH))
        return symbols

    @property
    def _idle_period(self) -> int:
        return max(round(_IDLE_PERIOD * self.settings.sample_rate), self._pace.least_period)

    def _attachment_size(self) -> int:
        return self._traffic.attachment_size(most_symbols(self.settings) * DATA_CARRIERS)

    def _assign(
        self, active: list[int], attachment_room: int, now: float
    ) -> tuple[Assignment, int]:
        """Returns what the frame is to carry, and the OFDM symbols that it takes."""
        overhead = FrameLayout(0, soundings=1).length + self._schedule.overhead()
        symbols = self._frame_length.payload_symbols(overhead, self.lead.samples)
        downlink_room = self._next_beacon.downlink_symbols * self._carriers
        lone_room = self._long_bursts.symbols * self._carriers
        length = symbols * SYMBOL_LENGTH + overhead
        period = max(length, self._pace.least_period)
        rate = symbols * self._carriers * self.settings.sample_rate / period
        room = Room(
            symbols * self._carriers,
            attachment_room,
            downlink_room,
            self._allows_sums,
            lone_room,
            real_time_rate=rate if self.radio_clock else 0.0,
            waits_for_host=period > length,
        )
        assignment = self._traffic.assign(active, room, now)
        return assignment, self._ofdm_symbols(assignment.length) or self._idle_symbols(active)

    @property
    def _carriers(self) -> int:
        """The values that an OFDM symbol carries."""
        return int(np.count_nonzero(self.power.kept_mask)) - PILOT_CARRIERS

    def _ofdm_symbols(self, values: int) -> int:
        return -(-values // self._carriers)

    def _grant(self, out: ServerOutput) -> None:
        s, frame, members = self.settings, self._frame, self.members
        made = self._schedule.next_decision
        now = made / s.sample_rate
        if self._antennas.next is not None and self._has_room_for_all_records():
            self._antennas.change(members)
        self._antennas.consider(members, now)
        self.power.update(members, self.noise, self._traffic.spacing, self._traffic.wanted_spacing)
        active = [member.index for member in members if member.state is State.ACTIVE]
        short_of_nodes = self._traffic.is_short_of_nodes(active)
        self._update_leads(now, short_of_nodes)

        # A beacon's slot may be from before the nodes were short, and then be too small for that.
        is_idle = short_of_nodes and self._budget.least(is_idle=True) <= self._capacity
        soundings = tuple(map(self.power.sounding, self._turns.soundings(frame, is_idle)))
        slots = tuple(map(self.power.slot, self._turns.slots(frame, is_idle)))
        shares = self._budget.share_out(
            self._capacity, len(soundings + slots), self._attachment_size()
        )
        records = tuple(self._turns.records(frame, shares.records))
        assignment, payload_symbols = self._assign(active, shares.attachment, now)
        self._has_carried |= assignment.length > 0 and self._allows_sums

        can_wait = assignment.can_wait or not assignment.length
        least_period = max(round(assignment.least_period * s.sample_rate), self._pace.least_period)
        timing = self._schedule.plan(
            length=FrameLayout(payload_symbols, len(soundings), len(slots)).length,
            least_period=self._idle_period if can_wait else least_period,
            leads=Leads(self.lead.samples, self.beacon_lead.samples),
            size=self._later_beacon(short_of_nodes),
            pause=self._pause(active),
        )
        grant = Grant(
            session=self._session,
            frame=frame,
            fingerprint=self._traffic.fingerprint,
            sample_rate=int(s.sample_rate),
            free=s.clock == "free",
            seeded=self._seeded,
            clipping=self._just_clipped,
            timing=timing,
            assignment=assignment,
            payload_symbols=payload_symbols,
            level=self.power.level,
            needed_level=self.power.needed_level,
            kept_mask=self.power.kept_mask,
            weights=self._antennas.weights,
            weights_number=self._antennas.number,
            states=tuple(member.state for member in members),
            epochs=tuple(member.epoch for member in members),
            soundings=soundings,
            slots=slots,
            records=records,
            feedback=self._feedback_for(frame, shares.has_head_feedback),
            downlink_symbols=self._ofdm_symbols(len(assignment.downlink.symbols)),
            session_secret=self._sealer.session_secret if self._sealer else None,
        )
        message = wire.pack(grant)
        self._pending.append((grant, message))  # unsealed, so that a SigMF file needs no keys
        if self._sealer:
            message = self._sealer.pack(grant)
        self._long_bursts.on_granted(grant, in_flight=len(self._pending))
        self._frame += 1
        self.hold.on_granted(grant)
        if self._beacons:
            out.beacons.append(self._burst(grant, self._beacons.modulate(message)))
            self._note_hand_over(made)
        else:
            out.grants.append((made, message))

    def _pause(self, active: list[int]) -> int:
        """Returns the samples by which to put a beacon off, for nodes that seek its frequency."""
        rate, are_all_in = self.settings.sample_rate, len(active) == len(self.members)
        if are_all_in or beacon.is_long(rate) or self._frame % _PAUSE_EVERY:
            return 0
        return round(_PAUSE * rate)

    def _note_hand_over(self, decided_at: int) -> None:
        if self._beacons and self.radio_clock:
            self.beacon_lead.note_hand_over(decided_at, self.radio_clock.now())

    def _has_room_for_all_records(self) -> bool:
        """Returns whether the next grant has room for all records, or as much as a beacon can have.
        Beside a long lead, the beacon that was made larger for them is some grants away."""
        wanted = self._budget.wanted(False, self._attachment_size(), all_records=True)
        return self._capacity >= min(wanted, beacon.capacity(beacon.MAX_SECTIONS))

    def _feedback_for(self, frame: int, has_head: bool) -> Feedback | None:
        feedback = self._feedback
        if not feedback or frame - feedback.frame >= _STALE_FEEDBACK:
            return None
        if has_head:
            return feedback
        return feedback._replace(gains=feedback.gains[1:] * (feedback.gains[0] != 0))

    @property
    def _capacity(self) -> int:
        """The bytes that the next grant may have."""
        return beacon.capacity(self._next_beacon.sections) if self._beacons else wire.MAX_BYTES

    def _burst(self, grant: Grant, samples: Samples) -> Burst:
        """Returns the grant's beacon, with its downlink payload if it has one."""
        time = grant.timing.start - grant.timing.ahead
        if grant.downlink_symbols:
            values = grant.assignment.downlink.symbols
            samples = self._downlink.append(
                samples, grant.downlink_plan, grant.downlink_symbols, values
            )
        return Burst(time, samples, time + grant.timing.period)

    @property
    def _next_beacon(self) -> BeaconSize:
        schedule = self._schedule
        return schedule.next_size if isinstance(schedule, BeaconSchedule) else BeaconSize()

    def _later_beacon(self, is_idle: bool) -> BeaconSize:
        """Returns the size to keep free for the next beacon that has no slot yet."""
        if not isinstance(self._schedule, BeaconSchedule):
            return BeaconSize()
        size = self._budget.wanted(
            is_idle, self._attachment_size(), self._antennas.next is not None
        )
        values = self._traffic.downlink_length(
            most=self._long_bursts.symbols * self._carriers,
            promised=self._schedule.later_downlink * self._carriers,
        )
        sections = min(beacon.sections_for(size), beacon.MAX_SECTIONS)
        return BeaconSize(sections, self._ofdm_symbols(values))
