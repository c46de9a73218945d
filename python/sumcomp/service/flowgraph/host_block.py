"""What the two All-Reduce blocks share: a host that is on the air while their flowgraph runs.

The host has a flowgraph of its own, so the user's can neither stall the link nor be held up by a
radio. The block's worker thread moves between the two. It publishes messages itself, and hands
stream items to the scheduler's thread, which it wakes with a message.
"""

import re
import threading
from collections import deque
from typing import Any, Generic, TypeVar

import numpy as np
import pmt
from gnuradio import gr

from ... import _native
from ...blocks._python_block import Outbox, PythonBlock
from ...common.entries import MAX_LENGTH
from ...core._arrays import Array
from ...link.blocks.tags import as_dict
from ..on_air import OnAir
from .records import Fields, as_fields

_OUT, _FAILED, _DONE = map(pmt.intern, ["out", "failed", "done"])
#: Items that may wait for room in a stream output. Beyond them the worker waits too.
_MOST_UNSENT = 64
_LOOK_AGAIN = 0.05  # seconds
_Host = TypeVar("_Host", bound=OnAir)


def item_type(vlen: int) -> Any:
    return np.float32 if vlen == 1 else (np.float32, vlen)


class HostBlock(PythonBlock, Generic[_Host]):
    """Subclasses write _new_host(), _work_with() and _is_finished."""

    def __init__(self, name: str, vlen: int, num_inputs: int, num_outputs: int) -> None:
        """Makes a block with so many stream ports, or with none if `vlen` is 0."""
        if not 0 <= vlen <= MAX_LENGTH:
            raise ValueError(f"vlen must be from 1 to {MAX_LENGTH:,}, or 0 for PDUs, not {vlen}")
        ports = [item_type(vlen)] if vlen else []
        super().__init__(name, ports * num_inputs, ports * num_outputs)
        self._vlen = vlen
        self._unsent = [deque[tuple[Array, Fields]]() for _ in ports * num_outputs]
        self._outboxes = [Outbox() for _ in self._unsent]
        self._stopping, self._has_no_more_messages = threading.Event(), False
        self._woken = threading.Event()
        self._worker: threading.Thread | None = None
        self.message_port_register_out(_OUT)
        self.message_port_register_out(_FAILED)
        # GNU Radio would end the block as soon as the one before it has, with rounds still to come.
        self.set_msg_handler(pmt.intern("system"), self._on_system_message)
        self._host = self._new_host()
        self._is_host_used = False

    def _new_host(self) -> _Host:
        """Makes a host that is not yet on the air. That checks the block's options."""
        raise NotImplementedError

    def _work_with(self, host: _Host) -> None:
        """Starts a new host, and does the worker's job with it until the block stops."""
        raise NotImplementedError

    @property
    def _is_finished(self) -> bool:
        """Whether no result will come any more."""
        raise NotImplementedError

    # The block's life.

    def start(self) -> bool:
        self.error, self._has_no_more_messages = None, False
        self._stopping.clear()
        self._worker = threading.Thread(target=self._run, name=self.name(), daemon=True)
        self._worker.start()
        return True

    def stop(self) -> bool:
        self._stopping.set()
        while self._worker and self._worker.is_alive():
            self._host.interrupt()
            self._worker.join(_LOOK_AGAIN)
        return True

    def _run(self) -> None:
        self._guarded(self._run_host)
        if self.error and not self._stopping.is_set():
            self._fail(f"the block has stopped: {self.error}", {}, logs=False)
        self._wake()

    def _run_host(self) -> None:
        if self._is_host_used:
            self._host = self._new_host()
        self._is_host_used = True
        try:
            self._work_with(self._host)
        finally:
            self._host.stop()

    def _wake(self) -> None:
        self._woken.set()
        _native.wake(self.gateway, "system")

    def _on_system_message(self, message: Any) -> None:
        """Ends a block without stream ports, if its time has come. One with them ends in its
        work."""
        self._has_no_more_messages |= pmt.eq(pmt.car(message), _DONE)
        if not self._vlen and (self.error or self._is_finished):
            _native.end_messages(self.gateway)

    # Its outputs.

    def _publish(self, values: Array, fields: Fields) -> None:
        make_vector = pmt.init_f32vector if values.dtype == np.float32 else pmt.init_f64vector
        if not pmt.is_null(self.message_subscribers(_OUT)):
            vector = make_vector(len(values), values.tolist())
            self.message_port_pub(_OUT, pmt.cons(as_dict(fields), vector))

    def _stream_out(self, values: Array, fields: Fields, port: int) -> None:
        """Puts a result into a stream output, if the block has any."""
        if self._vlen and len(values) != self._vlen:
            cause = f"a result has {len(values):,} values, and this block's vlen is {self._vlen:,}"
            self._fail(cause, fields, port)
        elif self._vlen and values.dtype != np.float32:
            self._fail("a result is too large for a stream of float32", fields, port)
        else:
            self._put_item(values, fields, port)

    def _fail(self, cause: str, fields: Fields, port: int | None = None, logs: bool = True) -> None:
        """Reports a failure. On that stream output, NaN takes the place of its result."""
        fields = fields | as_fields(cause=cause)
        self.message_port_pub(_FAILED, as_dict(fields))
        if logs:
            kind = re.sub(r"\d+", "", cause)
            self._warn_once(f'{cause} (the port "failed" reports each such failure)', kind)
        self._put_item(np.full(self._vlen, np.nan, np.float32), fields, port)

    def _put_item(self, values: Array, fields: Fields, port: int | None) -> None:
        if self._vlen and port is not None:
            self._unsent[port].append((values, fields))
            self._wake()

    @property
    def _has_room(self) -> bool:
        return all(len(items) < _MOST_UNSENT for items in self._unsent)

    def _wait_for_room(self) -> None:
        while not (self._has_room or self._stopping.wait(_LOOK_AGAIN)):
            pass

    @property
    def _has_items(self) -> bool:
        return any(self._unsent) or any(self._outboxes)

    def _deliver(self, outputs: list[Array]) -> int:
        for port, output in enumerate(outputs):
            unsent, outbox = self._unsent[port], self._outboxes[port]
            while unsent and len(outbox) < len(output):
                values, fields = unsent.popleft()
                for key, value in fields.items():
                    outbox.tag(0, pmt.intern(key), value)
                outbox.put(values.reshape(1, *output.shape[1:]))
            count = outbox.deliver(self, output, port)
            # The QT GUI Vector Sink of GNU Radio 3.10.5 draws the item after the one that it is
            # given, and so would stay blank on a stream that comes an item at a time.
            if 0 < count < len(output):
                output[count] = output[count - 1]
            self.produce(port, count)
        return int(gr.WORK_CALLED_PRODUCE)

    def _rest(self) -> None:
        """Waits for news from the worker, since the scheduler would call again at once."""
        self._woken.wait(_LOOK_AGAIN)
        self._woken.clear()
