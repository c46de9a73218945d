"""A node of serve and send, with its radio and its threads."""

import functools
import math
import time
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

from .._native import MAX_LINK_NODES
from ..common.entries import GivenValues
from ..common.results import RoundResult
from ..common.waiting import OnWait, warn_if_left_out
from ..core._arguments import checked, refuse_unknown
from ..emulator._radios import EmulatedRadio
from ..emulator._remote import RemoteAir
from ..link.blocks.node import NodeBlock
from ..link.io.key_files import read_node_keys
from ..link.settings import LinkSettings
from ..radio._options import RadioOptions
from ..radio._stations import Radio, Station, UsrpRadio, node_station
from ..vectors._values import Values
from ._caller import Caller
from ._on_air import OnAir
from ._privacy import Privacy
from ._program import Ticket


class NodeHost(OnAir):
    """What VectorNode, `sumcomp send` and `sumcomp node` run."""

    def __init__(
        self,
        node: int,
        radio: RadioOptions,
        on_wait: OnWait | None,
        time_to_start: float | None = None,
    ) -> None:
        """On the emulated air, start() waits for the server for `time_to_start` seconds."""
        super().__init__("VectorNode", on_wait)
        self.node, self._radio, self._time_to_start = node, radio, time_to_start
        self._air: RemoteAir | None = None
        settings = LinkSettings(MAX_LINK_NODES, clock=radio.clock, sample_rate=radio.sample_rate)
        keys = read_node_keys(radio.keys) if radio.keys else None
        privacy = Privacy(node, keys.shared_among_nodes(), radio.private) if keys else None
        self.caller = Caller(node, time.monotonic, privacy=privacy)
        self._block = NodeBlock(settings, node, self.caller, keys)

    def _open(self, stack: ExitStack) -> Station:
        options, settings = self._radio, self._block.node.settings
        radio: Radio = UsrpRadio(options)
        if options.usrp is None:
            self._air = RemoteAir(
                options.air, settings, options.frequency, math.inf, self._time_to_start
            )
            stack.callback(self._air.close, self.node)
            radio = EmulatedRadio(self._air, self.node)
        return stack.enter_context(node_station(self._block, settings, radio, options))

    def _before_stop(self) -> None:
        if self._air:
            self._air.gone.set()

    def allreduce(self, read_values: Callable[[], Values], **options: Any) -> RoundResult:
        self.check_running()
        ticket = Ticket(read_values, **options)
        try:
            call = self.caller.open(ticket)
            while (result := self.caller.poll(call)) is None:
                if failure := self._link_failure():
                    self.caller.give_up(call, failure)
                else:
                    self.pause(functools.partial(self.caller.activity, call))
            warn_if_left_out(result, self._warn)
            return result
        except BaseException as failure:
            self.caller.abandon(ticket, failure)
            raise

    def _link_failure(self) -> ConnectionError | None:
        try:
            self.check_running()
        except ConnectionError as failure:
            return failure
        return self.grant_refusal()

    def grant_refusal(self) -> ConnectionError | None:
        """Says why the server's grants are refused, as long as none has been accepted."""
        node = self._block.node
        return ConnectionError(node.last_refusal) if node.last_refusal and not node.grant else None


class VectorNode:
    """Adds this host's vectors to those of the other nodes of a VectorServer.

    It needs only its index, and the way to the server. It is on the air while its `with` block
    lasts, or from start() to close(). on_wait and the radio's options are those of VectorServer.
    """

    @checked
    def __init__(self, node: int, *, on_wait: OnWait | None = None, **radio_options: Any) -> None:
        refuse_unknown("VectorNode", radio_options, VectorNode, RadioOptions)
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
    ) -> RoundResult:
        """Sends the values, and waits for the checked result of all nodes.

        values is an array of any shape, or a list, tuple, dict or generator of them. A NaN or a
        masked entry is left out of its result. Labels of pandas and xarray are matched.

        weight is for the mean, and is often a number of samples. With 0, the node adds nothing.

        round names the round, and must be new for the server. Without it, each call takes the next
        number from 0, whether it ends well or not. Only a call that repeats the values and the
        weight of a failed one keeps that one's number. So name the rounds if two steps may have
        equal values, or if the program may be started again. An interrupted call is a failed one.

        Raises ValueError if the vector does not fit the round, RoundMissedError if the other nodes
        have moved on, and TimeoutError or ConnectionError if the round fails. Without a timeout, it
        gives up only after a minute with no server.
        """
        given = GivenValues(values)
        return self._host.allreduce(
            lambda: Values(given.read()), weight=weight, round=round, timeout=timeout
        )
