"""allreduce_node, a node in a user's flowgraph."""

import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pmt

from ... import _native
from ...blocks._python_block import WORK_DONE
from ...common.arguments import weight_and_timeout
from ...common.results import RoundMissedError, RoundResult
from ...core._arguments import checked, checked_with_options
from ...core._arrays import Array
from ...radio._options import RadioOptions
from ..messages.job import Job, function_named
from ..node.feed import Feed, Outcome
from ..node.host import NodeHost
from .host_block import HostBlock
from .radio_choice import EMULATED, options_for
from .records import Fields, as_fields, describe_result, passed_on, read_message

_IN = pmt.intern("in")
#: Seconds for which it waits for an emulated air at a time, and after which it says so.
_TIME_TO_START, _LONG_WITHOUT_AIR = 0.5, 5.0
#: Inputs. So many wait only if they come faster than the rounds, or before the link is up.
_LONG_QUEUE = 100


class _Context(NamedTuple):
    """What an input passes on to its result."""

    fields: Fields
    type_name: str = "float32"


class allreduce_node(HostBlock[NodeHost]):
    """Gives this node's vectors to an allreduce_server, and puts out the results of all nodes.

    A PDU of floats on the port "in" gives one on "out". With vlen, the inputs are the items of a
    stream, and each function has a stream output too. The n-th inputs of all nodes are reduced
    together, unless the server is live. It then takes each node's newest, and every node gets each
    result. A failure comes out on "failed", as a dictionary with its "cause".

    A result's metadata or tags have its round, function, nodes, error_bound, clipped and missing.
    "reading" counts this node's inputs from 0, and "included" is whether that one is in the result.
    A live round's "readings" has that count for each of its nodes.

    function   for a server of the function "any": a name, or several for a round each
    vlen       the floats in a stream's item, or 0 for PDUs
    radio      "emulated", a UHD address, or a site file, whose settings then hold
    weight, bits, timeout   as for VectorNode.allreduce. The other options are those of VectorNode

    A result is float32, or f64 for an f64 PDU, and a number alone counts as a vector of one value.
    A message that holds no floats fails, and keeps its place in the count. A failure has its
    "round" and "reading" where they are known, and the log has the first of each kind. A block
    whose radio cannot be opened says why on "failed" and ends, but it waits for an emulated air.
    """

    @checked_with_options(RadioOptions)
    def __init__(
        self,
        node: int,
        function: str | Sequence[str] | None = None,
        *,
        vlen: int = 0,
        radio: str | Path = EMULATED,
        weight: float = 1.0,
        bits: int | None = None,
        timeout: float | None = None,
        **radio_options: Any,
    ) -> None:
        self._node, self._functions = node, function_names(function)
        self._weight, timeout = weight_and_timeout(weight, timeout)
        Job.of("mean", 0, 1, bits)  # which checks the bits
        options = options_for(radio, node, radio_options)
        options.pop("nodes", None)
        self._radio, self._feed = RadioOptions(**options), Feed(self._functions, bits, timeout)
        self._type_name = "float32"  # of its latest input
        #: The live results of one set of readings so far, by their functions.
        self._held: dict[str, tuple[Array, Fields]] = {}
        self._held_readings: object = None
        self._was_cut_short = False
        super().__init__("allreduce_node", vlen, 1, max(len(self._functions), 1))
        if not vlen:
            self._add_message_input("in", self._on_message)

    @checked
    def set_weight(self, weight: float) -> None:
        """Sets the weight of the inputs from now on."""
        self._weight, _ = weight_and_timeout(weight, None)

    def _new_host(self) -> NodeHost:
        return NodeHost(
            self._node, self._radio, None, _TIME_TO_START, f"allreduce_node {self._node}"
        )

    def start(self) -> bool:
        self._feed.is_closed = False
        if self._was_cut_short:
            self._warn_once(
                "GNU Radio may drop the items in its buffers on a restart, and more of one node's "
                "than of another's; use PDUs or a live server in a flowgraph that is restarted"
            )
        return super().start()

    def stop(self) -> bool:
        is_stream_of_steps = self._vlen > 0 and not self._feed.is_live
        self._was_cut_short = is_stream_of_steps and not _native.input_has_ended(self.gateway)
        return super().stop()

    # The scheduler's thread.

    def _on_message(self, message: Any) -> None:
        try:
            values, self._type_name, metadata = read_message(message)
        except ValueError as refusal:  # it keeps its place, so that no later input is shifted
            return self._feed.put(refusal, self._weight, None)
        context = _Context(passed_on(metadata), self._type_name)
        self._feed.put(values, self._weight, context)

    @property
    def _has_input_ended(self) -> bool:
        if self._vlen:
            return _native.input_has_ended(self.gateway)
        return self._has_no_more_messages and self.gateway.empty_p(_IN)

    @property
    def _is_finished(self) -> bool:
        is_over = self._feed.is_closed or (self._has_input_ended and self._feed.is_settled)
        return is_over and not self._has_items

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [0 if self._has_items or self._has_input_ended or self._feed.is_closed else 1]

    def _step(self, inputs: list[Array], outputs: list[Array]) -> int:
        if self._is_finished:
            return WORK_DONE
        if len(inputs[0]) and (self._feed.is_live or not self._feed.num_waiting):
            self._take_item(inputs[0], len(inputs[0]) - 1 if self._feed.is_live else 0)
        elif not self._has_items:
            self._rest()
        return self._deliver(outputs)

    def _take_item(self, items: Array, index: int) -> None:
        """Feeds one item, and drops those before it."""
        tags = {str(tag.key): tag.value for tag in self.get_tags_in_window(0, index, index + 1)}
        values = np.array(items[index], np.float64).reshape(-1)
        self._feed.put(values, self._weight, _Context(passed_on(tags)), skipped=index)
        self.consume(0, index + 1)

    # The worker's thread.

    def _work_with(self, host: NodeHost) -> None:
        feed, changes = self._feed, host.call_queue.changes
        feed.attach(host.call_queue)
        self._start_when_there_is_air(host)
        while not self._stopping.is_set():
            next_change = changes.next_change
            host.check_running()
            if self._has_room or feed.is_live:
                for outcome in feed.poll(host.grant_refusal()):
                    self._put_out(outcome)
            if feed.is_closed and not (feed.is_settled or feed.is_live):
                self._warn_once("its server has done all of its rounds, so it leaves inputs unused")
            self._wake_if_over()
            if host.wait_report.is_due:
                self._report_waiting(host)
            changes.wait(next_change)

    def _start_when_there_is_air(self, host: NodeHost) -> None:
        """Starts the host. Until an emulated air's server is there, inputs can only time out."""
        warn_at = time.monotonic() + _LONG_WITHOUT_AIR
        while not self._stopping.is_set():
            try:
                return host.start()
            except TimeoutError:
                if self._radio.usrp is not None:
                    raise
            for outcome in self._feed.poll() if self._has_room else ():
                self._put_out(outcome)
            self._wake_if_over()
            if time.monotonic() > warn_at:
                self._warn_once(
                    f"no emulated air answers at {self._radio.air}; start the server first, or "
                    "give this block a radio if the server is on one"
                )

    def _wake_if_over(self) -> None:
        """Lets the scheduler's thread see whether the block is to end."""
        if self._feed.is_closed or (self._feed.is_settled and self._has_no_more_messages):
            self._wake()

    def _report_waiting(self, host: NodeHost) -> None:
        if self._feed.is_closed:
            return
        if activity := host.grant_refusal() or self._feed.activity():
            host.wait_report.tell(str(activity))
        if self._feed.num_waiting >= _LONG_QUEUE and self._feed.has_had_result:
            self._warn_once(
                f"{_LONG_QUEUE} inputs wait for their rounds; if only the newest matters, "
                "make the server live"
            )

    def _put_out(self, outcome: Outcome) -> None:
        context = outcome.context or _Context({}, self._type_name)
        fields = context.fields | as_fields(reading=outcome.reading, readings=outcome.readings)
        if isinstance(outcome.result, Exception):
            step, port = outcome.step or (None, None)
            fields |= as_fields(round=step, function=outcome.function)
            cause = str(outcome.result)
            if isinstance(outcome.result, RoundMissedError):  # its advice is for a program's calls
                cause = cause.partition("; ")[0]
            return self._fail(cause, fields, port)
        assert outcome.function
        values, own = describe_result(outcome.result, outcome.function, context.type_name)
        fields |= own | as_fields(included=outcome.result.included)
        self._publish(values, fields)
        if outcome.step:
            self._stream_out(values, fields, outcome.step.place)
        else:
            self._stream_out_live(outcome, values, fields)

    def _stream_out_live(self, outcome: Outcome, values: Array, fields: Fields) -> None:
        """Waits for the results of all functions of the same readings, so that the outputs stay
        side by side even where a round fails."""
        assert outcome.function and isinstance(outcome.result, RoundResult)
        if (readings := (outcome.result.nodes, outcome.readings)) != self._held_readings:
            self._held_readings, self._held = readings, {}
        self._held[outcome.function] = values, fields
        wanted = self._functions or [outcome.function]
        if not set(wanted) <= set(self._held):
            return
        if self._has_room:
            for port, function in enumerate(wanted):
                self._stream_out(*self._held[function], port)
        else:
            self._warn_once("its stream output is not read in time, so live results are dropped")
        self._held = {}


def function_names(function: str | Sequence[str] | None) -> list[str]:
    """Returns the names in a sequence, or in a text such as "mean, max"."""
    given = function.replace(",", " ").split() if isinstance(function, str) else function or []
    names = [function_named(name) for name in given]
    if len(set(names)) < len(names):
        raise ValueError(f"function names one function twice: {', '.join(names)}")
    return names
