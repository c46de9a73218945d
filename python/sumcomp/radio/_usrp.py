"""Setting USRPs up for the link, through the ordinary calls of GNU Radio's UHD blocks."""

import math
import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from ..core._arguments import checked
from ..link.blocks.node import NodeBlock, link_node
from ..link.blocks.server import ServerBlock
from ..link.settings import LinkSettings
from ._gain import Gain
from ._running import look_after_node, look_after_server
from ._virtual import VIRTUAL_USRP

_LOCK_TIME, _PPS_TIME = 3.0, 2.5  # seconds to wait
#: The link finds 32 kHz, which the two ends' crystals and four chains must share.
_LARGEST_MISS_HZ = 10e3
_USUAL_CEILING = 2 / 3  # of the gain range; above that, amplifiers begin to compress
_BUFFER_TIME = 0.25  # seconds
_REFERENCES = "internal", "external", "gpsdo"
#: For the device's clock, so that a server's first frames have times above 0 on every node.
_FIRST_SECOND = 100.0


def _soon(condition: Callable[[], bool], seconds: float) -> bool:
    deadline = time.monotonic() + seconds
    while not (met := condition()) and time.monotonic() < deadline:
        time.sleep(0.02)
    return met


class _UhdBlock:
    """A UHD source or sink."""

    def __init__(self, block: Any, direction: str, channels: int) -> None:
        if not hasattr(block, "set_time_next_pps"):
            raise ValueError(f"the {direction} side needs a UHD block, not {type(block).__name__}")
        self._block, self._direction = block, direction
        signature = block.output_signature() if direction == "receive" else block.input_signature()
        self._channels = range(signature.max_streams())
        if len(self._channels) < channels:
            raise ValueError(f"the USRP needs {channels} {direction} channels; open that many")

    def widen_buffer(self, rate: float) -> None:
        """So that the radio does not overflow when the host is busy for a moment."""
        if self._block.log_level() != "off":
            self._block.set_log_level("warn")  # or GNU Radio announces the new size
        self._block.set_min_output_buffer(min(round(_BUFFER_TIME * rate), 1 << 22))

    def set_rate(self, rate: float) -> None:
        self._block.set_samp_rate(rate)
        if abs((actual := self._block.get_samp_rate()) / rate - 1) > 1e-7:
            raise OSError(
                f"the USRP makes a {self._direction} rate of {actual:,.1f} S/s of {rate:,.0f}; "
                "add a master_clock_rate that is a multiple of the rate to its address (250e6 on "
                "an N320 or X410), or give every radio a rate that it has"
            )

    def lock_to(self, reference: str) -> None:
        block, boards = self._block, range(self._block.get_num_mboards())
        for board in boards:
            block.set_clock_source(reference, board)
            block.set_time_source(reference, board)
        for board in boards:
            sensed = "ref_locked" in block.get_mboard_sensor_names(board)
            if sensed and not _soon(partial(self._is_locked, board), _LOCK_TIME):
                raise OSError(
                    f"the USRP does not lock to its {reference} 10 MHz reference; check that cable "
                    "and its level, or use free clocks"
                )

    def _is_locked(self, board: int) -> bool:
        return bool(self._block.get_mboard_sensor("ref_locked", board).to_bool())

    def await_pps(self) -> None:
        last = self._block.get_time_last_pps().get_real_secs()
        if not _soon(lambda: self._block.get_time_last_pps().get_real_secs() != last, _PPS_TIME):
            raise OSError(
                "the USRP sees no PPS; check that cable and its level, or use free clocks"
            )

    def set_time_at_next_pps(self) -> None:
        """Any whole second will do. Each node finds out how far its own is from the server's."""
        self._block.set_time_next_pps(type(self._block.get_time_now())(_FIRST_SECOND))

    def tune(self, frequency: float) -> None:
        from gnuradio import uhd

        # The digital oscillator may restart with each burst, so keep it out of the tuning.
        request = uhd.tune_request(
            frequency, dsp_freq=0, dsp_freq_policy=uhd.tune_request.POLICY_MANUAL
        )
        for channel in self._channels:
            self._block.set_center_freq(request, channel)
            actual = self._block.get_center_freq(channel)
            if abs(actual - frequency) > _LARGEST_MISS_HZ:
                raise OSError(
                    f"the USRP tunes its {self._direction} chain to {actual / 1e6:.4f} MHz, not "
                    f"{frequency / 1e6:.4f}; choose a frequency within its range and on its steps"
                )
        for channel in self._channels:
            if not _soon(partial(self._is_tuned, channel), _LOCK_TIME):
                raise OSError("the USRP's synthesizer does not lock; check its reference")

    def _is_tuned(self, channel: int) -> bool:
        sensed = "lo_locked" in self._block.get_sensor_names(channel)
        return not sensed or bool(self._block.get_sensor("lo_locked", channel).to_bool())

    def gain(
        self, given: float | None, ceiling: float | None = None, channel: int | None = None
    ) -> Gain | None:
        """Sets a gain that is given. Otherwise it returns one for the link to find."""
        channels = self._channels if channel is None else [channel]
        limits = self._block.get_gain_range(channels[0])
        least, most = limits.start(), limits.stop()
        for value in given, ceiling:
            if value is not None and not least <= value <= most:
                raise ValueError(
                    f"this USRP's {self._direction} gain goes from {least:g} to {most:g} dB, "
                    f"not to {value:g}"
                )

        def apply(gain_db: float) -> None:
            for each in channels:
                self._block.set_gain(gain_db, each)

        if given is not None:
            apply(given)
            return None
        if ceiling is None:
            ceiling = math.floor(least + _USUAL_CEILING * (most - least))
        first = least if self._direction == "transmit" else min((least + most) // 2, ceiling)
        return Gain(apply, least, ceiling, first)

    def seconds(self) -> float:
        return float(self._block.get_time_now().get_real_secs())


def _prepare(
    usrps: list[_UhdBlock], settings: LinkSettings, frequency: float, reference: str | None
) -> None:
    reference = reference or ("external" if settings.clock == "shared" else "internal")
    if reference not in _REFERENCES:
        raise ValueError(f"reference must be one of {', '.join(_REFERENCES)}, not {reference!r}")
    for usrp in usrps:
        usrp.set_rate(settings.sample_rate)
        if reference != "internal":
            usrp.lock_to(reference)
    for usrp in usrps:
        usrp.set_rate(settings.sample_rate)  # again, since the other side may have changed it
        usrp.tune(frequency)
    if reference != "internal":
        for usrp in usrps:
            usrp.await_pps()
        for usrp in usrps:
            usrp.set_time_at_next_pps()
        time.sleep(1.1)


@checked
def bring_up(
    block: Any,
    frequency: float,
    *,
    source: Any = None,
    sink: Any = None,
    tx_gain: float | None = None,
    rx_gain: float | None = None,
    max_tx_gain: float | None = None,
    reference: str | None = None,
) -> None:
    """Sets up the UHD source and sink of a link_server or a link_node. Call it before the start.

    It sets and checks rate, reference, tuning and time, and raises OSError with the cure if one
    fails. A gain that is given is kept. The link finds the others while it runs: a transmitter
    starts at its lowest, and never passes max_tx_gain, which is two thirds of its range if not
    given. Nodes that share a sink go in one call, as a list in the order of its channels.

    reference is "external" or "gpsdo" for 10 MHz and PPS, or "internal". It defaults to the first
    with a shared clock. Give "internal" where the server and all nodes are on one USRP.
    """
    server = block if isinstance(block, ServerBlock) else None
    nodes = [] if server else _senders(block)
    settings = server.protocol.settings if server else nodes[0].node.settings
    free = settings.clock == "free"
    receiver = (
        _UhdBlock(source, "receive", settings.antennas if server else 1) if server or free else None
    )
    transmitter = _UhdBlock(sink, "transmit", len(nodes) or 1) if nodes or free else None
    if tx_gain is not None and max_tx_gain is not None and tx_gain > max_tx_gain:
        raise ValueError(f"tx_gain is {tx_gain:g} dB, which is above max_tx_gain")
    try:
        transmit = [
            transmitter.gain(tx_gain, max_tx_gain, channel) if transmitter else None
            for channel in range(len(nodes) or 1)
        ]
        _prepare([each for each in (receiver, transmitter) if each], settings, frequency, reference)
        receive = receiver.gain(rx_gain) if receiver else None
        if receiver:
            receiver.widen_buffer(settings.sample_rate)
    except (RuntimeError, LookupError) as error:  # as UHD's own come through
        raise OSError(f"the USRP cannot be set up: {error}") from None

    if server:
        look_after_server(
            server, transmit[0], receive, transmitter.seconds if transmitter else None
        )
    elif transmitter:
        for node, gain in zip(nodes, transmit, strict=True):
            look_after_node(node, gain, receive, transmitter.seconds)


def _senders(block: Any) -> list[NodeBlock]:
    given = list(block) if isinstance(block, Sequence) else [block]
    if not given or not all(isinstance(each, link_node | NodeBlock) for each in given):
        raise ValueError("block must be a link_server, a link_node, or a list of link_nodes")
    return [each.sender if isinstance(each, link_node) else each for each in given]


def open_usrp(address: str, direction: str, channels: int = 1) -> Any:
    """A UHD source for "receive", or a sink."""
    from gnuradio import uhd

    stream = uhd.stream_args(cpu_format="fc32", channels=list(range(channels)))
    try:
        if direction == "receive":
            block = uhd.usrp_source(address, stream)
        else:
            block = uhd.usrp_sink(address, stream, "")
    except (RuntimeError, LookupError) as error:
        built = VIRTUAL_USRP.exists() or "type=sumcomp" not in address.replace(" ", "")
        cause = error if built else "this gr-sumcomp was built without UHD's headers (libuhd-dev)"
        raise OSError(f"the USRP {address!r} cannot be opened: {cause}") from None
    # It would log to standard output. The link itself tells of lost samples and late bursts.
    block.set_log_level("off")
    return block
