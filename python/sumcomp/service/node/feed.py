"""A node that is fed a series of vectors, and does with them what its server asks.

Usually each input is a step: the n-th inputs of all nodes are added, and they wait their turn. A
live server wants only the newest. Either way an input keeps its index, so one that is lost moves no
other. The feed has no threads: any one may put(), and one calls poll().
"""

import functools
import threading
from collections import deque
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from ...common.results import RoundResult
from ...core._arrays import Floats
from ...vectors._values import Values
from ..coding.results import array_result
from .call import Call, Request
from .call_queue import READY, CallQueue
from .live_readings import LiveOutcome

#: The values that may wait, which take 128 MiB, and what each input counts for beside its own.
_MOST_WAITING, _OVERHEAD = 1 << 24, 256


class Input(NamedTuple):
    #: Its place among the node's inputs, from 0.
    number: int
    values: Floats | ValueError  # or why they cannot be used
    weight: float
    #: Whatever the caller wants back with the outcome.
    context: Any

    @property
    def size(self) -> int:
        return _OVERHEAD + (0 if isinstance(self.values, ValueError) else len(self.values))


class StepPlace(NamedTuple):
    number: int  # of the step, and so of its round
    place: int  # of its function among the feed's


class Outcome(NamedTuple):
    result: RoundResult | Exception
    function: str | None  # None if it is not known
    reading: int | None  # the number of the node's own input, if the round was for one
    context: Any = None
    #: Of a live round: the number of each of its nodes' readings.
    readings: tuple[int, ...] | None = None
    step: StepPlace | None = None  # unless the round is live


class Feed:
    def __init__(self, functions: Sequence[str], bits: int | None, timeout: float | None) -> None:
        """Makes a feed whose inputs each get a round for each of the functions, or for the
        server's if there are none."""
        self._functions, self._bits, self._timeout = functions, bits, timeout
        self._lock = threading.Lock()
        self._waiting, self._size, self._count = deque[Input](), 0, 0
        self._step = 0  # the next, or the one that is on the air
        self._input: Input | None = None  # of that step
        self._call: Call | None = None
        self._contexts: dict[int, Any] = {}  # of the live readings that are on offer
        self._queue: CallQueue | None = None
        self.has_had_result = self._was_live = False
        #: Whether its server has done its last round, and this node has had its outcome.
        self.is_closed = False

    def attach(self, queue: CallQueue) -> None:
        """Goes on with a new start of the node. A step that was on the air is done again."""
        queue.allow_live_rounds()
        self._was_live, self.is_closed = self.is_live, False
        self._queue, self._call, self._contexts = queue, None, {}

    @property
    def is_live(self) -> bool:
        job = self._queue.job if self._queue else None
        return job.is_live if job else self._was_live

    @property
    def num_waiting(self) -> int:
        return len(self._waiting)

    @property
    def is_settled(self) -> bool:
        """Whether no input awaits its outcome."""
        return not (self._waiting or self._input or self._contexts)

    def put(
        self, values: Floats | ValueError, weight: float, context: Any, skipped: int = 0
    ) -> None:
        """Takes the next input, after so many that it has made needless. If too many wait, the
        oldest give way."""
        with self._lock:
            self._waiting.append(Input(self._count + skipped, values, weight, context))
            self._count, self._size = self._count + skipped + 1, self._size + self._waiting[-1].size
            while len(self._waiting) > 1 and (self.is_live or self._size > _MOST_WAITING):
                self._size -= self._waiting.popleft().size
        if self._queue and (self._queue.wants_reading or not self.is_live):
            self._queue.changes.announce()

    def _take(self, newest: bool) -> Input | None:
        """Makes a waiting input the present one, so that it is never in neither place."""
        with self._lock:
            while self._waiting and (newest or self._input is None):
                self._input = self._waiting[0]
                self._size -= self._waiting.popleft().size
        return self._input

    def poll(self, link_failure: OSError | None = None) -> Iterator[Outcome]:
        """Moves the inputs on, and yields the outcomes that have come."""
        queue = self._queue
        assert queue
        if self.is_closed:
            return
        if self.is_live:
            for outcome in self._poll_live(queue, link_failure):
                yield outcome
                self.is_closed |= queue.is_server_closing and outcome.readings is not None
            return
        while not self.is_closed and (step := self._poll_step(queue, link_failure)):
            yield step
            self._end_step()
            self.is_closed = queue.is_server_closing
        self.is_closed |= queue.is_server_closing and self._input is None

    def activity(self) -> str:
        """Says what it is waiting for, or returns an empty text if that is only the next input."""
        assert self._queue
        activity = self._queue.activity(self._call)
        return "" if activity == READY else activity

    # Steps.

    @property
    def _steps_per_input(self) -> int:
        return max(len(self._functions), 1)

    def _poll_step(self, queue: CallQueue, link_failure: OSError | None) -> Outcome | None:
        given = self._take(newest=False)
        if given is None:
            return None
        number, place = divmod(self._step, self._steps_per_input)
        function = self._functions[place] if self._functions else None
        result: RoundResult | Exception | None
        try:
            if number < given.number:
                raise ValueError(
                    "it was dropped, since inputs come faster than rounds; "
                    "slow the source, or make the server live"
                )
            self._call = self._call or queue.begin(
                functools.partial(_values_of, given),
                given.weight,
                timeout=self._timeout,
                function=function,
                bits=self._bits,
                number=self._step,
                steps_per_input=self._steps_per_input,
            )
            result = queue.poll(self._call, link_failure)
        except (ValueError, OSError) as failure:
            result = failure
        if result is None or self.is_live:
            return None
        self.has_had_result |= isinstance(result, RoundResult)
        context = given.context if number == given.number else None
        function = function or (queue.job.name if queue.job else None)
        return Outcome(result, function, number, context, step=StepPlace(self._step, place))

    def _end_step(self) -> None:
        assert self._input
        self._call, self._step = None, self._step + 1
        if self._step // self._steps_per_input > self._input.number:
            self._input = None

    # Live readings.

    def _poll_live(self, queue: CallQueue, link_failure: OSError | None) -> Iterator[Outcome]:
        if self._call:  # it was begun before the server was heard
            queue.drop(self._call)
            self._call = None
        if queue.wants_reading and (given := self._take(newest=True)):
            try:
                request = Request(_values_of(given), given.weight, None, bits=self._bits)
                queue.offer_reading(given.number, request, self._functions)
                self._contexts[given.number] = given.context
            except ValueError as failure:
                yield Outcome(failure, None, given.number, given.context)
            self._input, self._step = None, (given.number + 1) * self._steps_per_input
        outcomes, unsettled = queue.take_live_outcomes(link_failure)
        yield from map(self._live_outcome, outcomes)
        self._contexts = {number: self._contexts[number] for number in unsettled}

    def _live_outcome(self, live: LiveOutcome) -> Outcome:
        sums, reading = live
        context = None if reading is None else self._contexts.get(reading)
        if isinstance(sums, OSError):
            return Outcome(sums, None, reading, context)
        plan = sums.coding.plan
        result = array_result((plan.length,), str(plan.number), sums, included=reading is not None)
        return Outcome(result, plan.function, reading, context, plan.readings)


def _values_of(given: Input) -> Values:
    if isinstance(given.values, ValueError):
        raise given.values
    return Values(given.values)
