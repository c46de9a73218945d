"""What a node's block and a server's have in common: a radio that they may be told about."""

from collections.abc import Sequence
from typing import Any, Protocol

from ...blocks._python_block import PythonBlock
from ..protocol.radio_time import RadioClock
from ..settings import LinkSettings, samples_in_flight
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
        self._end, self._stream = end, RxStream(settings.sample_rate)
        self._loops: Sequence[ControlLoop] = ()
        # A radio takes a burst only as it goes out, and the next samples must be read meanwhile.
        self._widen_output(samples_in_flight(settings))
        self._spare_forecasts()

    def attach_radio(self, clock: RadioClock, loops: Sequence[ControlLoop]) -> None:
        self._end.radio_clock, self._loops = clock, loops

    def detach_radio(self) -> None:
        """Lets go of the radio, which stays open for as long as anything holds it."""
        self._end.radio_clock, self._loops = None, ()

    def _update_loops(self) -> None:
        for loop in self._loops:
            loop.update()

    def _items_to_await(self, until_next_act: int) -> int:
        return self._stream.items_to_await(self, until_next_act) if self._end.radio_clock else 1
