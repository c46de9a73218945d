"""A round's states and transitions on the server, where each call of a node is a step."""

import enum
from collections.abc import Collection
from typing import Any

from ...core._log import log_warning
from ..coding.plan import RoundPlan
from ..messages.fields import listed
from ..messages.hello import Hello, Probe
from ..messages.notice import Verdict
from ..time_left import TimeLeft
from ..way_back.broadcast import Broadcast
from . import gathering
from .base_rounds import BaseRounds
from .finished_round import FinishedRound
from .gathering import Candidate
from .mismatch import Mismatch
from .peers import Peer

_RETURN_TIME = 30.0  # seconds in which a killed node may come back for its result
#: Seconds for which a result or a refusal is repeated to nodes that are still there.
_TELLING_TIME = 3.0
#: Seconds of a round's timeout that are left for hearing nodes which have come meanwhile, once an
#: attempt has waited in vain for one of its own.
_TO_GATHER_AGAIN = 0.5
_SOON = 0.6  # seconds; a server at rest may get no frame for nearly so long
_REMEMBERED_NAMES = 10_000


class RoundState(enum.Enum):
    GATHERING = "it polls the nodes for their offers"
    COMPARING = "it finds out in what the offers differ"
    VOTING = "the round's nodes send their votes on types and ranges"
    SUMMING = "the round's nodes send their words"
    DELIVERING = "it sends the last result to nodes that lack it"


class Event(enum.Enum):
    OFFERS_DIFFER = enum.auto()
    COMPARED = enum.auto()
    VOTE_NEEDED = enum.auto()
    PLAN_SETTLED = enum.auto()
    SUMMED = enum.auto()
    LATECOMER = enum.auto()
    DELIVERED = enum.auto()
    #: A node has stayed away or given up its call, or the link has stalled. The round's id is
    #: dropped.
    BROKEN_OFF = enum.auto()


_TRANSITIONS = {
    (RoundState.GATHERING, Event.OFFERS_DIFFER): RoundState.COMPARING,
    (RoundState.GATHERING, Event.VOTE_NEEDED): RoundState.VOTING,
    (RoundState.GATHERING, Event.PLAN_SETTLED): RoundState.SUMMING,
    (RoundState.GATHERING, Event.LATECOMER): RoundState.DELIVERING,
    (RoundState.COMPARING, Event.COMPARED): RoundState.GATHERING,
    (RoundState.COMPARING, Event.BROKEN_OFF): RoundState.GATHERING,
    (RoundState.VOTING, Event.PLAN_SETTLED): RoundState.SUMMING,
    (RoundState.VOTING, Event.BROKEN_OFF): RoundState.GATHERING,
    (RoundState.SUMMING, Event.SUMMED): RoundState.DELIVERING,
    (RoundState.SUMMING, Event.BROKEN_OFF): RoundState.GATHERING,
    (RoundState.DELIVERING, Event.DELIVERED): RoundState.GATHERING,
}


class Rounds(BaseRounds):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.state = RoundState.GATHERING
        self._known: dict[int, Peer] = {}
        self.peers: dict[int, Peer] = {}
        self._mismatch: Mismatch | None = None  # while comparing
        self._last: FinishedRound | None = None
        self._smallest_groups: dict[str, int] = {}  # of the round that was last broken off
        self._closed_names: dict[str, None] = {}
        self._now = self._settled_at = 0.0  # the second is when a round last ended, well or not
        self._away: list[int] = []  # of the attempt's nodes
        self._away_since, self._time_left = 0.0, TimeLeft()

    def _on(self, event: Event) -> None:
        self.state = _TRANSITIONS[self.state, event]
        if self.attempt and event is Event.BROKEN_OFF:
            self._smallest_groups = {self.attempt.name: self.attempt.smallest_group}
        if self.state is not RoundState.COMPARING:
            self._mismatch = None
        if self.state not in (RoundState.VOTING, RoundState.SUMMING):
            self.attempt, self._away = None, []

    # What the traffic asks.

    @property
    def broadcast(self) -> Broadcast | None:
        if self.state is RoundState.DELIVERING and self._last:
            return self._last.broadcast
        return self.attempt.broadcast if self.attempt else None

    @property
    def probe(self) -> Probe | None:
        return self._mismatch.probe if self._mismatch else None

    @property
    def wants_offers(self) -> bool:
        if self.state is RoundState.DELIVERING:
            return any(peer.has_open_call and not peer.verdict for peer in self.peers.values())
        return self.attempt is None

    @property
    def is_serving(self) -> bool:
        return self.state is RoundState.DELIVERING and bool(self.downloading())

    def downloading(self) -> list[int]:
        if self.attempt:
            return list(self.attempt.plan.nodes)
        last, peers = self._last, self.peers.items()
        return [k for k, p in peers if p.is_served and last and not last.is_held_by(p.hello)]

    # What the traffic tells.

    def on_hello(self, node: int, hello: Hello, now: float) -> None:
        self._now, peer = now, self._known.get(node)
        if peer is None or peer.hello.process != hello.process:
            peer = self._known[node] = Peer(hello)
        if hello.call < peer.hello.call:  # it is a repeat of an old one
            return
        self.peers[node] = peer
        peer.update(hello)
        if self.attempt and node in self.attempt.plan.nodes and peer.verdict is not Verdict.SENDING:
            self.break_off()
        if self._mismatch and hello.answer:
            self._mismatch.on_answer(node, *hello.answer)
        takes_offers = self.state in (RoundState.GATHERING, RoundState.DELIVERING)
        if takes_offers and hello.offer and peer.has_open_call and not peer.verdict:
            peer.admit(hello.offer, now)
            self._judge(node, peer)
        if self._last:
            self._last.on_hello(node, peer, now)

    def advance(self, on_the_air: Collection[int], now: float) -> None:
        self._now, kept = now, self.attempt.plan.nodes if self.attempt else ()
        for node in self.peers.keys() - {*on_the_air, *kept}:
            self.peers.pop(node).forget_verdict()
        if self.state is RoundState.DELIVERING:
            self._deliver()
        if self.state is RoundState.COMPARING:
            self._compare()
        if self.state is RoundState.GATHERING:
            self._gather()

    def on_no_words_due(self, now: float) -> None:
        attempt, self._now = self.attempt, now
        assert attempt
        try:
            goes_on = attempt.go_on()
        except ValueError as cause:
            self._refuse(attempt.plan.nodes, Verdict.UNFIT, str(cause))
            return self._on(Event.BROKEN_OFF)
        if self.state is RoundState.VOTING and not attempt.is_voting:
            self._on(Event.PLAN_SETTLED)
        if goes_on:
            return
        patience = max(self.quorum.timeout or _RETURN_TIME, _TELLING_TIME)
        self._last = FinishedRound(attempt.summed(), self.peers, patience, now)
        self._set_verdicts(attempt.plan.nodes, Verdict.RECEIVING)
        self._report(self._last)
        self._closed_names[self._last.name] = None
        if len(self._closed_names) > _REMEMBERED_NAMES:
            del self._closed_names[next(iter(self._closed_names))]
        for node, peer in self.peers.items():  # those that were waiting may now be late
            if peer.is_waiting:
                self._judge(node, peer)
        self._on(Event.SUMMED)

    def on_away(self, nodes: list[int], now: float) -> None:
        """Keeps the attempt, and so its sums, for as long as the round would wait for its nodes."""
        self._away_since = self._away_since if self._away else now
        self._now, self._away, timeout = now, nodes, self.quorum.timeout
        if nodes and timeout is not None and now - self._away_since >= timeout - _TO_GATHER_AGAIN:
            self.break_off()
            self._settled_at = self._away_since

    def break_off(self) -> None:
        """Drops the attempt. Its nodes wait again, and a new one starts once the round is
        complete."""
        for peer in self.peers.values():
            if peer.verdict is Verdict.SENDING:
                peer.verdict = Verdict.WAITING
        self._settled_at = self._now
        self._on(Event.BROKEN_OFF)

    def on_stall(self, cause: str) -> None:
        assert self.attempt
        nodes, name = self.attempt.plan.nodes, self.attempt.name
        self._refuse(nodes, Verdict.STALLED, cause)
        self._fail(ConnectionError(f"round {name} has failed: {cause}"))
        self._on(Event.BROKEN_OFF)

    # The rules.

    def _set_verdicts(self, nodes: Collection[int], verdict: Verdict) -> None:
        for node in nodes:
            self.peers[node].verdict = verdict

    def _refuse(self, nodes: Collection[int], verdict: Verdict, detail: str) -> None:
        for node in nodes:
            self.peers[node].refuse(verdict, detail)

    def _fail(self, failure: OSError) -> None:
        self._report(failure)
        self._settled_at = self._now

    def _judge(self, node: int, peer: Peer) -> None:
        """Deals with a waiting call that is for a round gone by, or for which there is no round."""
        last, verdict = self._last, None
        others = [each.name for each in self.peers.values() if each.is_waiting and each is not peer]
        if last and last.is_held_by(peer.hello):  # the link has lost it and found it again
            verdict = Verdict.RECEIVING
        elif last and peer.name == last.name and not peer.hello.has_result:
            verdict = last.verdict_on(node, peer, peer.name in others, self._now)
        if last and verdict is Verdict.AMBIGUOUS:
            peer.refuse(verdict, last.name)
        elif last and verdict and not last.fits(peer.offer):
            peer.refuse(
                Verdict.MISMATCH, "it has closed with other shapes, labels or order of labels"
            )
        elif last and verdict and peer.offer.task != last.task:
            peer.refuse(Verdict.UNFIT, f"it has closed with {last.task}")
        elif verdict:
            peer.verdict = verdict
        elif last and peer.hello.is_named and peer.name in self._closed_names:
            peer.refuse(Verdict.BEHIND, gathering.latest([*others, last.name]))
        elif self.is_closing:
            peer.refuse(Verdict.CLOSED, "the server has done all of its rounds")

    def _deliver(self) -> None:
        assert self._last
        self._last.stop_waiting_if_due(self._now)
        if self._last.awaited:
            self._settled_at = self._now
            return
        for peer in self.peers.values():
            if peer.is_served and self._last.is_held_by(peer.hello):
                peer.verdict = Verdict.RELEASED
        if not self.downloading():
            self._on(Event.DELIVERED)

    def _compare(self) -> None:
        mismatch = self._mismatch
        assert mismatch
        if not mismatch.still_holds(self.peers):
            self._on(Event.BROKEN_OFF)
        elif mismatch.probe is None:
            for node, cause in mismatch.causes.items():
                self.peers[node].refuse(Verdict.MISMATCH, cause)
                log_warning("VectorServer", f"node {node} is refused, and is told: {cause}")
            self._on(Event.COMPARED)

    def _gather(self) -> None:
        if any(peer.is_served for peer in self.peers.values()):
            return self._on(Event.LATECOMER)
        gathering.release_the_unneeded(self.peers, self.quorum)
        gathering.refuse_those_behind(self.peers, self._last, self.quorum)
        candidate = gathering.next_candidate(self.peers, self.quorum)
        if candidate is None or self._waits_for_its_user:
            return
        is_overdue = self._is_overdue(candidate)
        if candidate.awaits_nodes and not is_overdue:
            return
        if candidate.mismatched:
            self._mismatch = Mismatch(candidate, self.peers)
            self._on(Event.OFFERS_DIFFER)
        elif candidate.in_other_rounds:
            other_name = self.peers[candidate.in_other_rounds[0]].name
            self._refuse(candidate.in_other_rounds, Verdict.OTHER_ROUND, candidate.name)
            if candidate.is_in_doubt:
                self._refuse(candidate.nodes, Verdict.OTHER_ROUND, other_name)
        elif len(candidate.nodes) >= self.quorum.min_nodes:
            self._begin(candidate)
        elif is_overdue:
            cause = (
                f"had {len(candidate.nodes)} of the {self.quorum.min_nodes} nodes that it needs "
                f"after {self.quorum.timeout:g} s; it waited for {self._all_but(candidate.nodes)}"
            )
            self._refuse(
                candidate.nodes, Verdict.TOO_FEW, f"too few nodes came in time. It {cause}"
            )
            self._fail(TimeoutError(f"round {candidate.name} {cause}"))

    def _is_overdue(self, candidate: Candidate, within: float = 0.0) -> bool:
        first_at = min(self.peers[node].offered_at for node in candidate.nodes)
        waited = self._now - max(first_at, self._settled_at)
        return self.quorum.timeout is not None and waited + within > self.quorum.timeout

    def _begin(self, candidate: Candidate) -> None:
        try:
            offers = {k: self.peers[k].offer for k in candidate.nodes}
            plan = RoundPlan.of(self.job, offers, self._server_use)
        except ValueError as cause:
            is_short = len(candidate.nodes) < self.quorum.num_nodes
            absent = f". It has closed without {self._all_but(candidate.nodes)}" * is_short
            return self._refuse(candidate.nodes, Verdict.UNFIT, f"{cause}{absent}")
        self._set_verdicts(plan.nodes, Verdict.SENDING)
        self._on(Event.VOTE_NEEDED if plan.ballot else Event.PLAN_SETTLED)
        smallest = self._smallest_groups.pop(candidate.name, len(plan.nodes))
        self.attempt = self._new_attempt(candidate.name, plan, smallest)

    # What the user asks.

    @property
    def has_told_all(self) -> bool:
        if self.is_serving:
            return False
        is_quiet = not any(peer.has_open_call for peer in self.peers.values())
        return is_quiet or self._now - self._settled_at > _TELLING_TIME

    @property
    def is_done(self) -> bool:
        if not self.is_closing or (self._last and self._last.is_still_owed(self._now)):
            return False
        return self.state is RoundState.GATHERING and self.has_told_all

    @property
    def is_at_rest(self) -> bool:
        if self.state is not RoundState.GATHERING:
            return False
        candidate = gathering.next_candidate(self.peers, self.quorum)
        return not (candidate and self._is_overdue(candidate, within=_SOON))

    def activity(self) -> str:
        if (attempt := self.attempt) and self._away:
            doing = f"waiting for {listed(self._away)} to come back"
            return f"round {attempt.name}: {doing}, {attempt.progress:.0%}"
        if attempt:
            stage = attempt.words, attempt.activity
            progress = self._time_left.describe(stage, attempt.progress, self._now)
            return f"round {attempt.name}: {attempt.activity}, {progress}"
        if self.state is RoundState.COMPARING:
            return "finding out in what the nodes' values differ"
        if self.state is RoundState.DELIVERING and (last := self._last):
            if last.awaited and not self.downloading():
                awaited = listed(sorted(last.awaited))
                return f"round {last.name}: waiting for {awaited} to take the result"
            progress = self._time_left.describe(
                last.broadcast.download, last.broadcast.progress, self._now
            )
            return f"round {last.name}: sending the result, {progress}"
        if self._waits_for_its_user:
            return "waiting for this program to take the results"
        if self.is_closing:
            return "done"
        candidate = gathering.next_candidate(self.peers, self.quorum)
        present = candidate.nodes if candidate else []
        return f"waiting for {self._all_but(present)}"
