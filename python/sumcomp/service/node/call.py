"""One call of allreduce on a node. It has no threads, no clock and no radio.

    PREPARING   its values are read for the server's job                  -> OFFERING
    OFFERING    the server has heard the offer                            -> WAITING
    WAITING     the round has its nodes                                   -> SENDING
    SENDING     the sums are final                                        -> RECEIVING
    RECEIVING   the whole result has come                                 -> HOLDING
    HOLDING     all nodes have the result, or nobody asks for it any more -> DONE

From OFFERING on, the phase follows the verdict in each notice, so it may also go back, as when a
server is started again. A refusal or a timeout leads to FAILED, or to DONE if there is a result.
"""

import enum
import math
from collections.abc import Sequence
from typing import NamedTuple

from ...common.parts import split_name
from ...common.results import MismatchError, RoundMissedError, RoundResult
from ...core._arrays import Samples
from ...link.protocol.grant import State
from ...vectors._values import Values
from ..coding.privacy import Privacy, masker_for
from ..coding.results import Sums, node_result
from ..messages import probes
from ..messages.download import Stage
from ..messages.fields import listed
from ..messages.hello import CallState, Hello, Probe
from ..messages.job import Job
from ..messages.notice import Notice, Verdict
from ..time_left import TimeLeft
from ..way_back.downloader import Downloader
from .contribution import Contribution
from .participant import Heard, Participant

#: Seconds for which a node that has its result stays for the others, if no server needs it. A
#: server that was killed can be back by then, and do the round again for those that lack it.
_LINGER = 15.0


class Phase(enum.Enum):
    PREPARING = enum.auto()
    OFFERING = enum.auto()
    WAITING = enum.auto()
    SENDING = enum.auto()
    RECEIVING = enum.auto()
    HOLDING = enum.auto()
    DONE = enum.auto()
    FAILED = enum.auto()


_PHASE_FOR = {
    Verdict.NONE: Phase.OFFERING,
    Verdict.WAITING: Phase.WAITING,
    Verdict.SENDING: Phase.SENDING,
    Verdict.RECEIVING: Phase.RECEIVING,
    Verdict.LEFT_OUT: Phase.RECEIVING,
    Verdict.RELEASED: Phase.DONE,
}
_SENDING_IN = {Stage.VOTES: "agreeing on types and ranges", Stage.RESULT: "receiving the sums"}


class Request(NamedTuple):
    """The arguments of allreduce."""

    values: Values
    weight: float
    timeout: float | None
    # Without these, the server's hold.
    function: str | None = None
    bits: int | None = None
    steps_per_input: int = 1  # as in its Task
    is_part: bool = False  # of a step that takes several rounds


class _Received(NamedTuple):
    sums: Sums
    included: bool
    air_time: float


class Call:
    def __init__(self, hello: Hello, request: Request, now: float, privacy: Privacy | None) -> None:
        """Opens the call that the hello announces. A node with keys has `privacy`."""
        self._privacy = privacy
        self._hello, self.request, self.started_at = hello, request, now
        self.name, self.phase = hello.name, Phase.PREPARING
        self.deadline = math.inf if request.timeout is None else now + request.timeout
        self.failure: BaseException | None = None
        self._contribution: Contribution | None = None
        self._was_heard, self._needed_at = False, now
        self._waited_until: float | None = None  # the link's time when it last had no round
        self._participant, self._time_left = Participant(), TimeLeft()
        self._received: _Received | None = None

    @property
    def has_ended(self) -> bool:
        return self.phase in (Phase.DONE, Phase.FAILED)

    @property
    def has_result(self) -> bool:
        return self._received is not None

    # The user's side.

    def contribution_to(self, job: Job) -> Contribution:
        """Reads all of the values. Raises ValueError if the call does not fit the job."""
        if job.is_live:
            raise ValueError("the server takes live readings, which only an All-Reduce Node gives")
        values, weight, _, function, bits, steps_per_input, is_part = self.request
        task_for = job.task_for_part if is_part else job.task_for
        task = task_for([] if function is None else [function], bits)
        task = task._replace(steps_per_input=steps_per_input)
        return Contribution(values, weight, job, task, masker_for(job, self._privacy, self.name))

    def offer(self, contribution: Contribution) -> None:
        if self.phase is Phase.PREPARING:
            self._contribution, self.phase = contribution, Phase.OFFERING

    def give_up(self, failure: BaseException) -> None:
        """Ends the call with a failure, unless its result has come, which is still good."""
        if not self.has_ended:
            self.phase = Phase.DONE if self._received else Phase.FAILED
            self.failure = None if self._received else failure

    @property
    def has_sums_to_read(self) -> bool:
        return self.phase is Phase.SENDING and self._participant.has_sums_to_read

    def refine(self) -> None:
        """Reads the sums so far. Raises ValueError if they are unsound."""
        self._participant.refine()

    def end_if_unneeded(self, now: float) -> None:
        if self._received and now - self._needed_at > _LINGER:
            self.phase = Phase.DONE

    def result(self) -> RoundResult:
        """Makes the result of a call that is done."""
        assert self._received and self._contribution
        own = self._contribution.own_values(self._received.sums.coding.plan)
        return node_result(own, self.name, *self._received)

    def activity(self, notice: Notice, states: Sequence[int], now: float) -> str:
        """Says what the call is waiting for. `states` are those of the nodes on the link."""
        in_round = [k for k, (_, each) in enumerate(notice.verdicts) if each is Verdict.SENDING]
        away = [k for k in in_round if states[k] in (State.MISSING, State.SEARCHING)]
        if self.has_result and self.phase is not Phase.SENDING:
            doing = "waiting for the other nodes to have the result"
        elif self.phase is Phase.WAITING:
            absent = [k for k, (_, each) in enumerate(notice.verdicts) if each != Verdict.WAITING]
            doing = f"waiting for {listed(absent) if absent else 'the server'}"
        elif self.phase is Phase.SENDING and away:
            doing = f"waiting for {listed(away)} to come back, {notice.progress:.0%}"
        elif self.phase is Phase.SENDING:
            progress = self._time_left.describe(notice.download.seed, notice.progress, now)
            doing = f"{_SENDING_IN.get(notice.download.stage, 'sending')}, {progress}"
        elif self.phase is Phase.RECEIVING and (downloader := self._participant.downloader):
            progress = self._time_left.describe(downloader, downloader.progress, now)
            doing = f"receiving the result, {progress}"
        else:
            return "waiting for the server to hear this node"
        return f"round {self.name}: {doing}"

    # The link's side.

    def on_notice(self, heard: Heard) -> None:
        """Takes a notice with verdicts. Raises ValueError if its download is unsound."""
        notice = heard.notice
        if self._contribution is None or self.has_ended:
            return
        call_id, verdict = notice.verdicts[heard.node]
        verdict = verdict if call_id == self._hello.call_id else Verdict.NONE
        if notice.job != self._contribution.job and not self._was_heard:
            self._contribution, self.phase = None, Phase.PREPARING
        elif notice.job != self._contribution.job:
            self.give_up(ConnectionError("the server has been started again with another job"))
        elif verdict.is_refusal:
            self.give_up(_refusal(verdict, self.name, self._hello.is_named, notice.detail))
        elif verdict is not Verdict.RELEASED or self._received:
            self.phase, self._was_heard = _PHASE_FOR[verdict], self._was_heard or bool(verdict)
            is_in_round = self.phase in (Phase.SENDING, Phase.RECEIVING)
            if not is_in_round or self._waited_until is None:
                self._waited_until = heard.link_time
            if is_in_round:
                self._needed_at, air_time = heard.now, heard.link_time - self._waited_until
                self._download(heard, verdict is Verdict.RECEIVING, air_time)

    def _download(self, heard: Heard, included: bool, air_time: float) -> None:
        download, participant = heard.notice.download, self._participant
        if not download.size or download.is_final_result != (self.phase is Phase.RECEIVING):
            raise ValueError("its download does not fit its verdict")
        if whole := participant.take_shards(heard):
            self._read(whole, heard.node, included, air_time)
        assert participant.downloader
        if participant.downloader.is_complete and self.phase is Phase.RECEIVING:
            self.phase = Phase.HOLDING

    def _read(self, whole: Downloader, node: int, included: bool, air_time: float) -> None:
        """Takes a whole download. If that is of no use, no later notice will mend it."""
        assert self._contribution
        try:
            if whole.download.is_final_result:
                self._received = _Received(self._contribution.sums_in(whole), included, air_time)
            else:
                self._participant.prepare_words(self._contribution, whole, node)
        except ValueError as cause:
            self.give_up(ConnectionError(f"round {self.name} has failed: {cause}"))

    def hello(self, probe: Probe | None = None) -> Hello:
        states = {Phase.DONE: CallState.IDLE, Phase.FAILED: CallState.FAILED}
        hello = self._hello._replace(
            state=states.get(self.phase, CallState.OPEN), has_result=self.has_result
        )
        hello = self._participant.with_receipt(hello)
        if self.phase is Phase.OFFERING and self._contribution:
            return hello._replace(offer=self._contribution.offer)
        if self.phase is Phase.WAITING and probe:
            return hello._replace(answer=(probe, probes.answer(self.request.values, probe)))
        return hello

    def symbols(self, notice: Notice, node: int) -> Samples | None:
        """Encodes its blocks. Returns None unless the call is in that round and has its plan."""
        return self._participant.symbols(notice, node) if self.phase is Phase.SENDING else None


def _refusal(verdict: Verdict, name: str, is_named: bool, detail: str) -> Exception:
    if verdict is Verdict.MISMATCH:
        return MismatchError(f"round {name} is refused: {detail}")
    if verdict is Verdict.UNFIT:
        return ValueError(f"round {name} is refused: {detail}")
    if verdict is Verdict.TOO_FEW:
        return TimeoutError(f"round {name} has failed: {detail}")
    if verdict in (Verdict.STALLED, Verdict.CLOSED):
        return ConnectionError(f"round {name} has failed: {detail}")
    cause = {
        Verdict.BEHIND: f"round {name} is over, and the other nodes have reached round {detail}",
        Verdict.OTHER_ROUND: f"this node is in round {name}, and another node in round {detail}",
        Verdict.AMBIGUOUS: f"this node has missed one round {detail} and the others are in a new "
        "one, so it is not clear which this vector is for",
    }[verdict]
    advice = "go on with the next step's values, or give the name of the round to join"
    step_name, part = split_name(detail)
    if part > 1:
        advice = f"that step cannot be joined any more, so go on with the one after {step_name}"
    elif is_named and verdict is Verdict.BEHIND:
        advice += ". A server takes each name once, so start it again for a new run"
    missed = RoundMissedError(f"{cause}; {advice}")
    missed.current_round = step_name
    return missed
