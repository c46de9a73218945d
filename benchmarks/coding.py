"""What error correction gains, and the exact bits that a channel use carries. It redraws
docs/images/rates.png."""

import itertools
import warnings
from concurrent.futures import Executor, ProcessPoolExecutor
from pathlib import Path

import numpy as np
from gnuradio import sumcomp
from gnuradio.sumcomp.analysis._plotting import new_figure
from gnuradio.sumcomp.words._format import LDPC

from harness.coded_blocks import BATCH, BITS, NODES, VALUES, Blocks, adaptive_cost

from ._measure import heading, row

ORDERS = 4, 16, 64, 256


def threshold(order: int, fec: bool | str) -> str:
    blocks = Blocks(order, fec)
    cost = blocks.words.block_symbols / blocks.words.block_words
    return f"{blocks.snr_for_one_percent():.1f} dB, {cost:.2f}"


def decoder_limit(order: int, fec: str) -> str:
    """Returns the noise at which 1% fail, in lattice steps, as words/_reliability.py has it."""
    blocks = Blocks(order, fec, check=False)
    sigma = 10 ** (-blocks.snr_for_one_percent() / 20) / 2**0.5
    return f"{sigma / blocks.words.code.spacing:.3f}"


def lost_blocks(nodes: int, snr_db: float, batches: int) -> str:
    count = BATCH * batches
    return f"{round(Blocks(16, 'ldpc', nodes).lost(snr_db, batches) * count)} of {count:,}"


def fixed_rate(fec: bool, snr_db: float) -> float:
    """Returns the bits for a channel use in the best QAM, with failed blocks sent again and
    combined."""
    values, best = np.random.default_rng(0).integers(1 << BITS, size=(NODES, VALUES // 10)), 0.0
    for order in 4, 16, 64, 256:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            report = sumcomp.aggregate(values, modulation=f"qam{order}", snr_db=snr_db, fec=fec)[1]
        best = max(best, BITS * (values.shape[1] - report.failed) / report.channel_uses)
    return best


def draw_rates(pool: Executor) -> None:
    snrs = np.arange(0, 33, 1.0)
    ours = BITS / np.array(list(pool.map(adaptive_cost, snrs)))
    alone = BITS / np.array(
        list(pool.map(adaptive_cost, snrs, itertools.repeat("mac"), itertools.repeat(1)))
    )
    figure, plot = new_figure(size=(7.5, 4.6))
    plot.plot(snrs, np.log2(1 / NODES + 10 ** (snrs / 10)), "k--", label="bound, log2(1/K + SNR)")
    plot.plot(snrs, ours, "o-", ms=3, label='ours: modulation="auto"')
    for name, fec in ("Reed-Solomon", True), ("uncoded", False):
        rates = list(pool.map(fixed_rate, itertools.repeat(fec), snrs))
        plot.plot(snrs, rates, "o-", ms=3, label=f"{name}, in the best QAM")
    plot.plot(snrs, alone / NODES, "o-", ms=3, label='one node at a time, each on "auto"')
    plot.set(xlabel="Es/N0 (dB)", ylabel="exact bits of a value for each channel use", ylim=(0, 10))
    plot.legend(title=f"K = {NODES}, {BITS}-bit values")
    figure.savefig(Path(__file__).parent.parent / "docs/images/rates.png")


def main() -> None:
    schemes: list[bool | str] = [False, True, *LDPC]
    with ProcessPoolExecutor() as pool:
        heading("1% of blocks lost; symbols a word", "No fec", "Reed-Solomon", *LDPC)
        for order in ORDERS:
            row(f"QAM {order}", *pool.map(threshold, itertools.repeat(order), schemes))
        heading("Noise at which the decoder fails 1%", *LDPC)
        for order in ORDERS[:3]:
            row(f"QAM {order}", *pool.map(decoder_limit, itertools.repeat(order), LDPC))
        heading("Blocks lost, QAM 16, ldpc", "12 dB", "12.5 dB", "13.5 dB")
        for nodes in 4, 100:
            snrs, batches = [12, 12.5, 13.5], [50, 100, 500]
            row(f"K = {nodes}", *pool.map(lost_blocks, [nodes] * 3, snrs, batches))
        heading("Symbols for a 16-bit sum on auto", "4 dB", "13 dB", "27 dB")
        for via in "mac", "shared":
            row(via, *(f"{cost:.2f}" for cost in pool.map(adaptive_cost, [4, 13, 27], [via] * 3)))
        draw_rates(pool)
