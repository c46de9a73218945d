"""How fast the nodes' phases part, and what frames and modulations that allows."""

import cmath
import math
from collections import deque

from ..._native import DATA_CARRIERS, SYMBOL_LENGTH, qam
from ..settings import LinkSettings, misalignment_tolerance

# Of the tolerance, at the end of a frame, rms. Few frames then reach the tolerance itself.
_SHARE = 0.4
_SHORTEST, _FIRST_FREE = 8, 16  # payload symbols
_ENOUGH = 8  # frames


class PhaseDecay:
    def __init__(self, settings: LinkSettings) -> None:
        self._settings = settings
        self._rates: deque[float] = deque(maxlen=48)
        self._seen = 0
        self._shortest = max(min(_SHORTEST, settings.payload_symbols), settings._symbols_for(1))
        #: One node's phase variance, in rad^2 for each second.
        self.rate = math.nan
        self.advice = ""
        self.payload_symbols = self._whole_rounds(
            _FIRST_FREE if settings.clock == "free" else math.inf
        )

    def _whole_rounds(self, symbols: float) -> int:
        s = self._settings
        return s._symbols_for(
            s._rounds_in(int(max(self._shortest, min(symbols, s.payload_symbols))))
        )

    def update(
        self, before: list[complex], after: list[complex], payload_symbols: int, snr_db: float
    ) -> None:
        """From each node's gain in the two roll calls of a frame."""
        freedom = len(before) - 1
        if freedom == 0:
            return
        turns = [b * a.conjugate() for a, b in zip(before, after, strict=True)]
        common = sum(turns).conjugate()
        variance = sum(cmath.phase(turn * common) ** 2 for turn in turns) / freedom
        # A median is safe from faults. This makes it estimate the mean of a chi-squared variable.
        variance /= (1 - 2 / (9 * freedom)) ** 3
        noise = (
            1.3 * 10 ** (-snr_db / 10) / DATA_CARRIERS
        )  # generous, so that noise alone reads as 0
        self._rates.append(
            (variance - noise)
            * self._settings.sample_rate
            / ((payload_symbols + 1) * SYMBOL_LENGTH)
        )
        self._seen += 1
        if self._seen % _ENOUGH == 0:
            self.rate = max(sorted(self._rates)[len(self._rates) // 2], 0.0)
            self._decide(freedom)

    def _longest(self, tolerance: float, freedom: int) -> float:
        """The payload symbols after which the nodes are as far apart as they may get."""
        s = self._settings
        age = s._notice + (
            s.feedback_time * s.sample_rate + s._frame_length(self._shortest)
            if s.clock == "shared"
            else 0
        )
        lifetime = (_SHARE * tolerance) ** 2 / max(freedom * self.rate, 1e-12) * s.sample_rate
        return (lifetime - age) / SYMBOL_LENGTH

    def _decide(self, freedom: int) -> None:
        self.payload_symbols = self._whole_rounds(self._longest(self._settings._tolerance, freedom))

        def works(tolerance: float) -> bool:  # a few percent of frames may be lost
            return self._longest(1.3 * tolerance, freedom) >= self._shortest

        self.advice = ""
        if self._seen >= 2 * _ENOUGH and not works(self._settings._tolerance):
            orders = [
                order for order in (256, 64, 16, 4) if works(misalignment_tolerance(qam(order)))
            ]
            cure = (
                f"qam{orders[0]} would work"
                if orders
                else "none would work; shorten lead_time, use fewer nodes or share a clock"
            )
            self.advice = (
                f"the modulation is too dense for oscillators that walk {self.walk_deg:.1f} "
                f"deg in 10 ms: {cure}"
            )

    @property
    def walk_deg(self) -> float:
        return math.degrees(math.sqrt(self.rate * 0.01))
