"""VectorNode, the public face of a node."""

from typing import Any

from ...common.entries import GivenValues
from ...common.results import RoundResult
from ...common.waiting import OnWait
from ...core._arguments import checked_with_options
from ...radio._options import RadioOptions
from ...vectors._values import Values
from .host import NodeHost


class VectorNode:
    """Adds this host's vectors to those of the other nodes of a VectorServer.

    It needs only its index, and the way to the server. It is on the air while its `with` block
    lasts, or from start() to close(). on_wait and the radio's options are those of VectorServer.

    A close() from another thread makes a call raise ConnectionError. A forked child, such as a data
    loader's worker, can use neither a VectorNode nor a VectorServer.
    """

    @checked_with_options(RadioOptions)
    def __init__(self, node: int, *, on_wait: OnWait | None = None, **radio_options: Any) -> None:
        self._host = NodeHost(node, RadioOptions(**radio_options), on_wait)

    def start(self) -> "VectorNode":
        """Goes on the air until close(), or until the program ends. Returns the node."""
        self._host.start()
        return self

    def close(self) -> None:
        """Goes off the air for good. A call that is under way in another thread fails."""
        self._host.stop()

    def __enter__(self) -> "VectorNode":
        return self.start()

    def __exit__(self, *details: object) -> None:
        self.close()

    def allreduce(
        self,
        values: Any,
        *,
        weight: float = 1.0,
        round: int | str | None = None,
        timeout: float | None = None,
        function: str | None = None,
        bits: int | None = None,
    ) -> RoundResult:
        """Sends the values, and waits for the checked result of all nodes.

        values is an array of any shape, or a list, tuple, dict or generator of them. A NaN or a
        masked entry is left out of its result. Labels of pandas and xarray are matched.

        weight is for the mean, and is often a number of samples. With 0, the node adds nothing.

        round names the round, and must be new for the server. Without it, each call takes the next
        number from 0, whether it ends well or not. Only a call that repeats the values, weight and
        function of a failed one keeps that one's number. So name the rounds if two steps may have
        equal values, or if the program may be started again. An interrupted call is a failed one.

        function, such as "max", is for a server of the function "any". Any other server refuses a
        call that needs another function than its own. bits takes the place of the server's bits,
        and rounds a sum or a mean at random, without bias. All nodes of a round must agree on both.

        Raises ValueError if the vector does not fit the round, RoundMissedError if the other nodes
        have moved on, and TimeoutError or ConnectionError if the round fails. Without a timeout, it
        gives up only after a minute with no server.

        A generator comes back as a list, and None stays None. The zeros of a sparse array travel
        too. Types that differ between nodes give way to one that holds them all, and one that is
        too small for the result gives way to int64 or float64. The median of an even number of
        nodes is the mean of the middle two. Labels are compared as text, and the server has its
        result sorted by them.

        If an interrupt comes while the values are being read, the call reads them again before it
        raises. Where a half-read generator or a second Ctrl-C prevents that, each later call
        without `round` raises ValueError. A generator that raises an error of its own has taken its
        step, and has no retry.

        Arrays that are equal on all nodes, those of weight 0 too, keep even an infinity, which
        `missing` counts all the same. If they have not travelled, a late node with other values in
        them gets RoundMissedError. They do travel in a round of one array or one node. A call's
        `bits` double the error bound. `zeroed` tells of an array of one sign or of up to 8 values,
        and of one that is mostly lost.
        """
        given = GivenValues(values)
        return self._host.allreduce(
            lambda: Values(given.read()),
            weight=weight,
            round=round,
            timeout=timeout,
            function=function,
            bits=bits,
        )
