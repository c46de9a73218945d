"""Which of the offered vectors make up a round."""

from collections import defaultdict
from typing import NamedTuple

from ._delivery import Delivery
from ._messages import Hello, Verdict

_REMEMBERED_NAMES = 10_000


class Quorum(NamedTuple):
    num_nodes: int
    min_nodes: int
    timeout: float | None  # seconds from a round's first vector


class Gathering:
    """Vectors are added only if their round's name, their length and their structure agree."""

    def __init__(self, quorum: Quorum) -> None:
        self._quorum = quorum
        self.offers: dict[int, Hello] = {}
        self._refused: dict[int, tuple[int, Verdict]] = {}
        self._closed_names: dict[str, None] = {}
        self._opened_at: float | None = None
        self._named = "", 0

    def verdict(self, node: int) -> tuple[int, Verdict]:
        if node in self.offers:
            return self.offers[node].ticket, Verdict.WAITING
        return self._refused.get(node, (0, Verdict.NONE))

    def refuse(self, node: int, hello: Hello, verdict: Verdict) -> None:
        self.offers.pop(node, None)
        self._refused[node] = hello.ticket, verdict

    def on_hello(self, node: int, hello: Hello, last: Delivery | None, is_open: bool) -> None:
        """Of a ticket that `last`, the latest finished round, does not serve."""
        if not hello.ticket or self._refused.get(node, (0,))[0] == hello.ticket:
            self.offers.pop(node, None)
            return
        if node not in self.offers or self.offers[node].ticket != hello.ticket:
            self.offers.pop(node, None)
            if last and self._belongs_to(last, node, hello):
                return
            if hello.named and hello.name in self._closed_names:
                return self.refuse(node, hello, Verdict.ROUND_OVER)
            if not is_open:
                return self.refuse(node, hello, Verdict.CLOSED)
        self.offers[node] = hello

    def _belongs_to(self, last: Delivery, node: int, hello: Hello) -> bool:
        """If so, it is dealt with here. A name that is only a count may come again, since each new
        process counts from 0. It then means the next round, if the node has had this one."""
        was_in = node in last.facts.nodes
        moved_on = last.is_known_to(node) or (was_in and not last.had_vector(node, hello))
        if hello.name != last.name or (not hello.named and moved_on):
            last.pass_over(node)
            return False
        if not last.fits(hello):
            self.refuse(node, hello, Verdict.OTHER_SHAPE)
            self._named = last.name, last.facts.recipe.length
        elif hello.named or was_in or all(each.name != hello.name for each in self.offers.values()):
            last.serve(node, hello)
            return True
        else:  # late for that round, or in time for the next of its name?
            self.refuse(node, hello, Verdict.AMBIGUOUS)
        last.pass_over(node)
        return True

    def _groups(self) -> list[dict[int, Hello]]:
        """The largest first."""
        groups: defaultdict[object, dict[int, Hello]] = defaultdict(dict)
        for node, hello in sorted(self.offers.items()):
            groups[hello.name, hello.length, hello.structure][node] = hello
        return sorted(groups.values(), key=len, reverse=True)

    @property
    def leading(self) -> tuple[str, int]:
        """The name and the length that the others are held against."""
        return self._named

    def absent(self) -> list[int]:
        first = next(iter(self._groups()), {})
        return [k for k in range(self._quorum.num_nodes) if k not in first]

    def close(self, now: float) -> dict[int, Hello] | None:
        """The vectors of a round that can begin. Raises TimeoutError if too few have come."""
        groups, quorum = self._groups(), self._quorum
        if not groups:
            self._opened_at = None
            return None
        first = groups[0]
        model = next(iter(first.values()))
        self._named = model.name, model.length
        self._opened_at = now if self._opened_at is None else self._opened_at
        overdue = quorum.timeout is not None and now - self._opened_at > quorum.timeout
        if len(first) == quorum.num_nodes or (overdue and len(first) >= quorum.min_nodes):
            self._refuse_others(groups[1:], model)
            self.offers, self._opened_at = {}, None
            return first
        if overdue:
            absent = self.absent()
            self._refuse_others(groups[1:], model)
            for node, hello in first.items():
                self.refuse(node, hello, Verdict.TOO_FEW)
            raise TimeoutError(
                f"round {model.name} had {len(first)} of the {quorum.min_nodes} nodes that it "
                f"needs after {quorum.timeout:g} s; it waited for {listed(absent)}"
            )
        # Once all have spoken and they differ, waiting will not help. In a tie nobody is right.
        if len(self.offers) == quorum.num_nodes:
            tied = len(groups[1]) == len(first)
            self._refuse_others(groups[1:], model)
            if tied:
                self._refuse_others([first], next(iter(groups[1].values())))
        return None

    def _refuse_others(self, groups: list[dict[int, Hello]], model: Hello) -> None:
        for node, hello in (item for group in groups for item in group.items()):
            same_round = hello.name == model.name
            self.refuse(node, hello, Verdict.OTHER_SHAPE if same_round else Verdict.OTHER_ROUND)

    def note_closed(self, name: str) -> None:
        self._closed_names[name] = None
        if len(self._closed_names) > _REMEMBERED_NAMES:
            del self._closed_names[next(iter(self._closed_names))]


def listed(nodes: list[int]) -> str:
    shown = ", ".join(map(str, nodes[:12])) + (", ..." if len(nodes) > 12 else "")
    return f"node{'s' * (len(nodes) != 1)} {shown}"
