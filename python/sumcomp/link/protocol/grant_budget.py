"""How a grant's bytes are shared out, and how many a later beacon must keep free.

A wire has room for all. A beacon's slot is fixed some grants ahead, so its grant must make do.
The fixed fields go first, then the attachment, and then the records that are due and the feedback
on the head roll call. A node that is aligning finds its frequency with that feedback, so then it
goes before the records. Later, each beacon tells a node more than the head roll call can.
"""

from collections.abc import Sequence
from typing import NamedTuple

from ..settings import LinkSettings
from . import wire
from .allocation import Turns
from .grant import State
from .membership import Member


class GrantShares(NamedTuple):
    """A grant's room for its attachment and records, in bytes, and whether head feedback fits."""

    attachment: int
    records: int
    has_head_feedback: bool


class GrantBudget:
    def __init__(
        self, settings: LinkSettings, members: Sequence[Member], turns: Turns, seal_bytes: int
    ) -> None:
        self._settings, self._members, self._turns = settings, members, turns
        self._seal_bytes = seal_bytes
        self._head_feedback = wire.head_feedback_size(settings.num_nodes)

    def _fixed(self, requests: int) -> int:
        size = wire.fixed_size(self._settings.num_nodes, self._settings.antennas, requests)
        optional_bytes = wire.optional_size(self._settings.num_nodes)
        return size + optional_bytes + self._seal_bytes - self._head_feedback

    @property
    def _is_aligning(self) -> bool:
        return any(member.state is State.ALIGNING for member in self._members)

    def least(self, is_idle: bool) -> int:
        """Returns the bytes of the fixed fields. An idle frame has more soundings and slots."""
        return self._fixed(self._turns.most_requests(is_idle))

    def wanted(self, is_idle: bool, attachment: int, all_records: bool) -> int:
        records = self._turns.record_bytes(all_records)
        return self.least(is_idle) + attachment + records + self._head_feedback * self._is_aligning

    def share_out(self, capacity: int, requests: int, attachment: int) -> GrantShares:
        attachment = min(attachment, capacity - self._fixed(requests))
        rest = capacity - self._fixed(requests) - attachment
        due = 0 if self._is_aligning else self._turns.record_bytes(everyone=False)
        has_head = rest >= due + self._head_feedback
        return GrantShares(attachment, rest - self._head_feedback * has_head, has_head)
