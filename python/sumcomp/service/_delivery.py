"""A finished round on its way back to the nodes."""

from ._messages import Hello, RoundFacts, Verdict
from ._sums import Sums


class Delivery:
    """Go-back-N for all at once: the bytes go out in order, and start again from wherever a node
    says that it has got to."""

    def __init__(
        self, facts: RoundFacts, sums: Sums, hellos: dict[int, Hello], now: float, patience: float
    ) -> None:
        """`hellos` are those of the round's nodes. One that has gone is waited for so long."""
        self.facts, self.sums, self._hellos = facts._replace(checksum=sums.checksum()), sums, hellos
        self.name = next(iter(hellos.values())).name
        #: Each node's ticket, if it is being served, and what it is told until it is released.
        self._served = {k: (hello.ticket, Verdict.RECEIVING) for k, hello in hellos.items()}
        self._holding: set[int] = set()
        self._deadline, self._patience = now + patience, patience
        self._cursor = self._rewinds = 0
        self.is_released = False

    def verdict(self, node: int, ticket: int) -> Verdict | None:
        """None unless it serves this ticket."""
        served, verdict = self._served.get(node, (0, None))
        if served != ticket:
            return None
        return Verdict.RELEASED if self.is_released and node in self._holding else verdict

    def is_known_to(self, node: int) -> bool:
        """Whether the node has had this result, so that its next vector is for another round."""
        return node in self._holding and self.is_released

    def had_vector(self, node: int, hello: Hello) -> bool:
        own = self._hellos.get(node)
        fields = "digest", "weight"
        return own is not None and all(getattr(own, f) == getattr(hello, f) for f in fields)

    def fits(self, hello: Hello) -> bool:
        first = next(iter(self._hellos.values()))
        return (first.length, first.structure) == (hello.length, hello.structure)

    def serve(self, node: int, hello: Hello) -> None:
        """A node that was started again, or that came too late."""
        verdict = Verdict.RECEIVING if self.had_vector(node, hello) else Verdict.LEFT_OUT
        self._served[node] = hello.ticket, verdict
        self._holding.discard(node)

    def pass_over(self, node: int) -> None:
        """It has moved on, and wants this result no more."""
        self._served.pop(node, None)
        self._holding.add(node)

    def mark(self) -> tuple[int, int]:
        """How far the bytes have gone out. A hello is held against the mark of its own frame."""
        return self._rewinds, self._cursor

    def on_hello(self, node: int, hello: Hello, mark: tuple[int, int] | None, now: float) -> None:
        """Of a ticket that it serves."""
        received = hello.received if hello.key == self.facts.key else 0
        if received == self.sums.size and hello.holds_result:
            self._holding.add(node)
            return
        self._deadline = now + self._patience
        if mark and mark[0] == self._rewinds and received < mark[1]:
            self._cursor, self._rewinds = received, self._rewinds + 1

    def awaited(self) -> list[int]:
        return [k for k in self._served if k not in self._holding]

    def release_if_due(self, now: float) -> None:
        self.is_released |= not set(self.facts.nodes) - self._holding or now > self._deadline

    @property
    def bytes_to_send(self) -> int:
        return self.sums.size - self._cursor

    def next_chunk(self, room: int) -> tuple[int, bytes]:
        offset, chunk = self._cursor, self.sums.read(self._cursor, max(room, 0))
        self._cursor += len(chunk)
        return offset, chunk
