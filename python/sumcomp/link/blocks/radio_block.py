"""What a node's block and a server's have in common: a radio that they may be told about."""

from collections.abc import Sequence
from typing import Any, Protocol

from ...blocks._python_block import Outbox, PythonBlock
from ..protocol.radio_time import RadioClock
from ..protocol.sink_queue import SinkQueue
from ..settings import LinkSettings, samples_in_flight
from ..timeline import Burst
from . import tags
from .rx_stream import RxStream


class ControlLoop(Protocol):
    def update(self) -> None:
        """Runs one step of the loop. The block calls it in its own thread, after each burst or
        grant that it has made."""


class _Station(Protocol):
    radio_clock: RadioClock | None


class RadioBlock(PythonBlock):
    """Runs one end of the protocol. A real radio is attached to it, and an emulated one is not."""

    def __init__(
        self,
        name: str,
        inputs: list[Any],
        outputs: list[Any],
        settings: LinkSettings,
        end: _Station,
    ) -> None:
        super().__init__(name, inputs, outputs)
        self._end, self._rate = end, settings.sample_rate
        self._stream = RxStream(self._rate)
        self._sink_queue: SinkQueue | None = None
        self._loops: Sequence[ControlLoop] = ()
        # A radio takes a burst only as it goes out, and the next samples must be read meanwhile.
        self._widen_output(samples_in_flight(settings))
        self._spare_forecasts()

    def attach_radio(
        self, clock: RadioClock, loops: Sequence[ControlLoop], sink_queue: SinkQueue | None
    ) -> None:
        """Takes a radio's clock and gain loops, and its queue if it drops late packets slowly."""
        self._end.radio_clock, self._loops, self._sink_queue = clock, loops, sink_queue

    def detach_radio(self) -> None:
        """Lets go of the radio, which stays open for as long as anything holds it."""
        self._end.radio_clock, self._loops, self._sink_queue = None, (), None

    def _hand_over(self, burst: Burst, outbox: Outbox) -> None:
        if not self._sink_queue or self._sink_queue.admits(burst.time, len(burst.samples)):
            tags.put_burst(outbox, burst, self._rate)
        elif self._end.radio_clock and self._end.radio_clock.now() > burst.time:
            self._count_late()  # in the place of the radio, which never sees it

    def _count_late(self) -> None:
        raise NotImplementedError

    def _note_late(self, time: int | None) -> None:
        if self._sink_queue and time is not None:
            self._sink_queue.note_late(time)

    def _update_loops(self) -> None:
        for loop in self._loops:
            loop.update()

    def _items_to_await(self, until_next_act: int) -> int:
        return self._stream.items_to_await(self, until_next_act) if self._end.radio_clock else 1
