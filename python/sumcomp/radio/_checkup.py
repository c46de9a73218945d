"""Trying one USRP alone: whether it, its cables and its host will do for the link."""

import statistics
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from gnuradio import gr

from ..blocks._array_block import running
from ..core._finding import Finding
from ..link.protocol.radio_time import RadioClock
from ..link.settings import LinkSettings, lead_range
from ._clock import PolledClock
from ._gain import LARGE_STEP_DB, Gain
from ._options import RadioOptions, reference_for
from ._probe import Echo, Probe
from ._rates import OCCUPIED_SHARE
from ._settling_tone import judge_settling
from ._stations import UsrpRadio, connect_sink
from ._uhd import UhdBlock, uhd_errors

_LISTENING, _STARTING = 4.0, 0.5  # seconds; the first delays say nothing of the host
_NAP = 0.1  # seconds
_LOW_RATE = 500e3  # below it, a packet of some 2,000 samples takes over 4 ms to fill
_AT_EACH_GAIN = 0.7  # seconds, which bring some twenty bursts
_LEAD_AMONG_PEOPLE = 0.025  # seconds; docs/results.md has what longer leads cost
#: The percentile of the delays that a lead must cover. The link too lets rare hitches cost frames.
_USUAL_DELAYS = 95
_HITCHES = 2  # overflows that may be mere hitches of the host, which cost the link a few frames
_NO_KNOWN_CURE = "check the options against what uhd_find_devices and uhd_usrp_probe show"
_STEADY = 1  # samples by which the delay may differ, since it is measured in whole ones
_MOSTLY = 0.8  # of the bursts; a host's hitch may cost the others


def _attempt(topic: str, check: Callable[[], str]) -> Finding:
    """Runs a check that returns a fact, or raises an error of the form "fault; cure"."""
    try:
        with uhd_errors("UHD refuses"):
            return Finding(topic, check())
    except (OSError, ValueError) as error:
        fault, _, cure = " ".join(str(error).split()).partition("; ")
        return Finding(topic, fault, cure or _NO_KNOWN_CURE)


def _listen() -> None:
    """Waits while the probe listens.

    It takes many short sleeps, so that it goes on after a stall, and sees the overflow.
    """
    for _ in range(round(_LISTENING / _NAP)):
        time.sleep(_NAP)


class Checkup:
    """The checks of one USRP, its cables and its host.

    It transmits only if `transmits` is set, and then at the options' tx_gain, or else no louder
    than it takes to hear itself.
    """

    def __init__(
        self, settings: LinkSettings, options: RadioOptions, transmits: bool, work_time: float
    ) -> None:
        """Makes the checks for a host that computes for `work_time` seconds for each frame."""
        self._settings, self._options = settings, options
        self._transmits, self._work_time = transmits, work_time
        self._source: Any = None
        self._sink: Any = None
        self._sides: list[UhdBlock] = []  # the receiver, and the transmitter
        self._tx_gain: Gain | None = None

    def findings(self) -> Iterator[Finding]:
        """Runs the checks, and yields each finding as soon as it is known.

        After a fault, it goes on as far as it can.
        """
        yield (opening := _attempt("radio", self._open))
        if opening.is_fault:
            return
        yield self._ports()
        yield from self._reference()
        needed = [*self._rate(), _attempt("tuning", self._tune), _attempt("gains", self._set_gains)]
        yield from needed
        if any(finding.is_fault for finding in needed):
            yield Finding("streaming", "not tried", "mend the faults above", needed=False)
        else:
            with uhd_errors("the USRP cannot stream"):
                yield from self._stream()

    def _open(self) -> str:
        radio = UsrpRadio(self._options)
        self._source = radio.source(self._settings.antennas)
        self._sink = radio.sink(self._source)
        self._sides = [UhdBlock(self._source, "receive", 1), UhdBlock(self._sink, "transmit", 1)]
        return self._sides[0].model

    def _ports(self) -> Finding:
        receive, transmit = (side.ports for side in self._sides)
        fact = f"receives on {', '.join(receive)}; transmits on {', '.join(transmit)}"
        uses_both = self._settings.clock == "free" or self._transmits
        cure = "the radio must then switch that port for each burst; better leave out rx_antenna"
        is_shared = uses_both and receive[0] == transmit[0]
        return Finding("ports", fact, cure if is_shared else "", needed=False)

    def _reference(self) -> Iterator[Finding]:
        receiver = self._sides[0]
        reference = reference_for(self._settings.clock, self._options.reference)
        if reference == "internal":
            yield Finding("10 MHz and PPS", "not needed with free clocks")
            return

        def lock() -> str:
            receiver.lock_to(reference)
            return f"locked to the {reference} reference"

        def see_pps() -> str:
            receiver.await_pps()
            return "seen"

        locking = _attempt("10 MHz", lock)
        yield from (locking, _attempt("PPS", see_pps))
        if locking.is_fault:
            receiver.unlock()

    def _rate(self) -> Iterator[Finding]:
        rate = self._settings.sample_rate

        def set_rates() -> str:
            for side in self._sides:
                side.set_rate(rate)
            return (
                f"{rate:.0f} S/s, at which the link is {OCCUPIED_SHARE * rate / 1e3:.0f} kHz wide"
            )

        yield (finding := _attempt("sample rate", set_rates))
        if not finding.is_fault and (warning := self._sides[0].droop_warning(rate)):
            fact, _, cure = warning.partition("; ")
            yield Finding("filters", fact, cure, needed=False)

    def _tune(self) -> str:
        frequency = self._options.frequency
        receive, transmit = (side.tune(frequency) for side in self._sides)
        return (
            f"{frequency / 1e6:g} MHz, missed by {receive:.1f} Hz to receive and by "
            f"{transmit:.1f} Hz to transmit"
        )

    def _set_gains(self) -> str:
        options, (receiver, transmitter) = self._options, self._sides
        self._tx_gain = transmitter.gain(options.tx_gain, options.max_tx_gain, channel=0)
        gains = (receiver.gain(options.rx_gain), options.rx_gain), (self._tx_gain, options.tx_gain)
        receive, transmit = (
            f"{found.least:g} to {found.ceiling:g}" if found else f"{given:g}"
            for found, given in gains
        )
        return f"the link will use {receive} dB to receive, and {transmit} dB to transmit"

    def _stream(self) -> Iterator[Finding]:
        receiver, rate = self._sides[0], self._settings.sample_rate
        for side in self._sides if self._transmits else [receiver]:
            side.make_streamer()
        receiver.narrow_filter(rate)
        receiver.widen_buffer(rate)
        clock = PolledClock(receiver.seconds, rate)

        listener = Probe(self._settings, clock, transmits=False)
        self._run(listener, _listen)
        yield (reception := self._reception(listener))
        if reception.is_fault:
            return
        yield self._lead(listener)
        if self._transmits:
            yield from self._transmission(clock)
        else:
            cure = "add --transmit, with an antenna or a load on the port, where you may transmit"
            yield Finding("timed transmit", "not tried", cure, needed=False)

    def _run(self, probe: Probe, meanwhile: Callable[[], None]) -> None:
        top = gr.top_block("checkup")
        for channel in range(self._settings.antennas):
            top.connect((self._source, channel), (probe, channel))
        if probe.output_signature().max_streams():
            connect_sink(top, probe, self._sink, self._settings)
        try:
            with running(top, threading.Event()):
                meanwhile()
        finally:
            top.disconnect_all()

    def _reception(self, probe: Probe) -> Finding:
        topic = "timed receive"
        if probe.error or not probe.delays:
            return Finding(topic, str(probe.error or "no samples came"), _NO_KNOWN_CURE)
        fact = f"{probe.overflows} overflows in {_LISTENING:g} s"
        cure = "relieve this host, lower the sample rate, or add num_recv_frames=256 to the address"
        return Finding(
            topic, fact, cure if probe.overflows else "", needed=probe.overflows > _HITCHES
        )

    def _lead(self, probe: Probe) -> Finding:
        delays = probe.delays[round(len(probe.delays) * _STARTING / _LISTENING) :]
        delay = float(np.percentile(delays, _USUAL_DELAYS))
        lead = 2 * (delay + self._work_time)  # as the link would choose it
        fact = (
            f"this host needs about {1000 * lead:.0f} ms: twice the {1000 * delay:.1f} ms that "
            f"samples take to come, and the {1000 * self._work_time:.1f} ms that a frame takes"
        )
        longest = lead_range(self._settings)[1] / self._settings.sample_rate
        cure = "so long a lead loses frames where people move; " + (
            "at this rate, much of it is the filling of a packet, which no faster host cures"
            if self._settings.sample_rate < _LOW_RATE
            else "relieve this host, or use a faster one"
        )
        return Finding("lead", fact, cure * (lead > _LEAD_AMONG_PEOPLE), needed=lead > longest)

    def _transmission(self, clock: RadioClock) -> Iterator[Finding]:
        self._sides[0].discard_last_packet()
        probe, gain = Probe(self._settings, clock, transmits=True), self._tx_gain
        echoes: list[Echo] = []  # of the bursts at the last gain

        def raise_gain_until_heard() -> None:
            time.sleep(_STARTING)
            while True:
                since = clock.now()
                time.sleep(_AT_EACH_GAIN)
                echoes[:] = [echo for echo in probe.echoes[:] if echo.sent_at > since]
                delays = [echo.delay for echo in echoes]
                if _are_mostly_heard(delays) or not (gain and gain.possible(LARGE_STEP_DB)):
                    return
                gain.move(LARGE_STEP_DB, time.monotonic())

        self._run(probe, raise_gain_until_heard)
        if probe.error:
            yield Finding("timed transmit", str(probe.error), _NO_KNOWN_CURE)
            return
        gain_db = gain.db if gain else self._options.tx_gain or 0
        yield (timing := judge_echoes([echo.delay for echo in echoes], gain_db))
        if not timing.is_fault:
            tones = [echo.tone for echo in echoes if echo.tone is not None]
            yield judge_settling(tones, self._settings.sample_rate)


def _are_mostly_heard(delays: list[int | None]) -> bool:
    return sum(delay is not None for delay in delays) > _MOSTLY * len(delays)


def judge_echoes(delays: list[int | None], gain_db: float) -> Finding:
    """Returns the finding on timed transmit, from the delays of a radio's own bursts.

    A radio that sends on time hears each of its bursts after the same delay.
    """
    topic, heard = "timed transmit", [delay for delay in delays if delay is not None]
    count = f"it hears {len(heard)} of its own {len(delays)} bursts at a gain of {gain_db:g} dB"
    if not _are_mostly_heard(delays):
        cure = "put antennas on both of the ports above, or raise the gain"
        return Finding(topic, f"{count}, so their timing is not known", cure)
    if max(heard) - min(heard) > _STEADY:
        fact = f"{count}, after anything from {min(heard)} to {max(heard)} samples"
        return Finding(topic, fact, "use a radio that honours tx_time")
    return Finding(topic, f"{count}, each after {statistics.median_low(heard)} samples")
