"""A link's server in a flowgraph."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from ... import _native
from ...blocks._python_block import WORK_DONE, Outbox
from ...core._arguments import checked
from ...core._arrays import Array, Samples
from ...core._log import log_warning
from ..io.key_files import read_server_keys
from ..io.sigmf import Recorder
from ..protocol.grant import Grant
from ..protocol.sealing import GrantSealer
from ..protocol.server import Server
from ..protocol.stream import StreamTraffic
from ..protocol.traffic import Segment
from ..report import FrameReport, NodeStatus
from ..settings import LinkSettings
from . import tags
from .radio_block import RadioBlock

_GRANTS, _FRAMES, _ROUND, _NODES = map(pmt.intern, ["grants", "frames", "round", "link_nodes"])
_REPORTED = [
    *("frame", "time", "first_round", "trusted", "fault", "nodes", "advice"),
    *("gain_db", "phase_deg", "delay", "power_dbfs", "snr_db", "evm", "clipping", "error_rate"),
    "delivered_symbols",
]
_ADVICE_EVERY = 10.0  # seconds between two pieces of advice in the log
_UNHEARD = 3.0  # seconds without any node; one that is running has been heard by then
_GRACE = 2.0  # seconds for which a node may be out of the sum before the log says why


class ServerBlock(RadioBlock):
    """Runs a Server on a radio's samples. Output 0 is the sums, and output 1 the beacons."""

    def __init__(
        self,
        settings: LinkSettings,
        server: Server,
        on_frame: Callable[[FrameReport], object] | None,
    ) -> None:
        inputs = [np.complex64] * settings.antennas
        outputs = [np.complex64] * (2 if settings.clock == "free" else 1)
        super().__init__("link_server", inputs, outputs, settings, server)
        self._settings, self.protocol, self._on_frame = settings, server, on_frame
        self._sums, self._beacons = Outbox(), Outbox()
        self._advised_at = self._all_there_at = -math.inf
        self._late_beacons = 0  # those that no growth of the lead will cure
        self.message_port_register_out(_GRANTS)
        self.message_port_register_out(_FRAMES)
        self._add_message_input("async_msgs", self._on_event)

    def status(self) -> tuple[NodeStatus, ...]:
        """Returns each node's state, and the reason for it. It may be called from any thread."""
        return self.protocol.status()

    def _on_event(self, message: Any) -> None:
        if not tags.is_late_burst(message):
            return
        self.protocol.on_late_beacon(seen_at := tags.event_time(message, self._rate))
        self._note_late(seen_at)
        self._count_late()

    def _count_late(self) -> None:
        self._late_beacons += not self.protocol.beacon_lead.can_grow
        if self._late_beacons > tags.LATE_AT_THE_START:
            lead = self.protocol.beacon_lead.samples / self._rate
            self._warn_once(
                f"beacons reach the radio too late, with a lead of {1000 * lead:.0f} ms that may "
                "not grow; give a longer lead time, or relieve this host"
            )

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        if self._sums or self._beacons or self._finished():
            return [0] * ninputs
        return [self._items_to_await(self.protocol.samples_until_next_act())] * ninputs

    def _finished(self) -> bool:
        return False

    def _give(self, result: Segment) -> None:
        """Takes a segment that is due."""

    def _step(self, inputs: list[Array], outputs: list[Array]) -> int:
        if self._finished():
            return WORK_DONE
        if not (self._sums or self._beacons):
            for samples, time in self._stream.consume(self, inputs):
                out = self.protocol.receive(samples, time)
                for _, grant in out.grants:
                    self.message_port_pub(_GRANTS, tags.bytes_message(grant))
                for burst in out.beacons:
                    self._hand_over(burst, self._beacons)
                for report in out.reports:
                    self._publish(report)
                for result in out.segments:
                    self._give(result)
                if out.grants or out.beacons:
                    self._update_loops()
        for port, output in enumerate(outputs):
            self.produce(port, (self._beacons if port else self._sums).deliver(self, output, port))
        return int(gr.WORK_CALLED_PRODUCE)

    def _publish(self, report: FrameReport) -> None:
        self._log_troubles(report)
        if self._on_frame:
            self._on_frame(report)
        if not pmt.is_null(self.message_subscribers(_FRAMES)):
            fields = {name: _to_pmt(getattr(report, name)) for name in _REPORTED}
            fields["status"] = pmt.to_pmt([node._asdict() for node in report.status])
            payload = pmt.init_c32vector(len(report.payload), report.payload.tolist())
            self.message_port_pub(_FRAMES, pmt.cons(tags.as_dict(fields), payload))

    def _log_troubles(self, report: FrameReport) -> None:
        if report.advice and abs(report.time - self._advised_at) > _ADVICE_EVERY:
            self._advised_at = report.time
            log_warning(self.name(), report.advice)
        absent = [node for node in report.status if node.state != "active"]
        if not absent or self._all_there_at == -math.inf:
            self._all_there_at = report.time
        for node in absent:
            certain = node.state in ("duplicated", "misconfigured")
            if certain or report.time - self._all_there_at > _GRACE:
                self._warn_once(str(node), f"{node.node} {node.state}")


class link_server(ServerBlock):
    """Runs the link from a radio's time-stamped samples, and gives the summed symbols in order.

    It has an input for each antenna. A round that was given up is NaN. So is one that lacks a node,
    unless the link carries checked words, which count their nodes. With a shared clock, "grants"
    goes to the nodes. With free clocks, output 1 is the beacons for the server's transmitter, whose
    async_msgs come back to the port of that name. "frames" gives a PDU for each frame, and
    on_frame, if given, a FrameReport. record names a SigMF recording to make. With num_rounds it
    ends after so many; otherwise it waits for more payload for ever. With a folder of keys, it
    seals its grants, and admits only nodes that have the same. No other radio can then change a sum
    of checked words.
    """

    @checked
    def __init__(
        self,
        settings: LinkSettings,
        *,
        num_rounds: float | None = None,
        record: str | Path | None = None,
        on_frame: Callable[[FrameReport], object] | None = None,
        seed: int | None = None,
        keys: str | Path | None = None,
    ) -> None:
        if num_rounds is not None and not 1 <= num_rounds < math.inf:
            raise ValueError(f"num_rounds must be at least 1, not {num_rounds}")
        self._traffic = StreamTraffic(settings, None if num_rounds is None else int(num_rounds))
        sealer = GrantSealer(read_server_keys(keys)) if keys else None
        self._recorder = Recorder(record, settings) if record else None
        server = Server(settings, self._traffic, seed, self._record if record else None, sealer)
        super().__init__(settings, server, on_frame)
        self._last_count = -1
        self._heard_at: float | None = None
        _native.declare_channel(self.gateway, settings.num_nodes)

    def _record(self, message: bytes, grant: Grant, samples: Samples, report: FrameReport) -> None:
        assert self._recorder
        self._recorder.frequency = self._stream.frequency
        self._recorder.add(message, grant, samples, report)

    def _publish(self, report: FrameReport) -> None:
        self._heard_at = report.time
        super()._publish(report)

    def _update_loops(self) -> None:
        super()._update_loops()
        if self._heard_at is None:
            self._heard_at = self.protocol.time
        if self.protocol.time - self._heard_at > _UNHEARD:
            way = "grants" if self._settings.clock == "shared" else "beacons"
            self._warn_once(
                f"it has heard none of its {self._settings.num_nodes} nodes for {_UNHEARD:g} s, "
                "and waits for them without end; start them with the same settings, and see that "
                f"its {way} reach them"
            )

    def _finished(self) -> bool:
        return self._traffic.has_ended and not self._sums

    def _give(self, result: Segment) -> None:
        if result.num_nodes != self._last_count:
            self._last_count = result.num_nodes
            self._sums.tag(0, _ROUND, pmt.from_uint64(result.number))
            self._sums.tag(0, _NODES, pmt.from_long(result.num_nodes))
        if result.num_nodes == self._settings.num_nodes or self._traffic.checked:
            self._sums.put(result.sums)
        else:  # a decoder that counts on all nodes would make a wrong sum of it
            self._sums.put(np.full_like(result.sums, np.nan))


def _to_pmt(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return pmt.init_f32vector(len(value), value.tolist())
    return pmt.to_pmt(value)
