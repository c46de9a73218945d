"""How long the payload of a frame may be.

A long frame spends less on roll calls and beacons, but its end is further from the last
observation, so the nodes have parted more. The length follows the misalignment that the tail roll
call shows, as a share of what the code can bear.
"""

import math
from collections import deque

from ..._native import SYMBOL_LENGTH
from ..settings import LinkSettings, lead_range, most_symbols
from ..thresholds import noise_peak

#: Shares of the code's tolerance, for the mean and for the worst of the recent frames. They are
#: low because a moving room errs in bursts, and its error grows with the fourth power of the age.
_GROW_BELOW, _SHRINK_ABOVE = (0.07, 0.2), (0.12, 0.4)
#: A frame's misalignment is a chi-squared variable, so few nodes err more unevenly than many. The
#: risk is what it reaches at the false-alarm rate, over the tolerance. Above the first figure one
#: frame in some thousands is lost, and above the second one in ten.
_RISKY, _DESPERATE = 1.5, 5.0
_GROW, _SHRINK = 1.03, 0.93  # for each frame
_RISK_DECAY = 0.997
_RECENT, _ENOUGH = 16, 8  # frames
#: The least payload over overhead: usually, and where frames are at risk.
_WORTHWHILE, _BEARABLE = 1.2, 0.75
#: Where the code adapts, no frame is at risk, and a decibel more error costs only 7% of the rate.
#: So longer frames pay, until the misalignment is more than even the sturdiest code can bear.
_WORTHWHILE_IF_ADAPTED, _BEYOND_ANY_CODE = 6.0, 0.5
#: A prediction is at least as old as the lead and these seconds, however short its frame is. So a
#: payload of a third of that time is short enough, and a shorter one would gain little.
_LEAST_AGE, _SHORT_ENOUGH = 0.010, 1 / 3
#: Even where frames are at risk, a payload has so many symbols, and this share of the lead.
_SHORTEST, _SHORTEST_SHARE = 8, 1 / 4


class FrameLength:
    def __init__(self, settings: LinkSettings, adapts_rate: bool) -> None:
        self._adapts_rate = adapts_rate
        self._most = most_symbols(settings)
        self._least_age = _LEAST_AGE * settings.sample_rate
        first = 2 * self._short_enough(lead_range(settings)[0])
        self._wanted = 0.0 if settings.clock == "free" else first
        self._recent: deque[float] = deque(maxlen=_RECENT)
        self._unevenness = noise_peak(max(settings.num_nodes - 1, 1) / 2)
        self._risk = self._least = 0.0
        #: The mean power of the error that it puts on a sum.
        self.misalignment = 0.0

    def update(self, misalignment: float, tolerance: float) -> None:
        if math.isnan(misalignment):
            return
        # One frame counts for only so much, since it may be a mishap.
        self._recent.append(min(misalignment, max(tolerance, 3 * self.misalignment)))
        self.misalignment = sum(self._recent) / len(self._recent)
        if len(self._recent) < _ENOUGH:
            return
        self._wanted = min(max(self._wanted, self._least), self._most)
        mean, worst = self.misalignment / tolerance, max(self._recent) / tolerance
        if mean < _GROW_BELOW[0] and worst < _GROW_BELOW[1]:
            self._wanted *= _GROW
        elif mean > _SHRINK_ABOVE[0] or worst > _SHRINK_ABOVE[1]:
            self._wanted *= _SHRINK
        # It falls slowly, since short frames are what has lowered it.
        self._risk = max(mean * self._unevenness, _RISK_DECAY * self._risk)

    def _short_enough(self, lead: int) -> float:
        return _SHORT_ENOUGH * (lead + self._least_age) / SYMBOL_LENGTH

    def payload_symbols(self, overhead: int, lead: int) -> int:
        """Returns how many OFDM symbols of payload the next frame may have. The overhead of a frame
        and the lead are in samples."""
        overhead_symbols = overhead / SYMBOL_LENGTH
        least = max(_WORTHWHILE * overhead_symbols, self._short_enough(lead))
        shortest = max(_SHORTEST, _SHORTEST_SHARE * lead / SYMBOL_LENGTH)
        if self._adapts_rate and self.misalignment < _BEYOND_ANY_CODE:
            least = max(least, _WORTHWHILE_IF_ADAPTED * overhead_symbols)
        elif self._risk > _DESPERATE:
            least = shortest
        elif self._risk > _RISKY:
            least = max(_BEARABLE * overhead_symbols, shortest)
        self._least = least
        return round(min(max(self._wanted, least), self._most))
