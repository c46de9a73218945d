"""The tags and messages of GNU Radio's UHD blocks."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pmt

from ... import _native
from ...blocks._python_block import Outbox, PythonBlock
from ...core._arrays import Array
from ..timeline import Burst

TX_TIME, TX_SOB, TX_EOB, RX_TIME, RX_RATE, RX_FREQ = map(
    pmt.intern, ["tx_time", "tx_sob", "tx_eob", "rx_time", "rx_rate", "rx_freq"]
)
#: Ours, which UHD ignores: the burst's length, for a sink that goes by length tags,
#: and Burst.next_time.
LENGTH, TX_NEXT = pmt.intern("burst_len"), pmt.intern("tx_next")

#: A radio that starts or joins has a few bursts overdue. Only more are worth a warning.
LATE_AT_THE_START = 4


def time_tag(time: int, rate: float) -> Any:
    seconds, rest = divmod(time, int(rate))
    return pmt.make_tuple(pmt.from_uint64(seconds), pmt.from_double(rest / rate))


def tagged_time(tag: Any, rate: float) -> int:
    """Whole seconds and the fraction stay apart: a double cannot count samples since 1970."""
    value = tag.value
    if pmt.is_tuple(value) and pmt.length(value) == 2:
        seconds, fraction = pmt.tuple_ref(value, 0), pmt.tuple_ref(value, 1)
        whole = pmt.is_uint64(seconds) or (pmt.is_integer(seconds) and pmt.to_long(seconds) >= 0)
        if whole and pmt.is_real(fraction) and abs(pmt.to_double(fraction)) < 1e9:
            return int(pmt.to_uint64(seconds)) * int(rate) + round(pmt.to_double(fraction) * rate)
    raise ValueError(
        f"the tag {tag.key} must be a tuple of uint64 seconds and a double fraction, not {value}"
    )


def put_burst(outbox: Outbox, burst: Burst, rate: float) -> None:
    length = len(burst.samples)
    outbox.tag(0, TX_SOB, pmt.PMT_T)
    outbox.tag(0, TX_TIME, time_tag(burst.time, rate))
    outbox.tag(0, TX_NEXT, time_tag(burst.next_time, rate))
    outbox.tag(0, LENGTH, pmt.from_long(length))
    outbox.tag(length - 1, TX_EOB, pmt.PMT_T)
    outbox.put(burst.samples)


class RxStream:
    """Cuts a radio's stream at its rx_time tags."""

    def __init__(self, rate: float) -> None:
        self._rate, self._untimed = rate, 0
        self._timed = False
        #: On the wall clock, a block can sleep until it has enough to act on. In virtual time it
        #: must not: after a break it might wait for samples that wait for it.
        self.on_wall_clock = False
        self._most_to_await = 0

    def items_to_await(self, block: PythonBlock, until_next_act: int) -> int:
        if not self.on_wall_clock:
            return 1
        self._most_to_await = self._most_to_await or _native.input_capacity(block.gateway) // 2
        return max(min(until_next_act, self._most_to_await), 1)

    def consume(
        self, block: PythonBlock, inputs: list[Array]
    ) -> Iterator[tuple[Array, int | None]]:
        """The pieces, with a row for each input, and with their time after a break."""
        count = min(map(len, inputs))
        first, time = 0, None

        def piece(stop: int) -> Array:
            rows = [samples[first:stop] for samples in inputs]
            return np.array(rows) if len(rows) > 1 else rows[0][None]

        for tag in sorted(block.get_tags_in_window(0, 0, count), key=lambda tag: tag.offset):
            if pmt.eq(tag.key, RX_RATE) and abs(pmt.to_double(tag.value) / self._rate - 1) > 1e-7:
                raise ValueError(
                    f"the radio runs at {pmt.to_double(tag.value):.8g} S/s and the link at "
                    f"{self._rate:.8g}; choose a rate that the radio has"
                )
            if pmt.eq(tag.key, RX_TIME):
                index = tag.offset - block.nitems_read(0)
                if self._timed and index > first:
                    yield piece(index), time
                first, time, self._timed = index, tagged_time(tag, self._rate), True
        if not self._timed:
            self._untimed += count
            if self._untimed > self._rate:
                raise ValueError(
                    "the samples carry no rx_time tag; the link needs a radio that time-stamps them"
                )
        elif count > first:
            yield piece(count), time
        block.consume_each(count)


def late_burst_message(time: int, rate: float, channel: int) -> Any:
    seconds, rest = divmod(time, int(rate))
    fields = {
        "event_code": pmt.list1(pmt.intern("time_error")),
        "time_spec": pmt.cons(pmt.from_long(seconds), pmt.from_double(rest / rate)),
        "channel": pmt.from_uint64(channel),
    }
    return pmt.cons(pmt.intern("uhd_async_msg"), as_dict(fields))


def as_dict(fields: dict[str, Any]) -> Any:
    result = pmt.make_dict()
    for key, value in fields.items():
        result = pmt.dict_add(result, pmt.intern(key), value)
    return result


def is_late_burst(message: Any) -> bool:
    if not pmt.is_pair(message) or not pmt.is_dict(pmt.cdr(message)):
        return False
    events = pmt.dict_ref(pmt.cdr(message), pmt.intern("event_code"), pmt.PMT_NIL)
    return bool(pmt.is_pair(events) and pmt.list_has(events, pmt.intern("time_error")))


def event_time(message: Any, rate: float) -> int | None:
    """Of a radio's report, if it has one."""
    time = pmt.dict_ref(pmt.cdr(message), pmt.intern("time_spec"), pmt.PMT_NIL)
    if pmt.is_pair(time) and pmt.is_integer(pmt.car(time)) and pmt.is_real(pmt.cdr(time)):
        fraction = pmt.to_double(pmt.cdr(time))
        if abs(fraction) < 1e9:
            return int(pmt.to_long(pmt.car(time))) * int(rate) + round(fraction * rate)
    return None


def bytes_message(data: bytes) -> Any:
    return pmt.cons(pmt.PMT_NIL, pmt.init_u8vector(len(data), list(data)))


def message_bytes(message: Any) -> bytes:
    """Empty for anything but a PDU of bytes."""
    if pmt.is_pair(message) and pmt.is_u8vector(pmt.cdr(message)):
        return bytes(pmt.u8vector_elements(pmt.cdr(message)))
    return b""
