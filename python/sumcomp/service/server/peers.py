"""The server's one record of each node, and which of two nodes is further on."""

import math
import re
from collections import deque

from ...common.parts import split_name
from ..messages.fields import shortened
from ..messages.hello import CallState, Hello, Offer, name_checksum
from ..messages.notice import LONGEST_DETAIL, Verdict

_MOST_VISITED = 64  # of rounds that a node has been in; it matters only for the last few


def precedes(name: str, other: str) -> bool:
    """Returns whether two names differ only in their numbers, and the first has the lower ones, as
    "9" and "10" or "epoch 3" and "epoch 4" do. The parts of a step come in their order."""
    (name, part), (other, other_part) = split_name(name), split_name(other)
    if name == other:
        return part < other_part
    first, second = re.split(r"([0-9]+)", name), re.split(r"([0-9]+)", other)
    return first[::2] == second[::2] and [*map(int, first[1::2])] < [*map(int, second[1::2])]


class Peer:
    """One process of a node, from its first hello on."""

    def __init__(self, hello: Hello) -> None:
        self.hello = hello
        self.verdict, self.detail = Verdict.NONE, ""
        self._offer: Offer | None = None
        self.offered_at = math.inf
        #: The round that the others were in when this node was last refused for being in another.
        self.refused_beside = ""
        self._visited: deque[int] = deque(maxlen=_MOST_VISITED)

    @property
    def name(self) -> str:
        return self.hello.name

    @property
    def call_id(self) -> int:
        return self.hello.call_id

    @property
    def offer(self) -> Offer:
        """The offer of its call, which the server has once the call has a verdict."""
        assert self._offer
        return self._offer

    @property
    def has_open_call(self) -> bool:
        return self.hello.state is CallState.OPEN

    @property
    def is_waiting(self) -> bool:
        return self.verdict is Verdict.WAITING

    @property
    def is_served(self) -> bool:
        """Whether it is getting the last round's result, or holds that and waits for the others."""
        return self.verdict in (Verdict.RECEIVING, Verdict.LEFT_OUT)

    def update(self, hello: Hello) -> None:
        """Takes the node's latest hello. A verdict lasts until the node's call has ended."""
        self._visited.extend(
            {name_checksum(self.name), hello.previous_name}.difference(self._visited)
        )
        if hello.call != self.hello.call or hello.state is not CallState.OPEN:
            self.forget_verdict()
            self.offered_at = math.inf
        self.hello = hello

    def forget_verdict(self) -> None:
        """Drops the verdict and the offer, so that the node offers its vector anew."""
        self.verdict, self.detail, self._offer = Verdict.NONE, "", None

    def admit(self, offer: Offer, now: float) -> None:
        self.verdict, self._offer, self.offered_at = (
            Verdict.WAITING,
            offer,
            min(self.offered_at, now),
        )

    def refuse(self, verdict: Verdict, detail: str) -> None:
        self.verdict, self.detail = verdict, shortened(detail, LONGEST_DETAIL)
        if verdict is Verdict.OTHER_ROUND:
            self.refused_beside = detail

    def has_left(self, name: str) -> bool:
        return name != self.name and name_checksum(name) in self._visited

    def is_ahead_of(self, other: "Peer") -> bool:
        """Returns whether this node has moved on from the other's round, and so will never join it.

        A node whose latest call has gone well does not count. Its program may be about to end,
        while the other's has already been started again.
        """
        has_failed = self.hello.state is CallState.FAILED or self.verdict.is_refusal
        if not (has_failed or (self.is_waiting and not self.hello.has_result)):
            return False
        if self.has_left(other.name):
            return True
        return precedes(other.name, self.name) and not other.has_left(self.name)
