"""One call of allreduce on a node. It has no threads, no clock and no radio.

    PREPARING   its values are read for the server's job                  -> OFFERING
    OFFERING    the server has heard the offer                            -> WAITING
    WAITING     the round has its nodes                                   -> SENDING
    SENDING     the sums are complete                                     -> RECEIVING
    RECEIVING   the whole result has come                                 -> HOLDING
    HOLDING     all nodes have the result, or nobody asks for it any more -> DONE

From OFFERING on, the phase follows the verdict in each notice, so it may also go back, as when a
server is started again. A refusal or a timeout leads to FAILED, or to DONE if there is a result.
"""

import enum
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from ...common.results import MismatchError, RoundMissedError, RoundResult
from ...core._arrays import Samples
from ...link.checks import CheckKeys
from ...link.cipher import Secret
from ...vectors._transfer import Part, WordReader, encode_blocks, unpack_blocks
from ...vectors._values import Values
from ..coding.plan import RoundPlan
from ..coding.privacy import Masker, Privacy
from ..coding.results import Sums, node_result
from ..messages import probes
from ..messages.download import Download, Shards, Stage
from ..messages.fields import listed
from ..messages.hello import CallState, Hello, Probe
from ..messages.job import Job
from ..messages.notice import Notice, Verdict
from ..way_back.downloader import Downloader
from .contribution import Contribution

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


class Request(NamedTuple):
    """The arguments of allreduce."""

    values: Values
    weight: float
    timeout: float | None
    function: str | None = None  # which the server must compute, if it is given


class _OwnWords(NamedTuple):
    parts: Sequence[Part]
    read: WordReader
    keys: CheckKeys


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
        self._downloader: Downloader | None = None
        self._words: _OwnWords | None = None  # for the downloader's plan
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
        if (needed := self.request.function) not in (None, job.name):
            raise ValueError(
                f"the server computes the {job.name}, and this call needs the {needed}; "
                f"start the server with --function {needed}"
            )
        return Contribution(self.request.values, self.request.weight, job, self._masker_for(job))

    def _masker_for(self, job: Job) -> Masker | None:
        if job.is_private and self._privacy:
            return Masker(self._privacy, self.name)
        if job.is_private:
            raise ValueError("the server's rounds are private, so this node needs keys")
        if self._privacy and self._privacy.is_required:
            raise ValueError(
                "this node asks for privacy, and the server's rounds are not private, so nothing "
                "was sent; start the server with --private, or with private=True"
            )
        return None

    def offer(self, contribution: Contribution) -> None:
        if self.phase is Phase.PREPARING:
            self._contribution, self.phase = contribution, Phase.OFFERING

    def give_up(self, failure: BaseException) -> None:
        """Ends the call with a failure, unless its result has come, which is still good."""
        if not self.has_ended:
            self.phase = Phase.DONE if self._received else Phase.FAILED
            self.failure = None if self._received else failure

    def end_if_unneeded(self, now: float) -> None:
        if self._received and now - self._needed_at > _LINGER:
            self.phase = Phase.DONE

    def result(self) -> RoundResult:
        """Makes the result of a call that is done."""
        assert self._received
        return node_result(self.request.values, self.name, *self._received)

    def activity(self, notice: Notice) -> str:
        if self.has_result and self.phase is not Phase.SENDING:
            doing = "waiting for the other nodes to have the result"
        elif self.phase is Phase.WAITING:
            absent = [k for k, (_, each) in enumerate(notice.verdicts) if each != Verdict.WAITING]
            doing = f"waiting for {listed(absent) if absent else 'the server'}"
        elif self.phase is Phase.SENDING:
            is_vote = notice.download.stage is Stage.VOTES
            doing = f"{'agreeing on types and ranges' if is_vote else 'sending'}, "
            doing += f"{notice.progress:.0%}"
        elif self.phase is Phase.RECEIVING and self._downloader:
            doing = f"receiving the result, {self._downloader.progress:.0%}"
        else:
            return "waiting for the server to hear this node"
        return f"round {self.name}: {doing}"

    # The link's side.

    def on_notice(
        self,
        notice: Notice,
        node: int,
        now: float,
        link_time: float,
        read_shards: Callable[[], Shards],
        session_secret: Secret | None,
    ) -> None:
        """Takes a notice with verdicts. Both times are in seconds. Raises ValueError for a notice
        whose download is unsound."""
        if self._contribution is None or self.has_ended:
            return
        call_id, verdict = notice.verdicts[node]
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
                self._waited_until = link_time
            if is_in_round:
                self._needed_at, air_time = now, link_time - self._waited_until
                included = verdict is Verdict.RECEIVING
                self._download(notice.download, read_shards, included, air_time, session_secret)

    def _download(
        self,
        download: Download,
        read_shards: Callable[[], Shards],
        included: bool,
        air_time: float,
        session_secret: Secret | None,
    ) -> None:
        if not download.size or (download.stage is Stage.RESULT) != (self.phase is Phase.RECEIVING):
            raise ValueError("its download does not fit its verdict")
        if self._downloader is None or self._downloader.download != download:
            self._downloader, self._words = Downloader(download, session_secret), None
        downloader = self._downloader
        if not downloader.is_complete:
            downloader.add(read_shards())
            if downloader.is_complete:
                self._read(downloader, included, air_time)
        if downloader.is_complete and self.phase is Phase.RECEIVING:
            self.phase = Phase.HOLDING

    def _read(self, downloader: Downloader, included: bool, air_time: float) -> None:
        """Takes a whole download. If that is of no use, no later notice will mend it."""
        contribution, download = self._contribution, downloader.download
        assert contribution
        try:
            plan = RoundPlan.from_blob(downloader.blob)
            if download.stage is Stage.RESULT:
                sums = contribution.sums_in(downloader.blob, plan, download.round_id)
                self._received = _Received(sums, included, air_time)
            else:
                secret = downloader.session_secret
                parts, read = contribution.words_for(plan, download, secret)
                self._words = _OwnWords(parts, read, download.check_keys(secret))
        except ValueError as cause:
            self.give_up(ConnectionError(f"round {self.name} has failed: {cause}"))

    def hello(self, probe: Probe | None = None) -> Hello:
        states = {Phase.DONE: CallState.IDLE, Phase.FAILED: CallState.FAILED}
        hello = self._hello._replace(
            state=states.get(self.phase, CallState.OPEN), has_result=self.has_result
        )
        if self._downloader:
            hello = hello._replace(receipt=self._downloader.receipt)
        if self.phase is Phase.OFFERING and self._contribution:
            return hello._replace(offer=self._contribution.offer)
        if self.phase is Phase.WAITING and probe:
            return hello._replace(answer=(probe, probes.answer(self.request.values, probe)))
        return hello

    def symbols(self, notice: Notice, node: int) -> Samples | None:
        """Encodes its blocks. Returns None unless the call is in that round and has its plan."""
        if not (self.phase is Phase.SENDING and self._words and self._downloader):
            return None
        if notice.download.seed != self._downloader.download.seed:
            return None
        parts, read, keys = self._words
        return encode_blocks(unpack_blocks(notice.blocks, parts), parts, keys, node, read)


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
    if is_named and verdict is Verdict.BEHIND:
        advice += ". A server takes each name once, so start it again for a new run"
    missed = RoundMissedError(f"{cause}; {advice}")
    missed.current_round = detail
    return missed
