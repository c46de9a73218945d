"""A node's side of serve and send, as the source of a link's payload. It has no sockets.

The link's thread calls agrees(), payload() and signature(), and the user's thread the rest.
"""

import enum
import secrets
import threading
import zlib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..link.protocol.grant import Grant
from ..link.protocol.traffic import Payload
from ..vectors._transfer import encode_blocks, symbols_in
from ..vectors._values import Values
from ..words._format import Words
from . import _polls
from ._gathering import listed
from ._job import Job, Survey
from ._messages import FINGERPRINT, Hello, Notice, RoundFacts, Verdict
from ._sums import Sums

#: Seconds for which a node that has its result stays for the others, if no server needs it. A
#: server that was killed can be back by then, and do the round again for those that lack it.
_LINGER = 15.0
_QUIET = 1.0  # seconds without a grant, after which the server counts as gone


class Stage(enum.Enum):
    UNDER_WAY = enum.auto()
    RECEIVED = enum.auto()  # the user is to take the result, and then to call confirm()
    ENDED = enum.auto()


class Result(NamedTuple):
    facts: RoundFacts
    sums: Sums
    included: bool


class _Call:
    """One all-reduce."""

    def __init__(self, values: Values, job: Job, hello: Hello, now: float) -> None:
        self.values, self.job, self.hello = values, job, hello
        self.verdict, self.needed_at = Verdict.NONE, now
        self.incoming: Result | None = None
        self.received = self.checksum = 0
        self.result: Result | None = None
        self.confirmed = False
        self.failure: Exception | None = None


class Participant:
    def __init__(self, index: int, wall_time: Callable[[], float]) -> None:
        self._index, self._wall_time = index, wall_time
        self._lock = threading.Lock()
        self._notice: Notice | None = None
        self._call: _Call | None = None
        self.heard_at = wall_time()
        #: Why the server's grants are of no use, if they are not.
        self.obstacle = ""

    @property
    def job(self) -> Job | None:
        return self._notice and self._notice.job

    def offer(self, values: Values, weight: float, name: str, named: bool) -> None:
        """It needs the job."""
        job = self.job
        assert job
        if weight != 1 and job.name != "mean":
            raise ValueError(f"the server computes the {job.name}, which takes no weight")
        survey = Survey.of(values, job)
        hello = Hello(
            ticket=secrets.randbits(32) | 1,
            name=name,
            named=named,
            length=values.length,
            structure=values.structure,
            shape=values.shape,
            weight=weight,
            whole=values.whole,
            **survey._asdict(),
        )
        with self._lock:
            self._call = _Call(values, job, hello, self._wall_time())

    def withdraw(self) -> None:
        with self._lock:
            self._call = None

    def stage(self) -> Stage:
        """Raises why the call has failed, if it has."""
        with self._lock:
            call = self._call
            assert call
            if call.result is None:
                if call.failure:
                    raise call.failure
                return Stage.UNDER_WAY
            if not call.confirmed:
                return Stage.RECEIVED
            over = call.failure or call.verdict is Verdict.RELEASED
            idle = self._wall_time() - call.needed_at > _LINGER
            return Stage.ENDED if over or idle else Stage.UNDER_WAY

    @property
    def result(self) -> Result:
        assert self._call and self._call.result
        return self._call.result

    def confirm(self, result: Result) -> None:
        """The user has it safe."""
        with self._lock:
            assert self._call
            self._call.confirmed = self._call.result is result

    def activity(self) -> str:
        call, notice = self._call, self._notice
        if notice is None or self._wall_time() - self.heard_at > _QUIET:
            return "waiting for the server"
        if call is None or call.verdict is Verdict.NONE:
            return "waiting for the server to hear this node"
        prefix = f"round {call.hello.name}: "
        if call.verdict is Verdict.SENDING:
            return f"{prefix}sending, {notice.progress:.0%}"
        if call.verdict is Verdict.WAITING:
            absent = [
                k for k, (_, verdict) in enumerate(notice.verdicts) if verdict != call.verdict
            ]
            return f"{prefix}waiting for {listed(absent) if absent else 'the server'}"
        if call.incoming and call.received < call.incoming.sums.size:
            return f"{prefix}receiving the result, {call.received / call.incoming.sums.size:.0%}"
        return f"{prefix}waiting for the other nodes to have the result"

    def agrees(self, grant: Grant) -> bool:
        if grant.fingerprint != FINGERPRINT:
            self.obstacle = "the server there runs `sumcomp link` or a flowgraph, and not `serve`"
        return grant.fingerprint == FINGERPRINT

    def signature(self, grant: Grant) -> bytes:
        return b""

    def payload(self, grant: Grant) -> Payload | None:
        if not grant.assignment.attachment:
            return None
        try:
            notice = Notice.unpack(grant.assignment.attachment)
            if (
                len(notice.verdicts) != grant.num_nodes
                or _length_of(notice) != grant.assignment.length
            ):
                raise ValueError("it does not fit its grant")
        except ValueError as cause:
            self.obstacle = f"the server's notice is refused: {cause}"
            return None
        with self._lock:
            self._notice, self.heard_at, self.obstacle = notice, self._wall_time(), ""
            call = self._call
            if call and not call.failure:
                self._follow(call, notice)
            if self._index in notice.polled:
                turn, hello = notice.polled.index(self._index), self._hello(call).pack()
                return Payload(
                    _polls.modulate_hello(hello, turn, len(notice.polled), notice.repeats)
                )
            if notice.blocks and notice.verdicts[self._index][1] is Verdict.SENDING:
                return self._blocks(call, notice)
        return Payload(np.zeros(grant.assignment.length, np.complex64))

    @staticmethod
    def _hello(call: _Call | None) -> Hello:
        if call is None or call.failure or call.verdict is Verdict.RELEASED:
            return Hello()
        return call.hello._replace(
            key=call.incoming.facts.key if call.incoming else 0,
            received=call.received,
            holds_result=call.confirmed and call.result is call.incoming,
        )

    @staticmethod
    def _blocks(call: _Call | None, notice: Notice) -> Payload | None:
        """None where the server takes this node for one with another vector, as after a restart."""
        facts = notice.round
        if not (call and facts and call.verdict is Verdict.SENDING and not call.failure):
            return None
        values, weight, recipe = call.values, call.hello.weight, facts.recipe

        def read(part: int, start: int, stop: int) -> Words:
            return recipe.words(part, values.read(start, stop), weight)

        return Payload(encode_blocks(notice.blocks, recipe.parts, facts.key, read))

    def _follow(self, call: _Call, notice: Notice) -> None:
        ticket, verdict = notice.verdicts[self._index]
        if call.verdict is not Verdict.RELEASED:
            call.verdict = verdict if ticket == call.hello.ticket else Verdict.NONE
        if notice.job != call.job:
            call.failure = ConnectionError("the server has been started again with another job")
        elif call.verdict > Verdict.RELEASED:
            call.failure = _refusal(call.verdict, call.hello, notice)
        elif Verdict.SENDING <= call.verdict <= Verdict.LEFT_OUT and notice.round:
            call.needed_at = self._wall_time()
            if notice.round.recipe.length != call.hello.length:
                call.failure = _refusal(Verdict.OTHER_SHAPE, call.hello, notice)
            elif call.verdict is not Verdict.SENDING:
                self._receive(call, notice.round, notice)

    @staticmethod
    def _receive(call: _Call, facts: RoundFacts, notice: Notice) -> None:
        if call.incoming is None or call.incoming.facts != facts:
            included = call.verdict is Verdict.RECEIVING
            call.incoming = Result(facts, Sums(facts.recipe), included)
            call.received = call.checksum = 0
        sums, known = call.incoming.sums, call.received - notice.offset
        fresh = notice.chunk[known : sums.size - notice.offset] if known >= 0 else b""
        if not fresh or call.received == sums.size:
            return
        sums.write(call.received, fresh)
        call.received, call.checksum = call.received + len(fresh), zlib.crc32(fresh, call.checksum)
        if call.received == sums.size:
            if call.checksum == facts.checksum:
                call.result, call.confirmed = call.incoming, False
            else:
                call.incoming, call.received = None, 0


def _length_of(notice: Notice) -> int:
    if notice.round and notice.blocks:
        return -1 if notice.polled else symbols_in(notice.blocks, notice.round.recipe.parts)
    return _polls.poll_length(len(notice.polled), notice.repeats)


def _refusal(verdict: Verdict, own: Hello, notice: Notice) -> Exception:
    name = f"round {own.name}"
    if verdict is Verdict.OTHER_SHAPE:
        theirs = "another length or shape" if notice.length == own.length else f"{notice.length:,}"
        return ValueError(
            f"{name}: this node has {own.length:,} values, and another node has {theirs}; "
            "all need the same shapes and names"
        )
    if verdict is Verdict.OTHER_ROUND:
        theirs = "another" if notice.name == own.name else f"round {notice.name}"
        return ValueError(
            f"this node is in {name}, and another node in {theirs}; "
            "a node that was started again must be given the round's name"
        )
    return {
        Verdict.ROUND_OVER: ValueError(f"{name} is over, and its result is no longer kept"),
        Verdict.AMBIGUOUS: ValueError(
            "this node has missed a round, so it is not clear which one this vector is for; "
            "name the rounds"
        ),
        Verdict.TOO_FEW: TimeoutError(f"{name} has failed: too few nodes came in time"),
        Verdict.STALLED: ConnectionError(
            f"{name} has failed: the link is too poor; see the server"
        ),
        Verdict.CLOSED: ConnectionError("the server has done all of its rounds"),
    }[verdict]
