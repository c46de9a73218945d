"""Streams of symbols as the link's traffic. Every node cuts its stream into segments at the same
places, and the server asks for each segment until it arrives."""

import math
import zlib
from collections.abc import Callable, Sequence

import numpy as np

from ..._native import SYMBOL_LENGTH, payload_store
from ...core._arrays import Samples
from ...words._arq import SelectiveRepeat, Span
from ..layout import DATA_CARRIERS
from ..report import Fault, FrameReport
from ..settings import (
    LinkSettings,
    checked_words,
    lead_range,
    most_symbols,
    payload_code,
    round_length,
)
from ..thresholds import USUAL_SPACING, nearest_neighbours
from .grant import Assignment, Grant
from .stream_check import EPOCH_BYTES, CheckEpoch, SegmentCheck, segment_keys, with_own_pads
from .traffic import Payload, Room, Segment

#: From the session, the oldest open segment and the wanted ones to their symbols, if it has them.
SegmentReader = Callable[[int, int, range], Samples | None]

_MOST_SEGMENTS_IN_A_FRAME, _MOST_OPEN_SEGMENTS = 1024, 60_000  # a grant counts them in 16 bits
_ENDLESS = 1 << 62
_SPOT_CHECK = 64  # symbols of a frame that a node compares with the code
#: Faults that are no fault of the segments, so they use up no resends.
_POSTPONING = Fault.WAITING, Fault.DUPLICATE


def _window(settings: LinkSettings) -> int:
    """Returns how many segments may be open at once: those in flight, and some to spare for
    resending."""
    symbols = most_symbols(settings)
    loop = lead_range(settings)[1] + settings.feedback_time * settings.sample_rate
    frames = 12 + 2 * math.ceil(loop / (symbols * SYMBOL_LENGTH))
    per_frame = min(symbols * DATA_CARRIERS // round_length(settings), _MOST_SEGMENTS_IN_A_FRAME)
    return min(frames * per_frame, _MOST_OPEN_SEGMENTS)


def _fingerprint(settings: LinkSettings) -> int:
    code, words = payload_code(settings), settings.words
    facts: list[object] = [settings.num_nodes, round_length(settings), settings.live]
    facts += [round(settings.peak * 1000)]
    if code:
        shape = np.array([code.rho, code.shift, code.scale]).view(float)
        facts += [code.q1, code.q2, code.points, np.rint(shape * 1e4).astype(int).tolist()]
    if words:
        facts += [words.bits, words.signed, words.fec, words.check, words.block_words]
    return zlib.crc32(repr(facts).encode())


class StreamTraffic:
    """The server's side of a stream. It asks for the segments, and gives them out in order."""

    adapts_rate = False

    def __init__(self, settings: LinkSettings, end: int | None = None) -> None:
        """Starts at segment 0. No segment from `end` on is asked for."""
        self._settings, self._end = settings, _ENDLESS if end is None else end
        self._length, self._check = round_length(settings), SegmentCheck(settings)
        self.arq = SelectiveRepeat([Span(0, self._end)], settings.resends)
        self._window, self._oldest = _window(settings), 0
        self._ahead_of_turn: dict[int, Segment] = {}
        # A node sends all of a frame's segments or none. So while nodes are short of payload, as at
        # the end of a stream, frames ask for one segment, and then for more with each success.
        self._most_at_once = _MOST_SEGMENTS_IN_A_FRAME
        self.fingerprint = _fingerprint(settings)
        self.checked, self._epoch = bool(checked_words(settings)), CheckEpoch()
        code = payload_code(settings)
        self.spacing = self.wanted_spacing = code.spacing if code else USUAL_SPACING
        self._neighbours = nearest_neighbours(code, settings.num_nodes) if code else 0.0

    @property
    def has_ended(self) -> bool:
        return self._oldest == self._end

    def is_short_of_nodes(self, members: Sequence[int]) -> bool:
        return len(members) < (self._settings.min_nodes or self._settings.num_nodes)

    def attachment_size(self, room: int) -> int:
        return EPOCH_BYTES if self.checked else 0

    def downlink_length(self, most: int, promised: int) -> int:
        return 0

    def assign(self, members: Sequence[int], room: Room, now: float) -> Assignment:
        epoch = self._epoch.attachment_for(members) if self.checked else b""
        may_send = room.allows_sums and len(epoch) <= max(room.attachment, 0)
        must_wait = self.is_short_of_nodes(members) or not may_send
        most = 0 if must_wait else max(room.symbols // self._length, 1)
        segments = self._take(min(most, self._most_at_once))
        return Assignment(
            length=len(segments) * self._length,
            first_round=segments.start,
            num_rounds=len(segments),
            oldest_round=self._oldest,
            spacing=self.spacing,
            neighbours=self._neighbours,
            attachment=epoch if segments else b"",
        )

    def _take(self, most: int) -> range:
        """Takes up to so many consecutive segments for one frame, and returns their numbers."""
        wanted = self.arq.next_wanted
        first = stop = wanted.start if wanted else self._end
        limit = min(first + most, self._oldest + self._window)
        while stop < limit and wanted and wanted.start == stop:
            self.arq.take(1)
            stop, wanted = stop + 1, self.arq.next_wanted
        return range(first, stop)

    def conclude(self, grant: Grant, report: FrameReport, fault: Fault) -> list[Segment]:
        self._epoch.on_frame(grant, report, fault)
        keys = segment_keys(grant, grant.members) if self.checked else None
        self._check.apply(report, grant.members, keys)
        passed = set(report.delivered)
        for number, sums in enumerate(report.payload.reshape(-1, self._length), report.first_round):
            if number in passed:
                self.arq.arrive(number)
                self._ahead_of_turn[number] = Segment(number, sums, len(grant.members))
                self._most_at_once = min(self._most_at_once + 2, _MOST_SEGMENTS_IN_A_FRAME)
            elif fault in _POSTPONING:
                self.arq.postpone(number)
                self._most_at_once = 1
            elif not self.arq.fail(number):
                self._ahead_of_turn[number] = Segment(number, np.full_like(sums, np.nan), 0)
        due = []
        while self._oldest in self._ahead_of_turn:
            due.append(self._ahead_of_turn.pop(self._oldest))
            self._oldest += 1
        return due


class StreamSource:
    """A node's side of a stream. It gives the symbols of the segments that a grant asks for."""

    def __init__(self, settings: LinkSettings, node: int, read: SegmentReader) -> None:
        self._node, self._read, self._length = node, read, round_length(settings)
        self._words, self._code = checked_words(settings), payload_code(settings)
        self._fingerprint = _fingerprint(settings)

    def agrees(self, grant: Grant) -> bool:
        assignment = grant.assignment
        return (
            grant.fingerprint == self._fingerprint
            and assignment.length == assignment.num_rounds * self._length
        )

    def payload(self, grant: Grant) -> Payload | None:
        assignment = grant.assignment
        symbols = self._read(grant.session, assignment.oldest_round, assignment.segments)
        if symbols is None or not assignment.segments:
            return None
        if self._words:  # they count their nodes and find a wrong code by themselves
            return Payload(with_own_pads(self._words, symbols, grant, self._node))
        if self._code is None:
            return Payload(symbols)
        spots = symbols[:: max(len(symbols) // _SPOT_CHECK, 1)]  # a NaN spoils the frame anyway
        off = np.abs(self._code.symbols[:, None] - spots).min(axis=0).max()
        return Payload(symbols, on_code=off < self._code.spacing / 8)

    def on_other_keys(self, cause: str) -> None:
        """Does nothing, since the node's own warning is all that its user needs."""

    def signature(self, grant: Grant) -> bytes:
        first = grant.assignment.first_round
        symbols = self._read(grant.session, grant.assignment.oldest_round, range(first, first + 1))
        return b"" if symbols is None else symbols[:_SPOT_CHECK].tobytes()


class Backlog:
    """A node's payload stream, held from the oldest segment that the server may still ask for."""

    def __init__(self, settings: LinkSettings) -> None:
        self._length, self._live = round_length(settings), settings.live
        #: A block of its own, so that the node goes on after its payload has ended.
        self.sink = payload_store(2 * _window(settings) * self._length)
        self._needed_from = 0
        self._shift = 0  # from the server's segments to positions in the stream
        self._session: int | None = None
        #: Whether the server has asked for a segment that this node had already let go.
        self.overtaken = False
        #: Whether it has lacked the segments that were last asked for.
        self.is_short = False

    def __call__(self, session: int, oldest: int, segments: range) -> Samples | None:
        if self._live and session != self._session:
            self._shift = self._needed_from - oldest * self._length
        self._session = session
        self._needed_from = max(self._needed_from, oldest * self._length + self._shift)
        start = segments.start * self._length + self._shift
        if max(self._needed_from, abs(start)) >= 1 << 62:  # no stream is so long
            return None
        self.sink.keep_from(self._needed_from)
        if not segments:
            return np.empty(0, np.complex64)
        symbols = self.sink.read(start, len(segments) * self._length)
        self.overtaken = symbols is None and start < self._needed_from
        self.is_short = symbols is None and not self.overtaken
        return symbols
