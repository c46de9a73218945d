"""Each part beside its peer, in millions of items a second."""

from collections.abc import Callable
from typing import Any

import numpy as np
from gnuradio import analog, blocks, gr, sumcomp
from gnuradio.sumcomp import _native
from gnuradio.sumcomp.analysis._trials import batch_size, run_batch
from gnuradio.sumcomp.emulator._trial import trial

from . import _link_speed
from ._measure import Rate, compare, heading, seconds, spare_page_faults

RNG = np.random.default_rng(0)
NODES, LENGTH = 4, 4096
QAM16, QAM64, HEX64 = sumcomp.qam(16), sumcomp.qam(64), sumcomp.hexagonal(64)
MEAN, GEOMETRIC = (sumcomp.nomographic(name, 1.0, 40.0) for name in ("mean", "geometric_mean"))
READINGS = RNG.uniform(1, 40, LENGTH).astype(np.float32)
VALUES = RNG.integers(64, size=LENGTH, dtype=np.int32)


def received(code: Any) -> Any:
    return sumcomp.superpose(code.encode(RNG.integers(code.order, size=(NODES, LENGTH))), 30)


def source(items: Any) -> Any:
    return getattr(blocks, f"vector_source_{items.dtype.kind}")(items.tolist(), True)


def flowgraph(count: int, inputs: int, make: Callable[[Any], Any], items: Any) -> Rate:
    """Returns what times a block between a source and a sink. make(top) gives the block."""

    def rate() -> float:
        top = gr.top_block()
        first, head, block = source(items), blocks.head(items.itemsize, count), make(top)
        top.connect(first, head)
        for port in range(inputs):
            top.connect(head, (block, port))
        top.connect(block, blocks.null_sink(block.output_signature().sizeof_stream_item(0)))
        return count / seconds(top.run)

    return rate


def stream(items: Any, make: Callable[..., Any], *arguments: Any) -> Rate:
    return flowgraph(15_000_000, 1, lambda top: make(*arguments), items)


def stream_blocks() -> None:
    sums = received(QAM64)
    ours = {
        "Encoder": stream(VALUES, sumcomp.encoder, QAM64),
        "Ring quantizer": stream(sums, sumcomp.ring_quantizer, QAM64, NODES),
        "Decoder": stream(sums, sumcomp.decoder, QAM64, NODES),
        "Transmitter": stream(READINGS, sumcomp.transmitter, MEAN, QAM64),
        "Receiver": stream(sums, sumcomp.receiver, MEAN, QAM64, NODES),
    }
    for name, rate in ours.items():
        compare(name, rate, "`multiply_const_cc`", stream(sums, blocks.multiply_const_cc, 2), 0.9)
    for name, rate, peer_name in [
        ("Hexagonal decoder", stream(received(HEX64), sumcomp.decoder, HEX64, NODES), "Decoder"),
        (
            "Geometric-mean transmitter",
            stream(READINGS, sumcomp.transmitter, GEOMETRIC, QAM64),
            "Transmitter",
        ),
        (
            "Geometric-mean receiver",
            stream(sums, sumcomp.receiver, GEOMETRIC, QAM64, NODES),
            "Receiver",
        ),
    ]:
        compare(name, rate, f"our {peer_name.lower()}", ours[peer_name], 0.5)


def kernels() -> None:
    best, values, sums = _native.vector_path(), np.tile(VALUES, 4), np.tile(received(QAM64), 4)

    def on(path: str, call: Callable[[], Any]) -> Rate:
        def rate() -> float:
            _native.select_vector_path(path)
            took = seconds(lambda: all(call().size for _ in range(1000)))
            _native.select_vector_path(best)
            return 1000 * len(values) / took

        return rate

    for name, call in [
        ("Encode kernel", lambda: QAM64.encode(values)),
        ("Decode kernel", lambda: QAM64.decode(sums, NODES)),
    ]:
        compare(name, on(best, call), "its generic path", on("generic", call), 3)


def channel() -> None:
    symbols = QAM64.encode(VALUES)

    def stock(top: Any) -> Any:
        adder = blocks.add_cc()
        top.connect(analog.noise_source_c(analog.GR_GAUSSIAN, 0.1), (adder, NODES))
        return adder

    own = flowgraph(10_000_000, NODES, lambda top: sumcomp.mac_channel(NODES, 20), symbols)
    peer = flowgraph(2_500_000, NODES, stock, symbols)
    compare("MAC channel, K = 4", own, "`noise_source_c`, `add_cc`", peer, 3)


def ldpc_decoder() -> None:
    words = sumcomp.WordFormat(QAM16, 16, fec="ldpc")
    values = RNG.integers(1 << 16, size=(NODES, 200 * words.block_words))
    sums = sumcomp.superpose([words.encode(own) for own in values], 13)
    carried = 1e6 * trial(sumcomp.LinkSettings(NODES, QAM16), 25, 0, 100)["sums_per_sample"]
    compare(
        "LDPC decoder, QAM 16 at 13 dB",
        lambda: len(sums) / seconds(lambda: words.decode(sums, NODES)),
        "what the default link carries",
        lambda: carried,
        4,
    )


def numpy_sweep(trials: int, nodes: int, snr_db: float) -> float:
    """Finds the MSE of a sum in QAM 64 with NumPy, in pieces that stay in the cache."""
    levels, step, squares = np.arange(64), 1024, 0.0
    table = (levels % 8 - 3.5 + 1j * (levels // 8 - 3.5)).astype(np.complex64)
    sigma, ones = np.float32(np.sqrt(10.5 / 2 / 10 ** (snr_db / 10))), np.ones(nodes, np.complex64)
    for _ in range(trials // step):
        values = RNG.integers(64, size=(step, nodes), dtype=np.uint8)
        air = (table.take(values) @ ones).view(np.float32)
        air += sigma * RNG.standard_normal(2 * step, np.float32) + 3.5 * nodes
        a, b = np.clip(np.rint(air), 0, 7 * nodes).reshape(-1, 2).T
        errors = a + 8 * b - values.sum(axis=1, dtype=np.uint16)
        squares += errors @ errors
    return squares / trials


def sweep() -> None:
    spare_page_faults()
    point = sumcomp.SweepPoint(nodes=100, snr_db=20, trials=10**9)
    trials = batch_size(point)
    compare(
        "Sweep, K = 100 (node-symbols)",
        lambda: 100 * trials / seconds(lambda: run_batch(point, None, 0)),
        "NumPy",
        lambda: 100 * 160 * 1024 / seconds(lambda: numpy_sweep(160 * 1024, 100, 20)),
        4,
    )


def main() -> None:
    heading("Ours", "M/s", "Peer", "M/s", "Ratio", "Target")
    stream_blocks()
    kernels()
    channel()
    ldpc_decoder()
    sweep()
    _link_speed.main()
