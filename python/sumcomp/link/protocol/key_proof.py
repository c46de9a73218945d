"""How a node shows that it holds the link's keys, before it is let into the sum.

In every other frame, a node that is not in the sum puts digits from the session's secret on the
random carriers of its status. The frames between keep their random digits, which tell two radios
with one index apart. Noise spoils some digits, so the server makes a sequential test (Wald, 1945).
"""

import math

import numpy as np

from ...core._arrays import Array
from ..cipher import Secret
from ..layout import NUM_CARRIERS
from ..phy.roll_call import random_part
from .grant import Grant, State

#: The share of right digits that the test assumes of a node with the keys. It is set low, so that
#: such a node still gains evidence while noise spoils half of its digits.
_RIGHT = 0.7
_GUESSED = 0.25  # a digit is one of four quarter turns
#: The evidence of one digit, in bits.
_FOR, _AGAINST = math.log2(_RIGHT / _GUESSED), math.log2((1 - _RIGHT) / (1 - _GUESSED))
#: Bits of evidence that admit a node. A radio that guesses reaches them once in 2^32 tries.
_PROVEN = 32
#: Bits at which a node is said to have no keys. A node with the keys falls so low once in 2^16
#: tries, and may then still be admitted.
_FAILED = -16


def is_due(grant: Grant, node: int) -> bool:
    is_outside = grant.states[node] in (State.ALIGNING, State.MISSING, State.MISCONFIGURED)
    return grant.session_secret is not None and is_outside and grant.frame % 2 == 0


def digits(session_secret: Secret, frame: int, node: int) -> Array:
    """Returns a node's proof for one frame: a digit for each carrier that a comb may have."""
    stream = session_secret.derive("proof", frame, node).stream(0, NUM_CARRIERS)
    return np.frombuffer(stream, np.uint8) % 4


class KeyProof:
    """What the server has seen of one node's digits."""

    def __init__(self, is_needed: bool) -> None:
        self.has_passed, self.has_failed, self._evidence = not is_needed, False, 0.0

    def add(self, grant: Grant, node: int, heard: Array) -> None:
        """Weighs one frame's evidence, if a proof was due in it. `heard` has the digits of the
        node's random carriers in that grant's frame."""
        if self.has_passed or not (grant.session_secret and is_due(grant, node)):
            return
        expected = random_part(digits(grant.session_secret, grant.frame, node))[: len(heard)]
        right = int(np.count_nonzero(heard == expected))
        evidence = self._evidence + right * _FOR + (len(heard) - right) * _AGAINST
        self._evidence, self.has_passed = max(evidence, _FAILED), evidence >= _PROVEN
        self.has_failed = (self.has_failed or evidence <= _FAILED) and not self.has_passed
