"""The link's two blocks, on what each of them got in a run on emulated radios."""

import time
from typing import Any

import numpy as np
import pmt
from gnuradio import blocks, digital, gr, sumcomp
from gnuradio.sumcomp.emulator._link import EmulatedLink
from gnuradio.sumcomp.emulator._trial import Pattern
from gnuradio.sumcomp.link.blocks import tags as _tags
from gnuradio.sumcomp.link.settings import PADDING

from ._measure import Rate, compare, heading, row, seconds

FRAMES, SIZE, PACKET_BYTES = 600, gr.sizeof_gr_complex, 96
QUEUED = 16  # grants that wait, so that the node is never idle


class Watch:
    """Stands in for a method, and keeps its arguments and the time that it takes in each frame."""

    def __init__(self, link: EmulatedLink, owner: Any, method: str) -> None:
        self._link, self._real = link, getattr(owner, method)
        self.calls: list[Any] = []
        self.seconds = np.zeros(FRAMES)
        setattr(owner, method, self)

    def __call__(self, *arguments: Any) -> Any:
        frame, start = self._link.server.frames_read, time.perf_counter()
        result = self._real(*arguments)
        self.seconds[min(frame, FRAMES - 1)] += time.perf_counter() - start
        self.calls.append(arguments)
        return result


class Run:
    def __init__(self, clock: str) -> None:
        self.settings = settings = sumcomp.LinkSettings(4, sumcomp.qam(16), clock=clock)
        self.payload = Pattern(settings, 0).symbols(0, range(16))
        link = EmulatedLink(
            settings,
            sumcomp.Air(settings, 25),
            lambda node, rounds: self.payload[node:][: len(rounds) * settings._round_length],
        )
        self.server = Watch(link, link.server, "receive")
        self.node = Watch(link, link.nodes[0], "on_grant" if clock == "shared" else "receive")
        while link.server.frames_read < FRAMES:
            link.step()


def node_rate(run: Run) -> Rate:
    grants = [_tags.bytes_message(grant) for (grant,) in run.node.calls]
    length = run.settings._frame_length(run.settings.payload_symbols) + 2 * PADDING

    def rate() -> float:
        top, node = gr.top_block(), sumcomp.link_node(run.settings, 0)
        sink, port = blocks.null_sink(SIZE), pmt.intern("grants")
        top.connect(blocks.vector_source_c(run.payload.tolist(), True), node, sink)
        backlog, full = node._sender.node._payload, []

        def payload(*arguments: Any) -> Any:
            symbols = backlog(*arguments)
            full.append(symbols is not None)
            return symbols

        def serve() -> None:
            for done, grant in enumerate([*grants, *[None] * QUEUED], 1 - QUEUED):
                while sink.nitems_read(0) < done * length:
                    time.sleep(0.002)
                if grant is not None:
                    node._sender._post(port, grant)

        node._sender.node._payload = payload
        top.start()
        took = seconds(serve)
        top.stop()
        top.wait()
        # A burst for which the payload came too late is less work, so it does not count.
        return sum(full) * length / took

    return rate


def server_rate(run: Run) -> Rate:
    samples = np.concatenate([samples for samples, _ in run.server.calls])
    start = _tags.time_tag(run.server.calls[0][1], run.settings.sample_rate)
    tag = gr.tag_utils.python_to_tag((0, _tags.RX_TIME, start, pmt.PMT_F))
    source = blocks.vector_source_c(samples.tolist(), False, 1, [tag])

    def rate() -> float:
        top, server = gr.top_block(), sumcomp.link_server(run.settings, seed=0)
        top.connect(source, server, blocks.null_sink(SIZE))
        source.rewind()
        took = seconds(top.run)
        top.disconnect_all()
        assert server._server.book.resent == 0 < server._server.book.oldest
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
    shared = Run("shared")
    compare("Link node", node_rate(shared), "`ofdm_tx`", stock_tx_rate, 2)
    compare("Link server, K = 4", server_rate(shared), "`ofdm_rx`", stock_rx_rate(), 5)
    heading("Work in a frame, K = 4", "Median, ms", f"Worst of {FRAMES}, ms")
    for clock, run in ("shared", shared), ("free", Run("free")):
        for name, watch in ("Node", run.node), ("Server", run.server):
            times = 1e3 * watch.seconds
            row(f"{name}, {clock} clock", f"{np.median(times):.2f}", f"{times.max():.2f}")
