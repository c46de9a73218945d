"""A gain that the link finds by itself. Times are in seconds, on any one clock.

Four loops set such gains. They do not fight, since each answers to one figure that the others
leave alone:

    the server's receiver     its noise, against full scale            _server_loops.py
    the server's transmitter  the beacon, against the nodes' noise     _server_loops.py
    a node's transmitter      its signal, against the server's noise   _node_loops.py
    a node's receiver         the beacon, against full scale           _node_loops.py

A change of gain turns the phase, and hits whatever is passing the antenna at that moment. So the
two gains of the uplink change only while no payload is on its way. The two of the downlink reach a
frame only through a node's prediction, which is judged in the roll calls like any other.
"""

import math
from collections.abc import Callable

from ..link.protocol.radio_time import Stopwatch

#: A preamble is accepted from 0 dB, and QAM 4 needs 18, so this step cannot overshoot. A node
#: that arrives so much weaker than foreseen is still heard in the roll call.
LARGE_STEP_DB = 12.0
SETTLING = 0.25  # seconds after a change, beside the link's own delay


def decibels(amplitude: float) -> float:
    return 20 * math.log10(max(amplitude, 1e-12))


class Gain:
    """One gain of a radio, in whole decibels between its least and a ceiling."""

    def __init__(
        self, apply: Callable[[float], None], least: float, ceiling: float, first: float
    ) -> None:
        self._apply, self.least, self.db = apply, least, first
        self.ceiling = max(math.floor(ceiling), least)
        self._since_change = Stopwatch()
        apply(first)

    def age(self, now: float) -> float:
        """Returns the seconds since it was last changed."""
        return self._since_change.elapsed(now)

    def possible(self, step_db: float) -> float:
        """Returns as much of the step as there is room for."""
        return min(max(round(self.db + step_db), self.least), self.ceiling) - self.db

    def move(self, step_db: float, now: float) -> None:
        if step := self.possible(step_db):
            self.db += step
            self._since_change.restart(now)
            self._apply(self.db)
