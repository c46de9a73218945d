"""Which of the waiting calls make up the next round, and which wait for what cannot come."""

from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

from ..messages.notice import Verdict
from .finished_round import FinishedRound
from .peers import Peer, precedes


class Quorum(NamedTuple):
    num_nodes: int
    min_nodes: int
    timeout: float | None  # seconds from a round's first vector


class Candidate(NamedTuple):
    """The round that is next in turn."""

    name: str
    #: The most nodes whose vectors can be added.
    nodes: list[int]
    #: Groups of nodes that are in the same round with other shapes or labels.
    mismatched: list[list[int]]
    #: Nodes in a round that is neither known to come before this one, nor after it.
    in_other_rounds: list[int]
    #: Whether the nodes in other rounds may as well be right, so that all must be refused. That is
    #: so in a tie, and when a node comes with a second unknown name. Suppose that most nodes are
    #: in "b", and one has come with "d" and then "e". It may be ahead, and refusing it alone would
    #: drive it further ahead. If all move on, the others come to "d", which shows that they are
    #: behind.
    is_in_doubt: bool
    #: Whether any node may yet come: one that is not waiting, and has not moved on.
    awaits_nodes: bool


def refuse_those_behind(
    peers: Mapping[int, Peer], last: FinishedRound | None, quorum: Quorum
) -> None:
    """Refuses each call whose round can no longer get the nodes that it needs."""
    waiting = {k: peer for k, peer in peers.items() if peer.is_waiting}
    one_for_each_name = {peer.name: peer for peer in waiting.values()}
    ahead = {
        name: [each for each in peers.values() if each.is_ahead_of(peer)]
        for name, peer in one_for_each_name.items()
    }
    for node, peer in waiting.items():
        if quorum.num_nodes - len(ahead[peer.name]) < quorum.min_nodes:
            peer.refuse(Verdict.BEHIND, latest([each.name for each in ahead[peer.name]]))
        elif last and last.is_later_than(node, peers):
            peer.refuse(Verdict.BEHIND, latest([last.name, *(p.name for p in waiting.values())]))


def latest(names: list[str]) -> str:
    """Returns the first of the names that no other follows."""
    return next(name for name in names if not any(precedes(name, other) for other in names))


def release_the_unneeded(peers: Mapping[int, Peer], quorum: Quorum) -> None:
    """Releases the nodes that offer a vector again which no other node needs. A node that has a
    result from an earlier server makes such an offer, for nodes that lack that result."""
    wanting = [peer for peer in peers.values() if peer.is_waiting and not peer.hello.has_result]
    all_heard = len(peers) == quorum.num_nodes and all(
        peer.verdict or not peer.has_open_call for peer in peers.values()
    )
    for peer in peers.values():
        if peer.is_waiting and peer.hello.has_result:
            is_needed = any(_is_same_round(peer, other) for other in wanting)
            if not is_needed and (wanting or all_heard):
                peer.verdict = Verdict.RELEASED


def _is_same_round(peer: Peer, other: Peer) -> bool:
    """Returns whether two nodes are in one round. A counted name proves nothing, since a new
    process counts from 0. The round's id does."""
    has_same_id = peer.hello.receipt.round_id == other.hello.receipt.round_id
    return peer.name == other.name and (peer.hello.is_named or has_same_id)


def next_candidate(peers: Mapping[int, Peer], quorum: Quorum) -> Candidate | None:
    waiting = {k: peers[k] for k in sorted(peers) if peers[k].is_waiting}
    if all(peer.hello.has_result for peer in waiting.values()):
        return None
    groups = _groups(waiting)
    firsts = [waiting[group[0]] for group in groups]
    is_later = [any(first.is_ahead_of(other) for other in firsts) for first in firsts]
    index = is_later.index(False) if False in is_later else 0
    nodes, first = groups.pop(index), firsts[index]
    ahead = {k for k, peer in peers.items() if peer.is_ahead_of(first)}
    others = [group for group in groups if group[0] not in ahead]
    in_other_rounds = [group for group in others if waiting[group[0]].name != first.name]
    is_second_name = any(
        waiting[k].refused_beside == first.name for group in in_other_rounds for k in group
    )
    return Candidate(
        name=first.name,
        nodes=nodes,
        mismatched=[group for group in others if waiting[group[0]].name == first.name],
        in_other_rounds=[k for group in in_other_rounds for k in group],
        is_in_doubt=is_second_name or any(len(group) >= len(nodes) for group in in_other_rounds),
        awaits_nodes=len(ahead.union(waiting)) < quorum.num_nodes,
    )


def _groups(waiting: Mapping[int, Peer]) -> list[list[int]]:
    """Groups the nodes whose vectors can be added, with the largest group first.

    Values without labels go by position. So they join labelled values of their shapes, unless those
    come in several orders.
    """
    groups: defaultdict[tuple[str, int], list[int]] = defaultdict(list)
    for node, peer in waiting.items():
        own, description = peer.offer.digests, peer.offer.digests.description
        if not own.label_order:
            alike = (other.offer.digests for other in waiting.values() if other.name == peer.name)
            labelled = {
                (each.description, each.label_order)
                for each in alike
                if each.label_order and each.shapes == own.shapes
            }
            description = labelled.pop()[0] if len(labelled) == 1 else description
        groups[peer.name, description].append(node)
    return sorted(groups.values(), key=len, reverse=True)
