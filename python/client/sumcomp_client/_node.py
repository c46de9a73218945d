"""The public way to a `sumcomp node`."""

from __future__ import annotations

import queue
import weakref
from concurrent.futures import Future
from typing import Any

from ._common.arguments import real_number, refusal, whole_number
from ._common.entries import GivenValues
from ._common.results import RoundResult
from ._common.waiting import TELL_EVERY, OnWait, WaitReport
from ._connection import Connection, Submission
from ._dial import dial
from ._log import warn


def connect(node: int = 0, *, timeout: float | None = 20.0, on_wait: OnWait | None = None) -> Node:
    """Connects to this host's `sumcomp node --node NODE`.

    It waits for up to `timeout` seconds for that command to start and answer, or without end for
    None. Then it raises an error that is both a TimeoutError and a ConnectionError.

    on_wait gets a line about what connect or allreduce is waiting for, several times a second.
    Without it, a long wait is logged as a warning.
    """
    node = whole_number("node", node)
    if node < 0:
        raise ValueError(f"node must be 0 or more, not {node}")
    if timeout is not None and not (timeout := real_number("timeout", timeout)) >= 0:
        raise ValueError(f"timeout must be 0 or more seconds, not {timeout}")
    if not (on_wait is None or callable(on_wait)):
        raise refusal("on_wait", "something that can be called", on_wait)
    wait_report = WaitReport(on_wait, warn)
    log = None if on_wait else wait_report
    return Node(Connection(dial(node, timeout, wait_report), f"node {node}", log), on_wait, node)


class Node:
    """A connection to a node, from connect(). Any thread may use it, but no forked child.

    It lasts to the end of its `with` block, to close(), or to the end of the program. If the
    program drops it, it closes once its open calls have ended.
    """

    def __init__(self, connection: Connection, on_wait: OnWait | None, index: int = 0) -> None:
        self._connection, self._on_wait, self._index = connection, on_wait, index
        weakref.finalize(self, connection.close_when_idle)

    def allreduce(
        self,
        values: Any,
        weight: float = 1.0,
        round: int | str | None = None,
        timeout: float | None = None,
        *,
        function: str | None = None,
        bits: int | None = None,
    ) -> RoundResult:
        """Sends the values, and waits for the checked result of all nodes.

        values is an array or tensor of any shape, or a list, tuple, dict or generator of them. The
        result has the same structure and types. A NaN or a masked value is left out of its result.

        weight is for the mean, and is often a number of samples. With 0, the node adds nothing.

        round names the round, and must be new for the server. Without it, each call on this
        connection takes the next number from 0, whether it ends well or not. Only a call that
        repeats the values, weight and function of a failed one keeps that one's number. So name
        the rounds if two steps may have equal values, or if the program may be started again. An
        interrupted call is a failed one.

        function, such as "max", is for a server of the function "any". Any other server refuses a
        call that needs another function than its own. bits takes the place of the server's bits,
        and rounds a sum or a mean at random, without bias. All nodes of a round must agree on both.

        Raises ValueError if the vector does not fit the round, RoundMissedError if the other nodes
        have moved on, and TimeoutError or ConnectionError if the round fails. Without a timeout, it
        gives up only after a minute with no server.
        """
        submission = self._connection.submission(
            GivenValues(values).read, weight, round, timeout, function, bits
        )
        try:
            return self._result_of(submission)
        except BaseException as failure:
            self._connection.abandon(submission, failure)
            raise

    def _result_of(self, submission: Submission) -> RoundResult:
        """Makes the call, and waits for its end. The caller abandons it after any exception."""
        future: Future[RoundResult] = Future()
        ended: queue.SimpleQueue[Future[RoundResult]] = queue.SimpleQueue()
        future.add_done_callback(ended.put)
        self._connection.open(submission, future)
        while not _arrives(ended):
            if self._on_wait and (activity := self._connection.activity):
                self._on_wait(activity)
        return future.result()

    def allreduce_async(
        self,
        values: Any,
        weight: float = 1.0,
        round: int | str | None = None,
        timeout: float | None = None,
        *,
        function: str | None = None,
        bits: int | None = None,
    ) -> Future[RoundResult]:
        """Starts an allreduce, and returns a future for its result or its error.

        The values are copied before it returns, so the program may change them at once.
        Calls go on the air in the order in which they were made. The future can be cancelled until
        it is done, and the call then counts as failed.

        Only the very next call can be the retry of a failed one. If a later call repeats its values
        and its weight, that raises ValueError, and so does each call without a round from then on.

        A future's callbacks must not wait for another round.
        """
        given = GivenValues(values)
        submission = self._connection.submission(
            given.read, weight, round, timeout, function, bits, is_async=True
        )
        try:
            future: Future[RoundResult] = Future()
            self._connection.open(submission, future)
            return future
        except BaseException as failure:
            self._connection.abandon(submission, failure)
            raise

    def close(self) -> None:
        """Ends the connection, and with it the calls that are open. The node stays on the air."""
        self._connection.close()

    def __enter__(self) -> Node:
        return self

    def __exit__(self, *details: object) -> None:
        self.close()


def _arrives(ended: queue.SimpleQueue[Future[RoundResult]]) -> bool:
    """Waits for a future that has ended, but only until it is time to tell the user."""
    try:
        ended.get(timeout=TELL_EVERY)
    except queue.Empty:
        return False
    return True
