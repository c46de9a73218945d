"""Streams of symbols, cut into rounds at the same places on every node, and asked for again until
they arrive: automatic repeat request (ARQ)."""

import itertools
import math
import zlib
from collections.abc import Callable, Sequence

import numpy as np

from ..._native import SYMBOL_LENGTH, payload_store
from ...core._arrays import Samples
from ...words._combining import Combiner
from ..layout import DATA_CARRIERS
from ..report import Fault, FrameReport
from ..settings import LinkSettings, lead_range, most_symbols, payload_code, round_length
from ..thresholds import USUAL_SPACING, nearest_neighbours
from .grant import Assignment, Grant
from .traffic import Payload, Segment

#: From the session, the oldest open round and the wanted rounds to their symbols, if it has them.
SegmentReader = Callable[[int, int, range], Samples | None]

_MOST_ROUNDS_IN_A_FRAME, _MOST_OPEN_ROUNDS = 1024, 60_000  # a grant counts them in 16 bits
_SPOT_CHECK = 64  # symbols of a frame that a node compares with the code
#: Faults that are no fault of the rounds, so they use up no resends.
_POSTPONING = Fault.WAITING, Fault.DUPLICATE


def _window(settings: LinkSettings) -> int:
    """The rounds that may be open at once: those in flight, and some to spare for resending."""
    symbols = most_symbols(settings)
    loop = lead_range(settings)[1] + settings.feedback_time * settings.sample_rate
    frames = 12 + 2 * math.ceil(loop / (symbols * SYMBOL_LENGTH))
    per_frame = min(symbols * DATA_CARRIERS // round_length(settings), _MOST_ROUNDS_IN_A_FRAME)
    return min(frames * per_frame, _MOST_OPEN_ROUNDS)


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


class RoundBook:
    """The server's account of what to ask for next. It gives out rounds in order."""

    def __init__(self, window: int, resends: int, length: int) -> None:
        self._window, self._resends, self._length = window, resends, length
        self.oldest = self._fresh = 0
        self._again: set[int] = set()
        self._failures: dict[int, int] = {}
        self._done: dict[int, Segment] = {}
        # A node sends all of a frame's rounds or none. So while nodes are short of payload, as at
        # the end of a stream, frames ask for one round, and then for more with each success.
        self._most_at_once = _MOST_ROUNDS_IN_A_FRAME
        self.resent = 0

    def take(self, most: int, end: int | None) -> range:
        """Consecutive rounds for a frame; none from `end` on."""
        most = min(most, self._most_at_once)
        first = stop = min(self._again, default=self._fresh)
        while stop - first < most and stop in self._again:
            self._again.remove(stop)
            stop += 1
        if stop == self._fresh:
            limit = min(first + most, self.oldest + self._window)
            self._fresh = stop = max(stop, limit if end is None else min(limit, end))
        return range(first, stop)

    def succeeded(self, result: Segment) -> None:
        self._done[result.number] = result
        self._most_at_once = min(self._most_at_once + 2, _MOST_ROUNDS_IN_A_FRAME)

    def postponed(self, number: int) -> None:
        self._again.add(number)
        self._most_at_once = 1

    def failed(self, number: int) -> None:
        self._failures[number] = self._failures.get(number, 0) + 1
        if self._failures[number] <= self._resends:
            self._again.add(number)
            self.resent += 1
        else:
            self._done[number] = Segment(number, np.full(self._length, np.nan, np.complex64), 0)

    def finished(self) -> list[Segment]:
        rounds = []
        while self.oldest in self._done:
            rounds.append(self._done.pop(self.oldest))
            self._failures.pop(self.oldest, None)
            self.oldest += 1
        return rounds


class SegmentCheck:
    """Which rounds of a frame hold the sum of all members. A replay decides it the same way."""

    def __init__(self, settings: LinkSettings) -> None:
        self._words, self._length = settings.words, round_length(settings)
        self._tries = Combiner()

    def apply(self, report: FrameReport, members: tuple[int, ...]) -> None:
        """Sets report.delivered."""
        count = len(report.payload) // self._length
        numbers = range(report.first_round, report.first_round + count)
        passed, words = [report.trusted] * count, self._words
        if words and count and members and (words.check or report.trusted):
            # A passed check proves more than the frame's own signs can.
            counts = words.codec.decode(report.payload, len(members), 0, report.first_round)[1]
            passed = (counts == len(members)).tolist()
            if words.check:
                blocks = zip(numbers, report.payload.reshape(count, -1), passed, strict=True)
                passed = [self._with_earlier_tries(report, members, *block) for block in blocks]
        report.delivered = tuple(itertools.compress(numbers, passed))
        report.delivered_symbols = len(report.delivered) * self._length
        if report.delivered:
            report.nodes = members

    def _with_earlier_tries(
        self,
        report: FrameReport,
        members: tuple[int, ...],
        number: int,
        sums: Samples,
        passed: bool,
    ) -> bool:
        """Where a block passes only with those, their mean takes its place in the payload."""
        assert self._words
        if not passed and report.nodes == members:
            mean = self._tries.add(number, members, sums, report.evm**2)
            codec = self._words.codec
            if mean is not None and codec.decode(mean, len(members), 0, number)[1] == len(members):
                sums[:], passed = mean, True
        if passed:
            self._tries.forget(number)
        return passed


class StreamTraffic:
    """The server's side."""

    def __init__(self, settings: LinkSettings, end_round: int | None = None) -> None:
        """No round from end_round on is asked for."""
        self._settings, self.end_round = settings, end_round
        self._length, self._check = round_length(settings), SegmentCheck(settings)
        self.book = RoundBook(_window(settings), settings.resends, self._length)
        self.fingerprint = _fingerprint(settings)
        self.checked = bool(settings.words and settings.words.check)
        code = payload_code(settings)
        self.spacing = self.wanted_spacing = code.spacing if code else USUAL_SPACING
        self._neighbours = nearest_neighbours(code, settings.num_nodes) if code else 0.0

    def is_short_of_nodes(self, members: Sequence[int]) -> bool:
        return len(members) < (self._settings.min_nodes or self._settings.num_nodes)

    def attachment_size(self, room: int) -> int:
        return 0

    def assign(
        self, members: Sequence[int], room: int, attachment_room: int, now: float
    ) -> Assignment:
        most = 0 if self.is_short_of_nodes(members) else max(room // self._length, 1)
        rounds = self.book.take(most, self.end_round)
        return Assignment(
            length=len(rounds) * self._length,
            first_round=rounds.start,
            num_rounds=len(rounds),
            oldest_round=self.book.oldest,
            spacing=self.spacing,
            neighbours=self._neighbours,
        )

    def conclude(self, grant: Grant, report: FrameReport, fault: Fault) -> list[Segment]:
        self._check.apply(report, grant.members)
        passed = set(report.delivered)
        for number, sums in enumerate(report.payload.reshape(-1, self._length), report.first_round):
            if number in passed:
                self.book.succeeded(Segment(number, sums, len(grant.members)))
            elif fault in _POSTPONING:
                self.book.postponed(number)
            else:
                self.book.failed(number)
        return self.book.finished()


class StreamSource:
    """A node's side."""

    def __init__(self, settings: LinkSettings, read: SegmentReader) -> None:
        self._read, self._length = read, round_length(settings)
        self._fingerprint = _fingerprint(settings)
        # Checked words count their nodes and find a wrong code by themselves.
        self._code = None if settings.words and settings.words.check else payload_code(settings)

    def agrees(self, grant: Grant) -> bool:
        assignment = grant.assignment
        return (
            grant.fingerprint == self._fingerprint
            and assignment.length == assignment.num_rounds * self._length
        )

    def payload(self, grant: Grant) -> Payload | None:
        assignment = grant.assignment
        rounds = range(assignment.first_round, assignment.first_round + assignment.num_rounds)
        symbols = self._read(grant.session, assignment.oldest_round, rounds)
        if symbols is None or not rounds:
            return None
        if self._code is None:
            return Payload(symbols)
        spots = symbols[:: max(len(symbols) // _SPOT_CHECK, 1)]  # a NaN spoils the frame anyway
        off = np.abs(self._code.symbols[:, None] - spots).min(axis=0).max()
        return Payload(symbols, on_code=off < self._code.spacing / 8)

    def signature(self, grant: Grant) -> bytes:
        first = grant.assignment.first_round
        symbols = self._read(grant.session, grant.assignment.oldest_round, range(first, first + 1))
        return b"" if symbols is None else symbols[:_SPOT_CHECK].tobytes()


class Backlog:
    """A node's payload stream, held from the oldest round that the server may still ask for."""

    def __init__(self, settings: LinkSettings) -> None:
        self._length, self._live = round_length(settings), settings.live
        #: A block of its own, so that the node goes on after its payload has ended.
        self.sink = payload_store(2 * _window(settings) * self._length)
        self._needed_from = 0
        self._shift = 0  # from the server's rounds to positions in the stream
        self._session: int | None = None
        #: Whether the server has asked for a round that this node had already let go.
        self.overtaken = False

    def __call__(self, session: int, oldest: int, rounds: range) -> Samples | None:
        if self._live and session != self._session:
            self._shift = self._needed_from - oldest * self._length
        self._session = session
        self._needed_from = max(self._needed_from, oldest * self._length + self._shift)
        start = rounds.start * self._length + self._shift
        if max(self._needed_from, abs(start)) >= 1 << 62:  # no stream is so long
            return None
        self.sink.keep_from(self._needed_from)
        if not rounds:
            return np.empty(0, np.complex64)
        symbols = self.sink.read(start, len(rounds) * self._length)
        self.overtaken = symbols is None and start < self._needed_from
        return symbols
