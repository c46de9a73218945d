"""Whether this host decodes blocks as fast as real radios deliver them.

A block that is near the limit of its code takes many iterations, and a sturdier one takes few. So
on a host that cannot keep up, the format with the fewest symbols is not the fastest. The decoder's
work is counted here in units of *effort*, whose time is measured.
"""

import math
import statistics
from collections import deque

from ..words._format import LDPC, WordFormat
from ..words._reliability import block_failure, ldpc_margin_db

#: Efforts as they were measured, with 1 for a block without LDPC: for a block of LDPC with no
#: wrong digit, for the first iteration, for the others at the code's limit, and for failing.
_CHECKING, _FIRST_ITERATION, _AT_THE_LIMIT, _FAILING = 2.5, 4.0, 9.0, 30.0
#: Margins from that limit: beyond which no digit is wrong, and in which the later iterations fall
#: by a factor of e.
_CLEAN_DB, _FALL_DB = 6.0, 1.0
_RECENT = 9  # frames; their median ignores a hitch
#: The pace is rounded to so many steps in each doubling, so that choices for it can be cached.
_STEPS = 4


def effort_for(words: WordFormat, error_power: float) -> float:
    """Returns the effort that one try of a block takes, on average."""
    if words.fec not in LDPC:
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
        self._recent = deque([0.0] * _RECENT, maxlen=_RECENT)  # seconds for a unit of effort
        self._busy_until = -math.inf

    def measure(self, start: float, end: float, effort: float) -> None:
        """Takes a frame's decoding. The time that it has shared with the one before counts once."""
        self._recent.append(max(end - max(start, self._busy_until), 0) / effort)
        self._busy_until = max(end, self._busy_until)

    def note_short_frame(self) -> None:
        """Takes a frame with so few blocks that they were decoded at once."""
        self._recent.append(0.0)

    @property
    def symbols_per_effort(self) -> float:
        """The symbols that the radios carry while the host makes a unit of effort."""
        exact = statistics.median(self._recent) * self.symbol_rate
        return 2 ** (round(_STEPS * math.log2(exact)) / _STEPS) if exact > 1 else 0.0
