"""How often frames may come, for a host that is slow or busy.

Most of the work is for each frame, however short that is. A host that needs nearly all of the time
between two frames builds up a backlog, which no lead covers. Only fewer frames help it.
"""

import statistics
from collections import deque

#: The nodes' hosts have as much to do, and may be the same one. With three radios on two cores, a
#: load of 1/3 lost about 1.2% of the frames, most to late bursts, and this load 0.4%.
_MOST_LOAD = 0.22
#: Seconds. A node must count each turn of the carrier from one beacon to the next.
_LONGEST_PERIOD = 0.036
_RECENT = 15  # frames; their median ignores a hitch


class FramePace:
    """Sets the least period of the frames. The rule: leave so long between them that the server
    works for 22% of the time at most."""

    def __init__(self, sample_rate: float) -> None:
        self._longest = round(_LONGEST_PERIOD * sample_rate)
        self._recent = deque([0] * _RECENT, maxlen=_RECENT)
        self._since_last_grant = 0
        #: In samples.
        self.least_period = 0

    def note_work(self, samples: int, has_granted: bool) -> None:
        """Counts the server's work, and updates the least period after a grant. `samples` is the
        radio's time that has passed while the server worked."""
        self._since_last_grant += samples
        if has_granted:
            self._recent.append(self._since_last_grant)
            self._since_last_grant = 0
            wanted = round(statistics.median(self._recent) / _MOST_LOAD)
            self.least_period = min(max(wanted, 0), self._longest)
