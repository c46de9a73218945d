"""What the server's link carries for its rounds: a notice in each grant, and hellos or blocks in
each frame.

It owns the Rounds. The link's thread and the user's both reach them through it, under one lock.
"""

import secrets
import threading
from collections import Counter, deque
from collections.abc import Callable, Sequence
from typing import NamedTuple

from ...link.cipher import Secret
from ...link.protocol.grant import Assignment, Grant
from ...link.protocol.traffic import Room, Segment
from ...link.report import Fault, FrameReport
from ...vectors import _link_traffic
from ...vectors._blocks import RUN_BYTES, BlockRun, pack_blocks, symbols_in
from ...vectors._groups import GroupedTransfer
from ...vectors._rates import MCS_TABLE
from ...vectors._senders import SenderControl
from ...vectors._transfer import Transfer
from ..changes import Changes
from ..messages import hello_modem
from ..messages.fields import FINGERPRINT, listed
from ..messages.job import Job
from ..messages.notice import BRIEF_NOTICE_BYTES, MOST_POLLED, Notice, Verdict, notice_size
from ..way_back.broadcast import SentSoFar
from .attempt import Attempt
from .base_rounds import Finished
from .gathering import Quorum
from .host_limit import HostLimit
from .live_rounds import LiveRounds
from .rounds import Rounds
from .shard_placement import ShardPlacement

#: Seconds of the link after which a silent node is away, since a hitch of its host is shorter; and
#: after which an attempt has stalled, since the sturdiest MCS should have let some block pass.
_SILENCE, _STALL = 2.0, 20.0
#: Frames that wait for the decoder. With so many it has work until those in flight have come.
_MOST_DECODING = 3
#: The least seconds from one poll to the next. Faster polls would cost the hosts much and tell
#: nothing new. At this pace the shards in the grants take 300 Mbit/s of a wire to each node.
_POLL_PERIOD = 0.0015
#: In a round of more values than this, polls follow at that pace even while they carry nothing.
#: That shortens the waits between its passes, for little processor time beside the round's own.
_LONG_ROUND = 250_000
#: Polls in a row in which a node answered the roll call and sent no hello. Noise explains a few.
_MUTE_POLLS = 20
#: The noise sets how often a hello is repeated. Until it is measured, it is taken as that at 10 dB.
#: It is averaged over a few frames, leaving out any whose samples hold nothing to measure.
_FIRST_NOISE, _NOISE_MEMORY, _NO_SIGNAL_DB = 0.1, 4, -100


class _InFlight(NamedTuple):
    """What a frame was granted for."""

    notice: Notice | None = None
    sent: SentSoFar = {}  # of the notice's download  # noqa: RUF012
    whole: GroupedTransfer | None = None  # that the blocks belong to
    transfer: Transfer | None = None  # of the group that sends
    blocks: Sequence[BlockRun] = ()
    is_long: bool = False  # as only a lone sender's frame may be


class _ForTheUser(NamedTuple):
    """What the user's thread waits for."""

    num_outcomes: int = 0
    has_told_all: bool = True
    is_done: bool = False


class _Watchdog:
    """Times of the link for one stage of an attempt."""

    def __init__(self, transfer: GroupedTransfer, now: float) -> None:
        self.transfer, self.all_there_at, self.passed_at = transfer, now, now
        self.are_away = False  # whether some nodes have been silent for longer than a hitch


class ServiceTraffic:
    fingerprint, checked, adapts_rate = FINGERPRINT, True, True
    wanted_spacing = _link_traffic.WANTED_SPACING

    def __init__(
        self,
        job: Job,
        quorum: Quorum,
        *,
        clock: str,
        usable: tuple[int, ...],
        rounds: int | None,
        wall_time: Callable[[], float],
        keeps_outcomes: bool = True,
        whole_results: bool = False,
        random_bits: Callable[[int], int] = secrets.randbits,
        session_secret: Secret | None = None,
        min_group: int = 1,
    ) -> None:
        """Starts a server's rounds. `usable` has the index of each MCS to choose from. Only keys
        give a session secret."""
        self._control = SenderControl(usable, quorum.num_nodes, min_group)
        self._lock = threading.Lock()
        self._rounds = (LiveRounds if job.is_live else Rounds)(
            job,
            quorum,
            self._control,
            rounds,
            keeps_outcomes,
            whole_results,
            random_bits,
            session_secret,
        )
        self._quorum, self._frame_time = quorum, 0.0  # the second is of the latest frame read
        #: A timeout is on the host's clock, and the deadline for live readings on the link's.
        self._now = (lambda: self._frame_time) if job.is_live else wall_time
        self._has_keys = session_secret is not None
        self._shard_placement = ShardPlacement(self._rounds, is_wired=clock == "shared")
        self._lone_room = 0  # the symbols that the latest grant had for a lone sender
        self.spacing = _link_traffic.STURDIEST_SPACING
        self._in_flight: deque[_InFlight] = deque()
        self._watchdog: _Watchdog | None = None
        self._must_poll = False  # a node of the attempt has sent no blocks, and a hello tells why
        self._next_to_poll = self._frames = 0
        self._noise = _FIRST_NOISE
        self._sending = ""  # how the latest blocks are sent, for the line of progress
        self._host_limit, self._is_on_radios = HostLimit(), False
        self._mute_polls: Counter[int] = Counter()
        #: Wakes the user's thread when a round has ended, and when the nodes have been told so.
        self.changes, self._announced = Changes(), _ForTheUser()

    # For the user's thread.

    def take_outcome(self) -> Finished | OSError | None:
        with self._lock:
            return self._rounds.outcomes.popleft() if self._rounds.outcomes else None

    @property
    def has_outcome(self) -> bool:
        return bool(self._rounds.outcomes)

    @property
    def is_done(self) -> bool:
        """Whether the last outcome is taken, and the nodes know that it was the last."""
        with self._lock:
            return self._rounds.is_done and not self._rounds.outcomes

    @property
    def has_told_all(self) -> bool:
        with self._lock:
            return self._rounds.has_told_all

    @property
    def is_at_rest(self) -> bool:
        with self._lock:
            return self._rounds.is_at_rest

    def activity(self) -> str:
        with self._lock:
            line, attempt = self._rounds.activity(), self._rounds.attempt
            is_held_up = self._watchdog is not None and self._watchdog.are_away
            if attempt and attempt.progress and not (attempt.is_returning_sums or is_held_up):
                line += self._sending
            if mute := sorted(k for k, polls in self._mute_polls.items() if polls > _MUTE_POLLS):
                line += f"; another version of gr-sumcomp seems to run on {listed(mute)}"
            return line

    # Granting a frame.

    def is_short_of_nodes(self, members: Sequence[int]) -> bool:
        with self._lock:
            return len(members) < self._quorum.min_nodes and not self._rounds.is_serving

    def attachment_size(self, room: int) -> int:
        with self._lock:
            if (attempt := self._rounds.attempt) and attempt.transfer.takes_turns:
                room = max(room, self._lone_room)
            spans = attempt.transfer.num_spans_wanted if attempt else 0
            with_blocks = BRIEF_NOTICE_BYTES + _link_traffic.block_list_bytes(room, spans)
            if self._attempt_due_for_blocks():
                return with_blocks
            peers = self._rounds.peers.values()
            detail = max((len(peer.detail.encode()) for peer in peers), default=0)
            shard_bytes = self._shard_placement.attachment_bytes()
            size = notice_size(self._quorum.num_nodes) + detail + shard_bytes
            return max(size, with_blocks) if self._rounds.attempt else size

    def downlink_length(self, most: int, promised: int) -> int:
        with self._lock:
            return self._shard_placement.downlink_length(most, promised)

    def _attempt_due_for_blocks(self) -> Attempt | None:
        """Returns the attempt whose blocks are to fill the next frame, or None if that is to be a
        poll."""
        attempt = self._rounds.attempt
        if attempt is None or self._must_poll or self._shard_placement.bytes_to_send:
            return None
        return attempt if attempt.transfer.wants_more else None

    def assign(self, members: Sequence[int], room: Room, now: float) -> Assignment:
        with self._lock:
            rounds, self._lone_room = self._rounds, room.lone_symbols
            self._control.pace.symbol_rate = room.real_time_rate
            self._is_on_radios = room.real_time_rate > 0
            self._watch_for_silence(members, now)
            rounds.advance(members, self._now())
            self._frames += 1
            if broadcast := rounds.broadcast:
                broadcast.follow(rounds.peers[k].hello.receipt for k in rounds.downloading())
            attempt = self._attempt_due_for_blocks() if room.allows_sums else None
            if attempt and (assignment := self._assign_blocks(attempt, members, room)):
                return assignment
            spare = room.attachment - notice_size(self._quorum.num_nodes)
            if spare < 0:  # its beacon's slot is from a time when less was needed
                self._in_flight.append(_InFlight())
                return Assignment(spacing=self.spacing)
            notice = self._verdicts(spare)
            spare -= len(notice.detail.encode())
            notice, downlink = self._shard_placement.add_shards(notice, spare, room.downlink)
            return self._assign_poll(notice, members)._replace(downlink=downlink)

    def _watch_for_silence(self, members: Sequence[int], now: float) -> None:
        attempt = self._rounds.attempt
        if attempt is None:
            return
        if not (self._watchdog and self._watchdog.transfer is attempt.transfer):
            self._watchdog = _Watchdog(attempt.transfer, now)
        watchdog, absent = self._watchdog, [k for k in attempt.plan.nodes if k not in members]
        if not absent:
            watchdog.all_there_at = now
        watchdog.are_away = not 0 <= now - watchdog.all_there_at < _SILENCE
        if watchdog.are_away:
            watchdog.passed_at = now  # the link is not to blame
        self._rounds.on_away(absent if watchdog.are_away else [], self._now())

    def _verdicts(self, room: int) -> Notice:
        """Returns a notice with the nodes' verdicts. A notice has one detail, so refusals with
        different details take turns."""
        peers = self._rounds.peers
        details = sorted({p.detail for p in peers.values() if 0 < len(p.detail.encode()) <= room})
        detail = details[self._frames % len(details)] if details else ""
        verdicts = [(0, Verdict.NONE)] * self._quorum.num_nodes
        for node, peer in peers.items():
            if peer.detail in ("", detail):
                verdicts[node] = peer.call_id, peer.verdict
        return Notice(self._rounds.job, tuple(verdicts), detail, is_closing=self._rounds.is_closing)

    def _assign_blocks(
        self, attempt: Attempt, members: Sequence[int], room: Room
    ) -> Assignment | None:
        """Returns None if the grant has no room for a block, no rate has been measured, the decoder
        is behind, or the nodes that are to send are not there."""
        if not self._control.is_ready or attempt.transfer.frames_decoding >= _MOST_DECODING:
            return None
        transfer = attempt.transfer.next_transfer(room.symbols, members)
        if transfer is None:
            return None
        # A node that is on its way back into the sum needs the feedback of usual frames.
        is_long = attempt.transfer.takes_turns and set(attempt.plan.nodes) <= set(members)
        symbols = max(room.symbols, room.lone_symbols) if is_long else room.symbols
        most = (room.attachment - BRIEF_NOTICE_BYTES) // RUN_BYTES
        blocks = transfer.next_blocks(symbols, most)
        if not blocks:
            return None
        self.spacing = _link_traffic.spacing_of(blocks, transfer.parts)
        order, fec = MCS_TABLE[blocks[-1].mcs]
        self._sending = f", qam{order}{f' with {fec}' if fec else ''}"
        if transfer.nodes != attempt.plan.nodes:
            self._sending += f", {len(transfer.nodes)} of {len(attempt.plan.nodes)} nodes at a time"
        rates, bits = self._control.rates_for(transfer.nodes), transfer.parts[blocks[-1].part].bits
        self._host_limit.note_frame(room.waits_for_host or rates.is_slowed_by_decoding(bits))
        if self._host_limit.is_reached:
            self._sending += ", at this host's pace"
        notice = Notice(
            blocks=pack_blocks(blocks),
            progress=attempt.progress,
            download=attempt.words,
        )
        self._in_flight.append(
            _InFlight(notice, {}, attempt.transfer, transfer, blocks, symbols > room.symbols)
        )
        # A lone sender is named even if it is the only member, so that it uses its spare power.
        all_send = transfer.nodes == tuple(members) and len(members) > 1
        return Assignment(
            symbols_in(blocks, transfer.parts),
            spacing=self.spacing,
            attachment=notice.pack(),
            senders=None if all_send else transfer.nodes,
        )

    def _assign_poll(self, notice: Notice, members: Sequence[int]) -> Assignment:
        rounds = self._rounds
        in_turn = sorted(members, key=lambda k: (k - self._next_to_poll) % self._quorum.num_nodes)
        polled = tuple(sorted(in_turn[:MOST_POLLED]))
        self._next_to_poll = in_turn[len(polled) % len(in_turn)] if polled else 0
        notice = notice._replace(
            polled=polled,
            repeats=hello_modem.repeats_for(len(polled) or 1, self._noise),
            wants_full_hellos=rounds.wants_offers,
            probe=rounds.probe,
            progress=rounds.attempt.progress if rounds.attempt else 0.0,
        )
        self._in_flight.append(
            _InFlight(notice, rounds.broadcast.sent_so_far if rounds.broadcast else {})
        )
        is_long_round = rounds.attempt is not None and rounds.attempt.plan.length > _LONG_ROUND
        self._must_poll, self.spacing = False, _link_traffic.STURDIEST_SPACING
        return Assignment(
            hello_modem.poll_length(notice, self._has_keys),
            spacing=self.spacing,
            attachment=notice.pack(),
            can_wait=not (notice.shards or self._shard_placement.bytes_to_send or is_long_round),
            least_period=_POLL_PERIOD,
        )

    # Reading a frame.

    def conclude(self, grant: Grant, report: FrameReport, fault: Fault) -> list[Segment]:
        with self._lock:
            frame, rounds, attempt = self._in_flight.popleft(), self._rounds, self._rounds.attempt
            self._frame_time = report.time
            self._measure(frame, report, fault)
            if attempt:  # the emulated air waits for the decoder, so that a seed repeats a run
                report.delivered_symbols = attempt.transfer.collect(waits=not self._is_on_radios)
            if frame.transfer and attempt and frame.whole is attempt.transfer:
                all_sent = _link_traffic.conclude_frame(frame.transfer, frame.blocks, report)
                self._must_poll |= not all_sent
            elif frame.notice and frame.notice.polled and fault is not Fault.LOST:
                self._read_hellos(grant, frame.notice, frame.sent, report, fault)
            if rounds.attempt and rounds.attempt.transfer.done:
                rounds.on_no_words_due(self._now())
            self._watch_for_stall(report)
            state = _ForTheUser(len(rounds.outcomes), rounds.has_told_all, rounds.is_done)
            if state != self._announced:
                self._announced = state
                self.changes.announce()
        return []

    def _measure(self, frame: _InFlight, report: FrameReport, fault: Fault) -> None:
        if frame.transfer and report.nodes == frame.transfer.nodes and len(report.nodes) == 1:
            self._control.rates_for(report.nodes).measure(report.evm**2)
        # A downlink or a long frame makes the predictions around it older than those of sums are.
        attempt = self._rounds.attempt
        is_returning = self._rounds.is_serving or (attempt and attempt.is_returning_sums)
        if not (is_returning or frame.is_long):
            error = _link_traffic.error_power(report, fault, not self._control.is_ready)
            self._control.measure(report, error)
        if report.snr_db > _NO_SIGNAL_DB:
            self._noise += (10 ** (-report.snr_db / 10) - self._noise) / _NOISE_MEMORY

    def _read_hellos(
        self, grant: Grant, notice: Notice, sent: SentSoFar, report: FrameReport, fault: Fault
    ) -> None:
        messages = hello_modem.demodulate_hellos(report.payload, notice)
        report.payload = report.payload[:0]  # it holds no sums
        for node, message in zip(notice.polled, messages, strict=True):
            is_mute = fault is Fault.WAITING and node not in report.nodes
            self._mute_polls[node] = self._mute_polls[node] + 1 if is_mute else 0
            try:
                hello = hello_modem.unpack_hello(message, node, grant)
            except ValueError:  # noise has spoilt it, and the node is polled again
                continue
            self._rounds.on_hello(node, hello, self._now())
            if self._rounds.attempt:
                self._rounds.attempt.on_hello(node, hello)
            broadcast = self._rounds.broadcast
            if broadcast and node in self._rounds.downloading():
                broadcast.on_receipt(hello.receipt, sent)

    def _watch_for_stall(self, report: FrameReport) -> None:
        attempt, watchdog = self._rounds.attempt, self._watchdog
        if not (attempt and watchdog and watchdog.transfer is attempt.transfer):
            return
        # A long result takes as long as it takes.
        if report.delivered_symbols or (attempt.is_returning_sums and not attempt.unready_nodes):
            watchdog.passed_at = report.time
        if report.time - watchdog.passed_at <= _STALL:
            return
        if unready := attempt.unready_nodes:
            self._rounds.on_stall(
                f"the program of {listed(unready)} has not read the sums in {_STALL:g} s; is its "
                "host overloaded, or its on_wait or its log blocked?"
            )
        else:
            self._rounds.on_stall(
                f"no block has passed its check in {_STALL:g} s, at an Es/N0 of "
                f"{report.snr_db:.0f} dB; {report.fault or 'raise the gains'}"
            )
