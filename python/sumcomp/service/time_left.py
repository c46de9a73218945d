"""The line of progress for one stage of a round, with the time that is left of it."""

import math
from collections import deque
from collections.abc import Hashable
from typing import NamedTuple

#: The pace is that of the last so many seconds, or steps if those take longer. So it follows the
#: room.
_MEMORY, _FEWEST_STEPS = 10.0, 8
#: Seconds. A shorter look says too little of the pace, and a shorter wait is not worth a word.
_SHORTEST = 1.0
#: A step that takes longer than that, and so many times as long as those before, was a pause.
_PAUSE = 10


class _Step(NamedTuple):
    time: float
    progress: float


class TimeLeft:
    """Learns a stage's pace from each look at its progress."""

    def __init__(self) -> None:
        self._stage: Hashable = None
        self._steps: deque[_Step] = deque()

    def describe(self, stage: Hashable, progress: float, now: float) -> str:
        """Returns a text such as "45%, 12 s left". It stays the same while the progress does."""
        steps = self._steps
        if stage != self._stage:
            self._stage = stage
            steps.clear()
        if progress > (steps[-1].progress if steps else 0):
            if self._has_paused(now):
                steps.clear()
            steps.append(_Step(now, progress))
        if not steps:
            return f"{progress:.0%}"
        while len(steps) > _FEWEST_STEPS and steps[-1].time - steps[1].time > _MEMORY:
            steps.popleft()
        first, last = steps[0], steps[-1]
        elapsed, done = last.time - first.time, last.progress - first.progress
        seconds = elapsed * (1 - last.progress) / done if elapsed >= _SHORTEST else 0
        if seconds < _SHORTEST:
            return f"{progress:.0%}"
        left = f"{math.ceil(seconds)} s" if seconds < 100 else f"{round(seconds / 60)} min"
        return f"{progress:.0%}, {left} left"

    def _has_paused(self, now: float) -> bool:
        if len(steps := self._steps) < 2:
            return False
        usual = (steps[-1].time - steps[0].time) / (len(steps) - 1)
        return now - steps[-1].time > max(_SHORTEST, _PAUSE * usual)
