"""Rounds: the pieces into which every node's payload is cut, at the same places."""

from typing import NamedTuple

import numpy as np

from ..._native import payload_store
from ...core._arrays import Samples
from ..settings import LinkSettings


class Round(NamedTuple):
    number: int
    #: NaN, with no nodes, for a round that was given up.
    sums: Samples
    num_nodes: int


class RoundBook:
    """The server's account of what to ask for next. It gives out rounds in order."""

    def __init__(self, settings: LinkSettings) -> None:
        self._settings = settings
        self.oldest = self._fresh = 0
        self._again: set[int] = set()
        self._failures: dict[int, int] = {}
        self._done: dict[int, Round] = {}
        # A node sends all of a frame's rounds or none. So while nodes are short of payload, as at
        # the end of a stream, frames ask for one round, and then for more with each success.
        self._appetite = 1 << 16
        self.resent = 0

    def take(self, most: int, end: int | None) -> range:
        """Consecutive rounds for a frame; none from `end` on."""
        most = min(most, self._appetite)
        first = stop = min(self._again, default=self._fresh)
        while stop - first < most and stop in self._again:
            self._again.remove(stop)
            stop += 1
        if stop == self._fresh:
            stop = max(
                stop,
                min(
                    first + most,
                    self.oldest + self._settings._window,
                    first + most if end is None else end,
                ),
            )
            self._fresh = stop
        return range(first, stop)

    def succeeded(self, result: Round) -> None:
        self._done[result.number] = result
        self._appetite += 1

    def postponed(self, number: int) -> None:
        self._again.add(number)
        self._appetite = 1

    def failed(self, number: int) -> None:
        self._failures[number] = self._failures.get(number, 0) + 1
        if self._failures[number] <= self._settings.resends:
            self._again.add(number)
            self.resent += 1
        else:
            self._done[number] = Round(
                number, np.full(self._settings._round_length, np.nan, np.complex64), 0
            )

    def finished(self) -> list[Round]:
        rounds = []
        while self.oldest in self._done:
            rounds.append(self._done.pop(self.oldest))
            self._failures.pop(self.oldest, None)
            self.oldest += 1
        return rounds


class Backlog:
    """A node's payload stream, held from the oldest round that the server may still ask for."""

    def __init__(self, settings: LinkSettings) -> None:
        self._length, self._live = settings._round_length, settings.live
        #: A block of its own, so that the node goes on after its payload has ended.
        self.sink = payload_store(2 * settings._window * self._length)
        self._needed_from = 0
        self._shift = 0  # from the server's rounds to positions in the stream
        self._session: int | None = None
        #: Whether the server has asked for a round that this node had already let go.
        self.overtaken = False

    def __call__(self, session: int, oldest: int, rounds: range) -> Samples | None:
        if self._live and session != self._session:
            self._shift = self._needed_from - oldest * self._length
        self._session = session
        self._needed_from = max(self._needed_from, oldest * self._length + self._shift)
        start = rounds.start * self._length + self._shift
        if max(self._needed_from, abs(start)) >= 1 << 62:  # no stream is so long
            return None
        self.sink.keep_from(self._needed_from)
        if not rounds:
            return np.empty(0, np.complex64)
        symbols = self.sink.read(start, len(rounds) * self._length)
        self.overtaken = symbols is None and start < self._needed_from
        return symbols
