"""What the server's link carries for its rounds: a notice in each grant, and hellos or blocks in
each frame.

It owns the Rounds. The link's thread and the user's both reach them through it, under one lock.
"""

import secrets
import threading
from collections import Counter, deque
from collections.abc import Callable, Sequence
from typing import NamedTuple

from ..link.protocol.grant import Assignment, Grant
from ..link.protocol.traffic import Room, Segment
from ..link.report import Fault, FrameReport
from ..vectors import _link_traffic
from ..vectors._rates import MCS_TABLE, RateControl
from ..vectors._transfer import BLOCK_BYTES, Block, Transfer, pack_blocks, symbols_in
from . import _polls
from ._finished import Finished
from ._gathering import Quorum
from ._job import Job
from ._messages import FINGERPRINT, MOST_POLLED, Hello, Notice, Verdict, listed, notice_size
from ._rounds import Rounds

#: Seconds of the link for which an attempt waits: for a node that is off the air, which a hitch of
#: its host can cause; and for any block to pass, which the sturdiest MCS should have done by then.
_SILENCE, _STALL = 2.0, 20.0
#: Bytes of a download in one grant. Longer beacons would leave the nodes' predictions too old.
_CHUNK = {"shared": 32_000, "free": 2000}
_USUAL_PLAN = 160  # bytes that a grant keeps free while a round may start
#: Polls in a row in which a node answered the roll call and sent no hello. Noise explains a few.
_MUTE_POLLS = 20
#: The noise sets how often a hello is repeated. Until it is measured, it is taken as that at 10 dB.
#: It is averaged over a few frames, leaving out any whose samples hold nothing to measure.
_FIRST_NOISE, _NOISE_MEMORY, _NO_SIGNAL_DB = 0.1, 4, -100


class _InFlight(NamedTuple):
    """What a frame was granted for."""

    notice: Notice | None = None
    rewinds: int = 0  # of the notice's broadcast
    transfer: Transfer | None = None
    blocks: Sequence[Block] = ()


class _Watchdog:
    """Times of the link for one transfer."""

    def __init__(self, transfer: Transfer, now: float) -> None:
        self.transfer, self.all_there_at, self.passed_at = transfer, now, now


class ServiceTraffic:
    fingerprint, checked = FINGERPRINT, True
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
        random_bits: Callable[[int], int] = secrets.randbits,
    ) -> None:
        """`usable` has the index of each MCS to choose from."""
        self._rates, self._lock = RateControl(usable), threading.Lock()
        self._rounds = Rounds(job, quorum, self._rates, rounds, keeps_outcomes, random_bits)
        self._quorum, self._chunk, self._wall_time = quorum, _CHUNK[clock], wall_time
        self.spacing = _link_traffic.STURDIEST_SPACING
        self._in_flight: deque[_InFlight] = deque()
        self._watchdog: _Watchdog | None = None
        self._must_poll = False  # a node of the attempt has sent no blocks, and a hello tells why
        self._next_to_poll = self._frames = 0
        self._noise, self._mcs = _FIRST_NOISE, 0
        self._mute_polls: Counter[int] = Counter()

    # For the user's thread.

    def take_outcome(self) -> Finished | OSError | None:
        with self._lock:
            return self._rounds.outcomes.popleft() if self._rounds.outcomes else None

    @property
    def is_done(self) -> bool:
        """Whether the last outcome is taken, and the nodes know that it was the last."""
        with self._lock:
            return self._rounds.is_done and not self._rounds.outcomes

    @property
    def has_told_all(self) -> bool:
        with self._lock:
            return self._rounds.has_told_all

    def activity(self) -> str:
        with self._lock:
            line, attempt = self._rounds.activity(), self._rounds.attempt
            if attempt and attempt.transfer.progress:
                order, fec = MCS_TABLE[self._mcs]
                line += f", qam{order}{f' with {fec}' if fec else ''}"
            if mute := sorted(k for k, polls in self._mute_polls.items() if polls > _MUTE_POLLS):
                line += f"; another version of gr-sumcomp seems to run on {listed(mute)}"
            return line

    # Granting a frame.

    def is_short_of_nodes(self, members: Sequence[int]) -> bool:
        with self._lock:
            return len(members) < self._quorum.min_nodes and not self._rounds.is_serving

    def attachment_size(self, room: int) -> int:
        with self._lock:
            broadcast, peers = self._rounds.broadcast, self._rounds.peers.values()
            detail = max((len(peer.detail.encode()) for peer in peers), default=0)
            chunk = min(broadcast.bytes_to_send, self._chunk) if broadcast else _USUAL_PLAN
            blocks = _link_traffic.block_list_bytes(room)
            is_delivering = broadcast and not self._rounds.attempt
            return (
                notice_size(self._quorum.num_nodes) + detail + chunk + blocks * (not is_delivering)
            )

    def downlink_length(self, most: int, promised: int) -> int:
        return 0

    def assign(self, members: Sequence[int], room: Room, now: float) -> Assignment:
        with self._lock:
            self._watch_for_silence(members, now)
            self._rounds.advance(members, self._wall_time())
            self._frames += 1
            spare = room.attachment - notice_size(self._quorum.num_nodes)
            if spare < 0:  # the very first beacon may be too short
                self._in_flight.append(_InFlight())
                return Assignment(spacing=self.spacing)
            notice = self._with_chunk(self._verdicts(spare), spare)
            spare -= len(notice.detail.encode()) + len(notice.chunk)
            attempt = self._rounds.attempt
            if (
                attempt
                and not (self._must_poll or attempt.broadcast.bytes_to_send)
                and set(attempt.plan.nodes) <= set(members)
            ):
                return self._assign_blocks(notice, attempt.transfer, room.symbols, spare)
            return self._assign_poll(notice, members)

    def _watch_for_silence(self, members: Sequence[int], now: float) -> None:
        attempt = self._rounds.attempt
        if attempt is None:
            return
        if not (self._watchdog and self._watchdog.transfer is attempt.transfer):
            self._watchdog = _Watchdog(attempt.transfer, now)
        if set(attempt.plan.nodes) <= set(members):
            self._watchdog.all_there_at = now
        elif not 0 <= now - self._watchdog.all_there_at < _SILENCE:
            self._rounds.break_off()

    def _verdicts(self, room: int) -> Notice:
        """A notice has one detail, so refusals with different details take turns."""
        peers = self._rounds.peers
        details = sorted({p.detail for p in peers.values() if 0 < len(p.detail.encode()) <= room})
        detail = details[self._frames % len(details)] if details else ""
        verdicts = [(0, Verdict.NONE)] * self._quorum.num_nodes
        for node, peer in peers.items():
            if peer.detail in ("", detail):
                verdicts[node] = peer.hello.call_id, peer.verdict
        return Notice(self._rounds.job, tuple(verdicts), detail)

    def _with_chunk(self, notice: Notice, room: int) -> Notice:
        broadcast, room = self._rounds.broadcast, room - len(notice.detail.encode())
        if broadcast is None:
            return notice
        offset, chunk = broadcast.next_chunk(room if self._rounds.downloading() else 0)
        return notice._replace(download=broadcast.download, offset=offset, chunk=chunk)

    def _assign_blocks(
        self, notice: Notice, transfer: Transfer, room: int, spare: int
    ) -> Assignment:
        blocks = transfer.next_blocks(room, spare // BLOCK_BYTES)
        if blocks:
            self._mcs, self.spacing = (
                blocks[-1].mcs,
                _link_traffic.spacing_of(blocks, transfer.parts),
            )
        notice = notice._replace(progress=transfer.progress, blocks=pack_blocks(blocks))
        self._in_flight.append(_InFlight(notice, transfer=transfer, blocks=blocks))
        length = symbols_in(blocks, transfer.parts)
        return Assignment(length, spacing=self.spacing, attachment=notice.pack())

    def _assign_poll(self, notice: Notice, members: Sequence[int]) -> Assignment:
        rounds = self._rounds
        in_turn = sorted(members, key=lambda k: (k - self._next_to_poll) % self._quorum.num_nodes)
        polled = tuple(sorted(in_turn[:MOST_POLLED]))
        self._next_to_poll = in_turn[len(polled) % len(in_turn)] if polled else 0
        notice = notice._replace(
            polled=polled,
            repeats=_polls.repeats_for(len(polled) or 1, self._noise),
            wants_full_hellos=rounds.wants_offers,
            probe=rounds.probe,
            progress=rounds.attempt.transfer.progress if rounds.attempt else 0.0,
        )
        self._in_flight.append(
            _InFlight(notice, rounds.broadcast.rewinds if rounds.broadcast else 0)
        )
        self._must_poll, self.spacing = False, _link_traffic.STURDIEST_SPACING
        return Assignment(
            _polls.poll_length(notice), spacing=self.spacing, attachment=notice.pack()
        )

    # Reading a frame.

    def conclude(self, grant: Grant, report: FrameReport, fault: Fault) -> list[Segment]:
        with self._lock:
            frame, attempt = self._in_flight.popleft(), self._rounds.attempt
            _link_traffic.measure_frame(self._rates, report, fault)
            if report.snr_db > _NO_SIGNAL_DB:
                self._noise += (10 ** (-report.snr_db / 10) - self._noise) / _NOISE_MEMORY
            if frame.blocks and attempt and frame.transfer is attempt.transfer:
                self._read_blocks(attempt.transfer, frame.blocks, report)
            elif frame.notice and frame.notice.polled and fault is not Fault.LOST:
                self._read_hellos(frame.notice, frame.rewinds, report, fault)
            self._watch_for_stall(report)
        return []

    def _read_hellos(self, notice: Notice, rewinds: int, report: FrameReport, fault: Fault) -> None:
        messages = _polls.demodulate_hellos(report.payload, notice)
        report.payload = report.payload[:0]  # it holds no sums
        for node, message in zip(notice.polled, messages, strict=True):
            is_mute = fault is Fault.WAITING and node not in report.nodes
            self._mute_polls[node] = self._mute_polls[node] + 1 if is_mute else 0
            try:
                hello = Hello.unpack(message)
            except ValueError:  # noise has spoilt it, and the node is polled again
                continue
            self._rounds.on_hello(node, hello, self._wall_time())
            broadcast = self._rounds.broadcast
            is_current = broadcast and broadcast.download == notice.download
            if broadcast and is_current and node in self._rounds.downloading():
                broadcast.on_receipt(hello.receipt, notice.offset + len(notice.chunk), rewinds)

    def _read_blocks(
        self, transfer: Transfer, blocks: Sequence[Block], report: FrameReport
    ) -> None:
        self._must_poll |= not _link_traffic.conclude_frame(transfer, blocks, report)
        if report.delivered_symbols and self._watchdog:
            self._watchdog.passed_at = report.time
        if transfer.done:
            self._rounds.on_transfer_done(self._wall_time())

    def _watch_for_stall(self, report: FrameReport) -> None:
        attempt, watchdog = self._rounds.attempt, self._watchdog
        if not (attempt and watchdog and watchdog.transfer is attempt.transfer):
            return
        if report.time - watchdog.passed_at > _STALL:
            self._rounds.on_stall(
                f"no block has passed its check in {_STALL:g} s, at an Es/N0 of "
                f"{report.snr_db:.0f} dB; {report.fault or 'raise the gains'}"
            )
