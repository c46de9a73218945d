"""A sink and a source with the ports, tags and messages of GNU Radio's UHD blocks."""

import time
from collections.abc import Sequence
from typing import Any

import numpy as np
import pmt

from .. import _native
from ..blocks._python_block import WORK_DONE, PythonBlock
from ..core._arguments import checked
from ..core._arrays import Array
from ..link.blocks import tags as _tags
from ..link.timeline import Burst
from ._air import Air, radio_index
from ._medium import Medium
from ._remote import RemoteAir
from ._world import SERVER

_ASYNC = pmt.intern("async_msgs")
_MAX_BURST = 1 << 22
_LONGEST_STEP = 0.2  # seconds of waiting for samples; a flowgraph cannot stop meanwhile


def _medium(air: Air | RemoteAir) -> Medium:
    if isinstance(air, Air):
        return air.medium
    return air


class _Radio(PythonBlock):
    def __init__(
        self, name: str, air: Air | RemoteAir, radios: list[int], inputs: int, outputs: int
    ) -> None:
        super().__init__(name, [np.complex64] * inputs, [np.complex64] * outputs)
        self._air = _medium(air)
        self._radios = radios
        self._add_message_input("command", self._on_command)
        self.message_port_register_out(_ASYNC)

    def _on_command(self, command: Any) -> None:
        """Gives its radios new phases on a tuning command. Other commands have no effect here."""
        if "freq" in str(command):
            for radio in self._radios:
                self._air.retune(radio)


class emulated_sink(_Radio):
    """Takes timed bursts, as a USRP sink does, for "server", for a node, or for a list of nodes.

    Only input 0's tags count. With a length_tag, it ignores tx_sob and tx_eob. A late burst is
    dropped and reported on async_msgs. A malformed tag is an error that stops the block.
    """

    @checked
    def __init__(
        self, air: Air | RemoteAir, radio: int | str | Sequence[int], length_tag: str = ""
    ) -> None:
        radios = [
            radio_index(each, air.num_nodes)
            for each in ([radio] if isinstance(radio, int | str) else radio)
        ]
        if not radios or len(set(radios)) < len(radios):
            raise ValueError("a sink needs one or more different radios")
        super().__init__("emulated_sink", air, radios, len(radios), 0)
        self._length_key = pmt.intern(length_tag) if length_tag else None
        self._parts: list[Array] | None = None  # of the burst in progress
        self._time = self._next_time = self._left = 0
        self._started = False
        for each in radios:
            self._air.open_transmitter(each)
            if isinstance(air, Air):
                air.medium.on_silence[each] = self._on_silence

    def _on_silence(self) -> None:
        """Says why the air has stood still, waiting for this sink."""
        if self._parts is None and not self._time:
            self._warn_once(
                "no burst has come to it, so the air goes on without it; start its flowgraph, and "
                "connect each node to the server's grants, or with free clocks to its own source"
            )
        else:
            self._warn_once(
                "the link has stalled, waiting for a burst. A channel_model or a filter between a "
                "link block and its radio holds samples back; take it out, and set the noise and "
                "the room in the Emulated Air"
            )

    def start(self) -> bool:
        for radio in self._radios if self._started else ():
            self._air.close_transmitter(radio)  # the burst that it promised may have been lost
        self._started, self._parts = True, None
        return True

    def _step(self, inputs: list[Array], outputs: list[Array]) -> int:
        count, first = min(map(len, inputs)), self.nitems_read(0)
        tags = self.get_tags_in_window(0, 0, count)
        starts = [
            tag.offset - first for tag in tags if pmt.eq(tag.key, self._length_key or _tags.TX_SOB)
        ]
        if 0 in starts:
            self._begin({str(tag.key): tag for tag in tags if tag.offset == first})
        count = min([count, *(index for index in starts if index > 0)])
        if self._parts is None:
            self._warn_once("samples outside a burst are dropped")
        else:
            ends = (
                []
                if self._length_key
                else [
                    tag.offset - first + 1
                    for tag in tags
                    if pmt.eq(tag.key, _tags.TX_EOB) and _flag(tag)
                ]
            )
            count = min([count, self._left, *ends])
            if any(
                pmt.eq(tag.key, _tags.TX_TIME) and (0 in starts) <= tag.offset - first < count
                for tag in tags
            ):
                raise ValueError("a tx_time tag belongs on the first sample of a burst")
            self._extend(np.array([channel[:count] for channel in inputs]), count in ends)
        self.consume_each(count)
        return 0

    def _begin(self, tags: dict[str, Any]) -> None:
        if self._parts is not None:
            raise ValueError("a burst starts before the last one has ended")
        if "tx_time" not in tags:
            raise ValueError("a burst needs a tx_time tag on its first sample")
        self._time = self._next_time = _tags.tagged_time(tags["tx_time"], self._air.sample_rate)
        if "tx_next" in tags:
            self._next_time = _tags.tagged_time(tags["tx_next"], self._air.sample_rate)
        self._left = _MAX_BURST
        if self._length_key:
            length = tags[str(self._length_key)].value
            if not pmt.is_integer(length) or not 0 < pmt.to_long(length) <= _MAX_BURST:
                raise ValueError(
                    f"the length tag must be from_long(n), with n from 1 to {_MAX_BURST}"
                )
            self._left = pmt.to_long(length)
        else:
            _flag(tags["tx_sob"])
        self._parts = []

    def _extend(self, samples: Array, last: bool) -> None:
        assert self._parts is not None
        self._parts.append(samples)
        self._left -= samples.shape[1]
        if self._left and not last:
            return
        if not (last or self._length_key):
            raise ValueError(f"a burst has no tx_eob within {_MAX_BURST} samples")
        channels, self._parts = np.concatenate(self._parts, axis=1), None
        next_time = max(self._next_time, self._time + channels.shape[1])
        for channel, radio in enumerate(self._radios):
            if not self._air.transmit(radio, Burst(self._time, channels[channel], next_time)):
                self.message_port_pub(
                    _ASYNC, _tags.late_burst_message(self._time, self._air.sample_rate, channel)
                )


def _flag(tag: Any) -> bool:
    if not pmt.is_bool(tag.value):
        raise ValueError(f"the tag {tag.key} must be PMT_T, not {tag.value}")
    return bool(pmt.to_bool(tag.value))


class emulated_source(_Radio):
    """Gives time-stamped samples, as a USRP source does, for "server" or for a node.

    The server has a channel for each antenna; further channels hear nothing. A node's source ends
    when the server's does.
    """

    @checked
    def __init__(self, air: Air | RemoteAir, radio: int | str, channels: int = 1) -> None:
        index = radio_index(radio, air.num_nodes)
        if not 1 <= channels <= 64:
            raise ValueError(f"channels must be from 1 to 64, not {channels}")
        super().__init__("emulated_source", air, [index], 0, channels)
        self._air.open_receiver(index)
        self._widen_output()
        self._restarted, self._time = False, 0

    def start(self) -> bool:
        self._air.set_over(False)
        self._restarted = True  # samples may have been lost with the flowgraph's buffers
        return True

    def stop(self) -> bool:
        if self._radios == [SERVER]:
            self._air.set_over(True)
        return True

    def _step(self, inputs: list[Array], outputs: list[Array]) -> int:
        if _native.output_has_ended(self.gateway):
            return WORK_DONE
        air, chunk, deadline = self._air, None, time.monotonic() + _LONGEST_STEP
        while chunk is None and not air.over and time.monotonic() < deadline:
            chunk = air.receive(self._radios[0], len(outputs[0]), 0.02)
        if chunk is None:  # one that was taken must go out, or the count of time would slip
            # Without a message, the scheduler would put this source to sleep for 250 ms. The air
            # would wait for it, so the other sources would give nothing and sleep in their turn.
            _native.wake(self.gateway, "command")
            return WORK_DONE if air.over else 0
        count, stamped = chunk.samples.shape[1], self._restarted or chunk.time is not None
        first = self._time if chunk.time is None else chunk.time
        self._restarted, self._time = False, first + count
        for port, output in enumerate(outputs):
            output[:count] = chunk.samples[port] if port < len(chunk.samples) else 0
            if stamped:
                stamps = [
                    (_tags.RX_TIME, _tags.time_tag(first, air.sample_rate)),
                    (_tags.RX_RATE, pmt.from_double(air.sample_rate)),
                    (_tags.RX_FREQ, pmt.from_double(air.frequency)),
                ]
                for key, value in stamps:
                    self.add_item_tag(port, self.nitems_written(port), key, value)
        return count


class EmulatedRadio:
    """One radio of an air, for radio/_stations.py."""

    def __init__(self, air: Air | RemoteAir, radio: int | str) -> None:
        self._air, self._radio = air, radio

    def source(self, channels: int) -> emulated_source:
        return emulated_source(self._air, self._radio, channels)

    def sink(self, source: Any) -> emulated_sink:
        return emulated_sink(self._air, self._radio)

    def prepare(self, block: Any, source: Any, sink: Any) -> None:
        """Does nothing, since an emulated radio has nothing to set."""
