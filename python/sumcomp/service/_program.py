"""How a program's calls are numbered: each is a step, unless it is the retry of a failed one."""

from typing import NamedTuple

from ..common.results import RoundMissedError
from ..vectors._values import Digests
from ._messages import CallState, Hello, Receipt, name_checksum


class Step(NamedTuple):
    """What the next call must know of the one before."""

    number: int = -1
    given_name: str | None = None
    # Each of these two is None if the call was refused before it was known.
    digests: Digests | None = None
    weight: float | None = None
    has_failed: bool = False
    round_id: int = 0  # of the last try at a round that it took part in
    told_round: str = ""  # where the other nodes were, if it has missed its round

    @property
    def name(self) -> str:
        return self.given_name or str(self.number)

    def ended(self, hello: Hello, failure: BaseException | None) -> "Step":
        return self._replace(
            has_failed=failure is not None,
            round_id=hello.receipt.round_id,
            told_round=failure.current_round if isinstance(failure, RoundMissedError) else "",
        )

    def is_retried_by(self, call: "Step") -> bool:
        """This holds even if the round was missed, so that the retry must fail too. A program that
        retries would otherwise add this step's values to the others' next step."""
        if not (self.has_failed and call.given_name == self.given_name):
            return False
        is_same_weight = self.weight is None or call.weight == self.weight
        is_same = self.digests is not None and call.digests == self.digests and is_same_weight
        return is_same or call.given_name is not None

    def next_number(self, given_name: str | None) -> int:
        """A node that rejoins at the round that it was told counts on from there."""
        rejoins = given_name == self.told_round and self.told_round.isdecimal()
        return int(self.told_round) if rejoins else self.number + 1


class Program:
    """A VectorNode, or one client of `sumcomp node`. The server takes each for a process."""

    def __init__(self, process: int) -> None:
        self._process, self._num_calls, self._step = process, 0, Step()
        #: What it says while it has no open call.
        self.idle_hello = Hello(process)

    def take_step(self, step: Step) -> Hello:
        """Numbers a new call, and returns the hello that announces it."""
        before, is_retry = self._step, self._step.is_retried_by(step)
        number = before.number if is_retry else before.next_number(step.given_name)
        self._step, self._num_calls = step._replace(number=number), self._num_calls + 1
        return Hello(
            process=self._process,
            call=self._num_calls,
            state=CallState.OPEN,
            name=self._step.name,
            is_named=step.given_name is not None,
            previous_name=name_checksum(before.name),
            receipt=Receipt(before.round_id if is_retry else 0),
        )

    def note_end(self, hello: Hello, failure: BaseException | None) -> None:
        self.idle_hello = max(self.idle_hello, hello, key=lambda each: each.call)
        if hello.call == self._num_calls:
            self._step = self._step.ended(hello, failure)

    def note_result_unused(self, call_number: int) -> None:
        """For a call that was cancelled while its result was on the way to the program."""
        if call_number == self._num_calls:
            self._step = self._step._replace(has_failed=True)
