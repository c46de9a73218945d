"""How a program's calls are numbered: each is a step, unless it is the retry of a failed one."""

from collections.abc import Callable
from typing import Any, NamedTuple

from ...common.arguments import function_and_bits, round_name, weight_and_timeout
from ...common.parts import PartOfStep, name_of_part
from ...common.results import RoundMissedError
from ...vectors._values import Digests, Values
from ..messages.download import Receipt
from ..messages.hello import CallState, Hello, name_checksum
from .call import Call, Request

#: The node holds the values of each open call. DDP has one call for each 25 MB of a model.
MOST_OPEN_CALLS = 256
#: A program may notice a failure only after it has made all the calls that it can have open.
_STEPS_REMEMBERED = 2 * MOST_OPEN_CALLS


class Step(NamedTuple):
    """What the next call must know of the one before."""

    number: int = -1
    given_name: str | None = None
    # Each of these three is None if the call was refused before it was known.
    digests: Digests | None = None
    weight: float | None = None
    function: str | None = None  # also None if the call has left it to the server
    has_failed: bool = False
    round_id: int = 0  # of the last try at a round that it took part in
    told_round: str = ""  # where the other nodes were, if it has missed its round
    part: PartOfStep | None = None

    @property
    def name(self) -> str:
        if self.part and self.is_later_part:
            return name_of_part(self.part.step_name, self.part.number)
        return self.given_name or str(self.number)

    @property
    def is_later_part(self) -> bool:
        """Whether it goes on with a step that has its number already."""
        return self.part is not None and self.part.number > 1

    def ended(self, hello: Hello, failure: BaseException | None) -> "Step":
        return self._replace(
            has_failed=failure is not None,
            round_id=hello.receipt.round_id,
            told_round=failure.current_round if isinstance(failure, RoundMissedError) else "",
        )

    def is_retried_by(self, call: "Step") -> bool:
        """Returns whether the next call repeats this failed one. This holds even if the round was
        missed, so that the retry must fail too. A program that retries would otherwise add this
        step's values to the others' next step."""
        if self.is_later_part or not (self.has_failed and call.given_name == self.given_name):
            return False
        is_same = (
            self.digests is not None
            and call.digests == self.digests
            and self.weight in (None, call.weight)
            and (self.function == call.function or None in (self.function, call.function))
        )
        return is_same or call.given_name is not None

    def next_number(self, given_name: str | None) -> int:
        """Returns the next step's number. A node that rejoins at the round that it was told counts
        on from there."""
        rejoins = given_name == self.told_round and self.told_round.isdecimal()
        return int(self.told_round) if rejoins else self.number + 1


class Ticket:
    """The arguments of one call, and how far the node has got with them.

    It is made before anything changes, so a call can be abandoned wherever an exception strikes.
    """

    def __init__(
        self,
        read_values: Callable[[], Values],
        weight: Any = 1.0,
        round: Any = None,
        timeout: Any = None,
        program: "Program | None" = None,
        function: Any = None,
        bits: Any = None,
        number: int | None = None,
        steps_per_input: int = 1,
        part: PartOfStep | None = None,
    ) -> None:
        """Keeps the arguments unread. `read_values` is called again if it raises. It must then give
        the same values, or raise. Without a program, the call is the node's own. With a number,
        it is that step whatever has come before, and so never a retry."""
        self._read_values, self.program = read_values, program
        self._function, self._bits, self.number = function, bits, number
        self._weight, self._round, self._timeout = weight, round, timeout
        self._steps_per_input = steps_per_input
        self._values: Values | None = None
        self.step = Step(part=part)  # as much of it as has been read
        self.hello: Hello | None = None  # once the step is taken
        self.call: Call | None = None  # once it may go on the air

    def read(self) -> Request:
        """Checks the arguments, and notes in `step` those before the first bad one."""
        if self._round is not None:
            self.step = self.step._replace(given_name=round_name(self._round))
        values = self._values = self._values or self._read_values()
        self.step = self.step._replace(digests=values.digests)
        function, bits = function_and_bits(self._function, self._bits)
        weight, timeout = weight_and_timeout(self._weight, self._timeout)
        self.step = self.step._replace(weight=weight, function=function)
        return Request(
            values,
            weight,
            timeout,
            function,
            bits,
            self._steps_per_input,
            self.step.part is not None,
        )


class Program:
    """A VectorNode, or one client of `sumcomp node`. The server takes each for a process."""

    def __init__(self, process: int) -> None:
        self._process = process
        self._steps = {0: Step()}  # the latest ones, by the count of the last call for each
        self._doubt = ""  # why it is no longer known which step the program is at
        #: Whether it may make a call before it knows how the earlier ones have ended.
        self.calls_ahead = False
        #: What it says while it has no open call.
        self.idle_hello = Hello(process)

    def take_step(self, ticket: Ticket) -> Hello:
        """Numbers a new call, and returns the hello that announces it.

        Raises ValueError, and takes no step, if the call has no name and its number is in doubt.
        """
        step, steps, last = ticket.step, dict(self._steps), max(self._steps)
        before = steps[last]
        given_number = before.number if step.is_later_part else ticket.number
        if is_retry := given_number is None and before.is_retried_by(step):
            del steps[last]
        if step.given_name is None:
            self._check_count(step, is_retry)
        number = before.number if is_retry else before.next_number(step.given_name)
        number = number if given_number is None else given_number
        steps[last + 1] = step = step._replace(number=number)
        steps.pop(last + 1 - _STEPS_REMEMBERED, None)
        hello = Hello(
            process=self._process,
            call=last + 1,
            state=CallState.OPEN,
            name=step.name,
            is_named=step.given_name is not None,
            previous_name=name_checksum(before.name),
            receipt=Receipt(before.round_id if is_retry else 0),
        )
        # Python delivers no signal within this line, so the ticket shows whether it has its step.
        self._steps, ticket.hello = steps, hello
        return hello

    def _check_count(self, step: Step, is_retry: bool) -> None:
        """Raises ValueError if it is not clear which step a call without a name is. A late retry
        looks like a new step with equal values. A wrong guess either way would add each later
        vector of this program to another step of the other nodes."""
        if self.calls_ahead and not (is_retry or self._doubt):
            for failed in (each for each in self._steps.values() if each.is_retried_by(step)):
                self._doubt = (
                    f"the values of the failed call for round {failed.name} have come again after "
                    "other calls"
                )
        if self._doubt:
            raise ValueError(
                f"{self._doubt}, so it is not clear which step this program is at; "
                "name the rounds, as in round=step"
            )

    def note_values_lost(self) -> None:
        """Stops the count after a call whose retry could not be told from the next step."""
        self._doubt = "a call was interrupted before its values were read"

    def note_end(self, hello: Hello, failure: BaseException | None) -> None:
        self.idle_hello = max(self.idle_hello, hello, key=lambda each: each.call)
        if step := self._steps.get(hello.call):
            self._steps[hello.call] = step.ended(hello, failure)

    def note_result_unused(self, call_count: int) -> None:
        """Makes a call that has ended a failed one, because its program has not had the result."""
        if step := self._steps.get(call_count):
            self._steps[call_count] = step._replace(has_failed=True)
