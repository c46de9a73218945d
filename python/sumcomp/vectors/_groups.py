"""A transfer whose nodes send in groups, in turn, where that is faster than all at once.

Each group's sums pass their own check, and are then added digitally, so the total is still exact.

At first all nodes together owe all words. When only some of them are picked for a frame, they and
the others each owe that frame's words from then on. The largest set of nodes is served first. So a
node that was left out has its turn later, when it may be calm again, and lone senders come last.
"""

from collections.abc import Callable, Collection, Sequence

from ..link.checks import CheckKeys
from ..words._arq import Span
from ..words._format import Words
from ._blocks import Part
from ._senders import SenderControl
from ._transfer import Transfer

#: Bits. So many fit one frame in the lab, even in a sturdier format than the fastest.
_SHORT = 20_000


class GroupedTransfer:
    """The receiver's side of a transfer whose nodes may send in groups.

    add(part, start, sums) gets sums over some of the nodes. In the end, each node has been in
    exactly one of them for each word.
    """

    def __init__(
        self,
        parts: Sequence[Part],
        keys: CheckKeys,
        nodes: tuple[int, ...],
        control: SenderControl,
        add: Callable[[int, int, Words], None],
    ) -> None:
        self._parts, self._keys, self._control, self._add = parts, keys, control, add
        self._nodes, self._total = nodes, len(nodes) * sum(part.length for part in parts)
        self._is_short = sum(part.length * part.bits for part in parts) <= _SHORT
        #: The fewest nodes that it has let send at once.
        self.smallest_group = len(nodes)
        #: What each set of nodes still owes.
        self._transfers = {nodes: self._new_transfer(nodes, wanted=None)}

    @property
    def progress(self) -> float:
        return 1 - sum(len(t.nodes) * t.unsettled for t in self._transfers.values()) / self._total

    @property
    def done(self) -> bool:
        return all(transfer.done for transfer in self._transfers.values())

    @property
    def _wanting(self) -> list[Transfer]:
        return [transfer for transfer in self._transfers.values() if transfer.arq.next_wanted]

    @property
    def wants_more(self) -> bool:
        """Whether it has words that are neither settled nor in flight."""
        return bool(self._wanting)

    @property
    def takes_turns(self) -> bool:
        """Whether all that is left is for nodes that send alone."""
        return self.wants_more and all(len(transfer.nodes) == 1 for transfer in self._wanting)

    @property
    def num_spans_wanted(self) -> int:
        return sum(transfer.arq.num_spans_wanted for transfer in self._transfers.values())

    @property
    def frames_decoding(self) -> int:
        return sum(transfer.frames_decoding for transfer in self._transfers.values())

    def collect(self, waits: bool) -> int:
        """Does Transfer.collect() for each group."""
        return sum(transfer.collect(waits) for transfer in self._transfers.values())

    def next_transfer(self, room: int, present: Collection[int]) -> Transfer | None:
        """Returns the transfer of the nodes that are to send in a frame of so many symbols, or None
        if it must wait for nodes that are not present."""
        self._transfers = {nodes: t for nodes, t in self._transfers.items() if not t.done}
        if transfer := self._regroup(room, present):
            self.smallest_group = min(self.smallest_group, len(transfer.nodes))
        return transfer

    def _regroup(self, room: int, present: Collection[int]) -> Transfer | None:
        """Picks the senders, and returns their transfer with enough words for the frame."""
        while picked := self._pick(present):
            owing, senders = picked
            if senders == owing.nodes:
                return owing
            if len(senders) == 1 and owing.nodes != self._nodes:
                # These nodes have had their second chance. Alone they can have long frames.
                self._hand_over(owing, [(node,) for node in owing.nodes], owing.arq.num_wanted)
                continue
            group = self._transfer_of(senders)
            others = tuple(node for node in owing.nodes if node not in senders)
            lacking = group.words_in(room, owing.next_bits) - group.arq.num_wanted
            self._hand_over(owing, [senders, others], lacking)
            return group
        return None

    def _pick(self, present: Collection[int]) -> tuple[Transfer, tuple[int, ...]] | None:
        """Returns the largest set of nodes of which some can send now, and those senders."""
        for owing in sorted(self._wanting, key=lambda t: (-len(t.nodes), -t.arq.num_wanted)):
            if senders := self._control.pick_senders(owing.nodes, present):
                return owing, senders
        return None

    def _hand_over(self, owing: Transfer, groups: Sequence[tuple[int, ...]], words: int) -> None:
        """Lets these groups owe the first words of a transfer, in the place of all its nodes."""
        heirs = [self._transfer_of(nodes) for nodes in groups]
        while words > 0 and owing.arq.next_wanted:
            span = owing.give_away(words)
            words -= span.stop - span.start
            for heir in heirs:
                heir.want(span)

    def _transfer_of(self, nodes: tuple[int, ...]) -> Transfer:
        if nodes not in self._transfers:
            self._transfers[nodes] = self._new_transfer(nodes, wanted=())
        return self._transfers[nodes]

    def _new_transfer(self, nodes: tuple[int, ...], wanted: Sequence[Span] | None) -> Transfer:
        rates = self._control.rates_for(nodes)
        return Transfer(
            self._parts, self._keys, nodes, rates, self._add, wanted=wanted, is_short=self._is_short
        )
