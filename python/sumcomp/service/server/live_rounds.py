"""Rounds over the nodes' newest readings, on the server. All times are on the link's clock.

    GATHERING   all nodes have a reading, or the deadline has passed         -> SUMMING
    SUMMING     the sums are complete                                        -> DELIVERING
                a node has gone, or the link has stalled                     -> GATHERING
    DELIVERING  all nodes have the result, or those that lack it are stuck   -> GATHERING
                the same, if the readings have another function to come      -> SUMMING

A reading has no name to match and is never tried again, so no node is held for another's sake.
The readings for the next round come in while the last result goes out.
"""

import enum
import math
from collections.abc import Collection
from typing import Any, NamedTuple

from ...common.results import RoundResult
from ..coding.plan import RoundPlan
from ..messages.fields import shortened
from ..messages.hello import CallState, Hello, Offer
from ..messages.notice import LONGEST_DETAIL, Verdict
from ..way_back.broadcast import Broadcast
from .attempt import Summed
from .base_rounds import BaseRounds

#: Seconds for which the first round waits for nodes that are still joining the link.
_JOINING_TIME = 2.0
#: Seconds for which a result goes out while no node gets further with it. A round also waits so
#: long past its deadline for a node whose hellos have all been lost since the first reading came.
_PATIENCE = 0.5


class LiveState(enum.Enum):
    GATHERING = "waiting for readings"
    SUMMING = "summing"
    DELIVERING = "sending the result"


class _Reading(NamedTuple):
    number: int  # the node's count of its offers, from 1
    offer: Offer


class _Sensor:
    """One process of a node. Its verdict is on the latest reading that a round has taken, for as
    long as that is being summed or its refusal is unheard, and otherwise on the one that waits."""

    def __init__(self, hello: Hello) -> None:
        self.hello, self.heard_at = hello, -math.inf
        self.waiting: _Reading | None = None
        self._taken = 0
        self.verdict, self.detail = Verdict.NONE, ""

    @property
    def call_id(self) -> int:
        waiting = self.waiting if self.verdict is Verdict.WAITING else None
        number = waiting.number if waiting else self._taken
        return self.hello._replace(call=number).call_id

    def update(self, hello: Hello, now: float) -> None:
        self.hello, self.heard_at = hello, now
        if hello.offer and hello.call > (self.waiting.number if self.waiting else self._taken):
            self.waiting = _Reading(hello.call, hello.offer)
        is_refusal_unheard = self.verdict.is_refusal and hello.refused_call < self._taken
        if not (is_refusal_unheard or self.verdict is Verdict.SENDING):
            self.clear_verdict()

    def take(self) -> _Reading:
        assert self.waiting
        reading, self.waiting = self.waiting, None
        self._taken = reading.number
        return reading

    def clear_verdict(self) -> None:
        self.verdict, self.detail = Verdict.WAITING if self.waiting else Verdict.NONE, ""


class LiveResult(NamedTuple):
    summed: Summed

    @property
    def plan(self) -> RoundPlan:
        return self.summed.sums.coding.plan

    def result(self) -> RoundResult:
        return self.summed.result((self.plan.length,), str(self.plan.number))


class LiveRounds(BaseRounds):
    """Its quorum's timeout is the deadline, from when it has heard a round's first reading."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._known: dict[int, _Sensor] = {}
        self.peers: dict[int, _Sensor] = {}
        self._number = 0  # of the next round, or of the one that is being summed
        self._first_at: float | None = None  # when it heard the first of the readings that wait
        self._readings: dict[int, _Reading] = {}  # of the present round
        self._functions: list[str] = []  # that are still to be computed of them
        self._result: Broadcast | None = None  # while it goes out
        self._received = 0.0  # a measure of how far all nodes have got with the result
        self._now = self._progress_at = 0.0

    @property
    def state(self) -> LiveState:
        if self.attempt:
            return LiveState.SUMMING
        return LiveState.DELIVERING if self._result else LiveState.GATHERING

    @property
    def broadcast(self) -> Broadcast | None:
        return self.attempt.broadcast if self.attempt else self._result

    @property
    def wants_offers(self) -> bool:
        return self.attempt is None

    @property
    def is_serving(self) -> bool:
        return self.state is LiveState.DELIVERING

    def downloading(self) -> list[int]:
        if self.attempt:
            return list(self.attempt.plan.nodes)
        result, peers = self._result, self.peers.items()
        return [k for k, peer in peers if result and not result.is_held(peer.hello.receipt)]

    def on_hello(self, node: int, hello: Hello, now: float) -> None:
        self._now, peer = now, self._known.get(node)
        if peer is None or peer.hello.process != hello.process:
            if node in self._readings:
                self._fail(Verdict.STALLED, f"node {node} has been started again")
            peer = self._known[node] = _Sensor(hello)
            self.peers.pop(node, None)
        if hello.state is not CallState.OPEN:  # it makes calls, and takes no live results
            return
        self.peers[node] = peer
        peer.update(hello, now)
        if peer.waiting and self._first_at is None:
            self._first_at = now

    def advance(self, on_the_air: Collection[int], now: float) -> None:
        self._now = now
        for node in self.peers.keys() - {*on_the_air, *self._readings}:
            self.peers.pop(node).waiting = None  # it offers its newest when it is back
        if self.state is LiveState.DELIVERING:
            self._deliver()
        if self.state is LiveState.GATHERING:
            self._gather()

    def _gather(self) -> None:
        ready = sorted(node for node, peer in self.peers.items() if peer.waiting)
        if not ready:
            self._first_at = None
        if not ready or self._waits_for_its_user:
            return
        if len(ready) < self.quorum.num_nodes and not self._is_overdue():
            return
        self._readings, self._first_at = {k: self.peers[k].take() for k in ready}, None
        self._functions = list(self._readings[ready[0]].offer.task.functions)
        if len(ready) >= self.quorum.min_nodes:
            return self._begin()
        absent = self._all_but(ready)
        self._fail(
            Verdict.TOO_FEW,
            f"it needs {self.quorum.min_nodes} nodes, and {absent} had no reading by the deadline; "
            "give the server a longer deadline, or a lower min_nodes",
        )

    def _is_overdue(self) -> bool:
        """Returns whether the deadline has passed, and each node has had its say."""
        assert self._first_at is not None and self.quorum.timeout is not None
        is_joining = self._number == 0 and len(self.peers) < self.quorum.num_nodes
        all_have_spoken = all(peer.heard_at >= self._first_at for peer in self.peers.values())
        grace = _JOINING_TIME if is_joining else 0 if all_have_spoken else _PATIENCE
        return abs(self._now - self._first_at) >= self.quorum.timeout + grace

    def _begin(self) -> None:
        if self.is_closing:
            return self._refuse(Verdict.CLOSED, "the server has done all of its rounds")
        offers = {node: reading.offer for node, reading in self._readings.items()}
        try:
            _check_lengths(offers)
            plan = RoundPlan.of(self.job, offers)
        except ValueError as cause:
            return self._fail(Verdict.UNFIT, str(cause))
        numbers = tuple(reading.offer.reading for reading in self._readings.values())
        plan = plan._replace(function=self._functions.pop(0), number=self._number, readings=numbers)
        for node in plan.nodes:
            self.peers[node].verdict, self.peers[node].detail = Verdict.SENDING, ""
        self.attempt = self._new_attempt(str(self._number), plan, len(plan.nodes))

    def on_no_words_due(self, now: float) -> None:
        attempt, self._now = self.attempt, now
        assert attempt
        try:
            if attempt.go_on():
                return
        except ValueError as cause:
            return self._fail(Verdict.UNFIT, str(cause))
        summed = attempt.summed()
        self._report(LiveResult(summed))
        for node in attempt.plan.nodes:
            self.peers[node].clear_verdict()
        if not self._functions:
            self._readings = {}
        self.attempt, self._result, self._number = None, summed.broadcast, self._number + 1
        self._received, self._progress_at = 0.0, now

    def _deliver(self) -> None:
        assert self._result
        received = sum(self._result.received(peer.hello.receipt) for peer in self.peers.values())
        if received > self._received:
            self._received, self._progress_at = received, self._now
        if self.downloading() and abs(self._now - self._progress_at) < _PATIENCE:
            return
        self._result = None
        if self._functions:
            self._begin()

    def on_away(self, nodes: list[int], now: float) -> None:
        if nodes:
            self._fail(Verdict.STALLED, "one of its nodes has gone off the air")

    def on_stall(self, cause: str) -> None:
        self._fail(Verdict.STALLED, cause)

    def _fail(self, verdict: Verdict, cause: str) -> None:
        self._report(ConnectionError(f"round {self._number} has failed: {cause}"))
        self._refuse(verdict, cause)

    def _refuse(self, verdict: Verdict, cause: str) -> None:
        """Drops the round's readings, and tells their nodes why. The next round takes its
        number."""
        for peer in (self.peers[node] for node in self._readings):
            peer.verdict, peer.detail = verdict, shortened(cause, LONGEST_DETAIL)
        self.attempt, self._readings, self._functions = None, {}, []

    @property
    def has_told_all(self) -> bool:
        return not self.is_serving

    @property
    def is_done(self) -> bool:
        return self.is_closing and self.has_told_all

    @property
    def is_at_rest(self) -> bool:
        return self.state is LiveState.GATHERING and self._first_at is None

    def activity(self) -> str:
        hears_all = len(self.peers) == self.quorum.num_nodes
        away = "" if hears_all else f"; it does not hear {self._all_but(self.peers)}"
        return f"round {self._number}: {self.state.value}{away}"


def _check_lengths(offers: dict[int, Offer]) -> None:
    (first, length), *others = ((node, offer.length) for node, offer in offers.items())
    for node, other in others:
        if other != length:
            raise ValueError(f"node {first} has {length:,} values, and node {node} has {other:,}")
