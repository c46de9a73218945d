"""The server's side of the protocol, without a scheduler."""

import secrets
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ..._native import DROPPED_CARRIERS
from ...core._arrays import Samples
from ...words._format import codec_of
from ..estimation.channel import ChannelTracker
from ..phy import beacon
from ..phy.carriers import common_level, to_carriers
from ..report import FrameReport
from ..settings import PADDING, LinkSettings
from ..timeline import Burst, Timeline
from .arq import Round, RoundBook
from .frame_check import WAITING, FrameReader, Reading
from .frame_length import PhaseDecay
from .grant import Grant, pack

_GAP = 32  # samples between one burst's end and the next one's start


@dataclass
class ServerOutput:
    #: For the wire, each with the time at which it was made.
    grants: list[tuple[int, bytes]] = field(default_factory=list)
    beacons: list[Burst] = field(default_factory=list)
    reports: list[FrameReport] = field(default_factory=list)
    rounds: list[Round] = field(default_factory=list)


class Server:
    """Feed it the receiver's samples. It acts at fixed sample times, however they are cut up."""

    def __init__(
        self,
        settings: LinkSettings,
        session: int | None = None,
        record: Callable[[bytes, Grant, Samples], None] | None = None,
    ) -> None:
        self._settings, self._record = settings, record
        self._session = secrets.randbits(32) if session is None else session % (1 << 32)
        self._reader, self._tracker = FrameReader(settings), ChannelTracker(settings)
        self._beacon = beacon.BeaconModem(settings) if settings.clock == "free" else None
        self.decay, self.book = PhaseDecay(settings), RoundBook(settings)
        #: No round from this one on is asked for.
        self.end_round: int | None = None

        self._timeline = Timeline()
        self._pending: deque[tuple[Grant, bytes]] = deque()
        self._frame = self._next_grant = 0
        self._told: dict[int, int] = {}  # the last beacon that carried each member's channel
        if self._beacon:
            self._ahead = settings._notice + beacon.to_uplink(settings)
        else:
            self._ahead = (
                settings._notice + round(settings.feedback_time * settings.sample_rate) + PADDING
            )

    @property
    def frames_read(self) -> int:
        return self._frame - len(self._pending)

    def receive(self, samples: Samples, time: int | None = None) -> ServerOutput:
        """`time` comes with the first samples, and after each break. The array is kept."""
        out, line = ServerOutput(), self._timeline
        if time is not None:
            if time < line.end:  # the radio's clock was set back
                while self._pending:
                    self._conclude(
                        self._pending[0][0], self._reader.lost(self._pending.popleft()[0]), out
                    )
            if not line.end <= time <= self._next_grant:
                self._next_grant = time
            line.restart(time)
        line.append(samples)

        while True:
            grant = self._pending[0][0] if self._pending else None
            end = (
                grant.start + self._settings._frame_length(grant.payload_symbols)
                if grant
                else np.inf
            )
            if min(end, self._next_grant) > line.end:
                line.forget(grant.start if grant else line.end)
                return out
            if end <= self._next_grant:
                self._read(out)
            else:
                self._grant(out)

    def _read(self, out: ServerOutput) -> None:
        grant, message = self._pending.popleft()
        samples = self._timeline.window(
            grant.start, self._settings._frame_length(grant.payload_symbols)
        )
        reading = self._reader.lost(grant) if samples is None else self._reader.read(grant, samples)
        if self._conclude(grant, reading, out) and self._record and samples is not None:
            self._record(message, grant, samples)

    def _conclude(self, grant: Grant, reading: Reading, out: ServerOutput) -> bool:
        """False where there was no frame: nobody was due, and nobody was heard."""
        report = reading.report
        if reading.sounding:
            self._tracker.update(grant, reading.sounding)
        if reading.answers:
            self.decay.update(*reading.answers, grant.payload_symbols, report.snr_db)
        if not grant.members and not (reading.sounding and any(reading.sounding.heard)):
            return False
        report.advice = self.decay.advice
        out.reports.append(report)

        length, words = self._settings._round_length, self._settings.words
        good = [report.trusted] * grant.num_rounds
        if words and grant.num_rounds and (words.check or report.trusted):
            # A passed check proves more than the frame's own signs can.
            counts = codec_of(words).decode(
                report.payload, len(grant.members), 0, grant.first_round
            )[1]
            good = (counts == len(grant.members)).tolist()
        for i, number in enumerate(range(grant.first_round, grant.first_round + grant.num_rounds)):
            if good[i]:
                self.book.succeeded(
                    Round(number, report.payload[i * length : (i + 1) * length], len(grant.members))
                )
            elif report.fault == WAITING:
                self.book.postponed(number)
            else:
                self.book.failed(number)
        out.rounds += self.book.finished()
        return True

    def _choose_members(self) -> tuple[tuple[int, ...], tuple[int, ...]]:
        """Who sends payload, and whose channel this grant carries."""
        ready = self._tracker.ready
        if not self._beacon:
            return ready, ready
        self._told = {k: frame for k, frame in self._told.items() if k in ready}
        due = sorted(
            ready, key=lambda k: -1 if k in self._tracker.jumped else self._told.get(k, -1)
        )[: beacon.ESTIMATES]
        self._told.update(dict.fromkeys(due, self._frame))
        self._tracker.jumped.difference_update(due)
        return tuple(sorted(self._told)), tuple(due)

    def _grant(self, out: ServerOutput) -> None:
        s, now, taps = self._settings, self._next_grant, self._tracker.taps
        members, estimated = self._choose_members()
        level, dropped = 1.0, tuple(range(DROPPED_CARRIERS))
        if members:
            level, dropped = common_level(to_carriers(taps.take(members, 0)), s._amplitude)
            level = float(np.float32(level))  # as the nodes will have it
        symbols = self.decay.payload_symbols
        enough = len(members) >= (s.min_nodes or s.num_nodes)
        rounds = self.book.take(s._rounds_in(symbols) if enough else 0, self.end_round)
        period = (
            s._frame_length(symbols)
            + 2 * PADDING
            + _GAP
            + (beacon.to_uplink(s) - PADDING if self._beacon else 0)
        )
        grant = Grant(
            session=self._session,
            frame=self._frame,
            start=now + self._ahead,
            period=period,
            payload_symbols=symbols,
            first_round=rounds.start,
            num_rounds=len(rounds),
            oldest_round=self.book.oldest,
            level=level,
            dropped=dropped,
            members=members,
            advances=self._tracker.advances,
            estimated=estimated,
            estimates=taps.take(np.array(estimated, int), 0) / level,
        )
        message = pack(grant, s)
        self._pending.append((grant, message))
        self._frame, self._next_grant = self._frame + 1, now + period
        if self._beacon:
            out.beacons.append(
                Burst(now + s._notice, self._beacon.modulate(message), now + s._notice + period)
            )
        else:
            out.grants.append((now, message))
