"""Finding out why nodes of one round cannot be added, so that each refusal can name the cause."""

import itertools
from collections.abc import Mapping

from ..messages.hello import Probe
from ..messages.probes import Comparison
from .gathering import Candidate
from .peers import Peer


class Mismatch:
    """Compares each mismatched group with the round's largest group, one after the other."""

    def __init__(self, candidate: Candidate, peers: Mapping[int, Peer]) -> None:
        self._candidate, self._to_do = candidate, list(candidate.mismatched)
        involved = itertools.chain(candidate.nodes, *candidate.mismatched)
        self._offers = {node: peers[node].offer for node in involved}
        self._comparison = Comparison(self._to_do[0][0], candidate.nodes[0])
        #: For each node that is to be refused.
        self.causes: dict[int, str] = {}

    @property
    def probe(self) -> Probe | None:
        """The next question for the nodes, or None once all causes are known."""
        return self._comparison.probe if self._to_do else None

    def still_holds(self, peers: Mapping[int, Peer]) -> bool:
        """Returns whether all of its nodes are still waiting with the same offers."""
        return all(
            node in peers and peers[node].is_waiting and peers[node].offer is offer
            for node, offer in self._offers.items()
        )

    def on_answer(self, node: int, probe: Probe, data: bytes) -> None:
        self._comparison.on_answer(node, probe, data)
        if not (self._to_do and self._comparison.lines):
            return
        mismatched, largest = self._to_do.pop(0), self._candidate.nodes
        self.causes |= dict.fromkeys(mismatched, self._cause(mismatched[0], largest[0]))
        if len(mismatched) == len(largest):  # in a tie, nobody is right
            self.causes |= dict.fromkeys(largest, self._cause(largest[0], mismatched[0]))
        if self._to_do:
            self._comparison = Comparison(self._to_do[0][0], largest[0])

    def _cause(self, own: int, other: int) -> str:
        lines, lengths = self._comparison.lines, [self._offers[k].length for k in (own, other)]
        cause = f"this node has {lines[own]} where node {other} has {lines[other]}"
        if lengths[0] != lengths[1]:
            cause += f", and {lengths[0]:,} values against {lengths[1]:,}"
        return cause
