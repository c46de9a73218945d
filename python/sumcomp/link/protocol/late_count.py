"""Telling the server of any number of late bursts, with one digit from 0 to 3.

The server adds up the digit's steps. It does not hear a node whose bursts are late, so the digit
moves on only once feedback has shown that the server has it. Both ends start at 0 in each epoch. If
an epoch ends while that feedback is on its way, up to three bursts are counted twice.
"""

from ..phy.roll_call import Conditions
from .grant import Grant

_VALUES = 4
_FIELD = Conditions._fields.index("late_bursts")


class LateDigit:
    def __init__(self, node: int) -> None:
        self._node, self._epoch = node, (-1, -1)  # with its session
        # Counts of late bursts: at the epoch's start, known to the server, and in the digit now.
        self._at_start = self._told = self._telling = 0
        self._telling_since = 0  # a frame

    def for_frame(self, grant: Grant, late: int) -> int:
        """Returns the digit to send, for a node that has had so many late bursts in all."""
        if (epoch := (grant.session, grant.epochs[self._node])) != self._epoch:
            self._epoch, self._telling_since = epoch, grant.frame
            self._at_start = self._telling = self._told
        if self._has_been_heard(grant):
            self._told = self._telling
        if self._told == self._telling < late:
            self._telling, self._telling_since = min(late, self._told + _VALUES - 1), grant.frame
        return (self._telling - self._at_start) % _VALUES

    def _has_been_heard(self, grant: Grant) -> bool:
        feedback = grant.feedback
        if not feedback or feedback.frame < self._telling_since:
            return False
        has_digit = feedback.frame % len(Conditions._fields) == _FIELD
        return has_digit and bool(feedback.gains[:, self._node].all())


def late_since(last_digit: int, digit: int) -> int:
    """Returns the late bursts that a node has told of with its latest digit."""
    return (digit - last_digit) % _VALUES
