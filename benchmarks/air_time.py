"""Exact sums for each sample of air time, and what receive antennas gain."""

from concurrent.futures import Executor, ProcessPoolExecutor

import numpy as np
from gnuradio.sumcomp._native import SYMBOL_LENGTH
from gnuradio.sumcomp.link.layout import DATA_CARRIERS

from ._measure import heading, row
from .link import LAB, STILL, Case, measure

SEEDS, DRAWS = 10, 30
RAYLEIGH = STILL | {"fading": "rayleigh"}


def air_time(pool: Executor) -> None:
    heading(
        *("Clock", "K", "Code", "Room", "Exact", "Worst seed", "Start-up, s"),
        *("Sums a sample", "One node at a time"),
    )
    for clock, nodes, order in ("free", 4, 16), ("shared", 64, 4), ("free", 64, 4):
        for room, air in ("still", STILL), ("people", LAB):
            case = Case(clock, order, nodes, air=air | {"spread_db": 12}, frames=60)
            found = measure(pool, case, SEEDS)
            row(
                *(clock, nodes, f"QAM {order}", room, f"{found.exact:.3%}", f"{found.worst:.2%}"),
                *(f"{found.start_up:.2f}", f"{found.sums_per_sample:.3f}"),
                f"{DATA_CARRIERS / SYMBOL_LENGTH / nodes:.3f}",  # with no overhead at all
            )


def long_leads(pool: Executor) -> None:
    heading("Lead, ms", "Room", "Exact", "Worst seed", "Start-up, s", "Sums a sample")
    for lead in 0.04, 0.08, 0.16:
        for room, air in ("still", STILL), ("people", LAB):
            found = measure(pool, Case("free", air=air | {"latency": lead}), SEEDS)
            row(
                *(f"{1000 * lead:g}", room, f"{found.exact:.3%}", f"{found.worst:.2%}"),
                *(f"{found.start_up:.2f}", f"{found.sums_per_sample:.3f}"),
            )


def antennas(pool: Executor) -> None:
    heading(
        "Antennas", "K = 16: median Es/N0, dB", "Gain, dB", "K = 8 at 24 dB: exact", "Worst draw"
    )
    medians = {}
    for count in 1, 2, 4:
        many = measure(pool, Case("shared", 4, 16, 35, RAYLEIGH, count, frames=30), DRAWS)
        medians[count] = np.median(many.of["snr_db"])
        few = measure(pool, Case("shared", 16, 8, 24, RAYLEIGH, count, frames=40), DRAWS)
        row(
            *(count, f"{medians[count]:.1f}", f"{medians[count] - medians[1]:.1f}"),
            *(f"{np.mean(few.of['exact_fraction']):.3%}", f"{few.worst:.2%}"),
        )


def main() -> None:
    with ProcessPoolExecutor() as pool:
        air_time(pool)
        long_leads(pool)
        antennas(pool)
