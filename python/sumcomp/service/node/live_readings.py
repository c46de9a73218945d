"""A node's side of live rounds: it offers its newest reading, and takes every round's result.

It stands on the air in the place of a Call, and like that has no threads, no clock and no radio.
A reading is offered until the server has it, and is forgotten once the server has a newer one.
One that a round has taken is never offered again, not even to a server that is started anew.
"""

from typing import NamedTuple

from ...core._arrays import Samples
from ..coding.privacy import Privacy, masker_for
from ..coding.results import Sums
from ..messages.download import Stage
from ..messages.hello import CallState, Hello, Probe
from ..messages.job import Job
from ..messages.notice import Notice, Verdict
from ..way_back.downloader import Downloader
from .contribution import Contribution, sums_in
from .participant import Heard, Participant

#: Readings that may be on offer at once. The server may pick any that it has heard, and so many
#: polls are under way before it says which, unless the lead is very long.
_MOST_OFFERED = 8


class LiveOutcome(NamedTuple):
    """A round's sums, or why a reading or a result was lost."""

    outcome: Sums | OSError
    #: The position of this node's reading, if the round had one.
    reading: int | None


class _Reading(NamedTuple):
    number: int  # the node's count of its offers, from 1, which is its call's in a hello
    position: int  # among all of its inputs, from 0
    contribution: Contribution


class LiveReadings:
    def __init__(self, process: int, privacy: Privacy | None) -> None:
        self._hello, self._privacy = Hello(process, state=CallState.OPEN), privacy
        self._participant = Participant()
        self._offered: dict[int, _Reading] = {}  # by their numbers
        # The numbers of the latest that has been in a hello, and of the one that the server holds.
        self._said = self._acknowledged = 0
        self._in_round: _Reading | None = None
        self._is_sending = False
        #: The number of the last result, for each start of a server with keys. A recording of an
        #: earlier result is so told from a new one.
        self._last_numbers: dict[bytes | None, int] = {}
        self.outcomes: list[LiveOutcome] = []
        #: Whether a notice has come since the last offer. Readings that come faster would only
        #: replace one another before any is heard.
        self._has_been_polled = True

    @property
    def wants_reading(self) -> bool:
        num_said = sum(number <= self._said for number in self._offered)
        return self._has_been_polled and num_said < _MOST_OFFERED

    @property
    def unsettled(self) -> list[int]:
        """The positions of the readings of which an outcome may yet come."""
        return [each.position for each in (self._in_round, *self._offered.values()) if each]

    def offer(self, position: int, contribution: Contribution) -> None:
        """Offers a reading, in the place of any that has not been in a hello."""
        number = self._hello.call + 1
        self._offered = {n: own for n, own in self._offered.items() if n <= self._said}
        self._offered[number] = _Reading(number, position, contribution)
        self._hello, self._has_been_polled = self._hello._replace(call=number), False

    def refine(self) -> None:
        """Reads the sums so far. Raises ValueError if they are unsound."""
        self._participant.refine()

    def withdraw(self, cause: OSError) -> None:
        """Gives up the readings that await a server which is of no use."""
        self.outcomes += [LiveOutcome(cause, position) for position in self.unsettled[-1:]]
        self._offered, self._in_round, self._is_sending = {}, None, False

    def on_notice(self, heard: Heard) -> None:
        """Takes a notice with verdicts. Raises ValueError if its download is unsound."""
        notice, self._has_been_polled = heard.notice, True
        assert notice.job
        offered = self._offered.items()
        self._offered = {n: own for n, own in offered if own.contribution.job == notice.job}
        if notice.wants_full_hellos and heard.node in notice.polled:
            self._said = self._hello.call
        call_id, verdict = notice.verdicts[heard.node]
        number = (call_id - self._hello.process) % (1 << 32)
        is_known = number <= self._hello.call  # or else the server has not heard this process
        self._follow(number, verdict if is_known else Verdict.NONE, notice.detail)
        is_result = is_known and notice.download.stage is Stage.RESULT
        if not (is_result or self._is_sending):
            if is_known:  # a refusal that has no room in this notice leaves its verdict blank
                self._lose_round()
            return
        if not notice.download.size:
            raise ValueError("its download does not fit its verdict")
        if whole := self._participant.take_shards(heard):
            self._read(whole, heard.node, notice.job)

    def _follow(self, number: int, verdict: Verdict, detail: str) -> None:
        """Does what the verdict on one of its readings asks."""
        self._acknowledged = number if verdict is Verdict.WAITING else 0
        if verdict is not Verdict.NONE:
            self._offered = {n: own for n, own in self._offered.items() if n >= number}
        if verdict is Verdict.SENDING and number in self._offered:
            self._lose_round()
            self._in_round = self._offered.pop(number)
        is_in_round = self._in_round is not None and self._in_round.number == number
        self._is_sending = verdict is Verdict.SENDING and is_in_round
        if verdict.is_refusal and number > self._hello.refused_call:
            self._hello = self._hello._replace(refused_call=number)
            refused = self._in_round if is_in_round else self._offered.pop(number, None)
            self._in_round = None if is_in_round else self._in_round
            failure = ConnectionError(f"the round has failed: {detail}")
            self.outcomes.append(LiveOutcome(failure, refused.position if refused else None))

    def _lose_round(self) -> None:
        """Notes that the server has moved on from a round of which this node has no outcome."""
        if self._in_round:
            failure = ConnectionError("the round has failed: its result has not reached this node")
            self.outcomes.append(LiveOutcome(failure, self._in_round.position))
        self._in_round = None

    def _read(self, whole: Downloader, node: int, job: Job) -> None:
        try:
            if whole.download.is_final_result:
                self._take_result(whole, node, job)
            elif self._in_round and self._is_sending:
                self._participant.prepare_words(self._in_round.contribution, whole, node)
        except ValueError as cause:
            self.outcomes.append(LiveOutcome(ConnectionError(f"a round has failed: {cause}"), None))

    def _take_result(self, whole: Downloader, node: int, job: Job) -> None:
        sums = sums_in(whole, job, masker_for(job, self._privacy, ""))
        plan, secret = sums.coding.plan, whole.session_secret
        session = secret.key if secret else None
        last = self._last_numbers.get(session, plan.number - 1)
        if secret and plan.number <= last:
            return
        self._last_numbers[session] = plan.number
        own = dict(zip(plan.nodes, plan.readings, strict=True)).get(node)
        if self._in_round is None or own != self._in_round.position:
            own = None
        elif plan.function == self._in_round.contribution.offer.task.functions[-1]:
            self._in_round = None
        if plan.number > last + 1:
            missed = f"this node has missed the results of rounds {last + 1} to {plan.number - 1}"
            self.outcomes.append(LiveOutcome(ConnectionError(missed), None))
        self.outcomes.append(LiveOutcome(sums, own))

    def hello(self, probe: Probe | None = None) -> Hello:
        hello = self._participant.with_receipt(self._hello)
        if (newest := self._offered.get(hello.call)) and newest.number != self._acknowledged:
            return hello._replace(offer=newest.contribution.offer._replace(reading=newest.position))
        return hello

    def symbols(self, notice: Notice, node: int) -> Samples | None:
        """Encodes its blocks. Returns None unless it has a reading in that round, and its plan."""
        return self._participant.symbols(notice, node) if self._is_sending else None
