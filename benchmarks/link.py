"""Exact sums over the emulated link. Each sum of a lost frame counts as wrong."""

import functools
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
from gnuradio import sumcomp
from gnuradio.sumcomp.emulator._trial import trial

from ._measure import heading, row

SEEDS, FRAMES = range(20), 100


def one_seed(clock: str, order: int, nodes: int, snr_db: float, seed: int) -> dict[str, Any]:
    settings = sumcomp.LinkSettings(nodes, sumcomp.qam(order), clock=clock, resends=0)
    return trial(settings, snr_db, seed, FRAMES)


def main() -> None:
    heading(
        "Clock",
        "Code",
        "K",
        "Es/N0, dB",
        "Sums",
        "Exact",
        "Worst seed",
        "Start-up, frames",
        "Payload",
        "Power, dBFS",
    )
    with ProcessPoolExecutor() as pool:
        for clock, order, nodes, snr_db in [
            ("shared", 16, 4, 20),
            ("shared", 16, 16, 20),
            ("shared", 64, 4, 26),
            ("free", 16, 4, 25),
            ("free", 4, 16, 20),
        ]:
            runs = list(pool.map(functools.partial(one_seed, clock, order, nodes, snr_db), SEEDS))
            of = {name: [run[name] for run in runs] for name in runs[0]}
            row(
                clock,
                f"QAM {order}",
                nodes,
                snr_db,
                f"{sum(of['sums']) / 1e6:.0f} M",
                f"{np.average(of['exact_fraction'], weights=of['sums']):.3%}",
                f"{min(of['exact_fraction']):.3%}",
                max(of["start_up_frames"]),
                f"{np.mean(of['payload_fraction']):.0%}",
                f"{np.min(of['power_dbfs']):.0f} to {np.max(of['power_dbfs']):.0f}",
            )
