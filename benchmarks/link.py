"""Exact sums over the emulated link. Each sum of a lost frame counts as wrong."""

import functools
from concurrent.futures import Executor, ProcessPoolExecutor
from typing import Any, NamedTuple

import numpy as np
from gnuradio import sumcomp
from gnuradio.sumcomp.emulator._trial import trial

from ._measure import heading, row

LAB: dict[str, Any] = {"preset": "lab"}
STILL = LAB | {"scatter_db": -np.inf}


class Case(NamedTuple):
    clock: str
    order: int = 16
    nodes: int = 4
    snr_db: float = 25
    air: dict[str, Any] = LAB
    antennas: int = 1
    frames: int = 100


class Outcome:
    def __init__(self, runs: list[dict[str, Any]]) -> None:
        self.of = {name: [run[name] for run in runs] for name in runs[0]}
        self.exact = float(np.average(self.of["exact_fraction"], weights=self.of["sums"]))
        self.worst = min(self.of["exact_fraction"])
        self.start_up = max(self.of["start_up_time"])
        self.sums_per_sample = float(np.mean(self.of["sums_per_sample"]))


def one_seed(case: Case, seed: int) -> dict[str, Any]:
    settings = sumcomp.LinkSettings(
        case.nodes,
        sumcomp.qam(case.order),
        clock=case.clock,
        resends=0,
        antennas=case.antennas,
        lead_time=case.air.get("latency"),
    )
    return trial(settings, case.snr_db, seed, case.frames, **case.air)


def measure(pool: Executor, case: Case, seeds: int) -> Outcome:
    return Outcome(list(pool.map(functools.partial(one_seed, case), range(seeds))))


def main() -> None:
    high_band = STILL | {"frequency": 2.45e9, "walk_deg": 1.7, "drift_ppb": 10}
    cases = [
        (name, Case(clock, order, nodes, snr_db, air))
        for name, order, nodes, snr_db, air in [
            ("Lab", 16, 4, 25, LAB),
            ("Synthesizers 3 kHz off", 16, 4, 25, LAB | {"synthesizer_hz": 3000}),
            ("One image at -25 dB", 16, 4, 32, LAB | {"worst_image_db": -25}),
            ("A spur at -10 dB", 16, 4, 25, LAB | {"spur_db": -10}),
            ("Lab", 4, 16, 25, LAB),
        ]
        for clock in ("shared", "free")
    ]
    cases += [
        ("2.45 GHz, still", Case("free", air=high_band)),
        ("Plain", Case("shared", 16, 4, 20, {})),
        ("Plain", Case("shared", 16, 16, 20, {})),
        ("Plain", Case("shared", 64, 4, 26, {})),
        ("Plain", Case("free", 16, 4, 25, {})),
        ("Plain", Case("free", 4, 16, 20, {})),
    ]
    heading(
        *("Scenario", "Clock", "Code", "K", "Es/N0, dB", "Exact", "Worst seed"),
        *("Start-up, s", "Sums a sample"),
    )
    with ProcessPoolExecutor() as pool:
        for name, case in cases:
            found = measure(pool, case, seeds=20)
            row(
                *(name, case.clock, f"QAM {case.order}", case.nodes, case.snr_db),
                *(f"{found.exact:.3%}", f"{found.worst:.2%}", f"{found.start_up:.2f}"),
                f"{found.sums_per_sample:.2f}",
            )
