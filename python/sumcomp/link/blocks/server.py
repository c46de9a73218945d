"""A link's server in a flowgraph."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from ...blocks._python_block import WORK_DONE, Outbox, PythonBlock
from ...core._arguments import checked
from ...core._arrays import Array
from ..io.sigmf import Recorder
from ..protocol.arq import Round
from ..protocol.server import Server
from ..report import FrameReport
from ..settings import LinkSettings
from . import tags

_GRANTS, _FRAMES, _ROUND, _NODES = map(pmt.intern, ["grants", "frames", "round", "link_nodes"])
_REPORTED = [
    "frame",
    "time",
    "first_round",
    "trusted",
    "fault",
    "nodes",
    "gain_db",
    "phase_deg",
    "delay",
    "power_dbfs",
    "snr_db",
    "evm",
    "clipping",
    "advice",
]


class link_server(PythonBlock):
    """Runs the link from a radio's time-stamped samples, and gives the summed symbols in order.

    A round that was given up is NaN. So is one that lacks a node, unless the link carries checked
    words, which count their nodes. With a shared clock, "grants" goes to the nodes. With free
    clocks, output 1 is the beacons for the server's transmitter. "frames" gives a PDU for each
    frame, and on_frame, if given, a FrameReport. record names a SigMF recording to make. With
    num_rounds it ends after so many; otherwise it waits for more payload for ever.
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
    ) -> None:
        if num_rounds is not None and num_rounds < 1:
            raise ValueError(f"num_rounds must be at least 1, not {num_rounds}")
        self._server = Server(settings, seed, Recorder(record, settings).add if record else None)
        super().__init__(
            "link_server", [np.complex64], [np.complex64] * (2 if settings.clock == "free" else 1)
        )
        self._settings, self._on_frame = settings, on_frame
        self._stream, self._sums, self._beacons = (
            tags.RxStream(settings.sample_rate),
            Outbox(),
            Outbox(),
        )
        self._last_count = -1
        self._server.end_round = None if num_rounds is None else int(num_rounds)
        self.message_port_register_out(_GRANTS)
        self.message_port_register_out(_FRAMES)
        self._widen_output()

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [0 if self._sums or self._beacons or self._finished() else 1]

    def _finished(self) -> bool:
        return self._server.book.oldest == self._server.end_round and not self._sums

    def _step(self, inputs: list[Array], outputs: list[Array]) -> int:
        if self._finished():
            return WORK_DONE
        if not (self._sums or self._beacons):
            for samples, time in self._stream.consume(self, inputs[0]):
                out = self._server.receive(samples, time)
                for _, grant in out.grants:
                    self.message_port_pub(_GRANTS, tags.bytes_message(grant))
                for burst in out.beacons:
                    tags.put_burst(self._beacons, burst, self._settings.sample_rate)
                for report in out.reports:
                    self._publish(report)
                for result in out.rounds:
                    self._give(result)
        for port, (outbox, output) in enumerate(
            zip([self._sums, self._beacons], outputs, strict=False)
        ):
            self.produce(port, outbox.deliver(self, output, port))
        return int(gr.WORK_CALLED_PRODUCE)

    def _give(self, result: Round) -> None:
        s = self._settings
        if result.num_nodes != self._last_count:
            self._last_count = result.num_nodes
            self._sums.tag(0, _ROUND, pmt.from_uint64(result.number))
            self._sums.tag(0, _NODES, pmt.from_long(result.num_nodes))
        if result.num_nodes == s.num_nodes or (s.words and s.words.check):
            self._sums.put(result.sums)
        else:  # a decoder that counts on all nodes would make a wrong sum of it
            self._sums.put(np.full_like(result.sums, np.nan))

    def _publish(self, report: FrameReport) -> None:
        if report.advice:
            self._warn_once(report.advice, "advice")
        if self._on_frame:
            self._on_frame(report)
        if not pmt.is_null(self.message_subscribers(_FRAMES)):
            meta = tags.as_dict({name: _to_pmt(getattr(report, name)) for name in _REPORTED})
            self.message_port_pub(
                _FRAMES,
                pmt.cons(meta, pmt.init_c32vector(len(report.payload), report.payload.tolist())),
            )


def _to_pmt(value: Any) -> Any:
    return (
        pmt.init_f32vector(len(value), value.tolist())
        if isinstance(value, np.ndarray)
        else pmt.to_pmt(value)
    )
