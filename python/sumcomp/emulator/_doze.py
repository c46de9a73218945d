"""Letting the air's time nearly stand still while no host has a use for it.

To emulate an idle link at the pace of the wall clock takes a whole core. The
link cannot tell how fast its time runs, so it is still aligned when the next round comes.
"""

import math
import time

#: Seconds on the wall for which one request keeps the air awake. A host repeats it more often.
AWAKE_FOR = 0.3
#: Seconds on the wall after which a dozing air moves on by a frame, which shows each end often
#: enough that the other is there.
NAP = 0.5


class Doze:
    def __init__(self) -> None:
        #: The samples of a step. Without any, the air never dozes.
        self.step = 0.0
        self.keep_awake()
        self._stepped_at = -math.inf

    def keep_awake(self) -> None:
        self._awake_until, self._limit = time.monotonic() + AWAKE_FOR, -math.inf

    @property
    def is_dozing(self) -> bool:
        return self.step > 0 and time.monotonic() > self._awake_until

    def limit(self, now: float) -> float:
        """Returns how far the air's time may go from `now`, in samples."""
        if not self.is_dozing:
            return math.inf
        if not self.rest_of_nap:
            self._limit, self._stepped_at = now + self.step, time.monotonic()
        return self._limit

    @property
    def rest_of_nap(self) -> float:
        """The seconds until the next step."""
        return max(self._stepped_at + NAP - time.monotonic(), 0)
