"""What GNU Radio's Python blocks lack: a life of their own, and a way to fail."""

import bisect
import operator
import threading
from collections import deque
from collections.abc import Callable
from typing import Any, TypeVar

import pmt
from gnuradio import gr

from .. import _native
from ..core._arrays import Array
from ..core._log import log_warning

WORK_DONE = -1
WIDE_BUFFER = 1 << 16  # items
_Result = TypeVar("_Result")
_index = operator.itemgetter(0)

# A flowgraph does not keep its Python blocks alive, and crashes once one is collected.
_connected: set["PythonBlock"] = set()
_connected_lock = threading.Lock()


def widen_output(block: Any, items: int = 0) -> None:
    """Gives any block an output buffer of so many items, and at least a wide one."""
    if block.log_level() != "off":
        block.set_log_level("warn")  # or GNU Radio announces the new size
    block.set_min_output_buffer(max(items, WIDE_BUFFER))


class PythonBlock(gr.basic_block):
    """The base of the Python blocks, which logs an exception in a block's work and ends the block.

    Subclasses write _step() where they would write general_work().
    """

    def __init__(self, name: str, inputs: list[Any], outputs: list[Any]) -> None:
        gr.basic_block.__init__(self, name, inputs, outputs)
        self.set_tag_propagation_policy(gr.TPP_DONT)
        #: The exception that ended the block, if one did.
        self.error: Exception | None = None
        self._said: set[str] = set()
        with _connected_lock:
            _connected.difference_update(
                [block for block in _connected if not _native.in_flowgraph(block.gateway)]
            )

    def to_basic_block(self) -> Any:
        with _connected_lock:
            _connected.add(self)
        return super().to_basic_block()

    def _step(self, inputs: list[Array], outputs: list[Array]) -> int:
        raise NotImplementedError

    def _guarded(self, function: Callable[..., _Result], *arguments: Any) -> _Result | None:
        """Returns what the function returns, or None if the block has failed.

        An exception fails the block: raised into the scheduler, it would end one thread and hang
        the flowgraph.
        """
        if self.error is None:
            try:
                return function(*arguments)
            except Exception as error:
                self.error = error
                log_warning(self.name(), f"stopping: {error}")
        return None

    def general_work(self, inputs: list[Array], outputs: list[Array]) -> int:
        produced = self._guarded(self._step, inputs, outputs)
        return WORK_DONE if produced is None else produced

    def handle_forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        """Returns what forecast() asks for, unless the block has failed.

        It then waits for no input, so that its next work can end it.
        """
        return self._guarded(self.forecast, noutput_items, ninputs) or [0] * ninputs

    def _widen_output(self, items: int = 0) -> None:
        """Gives this block an output buffer of so many items, and at least a wide one.

        Each call into Python is dear, so a block that runs at the sample rate wants few.
        """
        widen_output(self, items)

    def _spare_forecasts(self) -> None:
        """Makes the scheduler ask for one fixed number of items, so that it calls forecast() less.

        While input is short, the scheduler halves its request and asks forecast() again, down to
        the output multiple. So it is to ask for just that. A block may still give fewer.
        """
        self.set_output_multiple(WIDE_BUFFER // 4)
        self.set_max_noutput_items(WIDE_BUFFER // 4)

    def _warn_once(self, text: str, kind: str | None = None) -> None:
        if (kind or text) not in self._said:
            self._said.add(kind or text)
            log_warning(self.name(), text)

    def _add_message_input(self, port: str, handler: Callable[[Any], None]) -> None:
        def guarded(message: Any) -> None:
            self._guarded(handler, message)

        guarded.__name__ = f"_on_message_at_{port}"
        setattr(self, guarded.__name__, guarded)  # GNU Radio finds a handler by its name
        self.message_port_register_in(pmt.intern(port))
        self.set_msg_handler(pmt.intern(port), guarded)


class Outbox:
    """Items that wait for room in a block's output, with their tags."""

    def __init__(self) -> None:
        self._arrays: deque[Array] = deque()
        self._tags: list[tuple[int, Any, Any]] = []
        self._sent = self._total = 0

    def __len__(self) -> int:
        return self._total - self._sent

    def tag(self, index: int, key: Any, value: Any) -> None:
        """Tags an item of the array that is put next."""
        bisect.insort(self._tags, (self._total + index, key, value), key=_index)

    def put(self, items: Array) -> None:
        self._arrays.append(items)
        self._total += len(items)

    def deliver(self, block: PythonBlock, output: Array, port: int = 0) -> int:
        filled = 0
        while self._arrays and filled < len(output):
            items = self._arrays.popleft()
            count = min(len(items), len(output) - filled)
            output[filled : filled + count] = items[:count]
            filled += count
            if count < len(items):
                self._arrays.appendleft(items[count:])
        if due := bisect.bisect_left(self._tags, self._sent + filled, key=_index):
            shift = block.nitems_written(port) - self._sent
            for index, key, value in self._tags[:due]:
                block.add_item_tag(port, index + shift, key, value)
            del self._tags[:due]
        self._sent += filled
        return filled
