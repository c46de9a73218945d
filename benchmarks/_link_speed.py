"""The link's two blocks, on what each of them got in a run on emulated radios."""

import time
from typing import Any

import numpy as np
import pmt
from gnuradio import blocks, digital, gr, sumcomp
from gnuradio.sumcomp.emulator._link import StreamLink
from gnuradio.sumcomp.emulator._trial import Pattern
from gnuradio.sumcomp.link.blocks import tags
from gnuradio.sumcomp.link.layout import LEAD_IN, LEAD_OUT
from gnuradio.sumcomp.link.protocol import wire
from gnuradio.sumcomp.link.settings import round_length

from ._measure import Rate, compare, heading, row, seconds

SIZE, PACKET_BYTES = gr.sizeof_gr_complex, 96
QUEUED = 4  # grants that wait, so that the node is never idle
#: Sample rates, each with the frames of a run. Frames last 14 ms, so they grow with the rate.
RUNS = {1e6: 600, 20e6: 160}


class Watch:
    """Stands in for a method, and keeps its arguments and the time that it takes in each frame."""

    def __init__(self, link: StreamLink, owner: Any, method: str, frames: int) -> None:
        self._link, self._real = link, getattr(owner, method)
        self.calls: list[Any] = []
        self.seconds = np.zeros(frames + 1)
        setattr(owner, method, self)

    def __call__(self, *arguments: Any) -> Any:
        frame, start = self._link.server.frames_read, time.perf_counter()
        result = self._real(*arguments)
        self.seconds[min(frame, len(self.seconds) - 1)] += time.perf_counter() - start
        self.calls.append(arguments)
        return result


class Run:
    def __init__(self, clock: str, sample_rate: float) -> None:
        self.settings = settings = sumcomp.LinkSettings(
            4, sumcomp.qam(16), clock=clock, sample_rate=sample_rate
        )
        self.payload = Pattern(settings, 0).symbols(0, range(160))
        link = StreamLink(
            settings,
            sumcomp.Air(settings, 25),
            lambda node, rounds: self.payload[node:][: len(rounds) * round_length(settings)],
        )
        frames, method = RUNS[sample_rate], "on_grant" if clock == "shared" else "receive"
        self.server = Watch(link, link.server, "receive", frames)
        self.node = Watch(link, link.nodes[0], method, frames)
        while link.server.frames_read < frames:
            link.step()


def node_rate(run: Run) -> Rate:
    """Measures a node's speed, in samples of bursts that carry payload. The time of the others
    counts too."""
    messages = [message for (message,) in run.node.calls]
    grants = [wire.unpack(message) for message in messages]
    lengths = [LEAD_IN + grant.layout.length + LEAD_OUT for grant in grants]
    ends, pdus = np.cumsum(lengths), [tags.bytes_message(message) for message in messages]

    nap = 0.003 if run.settings.sample_rate > 1e7 else 0.001  # about a frame; waking takes the GIL

    def rate() -> float:
        top, node = gr.top_block(), sumcomp.link_node(run.settings, 0)
        sink, port = blocks.null_sink(SIZE), pmt.intern("grants")
        symbols = blocks.vector_source_c(run.payload[:100_000].tolist(), True)
        symbols.set_log_level("warn")
        symbols.set_min_output_buffer(1 << 15)  # as a transmitter block has
        top.connect(symbols, node, sink)
        sender: Any = node.sender
        source, full = sender.node.source, []
        real = source.payload

        def payload(grant: Any) -> Any:
            symbols = real(grant)
            full.append(symbols is not None)
            return symbols

        def serve() -> None:
            for done, pdu in enumerate([*pdus, *[None] * QUEUED], -QUEUED):
                while done >= 0 and sink.nitems_read(0) < ends[done]:
                    time.sleep(nap)
                if pdu is not None:
                    sender.to_basic_block()._post(port, pdu)

        source.payload = payload
        top.start()
        took = seconds(serve)
        top.stop()
        top.wait()
        return float(np.dot(full, lengths)) / took

    return rate


def server_rate(run: Run) -> Rate:
    samples = np.concatenate([samples[0] for samples, _ in run.server.calls])
    start = tags.time_tag(run.server.calls[0][1], run.settings.sample_rate)
    tag = gr.tag_utils.python_to_tag((0, tags.RX_TIME, start, pmt.PMT_F))
    # A vector source with a tag gives all at once, in a buffer of its whole length.
    sources = [
        blocks.vector_source_c(samples[:1], False, 1, [tag]),
        blocks.vector_source_c(samples[1:]),
    ]

    def rate() -> float:
        top, server = gr.top_block(), sumcomp.link_server(run.settings, seed=0)
        radio = blocks.stream_mux(SIZE, [1, len(samples) - 1])
        for block in *sources[1:], radio:
            block.set_log_level("warn")
            block.set_max_output_buffer(-1)  # the run before has set it
            block.set_min_output_buffer(1 << 18)  # about a frame
        for port, source in enumerate(sources):
            source.rewind()
            top.connect(source, (radio, port))
        top.connect(radio, server, blocks.null_sink(SIZE))
        took = seconds(top.run)
        top.disconnect_all()
        assert all(node.state == "active" for node in server.status())
        assert server.protocol.frames_read >= len(run.server.seconds) - 2
        return len(samples) / took

    return rate


def stock_transmitter(top: Any, num_samples: int, sink: Any) -> None:
    top.connect(
        blocks.vector_source_b(np.random.default_rng(0).integers(256, size=9600).tolist(), True),
        blocks.stream_to_tagged_stream(1, 1, PACKET_BYTES, "packet_length"),
        digital.ofdm_tx(bps_payload=2),
        blocks.head(SIZE, num_samples),
        sink,
    )


def stock_tx_rate() -> float:
    top = gr.top_block()
    stock_transmitter(top, 4_000_000, blocks.null_sink(SIZE))
    return 4_000_000 / seconds(top.run)


def stock_rx_rate() -> Rate:
    top, sent = gr.top_block(), blocks.vector_sink_c()
    stock_transmitter(top, 1_000_000, sent)
    top.run()
    samples = sumcomp.superpose([np.array(sent.data())], 15).tolist()

    def rate() -> float:
        top, got = gr.top_block(), blocks.vector_sink_b()
        top.connect(blocks.vector_source_c(samples), digital.ofdm_rx(bps_payload=2), got)
        took = seconds(top.run)
        assert len(got.data()) > 900 * PACKET_BYTES
        return len(samples) / took

    return rate


def main() -> None:
    fast, usual, stock_rx = Run("shared", 20e6), Run("shared", 1e6), stock_rx_rate()
    for name, run, targets in ("20 MS/s", fast, (7, 30)), ("1 MS/s", usual, (0, 0)):
        compare(
            f"Link node, set for {name}", node_rate(run), "`ofdm_tx`", stock_tx_rate, targets[0]
        )
        compare(f"Link server, set for {name}", server_rate(run), "`ofdm_rx`", stock_rx, targets[1])
    heading("Work in a frame, K = 4, 1 MS/s", "Median, ms", f"Worst of {RUNS[1e6]}, ms")
    for clock, run in ("shared", usual), ("free", Run("free", 1e6)):
        for name, watch in ("Node", run.node), ("Server", run.server):
            times = 1e3 * watch.seconds
            row(f"{name}, {clock} clock", f"{np.median(times):.2f}", f"{times.max():.2f}")
