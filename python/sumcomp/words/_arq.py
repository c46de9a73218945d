"""Asking again for what did not arrive: selective repeat, a kind of automatic repeat request (ARQ).

The link's streams count segments with it, and a transfer of vectors counts words.
"""

import heapq
from collections.abc import Iterable
from typing import NamedTuple


class Span(NamedTuple):
    """Consecutive positions that are wanted, and how often they have failed."""

    start: int
    stop: int
    failures: int = 0


class SelectiveRepeat:
    """The receiver's account. A span is wanted, in flight or settled, and the lowest goes first.

    wanted     take()        -> in flight
    in flight  split()       -> in flight, as two spans
               arrive()      -> settled
               postpone()    -> wanted
               fail()        -> wanted; or settled, once its resends are used up

    A span in flight is known by its start.
    """

    def __init__(self, wanted: Iterable[Span], resends: int | None) -> None:
        """Starts with these spans wanted. With None for `resends`, no span is ever given up."""
        self._wanted = sorted(span for span in wanted if span.start < span.stop)  # a heap
        self._in_flight: dict[int, Span] = {}
        self._resends = resends
        #: Positions that have arrived or were given up.
        self.settled = 0
        #: Times that a span was asked for again because it had failed.
        self.resent = 0

    @property
    def next_wanted(self) -> Span | None:
        return self._wanted[0] if self._wanted else None

    @property
    def num_wanted(self) -> int:
        return sum(span.stop - span.start for span in self._wanted)

    @property
    def num_spans_wanted(self) -> int:
        return len(self._wanted)

    def want(self, span: Span) -> None:
        heapq.heappush(self._wanted, span)
        self._join_first()

    def _join_first(self) -> None:
        """Joins the first span with those that continue it, unless one of them has failed."""
        wanted = self._wanted
        while len(wanted) > 1:
            first, second = wanted[0], min(wanted[1:3])
            if first.stop != second.start or first.failures or second.failures:
                return
            heapq.heappop(wanted)
            heapq.heapreplace(wanted, Span(first.start, second.stop))

    def take(self, count: int) -> None:
        """Puts the first positions of next_wanted in flight."""
        start, stop, failures = heapq.heappop(self._wanted)
        self._in_flight[start] = Span(start, start + count, failures)
        if start + count < stop:
            heapq.heappush(self._wanted, Span(start + count, stop, failures))
        self._join_first()

    def split(self, start: int, at: int) -> None:
        """Makes two spans of one in flight, unless it stops there."""
        span = self._in_flight[start]
        if at < span.stop:
            self._in_flight[start] = span._replace(stop=at)
            self._in_flight[at] = span._replace(start=at)

    def arrive(self, start: int) -> None:
        self.settled += self._in_flight.pop(start).stop - start

    def postpone(self, start: int) -> None:
        """Asks again for a span that was not sent, which uses up none of its resends."""
        heapq.heappush(self._wanted, self._in_flight.pop(start))

    def fail(self, start: int) -> Span | None:
        """Counts a failure. Returns the span as it is wanted again, or None if it is given up."""
        _, stop, failures = self._in_flight.pop(start)
        if self._resends is not None and failures >= self._resends:
            self.settled += stop - start
            return None
        again = Span(start, stop, failures + 1)
        heapq.heappush(self._wanted, again)
        self.resent += 1
        return again
