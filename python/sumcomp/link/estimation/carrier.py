"""The server's carrier at a free-running node: its frequency, and its phase with whole turns.

The step of the phase from one beacon to the next gives the frequency finely, but only up to whole
turns: frequencies that differ by a turn in each step are *aliases*. A beacon's *own* frequency,
from its first symbol to its last, tells them apart if the beacon is long. At 20 MS/s it takes 0.2
ms. Noise, or an amplifier that settles by 5 degrees, then moves its own frequency as far as to the
next alias. Both leave the steps alone, so there the aliases are told apart by steps of unequal
length. The server sees to those while a node is out of the sum.
"""

import math
import statistics
from collections import deque
from typing import NamedTuple

from ..layout import NUM_CARRIERS
from ..phy import beacon
from ..thresholds import SIGMAS

_STEPS_TO_LOCK = 2  # one gives the frequency, and the next confirms it
_SLIP = 0.4  # turns between two beacons; near a half, whole turns would go unnoticed
#: Deviations, in turns: of what an amplifier's settling adds to a beacon, and of what oscillators
#: and people add to a step.
_SETTLING, _WANDER = 5 / 360, 7 / 360
#: A step's misfit is its squared miss over that of _WANDER. It counts up to a limit, since a phase
#: may jump. One clear miss rules an alias out, but it takes two to give up a lock.
_MOST_MISFIT, _MARGIN_TO_LOCK, _MARGIN_TO_SWITCH = 16, 12, 24
_REMEMBERED = 9  # steps, of which three have a pause. After so many, the likeliest alias must do
#: Seconds. Shorter steps are joined before they give a frequency, since their ends' errors count
#: for too much.
_SHORTEST_SPAN = 0.003


class _Step(NamedTuple):
    elapsed: int  # samples
    turns: float  # up to whole ones
    own_frequency: float  # of the beacon at its end


class Carrier:
    """Follows the carrier from beacon to beacon. Frequencies are in cycles per sample."""

    def __init__(self, sample_rate: float) -> None:
        self.phase = self.frequency = 0.0
        #: Whether it knows which alias is the true frequency.
        self.is_locked = False
        self._has_long_beacons = beacon.is_long(sample_rate)
        self._shortest_span = _SHORTEST_SPAN * sample_rate
        self._steps: deque[_Step] = deque(maxlen=_REMEMBERED)
        self._frequencies: deque[float] = deque(maxlen=3)  # their median ignores a phase jump
        self._span, self._span_turns = 0, 0.0  # of the steps that have given no frequency yet

    def restart(self, phase: float, frequency: float) -> None:
        self.phase, self.is_locked = phase, False
        self._steps.clear()
        self._adopt(frequency)

    def _adopt(self, frequency: float) -> None:
        self.frequency, self._span, self._span_turns = frequency, 0, 0.0
        self._frequencies.clear()

    def follow(
        self, phase: float, own_frequency: float, noise: float, elapsed: int, is_proven: bool
    ) -> bool:
        """Advances to a new beacon. Returns whether its phase continues the earlier ones.

        `noise` is on one of its carriers, as a share of the power there. The frequency `is_proven`
        while the node is in the sum.
        """
        doubt = math.sqrt(2 * noise / NUM_CARRIERS) / (2 * math.pi * beacon.FREQUENCY_BASELINE)
        bearable = _SLIP / elapsed
        if not self._has_long_beacons:
            bearable = max(bearable, SIGMAS * _SETTLING / beacon.FREQUENCY_BASELINE)
        if abs(own_frequency - self.frequency) > bearable + SIGMAS * doubt:
            self.restart(phase, own_frequency)
            return False
        turns = (phase - self.phase) / (2 * math.pi)
        self._steps.append(_Step(elapsed, turns, own_frequency))
        # A long beacon's own frequency is the better guide to drift, unless noise hides it.
        if self._has_long_beacons and SIGMAS * doubt * elapsed < _SLIP / 4:
            self._advance(turns, (self.frequency + own_frequency) / 2, elapsed)
            self.frequency, self.is_locked = own_frequency, len(self._steps) >= _STEPS_TO_LOCK
            return True
        keeps_alias = (self.is_locked and is_proven) or self._check_alias(doubt)
        self._advance(turns, self.frequency, elapsed)
        return keeps_alias

    def _advance(self, turns: float, foreseen_frequency: float, elapsed: int) -> None:
        turns += round(foreseen_frequency * elapsed - turns)
        self.phase += 2 * math.pi * turns
        self._span, self._span_turns = self._span + elapsed, self._span_turns + turns
        if self._span >= self._shortest_span:
            self._frequencies.append(self._span_turns / self._span)
            self.frequency = statistics.median(self._frequencies)
            self._span, self._span_turns = 0, 0.0

    def _check_alias(self, doubt: float) -> bool:
        """Moves to the likeliest alias, and locks once no other comes near it. Returns whether that
        is the one that it had."""
        steps, longest = self._steps, max(self._steps)
        centre = statistics.fmean(step.own_frequency for step in steps)
        spread = math.hypot(doubt / math.sqrt(len(steps)), _SETTLING / beacon.FREQUENCY_BASELINE)

        def misfit(frequency: float) -> float:
            misses = (math.remainder(step.turns - frequency * step.elapsed, 1) for step in steps)
            of_steps = sum(min((miss / _WANDER) ** 2, _MOST_MISFIT) for miss in misses)
            return of_steps + ((frequency - centre) / spread) ** 2

        nearest = round(centre * longest.elapsed - longest.turns)
        reach = math.ceil(SIGMAS * spread * longest.elapsed)
        wholes = range(nearest - reach, nearest + reach + 1)
        aliases = ((longest.turns + whole) / longest.elapsed for whole in wholes)
        (least, best), (second, _), *_ = sorted((misfit(each), each) for each in aliases)

        is_same = abs(best - self.frequency) * longest.elapsed < 0.5
        if self.is_locked and (is_same or misfit(self.frequency) - least < _MARGIN_TO_SWITCH):
            return True
        is_clear = second - least > _MARGIN_TO_LOCK or len(steps) == _REMEMBERED
        self.is_locked = is_clear and len(steps) >= _STEPS_TO_LOCK
        if not is_same:
            self._adopt(best)
        return is_same
