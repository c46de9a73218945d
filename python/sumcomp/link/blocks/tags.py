"""The tags and messages of GNU Radio's UHD blocks."""

from typing import Any

import pmt

from ...blocks._python_block import Outbox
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
    """Returns a tag's time, to the nearest sample."""
    return exact_tagged_time(tag, rate)[0]


def exact_tagged_time(tag: Any, rate: float) -> tuple[int, float]:
    """Returns the sample nearest to a tag's time, and the part of a sample by which the time is
    after it.

    Whole seconds and the fraction stay apart: a double cannot count samples since 1970.
    """
    value = tag.value
    if pmt.is_tuple(value) and pmt.length(value) == 2:
        seconds, fraction = pmt.tuple_ref(value, 0), pmt.tuple_ref(value, 1)
        whole = pmt.is_uint64(seconds) or (pmt.is_integer(seconds) and pmt.to_long(seconds) >= 0)
        if whole and pmt.is_real(fraction) and abs(pmt.to_double(fraction)) < 1e9:
            samples = pmt.to_double(fraction) * rate
            nearest = round(samples)
            return int(pmt.to_uint64(seconds)) * int(rate) + nearest, samples - nearest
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
    """Returns the time of a radio's report in samples, or None if it has none."""
    time = pmt.dict_ref(pmt.cdr(message), pmt.intern("time_spec"), pmt.PMT_NIL)
    if pmt.is_pair(time) and pmt.is_integer(pmt.car(time)) and pmt.is_real(pmt.cdr(time)):
        fraction = pmt.to_double(pmt.cdr(time))
        if abs(fraction) < 1e9:
            return int(pmt.to_long(pmt.car(time))) * int(rate) + round(fraction * rate)
    return None


def bytes_message(data: bytes) -> Any:
    return pmt.cons(pmt.PMT_NIL, pmt.init_u8vector(len(data), list(data)))


def message_bytes(message: Any) -> bytes:
    """Returns the bytes of a PDU. They are empty for anything but a PDU of bytes."""
    if pmt.is_pair(message) and pmt.is_u8vector(pmt.cdr(message)):
        return bytes(pmt.u8vector_elements(pmt.cdr(message)))
    return b""
