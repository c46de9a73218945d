"""Array functions and array iterators as blocks."""

import re
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pmt

from .. import _native
from ..core._arrays import Array
from ._python_block import WORK_DONE, Outbox, PythonBlock

# The names that GNU Radio's blocks and examples give to the length tags of tagged streams.
_LENGTH_NAME = re.compile(r"(packet|pkt|frame|burst|pdu|tsb)_(len|length)|len|tsb_key")


class ArrayBlock(PythonBlock):
    """Turns each group of `takes` items into `gives` items, by _convert().

    It gathers groups itself, so a group need not fit the scheduler's buffers.
    """

    #: Whether its input is the user's own items, which they can pad to whole groups.
    _sends = False

    def __init__(
        self, name: str, in_type: Any, out_type: Any, takes: int, gives: int, length_tag: str = ""
    ) -> None:
        super().__init__(name, [in_type], [out_type])
        self._takes, self._gives = takes, gives
        self._in_type, self._length_tag = in_type, length_tag
        self._clamped = self._invalid = 0
        self._cut_short = False
        self._reset()

    def _reset(self) -> None:
        """Forgets all items and tags that it holds.

        Each start is the start of a stream, since GNU Radio has emptied its buffers.
        """
        self._gathered: Array = np.empty(0, self._in_type)
        self._tags: list[tuple[int, Any, Any]] = []  # by index into what is gathered
        self._groups_done = 0
        self._outbox = Outbox()

    def num_clamped(self) -> int:
        """Returns the number of items that were replaced by the nearest possible one."""
        return self._clamped

    def num_invalid(self) -> int:
        """Returns the number of items that were passed on marked."""
        return self._invalid

    def _convert(self, items: Array, first_group: int) -> Array:
        raise NotImplementedError

    def _tag_position(self, index: int) -> int:
        """Returns where a tag on this item of a group goes in the group's output."""
        return index * self._gives // self._takes

    def _position(self, index: int) -> int:
        group, within = divmod(index, self._takes)
        return group * self._gives + self._tag_position(within)

    def _pass_tag(self, index: int, key: Any, value: Any) -> None:
        """Passes a tag on to the output. A length tag gets the length of what its items become."""
        name = str(key)
        is_length = name == self._length_tag or _LENGTH_NAME.fullmatch(name)
        if is_length and pmt.is_integer(value) and (length := pmt.to_long(value)) > 0:
            length = self._position(index + length) - self._position(index)
            if length == 0:  # the packet has become nothing, and the next one's tag stands here
                return
            value = pmt.from_long(length)
        self._outbox.tag(self._position(index), key, value)

    def _record(self, clamped: int, invalid: int) -> None:
        self._clamped += int(clamped)
        self._invalid += int(invalid)
        if clamped:
            self._warn_once("an item is out of range and is clamped; num_clamped() counts these")
        if invalid:
            self._warn_once("an item has no value and is marked; num_invalid() counts these")

    def start(self) -> bool:
        if self._cut_short and self._sends:
            self._warn_once(
                "GNU Radio drops the items in its buffers on a restart, and more of one node's "
                "than of another's; the sums may now be of items from different places"
            )
        self._reset()
        return True

    def _warn_of_other_channel(self, num_nodes: int, allows_fewer: bool = False) -> None:
        """Says so if the channel before this started block has another number of nodes."""
        actual = _native.nodes_of_channel(self.gateway)
        if actual > num_nodes or (0 < actual < num_nodes and not allows_fewer):
            self._warn_once(
                f"it is set for {num_nodes} nodes, and its channel has {actual}, so its results "
                "are wrong; give both the same number of nodes"
            )

    def stop(self) -> bool:
        ended = _native.input_has_ended(self.gateway)
        self._cut_short = not ended
        if ended and (left := len(self._gathered)):
            cure = f"; pad the stream to a multiple of {self._takes}" if self._sends else ""
            self._warn_once(
                f"the last {left} items do not fill a block and have given no output{cure}",
                "left over",
            )
        return True

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [0 if self._outbox else 1]

    def _step(self, inputs: list[Array], outputs: list[Array]) -> int:
        if not self._outbox:
            groups = max(1, len(outputs[0]) // self._gives)
            self._take(inputs[0][: groups * self._takes - len(self._gathered)])
        return self._outbox.deliver(self, outputs[0])

    def _take(self, items: Array) -> None:
        shift = len(self._gathered) - self.nitems_read(0)
        tags = self.get_tags_in_window(0, 0, len(items))
        self._tags += [(tag.offset + shift, tag.key, tag.value) for tag in tags]
        self._gathered = np.concatenate([self._gathered, items])
        self.consume(0, len(items))

        groups = len(self._gathered) // self._takes
        if groups == 0:
            return
        used = groups * self._takes
        for index, key, value in self._tags:
            if index < used:
                self._pass_tag(index, key, value)
        self._outbox.put(self._convert(self._gathered[:used], self._groups_done))
        self._tags = [
            (index - used, key, value) for index, key, value in self._tags if index >= used
        ]
        self._gathered = self._gathered[used:]
        self._groups_done += groups


class ArraySource(PythonBlock):
    """Streams the arrays of an iterable, holding one at a time."""

    def __init__(self, arrays: Iterable[Array], item_type: Any) -> None:
        super().__init__("array_source", [], [item_type])
        self._arrays = iter(arrays)
        self._outbox = Outbox()
        self._widen_output()

    def _step(self, inputs: list[Array], outputs: list[Array]) -> int:
        while not self._outbox:
            items = next(self._arrays, None)
            if items is None:
                return WORK_DONE
            self._outbox.put(items)
        return self._outbox.deliver(self, outputs[0])


@contextmanager
def running(top_block: Any, ended: threading.Event) -> Iterator[None]:
    """Runs a flowgraph while the context lasts, and sets `ended` if it comes to its own end."""

    def wait() -> None:
        top_block.wait()
        ended.set()

    waiter = threading.Thread(target=wait, daemon=True)
    try:
        top_block.start()
        waiter.start()
        yield
    finally:
        top_block.stop()
        if waiter.ident:
            waiter.join()
        else:
            top_block.wait()


def run_flowgraph(
    top_block: Any,
    until: threading.Event | None = None,
    meanwhile: Callable[[], None] = lambda: None,
) -> None:
    """Runs a flowgraph to its end, or until the event is set.

    Unlike top_block.run(), this lets Ctrl-C through.
    """
    over = until or threading.Event()
    with running(top_block, over):
        while not over.wait(0.1):
            meanwhile()
