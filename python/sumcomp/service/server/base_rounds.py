"""What the two kinds of rounds have in common, and what the link's traffic asks of either."""

import abc
from collections import deque
from collections.abc import Callable, Collection, Mapping
from typing import Protocol

from ...common.results import RoundResult
from ...core._log import log_warning
from ...link.cipher import Secret
from ...vectors._senders import SenderControl
from ..coding.plan import RoundPlan, ServerUse
from ..messages.download import ROUND_ID_BITS
from ..messages.fields import listed
from ..messages.hello import Hello, Probe
from ..messages.job import Job
from ..messages.notice import Verdict
from ..way_back.broadcast import Broadcast
from .attempt import Attempt
from .gathering import Quorum

_MOST_UNTAKEN = 64  # results, each of which holds a file open


class Finished(Protocol):
    """A round that has been summed."""

    @property
    def plan(self) -> RoundPlan: ...

    def result(self) -> RoundResult:
        """Makes the result for the server's own user. Any thread may ask."""


class KnownNode(Protocol):
    """The server's record of a node: its latest hello, and what the next notice is to tell it."""

    hello: Hello
    verdict: Verdict
    detail: str

    @property
    def call_id(self) -> int:
        """The id of the call that the verdict is for."""


class BaseRounds(abc.ABC):
    """A server's rounds. The traffic tells them what it has heard and when, and asks them what to
    send. They have no threads, no clock and no radio."""

    #: Those of the known nodes that are on the air, and have said hello since they came.
    peers: Mapping[int, KnownNode]

    def __init__(
        self,
        job: Job,
        quorum: Quorum,
        control: SenderControl,
        limit: int | None,
        keeps_outcomes: bool,
        whole_results: bool,
        random_bits: Callable[[int], int],
        session_secret: Secret | None,
    ) -> None:
        """Starts by gathering. After `limit` results it takes no more vectors."""
        self.job, self.quorum, self._control, self._random_bits = job, quorum, control, random_bits
        self._rounds_left, self._session_secret = limit, session_secret
        #: For the user to take: each finished round, or the reason why one has failed.
        self.outcomes: deque[Finished | OSError] = deque(maxlen=None if keeps_outcomes else 0)
        self._server_use = ServerUse.ALL if whole_results else ServerUse.USUAL
        if job.is_private or not keeps_outcomes:
            self._server_use = ServerUse.NONE
        self.attempt: Attempt | None = None  # while voting and summing

    def _new_attempt(self, name: str, plan: RoundPlan, smallest_group: int) -> Attempt:
        round_id, secret = self._random_bits(ROUND_ID_BITS) + 1, self._session_secret
        return Attempt(round_id, name, self.job, plan, self._control, secret, smallest_group)

    def _report(self, outcome: Finished | OSError) -> None:
        self.outcomes.append(outcome)
        if self._rounds_left and not isinstance(outcome, OSError):
            self._rounds_left -= 1
        if len(self.outcomes) == _MOST_UNTAKEN:
            log_warning(
                "VectorServer",
                f"no round starts until the program takes some of its {_MOST_UNTAKEN} results; "
                "iterate over it, call wait(), or make it with keep_results=False. For a block, "
                "read its stream output",
            )

    def _all_but(self, present: Collection[int]) -> str:
        return listed([k for k in range(self.quorum.num_nodes) if k not in present])

    @property
    def _waits_for_its_user(self) -> bool:
        return len(self.outcomes) >= _MOST_UNTAKEN

    # What the traffic asks.

    @property
    @abc.abstractmethod
    def broadcast(self) -> Broadcast | None:
        """What is on its way to the nodes."""

    @property
    def is_closing(self) -> bool:
        return self._rounds_left == 0

    @property
    def probe(self) -> Probe | None:
        return None

    @property
    @abc.abstractmethod
    def wants_offers(self) -> bool:
        """Whether polls must ask for full hellos, which have room for an offer or an answer."""

    @property
    @abc.abstractmethod
    def is_serving(self) -> bool:
        """Whether a node that is on the air is getting a result."""

    @abc.abstractmethod
    def downloading(self) -> list[int]:
        """Returns the nodes on the air that need the present broadcast."""

    # What the traffic tells.

    @abc.abstractmethod
    def on_hello(self, node: int, hello: Hello, now: float) -> None: ...

    @abc.abstractmethod
    def advance(self, on_the_air: Collection[int], now: float) -> None:
        """Takes the steps that are due before a frame. A node of the present attempt may be off the
        air for a moment."""

    @abc.abstractmethod
    def on_no_words_due(self, now: float) -> None:
        """Moves the attempt on. It is called after each frame for as long as no words are due."""

    @abc.abstractmethod
    def on_away(self, nodes: list[int], now: float) -> None:
        """Takes the attempt's nodes that have been off the air for longer than a hitch. It is
        called before each frame of an attempt, mostly with none."""

    @abc.abstractmethod
    def on_stall(self, cause: str) -> None:
        """Fails the attempt, since no block passes."""

    # What the user asks.

    @property
    @abc.abstractmethod
    def has_told_all(self) -> bool:
        """Whether no node that is on the air is still owed a result or a refusal."""

    @property
    @abc.abstractmethod
    def is_done(self) -> bool:
        """Whether its last round has ended, and the nodes know it."""

    @property
    @abc.abstractmethod
    def is_at_rest(self) -> bool:
        """Whether it waits only for the nodes' programs, and so needs no frames for now."""

    @abc.abstractmethod
    def activity(self) -> str:
        """Says what it is doing or waiting for."""
