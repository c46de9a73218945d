"""A USRP's source or sink, through the ordinary calls of GNU Radio's UHD blocks."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from ..blocks._python_block import widen_output
from ._gain import Gain
from ._options import RadioOptions
from ._rates import droops, flat_rates
from ._virtual import VIRTUAL_USRP

_LOCK_TIME, _PPS_TIME = 3.0, 2.5  # seconds to wait
#: The link finds 32 kHz, which the two ends' crystals and four chains must share.
_LARGEST_MISS_HZ = 10e3
_USUAL_CEILING = 2 / 3  # of the gain range; above that, amplifiers begin to compress
_BUFFER_TIME = 0.25  # seconds
#: Seconds. A stream of two channels starts 0.1 s after it is asked to, and stops only after that.
_LAST_PACKET_TIME = 0.2
#: Seconds of samples that a radio's queues are to hold, and a B2xx's samples in a packet. Its usual
#: 16 packets last 1.6 ms at 20 MS/s, and a busy host keeps a thread waiting for longer than that.
_QUEUE_TIME, _PACKET = 0.033, 2040
#: UHD's own number for a radio on Ethernet, and as many as Linux lets a USB device have with ease.
_USUAL_PACKETS, _MOST_PACKETS = 32, 256
#: Seconds: what a packet takes at 2 MS/s, and GNU Radio's own wait for one.
_BATCH_TIME, _RECEIVE_TIMEOUT = 0.001, 0.1
_SAME_RATE = 1e-7  # a frame then slips by a hundredth of a sample or less
_RATES_TO_TRY = 8  # for a suggestion; a B210 takes a moment for each
#: For the device's clock, so that a server's first frames have times above 0 on every node.
_FIRST_SECOND = 100.0


def _soon(condition: Callable[[], bool], seconds: float) -> bool:
    deadline = time.monotonic() + seconds
    while not (met := condition()) and time.monotonic() < deadline:
        time.sleep(0.02)
    return met


@contextmanager
def uhd_errors(what: str = "the USRP cannot be set up") -> Iterator[None]:
    """Turns UHD's own errors, as they come through GNU Radio, into an OSError."""
    try:
        yield
    except (RuntimeError, LookupError) as error:
        raise OSError(f"{what}: {error}") from None


def with_queues(address: str, rate: float) -> str:
    """Returns the address with longer queues of packets for a wide rate, unless it sets them.
    Those of a radio on PCI Express, which has a `resource`, are long already."""
    given = {pair.partition("=")[0].strip() for pair in address.split(",")}
    packets = min(round(_QUEUE_TIME * rate / _PACKET), _MOST_PACKETS)
    if packets < _USUAL_PACKETS or "resource" in given:
        return address
    queues = [key for key in ("num_recv_frames", "num_send_frames") if key not in given]
    return ",".join(filter(None, [address, *(f"{key}={packets}" for key in queues)]))


def open_usrp(options: RadioOptions, direction: str, channels: int = 1) -> Any:
    """Returns a UHD source for "receive", or a sink, on the subdevice and port of the options."""
    from gnuradio import uhd

    address = options.usrp or ""
    if not VIRTUAL_USRP.exists() and "type=sumcomp" in address.replace(" ", ""):
        raise OSError(
            f"the USRP {address!r} cannot be opened: this gr-sumcomp was built without UHD's "
            "headers (libuhd-dev), or with a UHD that its virtual USRP does not fit"
        )
    stream = uhd.stream_args(cpu_format="fc32", channels=list(range(channels)))
    with uhd_errors(f"the USRP {address!r} cannot be opened"):
        receives = direction == "receive"
        whole = with_queues(address, options.sample_rate)
        block = uhd.usrp_source(whole, stream) if receives else uhd.usrp_sink(whole, stream, "")
    # It would log to standard output. The link itself tells of lost samples and late bursts.
    block.set_log_level("off")
    side = UhdBlock(block, direction, channels)
    if options.subdev is not None:
        side.use_subdevices(options.subdev)
    if (port := options.rx_antenna if receives else options.tx_antenna) is not None:
        side.use_port(port)
    return block


class UhdBlock:
    """One direction of a USRP. Each method raises OSError or ValueError with the cure."""

    def __init__(self, block: Any, direction: str, channels: int) -> None:
        if not hasattr(block, "set_time_next_pps"):
            raise ValueError(f"the {direction} side needs a UHD block, not {type(block).__name__}")
        self._block, self.direction = block, direction
        signature = block.output_signature() if direction == "receive" else block.input_signature()
        self.channels = range(signature.max_streams())
        if len(self.channels) < channels:
            raise ValueError(f"the USRP needs {channels} {direction} channels; open that many")

    @property
    def model(self) -> str:
        return str(self._block.get_usrp_info(0)["mboard_id"])

    @property
    def ports(self) -> list[str]:
        """The port and the subdevice where each channel's antenna belongs."""
        subdevices = self._block.get_subdev_spec(0).split()
        return [
            f"{self._block.get_antenna(channel)} of {subdevice}"
            for channel, subdevice in zip(self.channels, subdevices, strict=False)
        ]

    def use_subdevices(self, specification: str) -> None:
        if len(specification.split()) < len(self.channels):
            raise ValueError(
                f"subdev must name a front end for each of {len(self.channels)} channels, with "
                f"spaces between them, not {specification!r}"
            )
        with uhd_errors(f"the USRP cannot {self.direction} on the subdevice {specification!r}"):
            self._block.set_subdev_spec(specification, 0)

    def use_port(self, port: str) -> None:
        for channel in self.channels:
            if port not in (known := self._block.get_antennas(channel)):
                raise ValueError(
                    f"this USRP's {self.direction} ports are {', '.join(known)}, not {port!r}"
                )
            self._block.set_antenna(port, channel)

    def widen_buffer(self, rate: float) -> None:
        """Widens the source's output buffer, and at a wide rate what it gives at a time.

        The radio then does not overflow when the host is busy for a moment, and does not wake the
        link for each packet.
        """
        widen_output(self._block, min(round(_BUFFER_TIME * rate), 1 << 22))
        if (batch := round(_BATCH_TIME * rate)) > _PACKET:
            self._block.set_recv_timeout(_RECEIVE_TIMEOUT, False)
            self._block.set_max_noutput_items(batch)

    def set_rate(self, rate: float) -> None:
        if not self._takes_rate(rate):
            actual = self._block.get_samp_rate()
            raise OSError(
                f"the USRP makes a {self.direction} rate of {actual:,.1f} S/s of {rate:,.0f}; "
                f"{self._suggest_rate(rate)}, or add a master_clock_rate that is a multiple of "
                "the rate to its address (250e6 on an N320 or X410)"
            )

    def narrow_filter(self, rate: float) -> None:
        """Narrows a B2xx's analog receive filter, which is otherwise as wide as its master clock
        and lets strong neighbours overload the converter. A change of that clock widens it again.

        At twice the sample rate, it leaves the link's band flat.
        """
        if self.direction == "receive" and self.is_b2xx:
            for channel in self.channels:
                limits = self._block.get_bandwidth_range(channel)
                self._block.set_bandwidth(
                    min(max(2 * rate, limits.start()), limits.stop()), channel
                )

    def droop_warning(self, rate: float) -> str:
        """Returns a warning if the filters droop at this rate, or "" if they are flat enough.

        The rate must be set already.
        """
        master_clock = self._block.get_clock_rate(0)
        if not droops(master_clock, rate):
            return ""
        suggestion = self._suggest_rate(rate)
        self.set_rate(rate)
        return (
            f"the USRP divides its {master_clock / 1e6:g} MHz by an odd number to make "
            f"{rate:,.0f} S/s, which weakens the band's edges by 9 dB; {suggestion}"
        )

    def _takes_rate(self, rate: float) -> bool:
        self._block.set_samp_rate(rate)
        return bool(abs(self._block.get_samp_rate() / rate - 1) <= _SAME_RATE)

    def _suggest_rate(self, wanted: float) -> str:
        """Returns advice to use a rate near the wanted one that the USRP can make.

        It tries each candidate, so it leaves the USRP at another rate.
        """
        candidates = flat_rates(self._block.get_clock_rate(0), wanted)[:_RATES_TO_TRY]
        found = next(filter(self._takes_rate, candidates), None)
        return f"give every radio a sample rate {f'of {found:.0f}' if found else 'that it has'}"

    def make_streamer(self) -> None:
        """Makes UHD's streamer, by starting and stopping the block.

        GNU Radio would do this when the flowgraph starts, and keeps the streamer from then on.

        A B210 picks its master clock anew for a streamer of two channels, and sets its time anew
        even if that clock is fixed. So this must come before the time is set. The sink sends one
        sample of zero.
        """
        try:
            self._block.start()
        except RuntimeError as error:
            if not self.pairs_channels:
                raise
            raise OSError(
                f"the USRP cannot {self.direction}: {error}; a B210 needs as many transmit "
                "channels as receive channels, so open two of each"
            ) from None
        self._block.stop()
        if self.direction == "receive":
            self.discard_last_packet()

    def discard_last_packet(self) -> None:
        """Waits for the last packet of a source that has stopped, and discards it.

        That packet comes after GNU Radio has emptied the queue. It would get the next stream's
        rx_time tag, and so make all its times wrong.
        """
        time.sleep(_LAST_PACKET_TIME)
        self._block.stop()  # which empties the queue again

    @property
    def is_b2xx(self) -> bool:
        return "B2" in self.model

    @property
    def pairs_channels(self) -> bool:
        """Whether it cannot stream two channels one way and one the other."""
        return "B210" in self.model

    def lock_to(self, reference: str) -> None:
        """Locks every board to the reference, which is "external" or "gpsdo"."""
        boards = range(self._block.get_num_mboards())
        for board in boards:
            self._block.set_clock_source(reference, board)
            self._block.set_time_source(reference, board)
        # A GPSDO gives 10 MHz and pulses without a fix too, but not those of any other radio.
        if reference == "gpsdo" and not all(self._senses("gps_locked", each) for each in boards):
            raise OSError(
                "the USRP's GPSDO has no GPS lock; its antenna must see the sky, and a cold start "
                "can take a quarter of an hour"
            )
        if not all(self._senses("ref_locked", each) for each in boards):
            raise OSError(
                f"the USRP does not lock to its {reference} 10 MHz reference; check that cable "
                "and its level, or use free clocks"
            )

    def unlock(self) -> None:
        """Goes back to its own crystal."""
        for board in range(self._block.get_num_mboards()):
            self._block.set_clock_source("internal", board)

    def _senses(self, lock: str, board: int) -> bool:
        """Returns whether a board senses the lock within a while.

        A board without that sensor is believed.
        """
        return lock not in self._block.get_mboard_sensor_names(board) or _soon(
            lambda: self._block.get_mboard_sensor(lock, board).to_bool(), _LOCK_TIME
        )

    def await_pps(self) -> None:
        last = self._block.get_time_last_pps().get_real_secs()
        if not _soon(lambda: self._block.get_time_last_pps().get_real_secs() != last, _PPS_TIME):
            raise OSError(
                "the USRP sees no PPS; check that cable and its level, or use free clocks"
            )

    def set_time_at_next_pps(self) -> None:
        """Sets the USRP's time to a fixed whole second at the next PPS.

        Any whole second will do. Each node finds out how far its own is from the server's.
        """
        self._block.set_time_next_pps(type(self._block.get_time_now())(_FIRST_SECOND))

    def tune(self, frequency: float) -> float:
        """Returns the Hz by which its first channel misses the frequency."""
        from gnuradio import uhd

        # The digital oscillator may restart with each burst, so keep it out of the tuning.
        request = uhd.tune_request(
            frequency, dsp_freq=0, dsp_freq_policy=uhd.tune_request.POLICY_MANUAL
        )
        for channel in self.channels:
            self._block.set_center_freq(request, channel)
            actual = self._block.get_center_freq(channel)
            if abs(actual - frequency) > _LARGEST_MISS_HZ:
                raise OSError(
                    f"the USRP tunes its {self.direction} chain to {actual / 1e6:.4f} MHz, not "
                    f"{frequency / 1e6:.4f}; choose a frequency within its range and on its steps"
                )
        for channel in self.channels:
            if not _soon(partial(self._is_tuned, channel), _LOCK_TIME):
                raise OSError("the USRP's synthesizer does not lock; check its reference")
        return float(self._block.get_center_freq(0) - frequency)

    def _is_tuned(self, channel: int) -> bool:
        sensed = "lo_locked" in self._block.get_sensor_names(channel)
        return not sensed or bool(self._block.get_sensor("lo_locked", channel).to_bool())

    def gain(
        self, given: float | None, ceiling: float | None = None, channel: int | None = None
    ) -> Gain | None:
        """Sets a gain that is given. Otherwise it returns one for the link to find."""
        channels = self.channels if channel is None else [channel]
        limits = self._block.get_gain_range(channels[0])
        least, most = limits.start(), limits.stop()
        for value in given, ceiling:
            if value is not None and not least <= value <= most:
                raise ValueError(
                    f"this USRP's {self.direction} gain goes from {least:g} to {most:g} dB, "
                    f"not to {value:g}"
                )
        if given is not None and ceiling is not None and given > ceiling:
            raise ValueError(
                f"tx_gain is {given:g} dB, which is above max_tx_gain; "
                f"lower it to {ceiling:g}, or raise that"
            )

        def apply(gain_db: float) -> None:
            for each in channels:
                self._block.set_gain(gain_db, each)

        if given is not None:
            apply(given)
            return None
        if ceiling is None:
            ceiling = math.floor(least + _USUAL_CEILING * (most - least))
        first = least if self.direction == "transmit" else min((least + most) // 2, ceiling)
        return Gain(apply, least, ceiling, first)

    def seconds(self) -> float:
        return float(self._block.get_time_now().get_real_secs())
