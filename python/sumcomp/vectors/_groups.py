"""Letting the nodes send in a few groups, in turn, where all at once are too many.

Each sender adds its own error of alignment to a sum. Two groups take twice the air, but each has
half of that error, which pays where all at once would need the sturdiest codes or several tries.
Each group's sums pass their own check, and are then added digitally, so the total is still exact.
"""

import math
from collections.abc import Callable, Sequence

from ..link.checks import CheckKeys
from ..words._format import Words
from ._rates import RateControl, format_of
from ._transfer import Part, Transfer, part_at

_GROUP_COUNTS = 1, 2, 3, 4, 6, 8, 12, 16
#: Words that are handed to the groups at a time. They fill a few frames, so that the number of
#: groups can follow the room.
_STRETCH = 4096


class SenderControl:
    """Chooses how many nodes send at once, and has a RateControl for each such number.

    The error on a sum is taken to be the receiver's noise, and an equal share for each sender. So
    one frame is a measurement for all numbers of senders.
    """

    def __init__(self, usable: tuple[int, ...]) -> None:
        self._usable, self._rates = usable, dict[int, RateControl]()
        self._noise = self._error_of_each = math.nan  # in the latest frame

    @property
    def is_ready(self) -> bool:
        return math.isfinite(self._noise + self._error_of_each)

    def measure(self, error_power: float, noise: float, num_senders: int) -> None:
        if num_senders and math.isfinite(error_power + noise):
            self._noise = min(noise, error_power)
            self._error_of_each = (error_power - self._noise) / num_senders
            for size, rates in self._rates.items():
                rates.measure(self._noise + size * self._error_of_each)

    def rates_for(self, num_senders: int) -> RateControl:
        if num_senders not in self._rates:
            rates = self._rates[num_senders] = RateControl(self._usable)
            rates.measure(self._noise + num_senders * self._error_of_each)
        return self._rates[num_senders]

    def num_groups(self, num_nodes: int, bits: int) -> int:
        def cost(count: int) -> float:
            """A repeated try counts double, since misalignment does not average out like noise."""
            choice = self.rates_for(-(-num_nodes // count)).choose(bits)
            words = format_of(choice.mcs, bits)
            return count * (2 * choice.cost - words.block_symbols / words.block_words)

        # No node sends alone, since its values must only ever arrive added.
        counts = [count for count in _GROUP_COUNTS if count <= max(num_nodes // 2, 1)]
        return min(counts, key=cost) if self.is_ready else 1


class GroupedTransfer:
    """add(part, start, sums) gets sums over some of the nodes. In the end, each node has been in
    exactly one of them for each word."""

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
        self._all_at_once = Transfer(parts, keys, nodes, control.rates_for(len(nodes)), add)
        self._groups: dict[tuple[int, ...], Transfer] = {}

    @property
    def _transfers(self) -> list[Transfer]:
        return [self._all_at_once, *self._groups.values()]

    @property
    def progress(self) -> float:
        return 1 - sum(len(t.nodes) * t.unsettled for t in self._transfers) / self._total

    @property
    def done(self) -> bool:
        return all(transfer.done for transfer in self._transfers)

    @property
    def wants_more(self) -> bool:
        """Whether it has words that are neither settled nor in flight."""
        return any(transfer.arq.next_wanted for transfer in self._transfers)

    def next_transfer(self) -> Transfer:
        """Returns the transfer of the nodes that are to send in the next frame."""
        if span := self._all_at_once.arq.next_wanted:
            bits = self._parts[part_at(span.start)].bits
            count = self._control.num_groups(len(self._nodes), bits)
            if count == 1:
                return self._all_at_once
            groups = [self._group(self._nodes[first::count]) for first in range(count)]
            while self._all_at_once.arq.next_wanted and all(
                g.arq.num_wanted < _STRETCH for g in groups
            ):
                given = self._all_at_once.give_away(_STRETCH)
                for group in groups:
                    group.want(given)
        return max(self._groups.values(), key=lambda g: g.arq.num_wanted, default=self._all_at_once)

    def _group(self, nodes: tuple[int, ...]) -> Transfer:
        if nodes not in self._groups:
            rates = self._control.rates_for(len(nodes))
            self._groups[nodes] = Transfer(
                self._parts, self._keys, nodes, rates, self._add, wanted=()
            )
        return self._groups[nodes]
