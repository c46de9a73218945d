"""Finding the first thing in which two nodes' values differ, so that a refusal can name it.

Each node describes its values in a list of lines, which may be as long as its table. The server
searches them by probes. A probe with a stride asks for checksums of the lines up to each of the
next 16 strides, which narrows the place down 16 times. A probe without one asks for the line there.
"""

import itertools
from collections.abc import Mapping

import numpy as np

from ..vectors._values import Values
from ._gathering import Candidate
from ._messages import ANSWER_BYTES, Probe, shortened
from ._peers import Peer

_BRANCHES = 16
_FIRST_PROBE = Probe(start=0, stride=_BRANCHES**6)  # it spans 2^28 lines
_CHECKSUM = np.dtype("<u4")


def answer(values: Values, probe: Probe) -> bytes:
    """A node's side."""
    if probe.stride:
        ends = probe.start + probe.stride * np.arange(1, _BRANCHES + 1, dtype=np.int64)
        return values.prefix_checksums.take(ends, mode="clip").astype(_CHECKSUM).tobytes()
    lines = values.description
    line = lines[probe.start] if probe.start < len(lines) else "nothing more"
    return shortened(line, ANSWER_BYTES).encode()


class _Comparison:
    """The server's side, for two nodes."""

    def __init__(self, first: int, second: int) -> None:
        self.nodes, self.probe = (first, second), _FIRST_PROBE
        self._answers: dict[int, bytes] = {}
        #: Each node's first line that differs, once that is found.
        self.lines: dict[int, str] = {}

    def on_answer(self, node: int, probe: Probe, data: bytes) -> None:
        if node not in self.nodes or probe != self.probe or self.lines:
            return
        self._answers[node] = data
        if len(self._answers) < len(self.nodes):
            return
        answers, self._answers = self._answers, {}
        if probe.stride:
            one, other = (np.frombuffer(each, _CHECKSUM, _BRANCHES) for each in answers.values())
            branch = int(np.argmax(one != other))
            self.probe = Probe(probe.start + branch * probe.stride, probe.stride // _BRANCHES)
        else:
            texts = {k: each.rstrip(b"\0").decode(errors="replace") for k, each in answers.items()}
            self.lines = {k: shortened(text, ANSWER_BYTES) for k, text in texts.items()}


class Mismatch:
    """Compares each mismatched group with the round's largest group, one after the other."""

    def __init__(self, candidate: Candidate, peers: Mapping[int, Peer]) -> None:
        self._candidate, self._to_do = candidate, list(candidate.mismatched)
        involved = itertools.chain(candidate.nodes, *candidate.mismatched)
        self._offers = {node: peers[node].offer for node in involved}
        self._comparison = _Comparison(self._to_do[0][0], candidate.nodes[0])
        #: For each node that is to be refused.
        self.causes: dict[int, str] = {}

    @property
    def probe(self) -> Probe | None:
        """None once all causes are known."""
        return self._comparison.probe if self._to_do else None

    def still_holds(self, peers: Mapping[int, Peer]) -> bool:
        """Whether all of its nodes are still waiting with the same offers."""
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
            self._comparison = _Comparison(self._to_do[0][0], largest[0])

    def _cause(self, own: int, other: int) -> str:
        lines, lengths = self._comparison.lines, [self._offers[k].length for k in (own, other)]
        cause = f"this node has {lines[own]} where node {other} has {lines[other]}"
        if lengths[0] != lengths[1]:
            cause += f", and {lengths[0]:,} values against {lengths[1]:,}"
        return cause
