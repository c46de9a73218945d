"""How long one radio may have the air to itself: the server after a beacon, or a lone sender.

Such a burst needs no alignment, and a long one spends less on beacons and roll calls. But the nodes
learn nothing of their channels meanwhile, so the frames after it are *stale*: they show the nodes
further out of line than they usually are. Where a channel moves fast, its node even loses count of
the turns of its phase, and must be searched for again.
"""

import math
from collections import deque

from ..phy import downlink
from ..report import FrameReport
from ..settings import LinkSettings, most_symbols
from .grant import Grant

#: The error power of a node whose phase is a radian off, which leaves a margin of three to a slip.
_BEARABLE = 1.0
#: The error of a prediction grows with the fourth power of its age.
_GROWTH = 4
_MEMORY = 8  # frames


class LongBursts:
    def __init__(self, settings: LinkSettings) -> None:
        self._usual = most_symbols(settings)
        self._most = downlink.most_symbols(settings.sample_rate)
        self._worst_errors: deque[float] = deque(maxlen=_MEMORY)
        self._stale_frames: set[int] = set()

    @property
    def symbols(self) -> int:
        """The most OFDM symbols that such a burst may have."""
        worst = sum(self._worst_errors) / max(len(self._worst_errors), 1) + 1e-9
        return min(round(self._usual * max(_BEARABLE / worst, 1) ** (1 / _GROWTH)), self._most)

    def on_granted(self, grant: Grant, in_flight: int) -> None:
        """Notes the frames that a long burst makes stale: its own, and one for each in flight."""
        is_long = grant.has_lone_sender and grant.payload_symbols > self._usual
        if is_long or grant.downlink_symbols:
            self._stale_frames.update(range(grant.frame, grant.frame + in_flight + 1))

    def is_stale(self, grant: Grant) -> bool:
        return grant.frame in self._stale_frames

    def on_read(self, grant: Grant, report: FrameReport) -> None:
        errors = [error for error in report.misalignment if not math.isnan(error)]
        if errors and not self.is_stale(grant):
            self._worst_errors.append(min(max(errors), _BEARABLE))
        self._stale_frames.discard(grant.frame)
