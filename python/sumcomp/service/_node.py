"""A node of serve and send."""

import math
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

from .._native import MAX_LINK_NODES
from ..blocks._array_block import running
from ..core._arguments import checked
from ..emulator import _remote
from ..emulator._radios import EmulatedRadio
from ..link.blocks.node import NodeBlock
from ..link.settings import LinkSettings
from ..radio._options import RadioOptions
from ..radio._stations import Radio, Usrp, node_station
from ..vectors._values import Values
from ._messages import round_name
from ._participant import Participant, Stage
from ._result import RoundResult, result_of
from ._waiting import OnWait, Waiter

_NO_SERVER = 60.0  # seconds without a grant, after which a call with no timeout gives up

Keep = Callable[[RoundResult], None]


class VectorNode:
    """Adds this host's vectors to those of the other nodes of a VectorServer.

    It needs only its index, and the way to the server. It is on the air while its `with` block
    lasts. The options are those of VectorServer.
    """

    @checked
    def __init__(
        self,
        node: int,
        *,
        on_wait: OnWait | None = None,
        **options: Any,
    ) -> None:
        radio = RadioOptions(**options)
        self._settings = LinkSettings(
            MAX_LINK_NODES, clock=radio.clock, sample_rate=radio.sample_rate
        )
        self._participant = Participant(node, time.monotonic)
        self._block = NodeBlock(self._settings, node, self._participant)
        self._usrp = radio.usrp is not None and Usrp(radio)
        self._index, self._frequency = node, radio.frequency
        self._control, self._air_address = radio, radio.air
        self._waiter, self._ended = Waiter("VectorNode", on_wait), threading.Event()
        self._stack: ExitStack | None = None
        self._calls, self._calling = 0, threading.Lock()

    def __enter__(self) -> "VectorNode":
        if self._stack:
            raise ValueError("a VectorNode runs once; make a new one")
        with ExitStack() as stack:
            air = None
            if self._usrp:
                radio: Radio = self._usrp
            else:
                air = _remote.RemoteAir(
                    self._air_address, self._settings, self._frequency, math.inf
                )
                stack.callback(air.close, self._index)
                radio = EmulatedRadio(air, self._index)
            station = node_station(self._block, self._settings, radio, self._control)
            stack.enter_context(running(stack.enter_context(station).top, self._ended))
            if air:
                stack.callback(air.gone.set)  # so that no block waits for it meanwhile
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *details: object) -> None:
        if self._stack:
            self._stack.close()
        self._ended.set()

    @checked
    def allreduce(
        self,
        values: Any,
        *,
        weight: float = 1.0,
        round: int | str | None = None,
        timeout: float | None = None,
    ) -> RoundResult:
        """Sends the values, and waits for the checked result of all nodes.

        values is an array of any shape, or a list, tuple or dict of them. A NaN or a masked entry
        is left out of its result. weight is for the mean, and is often a number of samples.

        round names the round, and must be new for the server. Without it, this node's calls are
        counted from 0; so give it in a program that may be started again.

        Raises ValueError if the vector does not fit the round, and TimeoutError or ConnectionError
        if the round fails. Without a timeout, it gives up only after a minute with no server.
        """
        return self._allreduce(Values(values), weight, round, timeout, lambda result: None)

    def _allreduce(
        self,
        values: Values,
        weight: float,
        name: int | str | None,
        timeout: float | None,
        keep: Keep,
    ) -> RoundResult:
        if not 0 < weight < math.inf:
            raise ValueError(f"weight must be above 0, not {weight}")
        if timeout is not None and not timeout > 0:
            raise ValueError(f"timeout must be above 0 seconds, not {timeout}")
        if self._stack is None:
            raise ValueError("a VectorNode is on the air only inside its `with` block")
        participant, started = self._participant, time.monotonic()
        text = round_name(self._calls if name is None else name)

        def pause(must_go_on: bool) -> None:
            if must_go_on:
                self._check_hope(started, timeout)
            self._waiter.pause(participant.activity)

        with self._calling:
            try:
                while participant.job is None:
                    pause(True)
                participant.offer(values, float(weight), text, named=name is not None)
                result = None
                while (stage := participant.stage()) is not Stage.ENDED:
                    if stage is Stage.RECEIVED:
                        facts, sums, included = received = participant.result
                        result = result_of(
                            values.like(sums.result, facts.whole), text, facts, included
                        )
                        keep(result)
                        participant.confirm(received)
                    elif result and timeout and time.monotonic() - started > timeout:
                        break
                    else:
                        pause(result is None)
            finally:
                participant.withdraw()
        assert result
        self._calls += 1
        return result

    def _check_hope(self, started: float, timeout: float | None) -> None:
        participant, now, block = self._participant, time.monotonic(), self._block
        if self._ended.is_set() or block.error:
            raise ConnectionError(f"the node has stopped: {block.error or 'its radio is closed'}")
        if obstacle := participant.obstacle or (not block.node.grant and block.node.last_refusal):
            raise ConnectionError(obstacle)
        if timeout is not None and now - started > timeout:
            raise TimeoutError(f"no result after {timeout:g} s; {participant.activity()}")
        if timeout is None and now - max(started, participant.heard_at) > _NO_SERVER:
            raise TimeoutError(
                f"no server has been heard for {_NO_SERVER:g} s; is it running, with the same "
                "clock, frequency and sample rate? To wait longer, give a timeout"
            )


def allreduce_and_keep(
    node: VectorNode,
    values: Values,
    weight: float,
    name: str | None,
    timeout: float | None,
    keep: Keep,
) -> RoundResult:
    """For the command, which saves the result before the server is told that it has come."""
    return node._allreduce(values, weight, name, timeout, keep)
