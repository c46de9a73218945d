"""The server's side of serve and send, as the traffic of a link. It has no threads or sockets.

    gathering   it polls the nodes, and sends the last result to those that lack it
    summing     the round's nodes send their blocks

A round in which a node falls silent goes back to gathering, and is done again from its start.
"""

import secrets
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

from ..link.protocol.grant import Assignment, Grant
from ..link.protocol.traffic import Segment
from ..link.report import Fault, FrameReport
from ..vectors import _link_traffic
from ..vectors._rates import MCS_TABLE, RateControl
from ..vectors._transfer import BLOCK_BYTES, Block, Transfer, symbols_in
from . import _polls
from ._delivery import Delivery
from ._gathering import Gathering, Quorum, listed
from ._job import Job, Recipe
from ._messages import FINGERPRINT, MOST_POLLED, Hello, Notice, RoundFacts, Verdict, notice_size
from ._sums import Sums

_SILENCE, _STALL = 2.0, 20.0  # seconds of the link: without a node; without a block that passes
_RETURN_TIME = 30.0  # seconds in which a killed node may come back for its result
_FAREWELL = 3.0  # seconds for which the last word is repeated to nodes that are still there
#: Bytes of a result in one grant. Longer beacons would leave the nodes' predictions too old.
_CHUNK = {"shared": 32_000, "free": 2000}
_MOST_UNTAKEN = 64  # results, each of which holds a file open


class Finished(NamedTuple):
    name: str
    facts: RoundFacts
    sums: Sums
    shape: tuple[int, ...]


class _Attempt:
    """One try at summing a round."""

    def __init__(self, job: Job, hellos: dict[int, Hello], rates: RateControl, now: float) -> None:
        own, nodes = list(hellos.values()), tuple(hellos)
        gaps, weights = any(each.has_gaps for each in own), [each.weight for each in own]
        recipe = Recipe.of(job, own[0].length, gaps, weights)
        self.hellos, self.name, self.sums = hellos, own[0].name, Sums(recipe)
        key = secrets.randbits(32) | 1
        whole = job.keeps_whole_numbers and all(each.whole for each in own)
        self.facts = RoundFacts(key, recipe, nodes, sum(each.clipped for each in own), whole)
        self.transfer = Transfer(recipe.parts, key, nodes, rates, self.sums.put)
        self.heard_at = self.moved_at = now


class _Asked(NamedTuple):
    """What a frame in flight was granted for."""

    attempt: _Attempt | None = None
    blocks: Sequence[Block] = ()
    polled: tuple[int, ...] = ()
    delivery: Delivery | None = None
    mark: tuple[int, int] | None = None


class Coordinator:
    fingerprint, checked = FINGERPRINT, True

    def __init__(
        self,
        job: Job,
        quorum: Quorum,
        *,
        clock: str,
        usable: tuple[int, ...],
        rounds: int | None,
        wall_time: Callable[[], float],
    ) -> None:
        self._job, self._quorum, self._rounds_left = job, quorum, rounds
        self._chunk, self._wall_time = _CHUNK[clock], wall_time
        self._rates, self._gathering = RateControl(usable), Gathering(quorum)
        self.spacing, self.wanted_spacing = (
            _link_traffic.STURDIEST_SPACING,
            _link_traffic.WANTED_SPACING,
        )
        self._attempt: _Attempt | None = None
        self._last: Delivery | None = None
        self._asked: deque[_Asked] = deque()
        self._tickets: dict[int, int] = {}  # of each node that is there, in its latest hello
        self._next_to_poll, self._noise, self._format = 0, 0.1, ""
        self._settled_at = wall_time()
        #: For the user to take: each round, or the reason why it failed.
        self.outcomes: deque[Finished | OSError] = deque()

    def is_short_of_nodes(self, members: Sequence[int]) -> bool:
        return len(members) < self._quorum.min_nodes and not self._is_delivering()

    def attachment_size(self, room: int) -> int:
        size = notice_size(self._quorum.num_nodes)
        if self._last and self._is_delivering():
            return size + min(self._last.bytes_to_send, self._chunk)
        return size + BLOCK_BYTES * max(_link_traffic.USUAL_BLOCKS, room // 500)

    def _is_delivering(self) -> bool:
        """To a node that is there."""
        last = self._last
        return bool(last and any(last.verdict(k, self._tickets.get(k, -1)) for k in last.awaited()))

    @property
    def is_done(self) -> bool:
        """Whether its last round has ended, and the nodes know it."""
        if self._rounds_left != 0 or (self._last and not self._last.is_released):
            return False
        return self.has_told_all

    @property
    def has_told_all(self) -> bool:
        told = not any(self._tickets.values()) or self._wall_time() - self._settled_at > _FAREWELL
        return told and not self._is_delivering()

    def activity(self) -> str:
        attempt, last = self._attempt, self._last
        if attempt:
            return f"round {attempt.name}: summing, {attempt.transfer.progress:.0%}{self._format}"
        if last and (self._is_delivering() or not last.is_released):
            if self._is_delivering():
                sent = 1 - last.bytes_to_send / last.sums.size
                return f"round {last.name}: sending the result, {sent:.0%}"
            return f"round {last.name}: waiting for {listed(last.awaited())} to take the result"
        if len(self.outcomes) >= _MOST_UNTAKEN:
            return "waiting for this program to take the results"
        return (
            "done" if self._rounds_left == 0 else f"waiting for {listed(self._gathering.absent())}"
        )

    # Granting.

    def assign(
        self, members: Sequence[int], room: int, attachment_room: int, now: float
    ) -> Assignment:
        self._forget_the_absent(members)
        self._advance(members, now)
        spare = attachment_room - notice_size(self._quorum.num_nodes)
        if spare < 0:  # the very first beacon may be too short
            self._asked.append(_Asked())
            return Assignment(spacing=self.spacing)
        name, length = self._gathering.leading
        notice = Notice(self._job, self._verdicts(), name, length)
        if self._attempt:
            return self._assign_blocks(self._attempt, notice, members, room, spare)
        return self._assign_poll(notice, members, spare)

    def _verdicts(self) -> tuple[tuple[int, Verdict], ...]:
        def verdict(node: int) -> tuple[int, Verdict]:
            if self._attempt and node in self._attempt.hellos:
                return self._attempt.hellos[node].ticket, Verdict.SENDING
            ticket = self._tickets.get(node, -1)
            # While a round is summed, the notice cannot also describe the one before.
            served = self._last and self._last.verdict(node, ticket)
            if served and (not self._attempt or served is Verdict.RELEASED):
                return ticket, served
            return self._gathering.verdict(node)

        return tuple(map(verdict, range(self._quorum.num_nodes)))

    def _assign_blocks(
        self, attempt: _Attempt, notice: Notice, members: Sequence[int], room: int, spare: int
    ) -> Assignment:
        transfer, blocks = attempt.transfer, []
        if set(transfer.nodes) <= set(members):
            blocks = transfer.next_blocks(room, spare // BLOCK_BYTES)
        if blocks:
            order, fec = MCS_TABLE[blocks[-1].mcs]
            self._format = f", qam{order}{f' with {fec}' if fec else ''}"
            self.spacing = _link_traffic.spacing_of(blocks, transfer.parts)
        self._asked.append(_Asked(attempt, blocks))
        notice = notice._replace(
            round=attempt.facts, progress=transfer.progress, blocks=tuple(blocks)
        )
        return Assignment(
            symbols_in(blocks, transfer.parts), spacing=self.spacing, attachment=notice.pack()
        )

    def _assign_poll(self, notice: Notice, members: Sequence[int], spare: int) -> Assignment:
        in_turn = sorted(members, key=lambda k: (k - self._next_to_poll) % self._quorum.num_nodes)
        polled = tuple(sorted(in_turn[:MOST_POLLED]))
        self._next_to_poll = in_turn[len(polled) % len(in_turn)] if polled else 0
        repeats = _polls.repeats_for(len(polled) or 1, self._noise)
        notice, last, mark = notice._replace(polled=polled, repeats=repeats), self._last, None
        if last:
            offset, chunk = last.next_chunk(spare if self._is_delivering() else 0)
            notice, mark = (
                notice._replace(round=last.facts, offset=offset, chunk=chunk),
                last.mark(),
            )
        self._asked.append(_Asked(polled=polled, delivery=last, mark=mark))
        self.spacing = _link_traffic.STURDIEST_SPACING
        length = _polls.poll_length(len(polled), repeats)
        return Assignment(length, spacing=self.spacing, attachment=notice.pack())

    def _forget_the_absent(self, members: Sequence[int]) -> None:
        for node in set(self._tickets) - set(members):
            del self._tickets[node]
            self._gathering.offers.pop(node, None)

    def _advance(self, members: Sequence[int], now: float) -> None:
        attempt, last = self._attempt, self._last
        if attempt:
            if not 0 <= now - attempt.heard_at < _SILENCE:
                self._attempt = None
            return
        if last and not last.is_released:
            last.release_if_due(self._wall_time())
            self._settled_at = self._wall_time()
        if (last and not last.is_released) or self._is_delivering():
            return
        try:
            hellos = len(self.outcomes) < _MOST_UNTAKEN and self._gathering.close(self._wall_time())
        except TimeoutError as failure:
            return self._fail(failure)
        if hellos:
            self._attempt = _Attempt(self._job, hellos, self._rates, now)

    def _fail(self, failure: OSError) -> None:
        self.outcomes.append(failure)
        self._attempt, self._settled_at = None, self._wall_time()

    # Reading.

    def conclude(self, grant: Grant, report: FrameReport, fault: Fault) -> list[Segment]:
        asked = self._asked.popleft()
        _link_traffic.measure_frame(self._rates, report, fault)
        if report.snr_db > -100:
            self._noise += (10 ** (-report.snr_db / 10) - self._noise) / 4
        if asked.attempt and asked.attempt is self._attempt and asked.blocks:
            self._read_blocks(asked.attempt, asked.blocks, report)
        elif asked.polled and fault is not Fault.LOST:
            self._read_hellos(asked, report)
        return []

    def _read_hellos(self, asked: _Asked, report: FrameReport) -> None:
        messages = _polls.demodulate_hellos(report.payload, len(asked.polled))
        report.payload = report.payload[:0]  # it holds no sums
        for node, message in zip(asked.polled, messages, strict=True):
            with suppress(ValueError):  # spoilt by noise; the node is polled again
                self._on_hello(node, Hello.unpack(message), asked)

    def _on_hello(self, node: int, hello: Hello, asked: _Asked) -> None:
        last = self._last
        if self._attempt or asked.delivery is not last:  # it is from before the round
            return
        self._tickets[node] = hello.ticket
        if last and last.verdict(node, hello.ticket):
            last.on_hello(node, hello, asked.mark, self._wall_time())
        elif hello.weight == 1 or self._job.name == "mean":
            self._gathering.on_hello(node, hello, last, is_open=self._rounds_left != 0)

    def _read_blocks(self, attempt: _Attempt, blocks: Sequence[Block], report: FrameReport) -> None:
        if _link_traffic.conclude_frame(attempt.transfer, blocks, report):
            attempt.heard_at = report.time
        if report.delivered_symbols:
            attempt.moved_at = report.time
        if attempt.transfer.done:
            self._finish(attempt)
        elif report.time - attempt.moved_at > _STALL:
            for node, hello in attempt.hellos.items():
                self._gathering.refuse(node, hello, Verdict.STALLED)
            self._fail(
                ConnectionError(
                    f"round {attempt.name} has failed: no block has passed its check in "
                    f"{_STALL:g} s, at an Es/N0 of {report.snr_db:.0f} dB; "
                    f"{report.fault or 'raise the gains'}"
                )
            )

    def _finish(self, attempt: _Attempt) -> None:
        hellos = list(attempt.hellos.values())
        patience = max(self._quorum.timeout or _RETURN_TIME, _FAREWELL)
        self._attempt = None
        self._last = Delivery(
            attempt.facts, attempt.sums, attempt.hellos, self._wall_time(), patience
        )
        self._gathering.note_closed(attempt.name)
        self.outcomes.append(Finished(attempt.name, attempt.facts, attempt.sums, hellos[0].shape))
        if self._rounds_left:
            self._rounds_left -= 1
