"""Whether this host decodes blocks as fast as real radios deliver them.

A block that is near the limit of its code takes many iterations, and a sturdier one takes few. So
on a host that cannot keep up, the format with the fewest symbols is not the fastest. The decoder's
work is counted here in units of *effort*, whose time is measured.
"""

import math

from ..words._format import WordFormat
from ..words._reliability import block_failure, ldpc_margin_db

#: Efforts as they were measured, with 1 for a block without error correction: for a block of LDPC
#: with no wrong digit, for the first iteration, for the others at the code's limit, and for
#: failing.
_CHECKING, _FIRST_ITERATION, _AT_THE_LIMIT, _FAILING = 2.5, 4.0, 9.0, 30.0
#: Margins from that limit: beyond which no digit is wrong, and in which the later iterations fall
#: by a factor of e.
_CLEAN_DB, _FALL_DB = 6.0, 1.0
_MEMORY = 8  # frames
#: The pace is rounded to so many steps in each doubling, so that choices for it can be cached.
_STEPS = 4


def effort_for(words: WordFormat, error_power: float) -> float:
    """Returns the effort that one try of a block takes, on average."""
    if not words.fec:
        return 1.0
    margin_db = max(ldpc_margin_db(words, error_power), 0)
    if margin_db > _CLEAN_DB:
        return _CHECKING
    iterating = _FIRST_ITERATION + _AT_THE_LIMIT * math.exp(-margin_db / _FALL_DB)
    return _CHECKING + iterating + _FAILING * block_failure(words, error_power)


class DecoderPace:
    def __init__(self) -> None:
        #: The symbols that the radios carry in a second of this host's clock. It is 0 on the
        #: emulated air, whose time waits for the host.
        self.symbol_rate = 0.0
        self._seconds, self._measurements = 0.0, 0  # for a unit of effort

    def measure(self, seconds: float, effort: float) -> None:
        self._measurements = min(self._measurements + 1, _MEMORY)
        self._seconds += (seconds / effort - self._seconds) / self._measurements

    @property
    def symbols(self) -> float:
        """The symbols that the radios carry while the host makes a unit of effort."""
        exact = self._seconds * self.symbol_rate
        return 2 ** (round(_STEPS * math.log2(exact)) / _STEPS) if exact > 1 else 0.0
