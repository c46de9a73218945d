"""A block that stands in for the link while one radio is tried alone."""

from collections import deque
from typing import NamedTuple

import numpy as np

from ..blocks._python_block import Outbox, PythonBlock
from ..core._arrays import Array, Samples
from ..link.blocks import tags
from ..link.blocks.rx_stream import RxStream
from ..link.layout import EARLIEST, LATEST
from ..link.phy.beacon import BeaconModem
from ..link.protocol.radio_time import RadioClock
from ..link.settings import LinkSettings
from ..link.timeline import Burst, Timeline
from . import _settling_tone

_PERIOD, _SHORTEST_PERIOD = 0.020, 12_000  # seconds, as of a frame; samples, which hold a burst
#: Seconds. The test is of the radio's timing, so it must not fail for a host that is slow.
_LEAD = 0.160


class Echo(NamedTuple):
    """What the receiver has heard of one of the radio's own bursts."""

    sent_at: int
    delay: int | None  # samples; None if it was not heard within the delays that the link takes
    tone: Array | None = None  # its gain over time, if it was heard


class Probe(PythonBlock):
    """Acts once in a frame's time, as the link does, and notes how late it gets to that.

    If it transmits, it also sends a tone and a beacon each time, and listens for it.
    """

    def __init__(self, settings: LinkSettings, clock: RadioClock, transmits: bool) -> None:
        super().__init__("probe", [np.complex64] * settings.antennas, [np.complex64] * transmits)
        self._rate, self._clock, self._transmits = settings.sample_rate, clock, transmits
        self._period = max(round(_PERIOD * self._rate), _SHORTEST_PERIOD)
        self._stream, self._timeline, self._outbox = RxStream(self._rate), Timeline(), Outbox()
        modem = BeaconModem(self._rate, settings.peak)
        tone = _settling_tone.tone(self._rate)
        self._preamble, self._tone_length = modem.preamble, len(tone)
        self._burst = np.concatenate([tone, modem.modulate(b"probe")])
        self._act_at = 0
        self._awaited: deque[int] = deque()  # the times of the bursts that are yet to be heard
        #: In seconds, from a sample's time to the block's acting on it.
        self.delays: list[float] = []
        self.echoes: list[Echo] = []
        self.overflows = -1  # the stream's start is tagged as they are
        if transmits:
            self._widen_output()

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        until_next_act = self._act_at - self._timeline.end
        return [0 if self._outbox else self._stream.items_to_await(self, until_next_act)] * ninputs

    def _step(self, inputs: list[Array], outputs: list[Array]) -> int:
        line = self._timeline
        for samples, time in self._stream.consume(self, inputs):
            if time is not None:
                line.restart(time)
                self._act_at, self.overflows = time + self._period, self.overflows + 1
            line.append(samples[0])
            while self._act_at <= line.end:
                self._act()
            line.forget(self._awaited[0] + EARLIEST if self._awaited else line.end)
        return self._outbox.deliver(self, outputs[0]) if outputs else 0

    def _act(self) -> None:
        self.delays.append((self._clock.now() - self._act_at) / self._rate)
        length = LATEST - EARLIEST + self._tone_length + self._preamble.length
        while self._awaited and self._awaited[0] + EARLIEST + length <= self._timeline.end:
            sent_at = self._awaited.popleft()
            if (samples := self._timeline.window(sent_at + EARLIEST, length)) is not None:
                self.echoes.append(self._echo(sent_at, samples))
        if self._transmits:
            time = self._act_at + round(_LEAD * self._rate)
            tags.put_burst(self._outbox, Burst(time, self._burst, time + self._period), self._rate)
            self._awaited.append(time)
        self._act_at += self._period

    def _echo(self, sent_at: int, samples: Samples) -> Echo:
        if not (found := self._preamble.find(samples[self._tone_length :])):
            return Echo(sent_at, None)
        tone = _settling_tone.in_blocks(samples[found.start :][: self._tone_length], self._rate)
        return Echo(sent_at, found.start + EARLIEST, tone)
