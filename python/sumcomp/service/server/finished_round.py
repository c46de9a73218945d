"""The last round that the server has finished, and who may still have its result."""

from collections.abc import Mapping

from ...common.results import RoundResult
from ...core._log import log_warning
from ...vectors._values import Arrangement
from ..messages.hello import Hello, Offer
from ..messages.notice import Verdict
from .attempt import Summed
from .peers import Peer, precedes


class FinishedRound:
    """A summed round, whose result is on its way to the nodes. The round's nodes are held until all
    of them have the result. If the server is killed meanwhile, a new one can then do the round
    again for those that lack it."""

    def __init__(
        self,
        summed: Summed,
        peers: Mapping[int, Peer],
        patience: float,
        now: float,
    ) -> None:
        """Starts to wait for the round's nodes. A node that has gone is waited for until `patience`
        seconds pass with no progress."""
        self._summed, self.broadcast = summed, summed.broadcast
        self.plan = summed.sums.coding.plan
        self._offers = {k: peers[k].offer for k in self.plan.nodes}
        first = peers[self.plan.nodes[0]]
        self.name, self.task = first.name, first.offer.task
        #: The process of each node that was on the air when the round finished, in it or not.
        self._processes = {k: peer.hello.process for k, peer in peers.items()}
        self._received: dict[int, float] = {}
        self._told: set[int] = set()  # nodes that have had the result, or were told of missing it
        #: The round's nodes that lack the result, and have not been heard to do something else.
        self.awaited = set(self._offers)
        self._patience, self._deadline = patience, now + patience

    def result(self) -> RoundResult:
        """Makes the result for the server's own user. Any thread may ask."""
        offers, plan = list(self._offers.values()), self.plan
        is_sorted = plan.arrangement is Arrangement.SORTED
        if is_sorted:
            log_warning(
                "VectorServer",
                f"round {self.name}: the nodes have their labels in different orders, "
                "so the server's own result has them sorted as text",
            )
        if plan.tally and not (plan.tally.travels.all() or self._summed.sums.coding.is_private):
            num_omitted = plan.tally.sizes[~plan.tally.travels].sum()
            log_warning(
                "VectorServer",
                f"round {self.name}: {num_omitted:,} values are equal on "
                "all nodes and have not travelled, so they are NaN in the server's own result; "
                "if it needs them, give it --whole-results, or whole_results=True",
            )
        has_no_shape = is_sorted and offers[0].is_transposed
        shape = (plan.length,) if has_no_shape else offers[0].shape
        return self._summed.result(shape, self.name)

    def is_held_by(self, hello: Hello) -> bool:
        return self.broadcast.is_held(hello.receipt)

    def on_hello(self, node: int, peer: Peer, now: float) -> None:
        received = self.broadcast.received(peer.hello.receipt)
        if received > self._received.get(node, 0):
            self._received[node], self._deadline = received, now + self._patience
        if self.is_held_by(peer.hello) or peer.verdict is Verdict.AMBIGUOUS:
            self._told.add(node)
            self.awaited.discard(node)
        may_be_back = peer.has_open_call and peer.name == self.name and not peer.verdict
        if not (peer.is_served or may_be_back):
            self.awaited.discard(node)

    def is_still_owed(self, now: float) -> bool:
        """Returns whether one of the round's nodes lacks the result, and may yet come back for
        it."""
        return now < self._deadline and not self._told.issuperset(self._offers)

    def stop_waiting_if_due(self, now: float) -> None:
        if now > self._deadline:
            self.awaited.clear()

    def verdict_on(self, node: int, peer: Peer, next_has_begun: bool, now: float) -> Verdict | None:
        """Judges a new offer with this round's name. None means a new round of that name.

        A name that the user gave is used once. But each new process counts its calls from 0, so a
        number may mean this round or the next. `next_has_begun` is whether another node is already
        offering a vector for a new round of that number. The first case that applies decides:

            a retry, or a late call, of a process that was there   this result
            a name that the user gave                              this result
            a node that knows how this round ended                 a new round
            a node of this round, started again                    this result, if nothing is new
            a node that was not in this round                      this result, if that is clear

        The result counts as having the call's vector only in the first two cases.
        """
        own = self._offers.get(node)
        is_same = own is not None and _same_vector(own, peer.offer)
        is_retry = peer.hello.receipt.round_id == self.broadcast.download.round_id
        knows_the_end = node in self._told
        if self._was_there(node, peer) and (is_retry or not knows_the_end):
            return Verdict.RECEIVING if is_same else Verdict.LEFT_OUT
        if peer.hello.is_named:
            return Verdict.RECEIVING if is_same and not knows_the_end else Verdict.LEFT_OUT
        if knows_the_end:
            return None
        if own:  # an equal vector may be a new reading, so it does not count as in the result
            is_nothing_new = is_same and not next_has_begun and now < self._deadline
            return Verdict.LEFT_OUT if is_nothing_new else None
        return Verdict.AMBIGUOUS if next_has_begun else Verdict.LEFT_OUT

    def fits(self, offer: Offer) -> bool:
        """Returns whether the result can be put into the structure of a latecomer's values."""
        members, own = [each.digests for each in self._offers.values()], offer.digests
        if self.plan.arrangement is Arrangement.SORTED:
            return own.description == members[0].description
        orders = {each.label_order for each in (own, *members)} - {0}
        return own.shapes == members[0].shapes and len(orders) <= 1

    def is_later_than(self, node: int, peers: Mapping[int, Peer]) -> bool:
        """Returns whether a node's counted call is for an earlier step of the same run of programs.

        The run goes on while a process from it is on the air. If the node itself was in this round,
        it has been started again, perhaps as the first of all. Then only a process that has made
        its next call shows that the run goes on.
        """
        if peers[node].hello.is_named or not precedes(peers[node].name, self.name):
            return False
        of_the_run = [peer for k, peer in peers.items() if self._was_there(k, peer)]
        return any(peer.is_waiting or node not in self._offers for peer in of_the_run)

    def _was_there(self, node: int, peer: Peer) -> bool:
        return self._processes.get(node) == peer.hello.process


def _same_vector(one: Offer, other: Offer) -> bool:
    return (one.digests, one.weight) == (other.digests, other.weight)
