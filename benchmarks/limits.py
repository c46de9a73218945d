"""Exact sums with free clocks, against the oscillators' phase walk and the host's latency."""

import itertools
from collections.abc import Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from gnuradio import sumcomp
from gnuradio.sumcomp.analysis._plotting import new_figure
from gnuradio.sumcomp.emulator._trial import trial

from ._measure import heading, row

CASES = [(64, 4, 31), (16, 4, 25), (4, 16, 20), (4, 4, 20)]  # order, nodes, Es/N0
WALKS_DEG, LATENCIES_MS = [0.5, 1, 1.5, 2, 3, 4, 6, 9, 13], [2, 5, 10, 20, 40, 80, 160]
SEEDS, FRAMES = range(5), 100


def exact_fraction(case: tuple[int, int, int], walk_deg: float, latency_ms: float) -> float:
    (order, nodes, snr_db), lead = case, latency_ms / 1000
    settings = sumcomp.LinkSettings(
        nodes, sumcomp.qam(order), clock="free", lead_time=lead, resends=0
    )
    runs = [
        trial(settings, snr_db, seed, FRAMES, walk_deg=walk_deg, latency=lead) for seed in SEEDS
    ]
    return float(
        np.average([run["exact_fraction"] for run in runs], weights=[run["sums"] for run in runs])
    )


def main() -> None:
    figure, axes = new_figure(1, 2, size=(10, 3.8), sharey=True)
    panels: list[tuple[str, Sequence[float], Iterable[float], Iterable[float]]] = [
        (
            "phase walk in 10 ms (deg rms), at a latency of 10 ms",
            WALKS_DEG,
            WALKS_DEG,
            itertools.repeat(10),
        ),
        (
            "host latency (ms), at a walk of 1.5 deg",
            LATENCIES_MS,
            itertools.repeat(1.5),
            LATENCIES_MS,
        ),
    ]
    with ProcessPoolExecutor() as pool:
        for plot, (title, across, walks, latencies) in zip(axes, panels, strict=True):
            heading(title, *map(str, across))
            for case in CASES:
                label = "QAM {}, K = {}, {} dB".format(*case)
                exact = list(pool.map(exact_fraction, itertools.repeat(case), walks, latencies))
                row(label, *(f"{fraction:.4f}" for fraction in exact))
                plot.semilogx(across, exact, "o-", ms=4, label=label)
            plot.set(xlabel=title, xticks=across, xticklabels=across)
            plot.minorticks_off()
    axes[0].set_ylabel("exact fraction of the sums")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="center right", fontsize=9)
    figure.get_layout_engine().set(rect=(0, 0, 0.8, 1))
    figure.savefig(Path(__file__).parent.parent / "docs/images/limits.png")
